"""flock(2), and the record locks of fcntl(2) and lockf(3). The two kinds do not see each other.

A device has no bytes to tell apart, so a record lock covers all of it.
"""

from dataclasses import dataclass

from construct import Int16sl, Int32sl, Int64sl, Padding, Struct

from dlpemu.emulator.masters.linux.file import READ_ONLY, WRITE_ONLY, Call, Failure, File, Process, WouldBlock
from dlpemu.protocols.linux.ioctl import Errno

_LOCK_SH, _LOCK_EX, _LOCK_NB, _LOCK_UN = 1, 2, 4, 8
_F_RDLCK, _F_WRLCK, _F_UNLCK = 0, 1, 2
_F_GETLK, _F_SETLK, _F_SETLKW = 5, 6, 7
_OFD = 31  # added to those three, for a lock that belongs to the open file
_FLOCK = Struct(
    "type" / Int16sl, "whence" / Int16sl, Padding(4), "start" / Int64sl, "len" / Int64sl, "pid" / Int32sl, Padding(4)
)


@dataclass(frozen=True)
class Lock:
    is_record: bool
    file: File  # through which it was taken
    owner: File | Process
    exclusive: bool
    pid: int = -1

    def rivals(self, other: "Lock") -> bool:
        return self.is_record == other.is_record and self.file.device == other.file.device


class Locks:
    def __init__(self) -> None:
        self.held: list[Lock] = []
        self._waiting: set[File] = set()

    def flock(self, file: File, operation: int) -> int:
        kind = operation & ~_LOCK_NB
        if kind not in (_LOCK_SH, _LOCK_EX, _LOCK_UN):
            raise Failure(Errno.EINVAL)
        wanted = Lock(False, file, file, exclusive=kind == _LOCK_EX)
        self._give_up(wanted)  # flock lets go before it waits for another kind
        if kind != _LOCK_UN:
            self._take(wanted, may_wait=not operation & _LOCK_NB)
        return 0

    def fcntl(self, call: Call, file: File, command: int, address: int, pid: int) -> int:
        asked = call.parse(_FLOCK, address)
        if asked.type not in (_F_RDLCK, _F_WRLCK, _F_UNLCK):
            raise Failure(Errno.EINVAL)
        if command > _OFD:
            command, wanted = command - _OFD, Lock(True, file, file, asked.type == _F_WRLCK)
        else:
            wanted = Lock(True, file, call.process, asked.type == _F_WRLCK, pid & 0x7FFFFFFF)
        if command == _F_GETLK:
            asked.type = _F_UNLCK
            if other := self._in_the_way(wanted):
                asked.type = _F_WRLCK if other.exclusive else _F_RDLCK
                asked.whence = 0
                asked.start = 0
                asked.len = 0
                asked.pid = other.pid
            call.write(address, _FLOCK.build(asked))
        elif asked.type == _F_UNLCK:
            self._give_up(wanted)
        elif file.access == (READ_ONLY if wanted.exclusive else WRITE_ONLY):
            raise Failure(Errno.EBADF)
        else:
            self._take(wanted, may_wait=command == _F_SETLKW)
        return 0

    def forget(self, gone: File | Process) -> None:
        self._waiting.discard(gone)
        self._keep([lock for lock in self.held if gone not in (lock.file, lock.owner)])

    def _in_the_way(self, wanted: Lock) -> Lock | None:
        others = (lock for lock in self.held if lock.rivals(wanted) and lock.owner is not wanted.owner)
        return next((lock for lock in others if lock.exclusive or wanted.exclusive), None)

    def _take(self, wanted: Lock, may_wait: bool) -> None:
        if not self._in_the_way(wanted):
            self._give_up(wanted)
            self.held.append(wanted)
        elif may_wait:
            self._waiting.add(wanted.file)
            raise WouldBlock
        else:
            raise Failure(Errno.EAGAIN)

    def _give_up(self, like: Lock) -> None:
        self._keep([lock for lock in self.held if not (lock.rivals(like) and lock.owner is like.owner)])

    def _keep(self, locks: list[Lock]) -> None:
        if len(locks) < len(self.held):
            self.held = locks
            while self._waiting:
                self._waiting.pop().ring()
