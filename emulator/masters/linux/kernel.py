"""Carrying out a forwarded system call, and keeping the table of open files.

A program's descriptor for a file is a connection to the server. Its own kernel therefore carries it through dup,
fork and exec, wakes poll() when we ring on it, and closes it when the last holder has gone.
"""

from collections.abc import Callable
from functools import partial
from secrets import randbelow

from dlpemu.common.errors import DlpemuError, quote
from dlpemu.common.values import SECOND
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.masters.linux.clocks import HostClocks
from dlpemu.emulator.masters.linux.file import (
    READ_ONLY,
    READ_WRITE,
    WRITE_ONLY,
    Call,
    Failure,
    File,
    NotSent,
    Process,
    WouldBlock,
)
from dlpemu.emulator.masters.linux.locks import Locks
from dlpemu.emulator.masters.linux.tree import Tree
from dlpemu.protocols.linux.calls import ARGUMENTS, HANDLE, NO_OFFSET, O_ACCMODE, O_NONBLOCK, TIMED_OUT, Effect, Op
from dlpemu.protocols.linux.ioctl import Errno

MAX_FILES = 400  # each takes one of the server's clients
_HANDLES = 1 << 24  # the preloaded library keeps one in three bytes
_IOCTL = int(Op.IOCTL)
_SEEK_SET, _SEEK_CUR = 0, 1
_SYSFS_SIZE = 4096
_CLOSING_WAIT = 30 * SECOND  # as long as Linux lets a serial port's close() take


