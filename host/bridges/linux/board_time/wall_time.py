"""The calls with a time that cannot follow the board's. Each is refused, or the user is told of it."""

import errno
import socket
import sys
from functools import partial

from dlpemu.host.bridges.linux.supervisor.threads import Handler, Thread, int32

_ITIMER_REAL, _MSG_WAITFORONE = 0, 0x10000
_STAMPS = (29, 35, 37, 63, 64, 65)  # SO_TIMESTAMP, SO_TIMESTAMPNS and SO_TIMESTAMPING, old and new
_ONLY_READS = (0, 0xA001)  # the modes of adjtimex(): none, and ADJ_OFFSET_SS_READ


class Notes:
    """Lines for the user, each said once."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def say(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            print(f"dlpemu: {text}", file=sys.stderr, flush=True)

    def may_not_repeat(self, why: str) -> None:
        self.say(f"{why}, and this run may not repeat")


class WallTime:
    def __init__(self, notes: Notes) -> None:
        self._notes = notes

    def handlers(self) -> dict[str, Handler]:
        return {
            "settimeofday": self._refuse_to_set,
            "clock_settime": self._refuse_to_set,
            "adjtimex": partial(self._adjust, 0),
            "clock_adjtime": partial(self._adjust, 1),
            "recvmmsg": self._recvmmsg,
            "setsockopt": self._setsockopt,
            "setitimer": self._setitimer,
        }

    def _refuse_to_set(self, *_: object) -> int:
        """Refuse as Linux refuses a user. Root would set the clock of the machine itself."""
        self._notes.say("the program clock cannot be set, so the call fails with EPERM")
        return -errno.EPERM

    def _adjust(self, timex: int, thread: Thread, *arguments: int) -> int | None:
        if int.from_bytes(thread.read(arguments[timex], 4), "little") not in _ONLY_READS:
            return self._refuse_to_set()
        self._notes.may_not_repeat("adjtimex reads the wall clock")
        return None

    def _recvmmsg(self, thread: Thread, fd: int, table: int, count: int, flags: int, timeout: int, *_: int) -> None:
        if timeout and not flags & (socket.MSG_DONTWAIT | _MSG_WAITFORONE):
            self._notes.may_not_repeat("the timeout of recvmmsg follows the wall clock")

    def _setsockopt(self, thread: Thread, fd: int, level: int, option: int, *_: int) -> None:
        if int32(level) == socket.SOL_SOCKET and int32(option) in _STAMPS:
            self._notes.may_not_repeat("a socket's time stamps follow the wall clock")

    def _setitimer(self, thread: Thread, which: int, *_: int) -> None:
        if int32(which) != _ITIMER_REAL:
            self._notes.may_not_repeat("a timer follows the CPU time used")
