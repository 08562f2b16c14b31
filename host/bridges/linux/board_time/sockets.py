"""SO_RCVTIMEO and SO_SNDTIMEO (socket(7)). Linux is never told of them: they become the timeouts of our waits."""

import errno
import socket
from functools import partial
from struct import Struct

from dlpemu.common.values import SECOND, US
from dlpemu.host.bridges.linux.board_time.clocks import PAIR, pack_time
from dlpemu.host.bridges.linux.board_time.waits import Timed, Waits
from dlpemu.host.bridges.linux.supervisor.threads import Handler, Steps, Syscall, Thread, int32

_RECEIVING, _SENDING = "receiving", "sending"
_OPTIONS = {20: _RECEIVING, 21: _SENDING, 66: _RECEIVING, 67: _SENDING}  # each has an old number and a new one
_CALLS = {
    _RECEIVING: ("read", "readv", "recvfrom", "recvmsg", "recvmmsg", "accept", "accept4"),
    _SENDING: ("write", "writev", "sendto", "sendmsg", "sendmmsg", "sendfile", "connect"),
}
_SO_DOMAIN = 39
_INT = Struct("i")


class SocketTimeouts:
    def __init__(self, waits: Waits) -> None:
        self._waits = waits
        self._timeouts: dict[str, dict[str, int]] = {}  # by the socket's name in /proc, and the direction
        self._of_the_internet: set[str] = set()

    def handlers(self) -> dict[str, Handler]:
        waiting: dict[str, Handler] = {
            name: partial(self._wait, name, direction) for direction, names in _CALLS.items() for name in names
        }
        return waiting | {"setsockopt": self._set, "getsockopt": self._get}

    def _set(self, thread: Thread, fd: int, level: int, option: int, value: int, size: int, *_: int) -> Steps | None:
        def keep(direction: str, timeout: int) -> Steps:
            at = yield from thread.put(_INT.pack(0) + _INT.pack(_INT.size))
            result = yield Syscall("getsockopt", fd, socket.SOL_SOCKET, _SO_DOMAIN, at, at + _INT.size)
            if result == 0:
                self._timeouts.setdefault(thread.link_of(fd), {})[direction] = timeout
                if thread.unpack(_INT, at)[0] in (socket.AF_INET, socket.AF_INET6):
                    self._of_the_internet.add(thread.link_of(fd))
            return result

        if int32(level) != socket.SOL_SOCKET or int32(option) not in _OPTIONS or int32(size) < PAIR.size:
            return None
        seconds, microseconds = thread.unpack(PAIR, value)
        if not 0 <= microseconds * US < SECOND:
            return None  # Linux refuses it
        return keep(_OPTIONS[int32(option)], 1 if seconds < 0 else seconds * SECOND + microseconds * US)

    def _get(self, thread: Thread, fd: int, level: int, option: int, value: int, size_at: int, *_: int) -> None:
        def give_ours(result: int) -> None:
            if result == 0:
                thread.write(value, pack_time(timeout, US)[: thread.unpack(_INT, size_at)[0]])

        if int32(level) == socket.SOL_SOCKET and (timeout := self._timeout(thread, fd, _OPTIONS.get(int32(option)))):
            thread.afterwards(give_ours)

    def _wait(self, name: str, direction: str, thread: Thread, *arguments: int) -> Steps | None:
        def hand_down(accepted: int) -> None:
            if accepted >= 0:
                self._timeouts[thread.link_of(accepted)] = dict(self._timeouts[own_name])

        if not self._timeouts or (own_name := thread.link_of(arguments[0])) not in self._timeouts:
            return None
        is_of_the_internet = own_name in self._of_the_internet
        if name in ("accept", "accept4") and is_of_the_internet:
            thread.afterwards(hand_down)
        if not (timeout := self._timeouts[own_name].get(direction)):
            return None
        error = errno.EINPROGRESS if name == "connect" and is_of_the_internet else errno.EAGAIN
        return self._waits.for_at_most(timeout, thread, name, Timed(None, on_timeout=-error), arguments)

    def _timeout(self, thread: Thread, fd: int, direction: str | None) -> int:
        return self._timeouts.get(thread.link_of(fd), {}).get(direction, 0) if direction else 0