class Kernel:
    """The drivers of one board: `circuit.master(Kernel)`."""

    def __init__(self, circuit: Circuit) -> None:
        self.clocks = HostClocks(circuit.clock)
        self.tree = Tree(circuit, self.clocks)
        self.files: dict[int, File] = {}  # by handle
        self.withholds_ring: Callable[[File], bool] = lambda file: False  # a supervisor may see to it in its own time
        self._circuit = circuit
        self._locks = Locks()
        self._has_hinted = False
        self._last_handle = randbelow(_HANDLES)  # so that a descriptor from another server means nothing here

    def begin_program(self) -> dict[str, object]:
        """Describe the paths, for a program that is about to start."""
        self._has_hinted = False
        return self.tree.describe()

    def carry_out(self, call: Call, op: int, handle: int, a: int, b: int, c: int) -> int:
        """Return the result or -errno, and leave the rest in `call.effects`. After BusBusy, nothing has happened."""
        file = self.files.get(handle)
        blocks = False
        try:
            if file is None:
                result = self._on_no_file(call, op, handle, a, b, c)
            elif op == _IOCTL and not file.sees_other_files:  # most of all calls
                result = file.ioctl(call, a & 0xFFFFFFFF, b)
            else:
                result = self._on_file(call, file, op, a, b, c)
        except Failure as failure:
            result = -failure.errno
            if failure.why:
                call.effects.append((Effect.COMPLAIN, 0, f"dlpemu: {failure.why}\n".encode()))
        except NotSent as missing:
            address, size = missing.args
            result = -Errno.EFAULT
            call.effects.append((Effect.MISSING, address, HANDLE.pack(size)))
        except WouldBlock as wait:
            result, blocks = -Errno.EAGAIN if wait.restarts else -Errno.EINTR, True
            call.effects.append((Effect.WAIT, wait.timeout, b""))
        if call.new_file:
            self.install(call, *call.new_file)
        if file is not None and (blocks or file.rung != file.readable):
            file.update_ring(call, blocks)
        return result

    def install(self, call: Call, file: File, descriptor_at: int = 0) -> None:
        """Have the front end make a descriptor for a new file."""
        while not file.handle or file.handle in self.files:
            file.handle = self._last_handle = (self._last_handle + 1) % _HANDLES
        self.files[file.handle], file.creator = file, call.process
        file.withholds_ring = lambda file: self.withholds_ring(file)
        call.effects.append((Effect.NEW_FILE, descriptor_at, HANDLE.pack(file.handle)))

    def new_file(self, handle: int) -> File:
        """Find a file that is waiting for its descriptor."""
        file = self.files.get(handle)
        if file is None or file.doorbell:
            raise DlpemuError("no new file has that handle")
        return file

    def release(self, file: File) -> None:
        if self.files.get(file.handle) is file:
            del self.files[file.handle]
            file.doorbell = None
            self._locks.forget(file)
            file.release()

    def end(self, process: Process) -> None:
        self._locks.forget(process)
        for file in list(self.files.values()):
            if file.creator is process and not file.doorbell:
                self.release(file)

    def drain(self) -> None:
        """Run the board until what a program that has ended left in the drivers has gone out."""
        self._catch_up()
        clock, interfaces = self._circuit.clock, self.tree.network.interfaces.values() if self.tree.network else ()
        senders = [*self.tree.uarts, *interfaces]
        end = clock.now + _CLOSING_WAIT
        while any(sender.is_sending for sender in senders) and clock.now < end and not clock.is_idle_until(end):
            clock.skip(max(0, clock.next_due - clock.now))

    def cut_off(self) -> None:
        """Clock no further byte, as the host has lost power. A call may still be under way."""
        for master in self.tree.masters:
            master.is_cut_off = True

    def reset(self) -> None:
        """Forget all that a host has done, once it has been cut off and no call is under way."""
        for file in list(self.files.values()):
            self.release(file)
        for reset in self.tree.resets:
            reset()
        for master in self.tree.masters:
            master.release()
            master.is_cut_off = False

    def _catch_up(self) -> None:
        """Release what has been closed. A program expects its next call to know, before the server's loop does."""
        for file in list(self.files.values()):
            if file.is_closed:
                self.release(file)
        for lock in self._locks.held:
            if isinstance(lock.owner, Process) and lock.owner.is_gone():
                self.end(lock.owner)

    def _on_no_file(self, call: Call, op: int, handle: int, a: int, b: int, c: int) -> int:
        network = self.tree.network
        if op in (Op.OPEN, Op.STAT):
            return self._on_path(call, op, a, b, c)
        if network and op == Op.SOCKET:
            from dlpemu.emulator.masters.linux.can_protocols import new_socket

            return self._open(call, partial(new_socket, network, a & 0xFFFFFFFF, b & 0xFFFFFFFF), READ_WRITE | c)
        if network and op == _IOCTL and not handle:
            return network.ioctl(call, a & 0xFFFFFFFF, b)
        raise Failure(Errno.EBADF)

    def _on_path(self, call: Call, op: int, address: int, size: int, flags: int) -> int:
        path = call.read(address, size).decode(errors="replace")
        try:
            entry = self.tree.find(path)
        except Failure:
            raise Failure(Errno.ENOENT, self._hint(path) if op == Op.OPEN else "") from None
        if op == Op.STAT:
            return entry.device_number
        return self._open(call, partial(entry.open, flags & O_ACCMODE), flags) if entry.open else 0

    def _open(self, call: Call, make: Callable[[], File], flags: int) -> int:
        self._catch_up()
        if len(self.files) >= MAX_FILES:
            raise Failure(Errno.EIO, f"the limit of {MAX_FILES} open nodes is reached")
        file = make()
        file.access = flags & O_ACCMODE
        file.is_blocking = not flags & O_NONBLOCK
        call.new_file = file, 0
        return 0

    def _hint(self, missing: str) -> str:
        """Say which nodes there are, the first time that a program opens one that is not."""
        if self._has_hinted or not missing.startswith("/dev/"):
            return ""
        self._has_hinted = True
        board, nodes = self._circuit.name, ", ".join(self.tree.devices) or "no nodes"
        return f"there is no {quote(missing)}; the {board} board has {nodes}, and a board file can add others"

    def _on_file(self, call: Call, file: File, op: int, a: int, b: int, c: int) -> int:
        if file.sees_other_files or op in (Op.FLOCK, Op.LOCK):
            self._catch_up()
        call.has_timed_out = bool(op & TIMED_OUT)
        match op & ~TIMED_OUT:
            case Op.READ if file.access != WRITE_ONLY:
                return file.read(call, a, b, None if c == NO_OFFSET else c)
            case Op.WRITE if file.access != READ_ONLY:
                return file.write(call, a, b, None if c == NO_OFFSET else c)
            case Op.IOCTL:
                return file.ioctl(call, a & 0xFFFFFFFF, b)
            case Op.SOCKET_CALL if call.copies and len(call.copies[0][2]) == ARGUMENTS.size:
                return file.socket_call(call, a, ARGUMENTS.unpack(call.copies.pop(0)[2]))
            case Op.SET_BLOCKING:
                file.is_blocking = bool(a)
                return 0
            case Op.PATH:
                path = file.path if file.path.startswith("/") else ""  # a socket has only a name
                call.write(a, path.encode() + b"\0")
                return file.access
            case Op.WRITABLE:
                return int(file.writable)
            case Op.SEEK:
                return _seek(file, a - (1 << 64) if a >> 63 else a, b)
            case Op.FLOCK:
                return self._locks.flock(file, a & 0xFFFFFFFF)
            case Op.LOCK:
                return self._locks.fcntl(call, file, a & 0xFFFFFFFF, b, c)
        raise Failure(Errno.EBADF)


def _seek(file: File, offset: int, whence: int) -> int:
    if not file.seekable:
        raise Failure(Errno.ESPIPE)
    position = offset + {_SEEK_SET: 0, _SEEK_CUR: file.position}.get(whence & 0xFFFFFFFF, _SYSFS_SIZE)
    if not 0 <= position < 1 << 62:
        raise Failure(Errno.EINVAL)
    file.position = position
    return position
