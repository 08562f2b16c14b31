"""A read from a terminal that has VTIME set (termios(3)). Linux is only asked for bytes that have come."""

import os
import select
import termios
from struct import Struct

from dlpemu.common.values import MS
from dlpemu.host.bridges.linux.board_time.pacer import Pacer
from dlpemu.host.bridges.linux.supervisor.readiness import POLLFD
from dlpemu.host.bridges.linux.supervisor.threads import (
    ERESTARTSYS,
    INTERRUPTED,
    IOVEC,
    Handler,
    Steps,
    Syscall,
    Thread,
    Wait,
    int32,
)

_TERMINALS = ("/dev/pts/", "/dev/tty", "/dev/console")
_TERMIOS = Struct("12xIx5xBB")  # of the kernel's struct: the local flags, VTIME and VMIN
_INT, _SIGNALS = Struct("i"), Struct("Q")
_F_GETFL = 3


class Terminals:
    def __init__(self, pacer: Pacer) -> None:
        self._pacer = pacer

    def handlers(self) -> dict[str, Handler]:
        return {"read": self._read, "readv": self._readv}

    def _read(self, thread: Thread, fd: int, buffer: int, size: int, *_: int) -> Steps | None:
        if size <= 0 or not thread.link_of(fd).startswith(_TERMINALS):
            return None
        return self._read_if_timed(thread, fd, buffer, size, Wait("read", fd, buffer, size))

    def _readv(self, thread: Thread, fd: int, table: int, count: int, *_: int) -> Steps | None:
        """Fill only the first part that has room: a read from a terminal may always be short."""
        if not thread.link_of(fd).startswith(_TERMINALS):
            return None
        for index in range(int32(count)):
            buffer, size = thread.unpack(IOVEC, table + index * IOVEC.size)
            if size:
                return self._read_if_timed(thread, fd, buffer, size, Wait("readv", fd, table, count))
        return None

    def _read_if_timed(self, thread: Thread, fd: int, buffer: int, size: int, as_asked: Wait) -> Steps:
        at = yield from thread.put(bytes(_TERMIOS.size))
        yield Syscall("ioctl", fd, termios.TCGETS, at)
        local_flags, tenths, least = thread.unpack(_TERMIOS, at)
        if not tenths or local_flags & termios.ICANON or (yield Syscall("fcntl", fd, _F_GETFL)) & os.O_NONBLOCK:
            return (yield as_asked)
        received = 0
        while received < max(1, min(least, size)):
            # With VMIN, the time is that between two bytes, and the first is awaited for ever.
            deadline = self._pacer.now + tenths * 100 * MS if received or not least else None
            yield from thread.put(POLLFD.pack(int32(fd), select.POLLIN, 0) + _SIGNALS.pack(thread.idle_signals()))
            self._pacer.begin_wait(thread, deadline)
            result = yield Wait("ppoll", at, 1, 0, at + POLLFD.size, _SIGNALS.size)
            self._pacer.end_wait(thread)
            if result in INTERRUPTED:
                return received if received or (deadline and self._pacer.now >= deadline) else -ERESTARTSYS
            yield Syscall("ioctl", fd, termios.FIONREAD, at)
            (waiting,) = thread.unpack(_INT, at)
            if waiting <= 0:  # it has hung up, or another reader was first
                return received or (yield as_asked)
            result = yield Syscall("read", fd, buffer + received, min(waiting, size - received))
            if result <= 0:
                return received or result
            received += result
        return received
