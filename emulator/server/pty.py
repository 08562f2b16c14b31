"""A raw pseudo-terminal that speaks the link protocol, for hosts that talk to a serial port."""

import os
import select
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from time import monotonic_ns

from dlpemu.common.errors import DlpemuError, reason
from dlpemu.common.values import MS
from dlpemu.emulator.core.clock import Clock
from dlpemu.emulator.server.connection import Connection, Stream

RESYNC = 250 * MS  # of silence in mid-frame after which the port starts afresh

Connect = Callable[[Stream, Callable[[Connection], None]], Connection]


class Pty:
    """The stream of one client after another.

    While nobody talks we hold the far end open ourselves, or the poller would report a hang-up without
    end. We let go at the first byte, so that the client's closing shows as one.
    """

    def __init__(self, path: Path, connect: Connect, clock: Clock) -> None:
        if os.name != "posix":
            raise DlpemuError("ptys need a POSIX system; use the TCP ports instead")
        import tty

        self._path, self._connect = path, connect
        self._clock = clock
        self._fd, far = os.openpty()
        self._far: int | None = far
        self._device = os.ttyname(far)
        self._heard = 0
        self._stopping = False
        self._has_sent = False
        tty.setraw(far)
        os.set_blocking(self._fd, False)
        try:
            if path.is_symlink() and os.readlink(path).startswith(("/dev/pts/", "/dev/ttys")):
                path.unlink()  # left by a server that was killed
            path.symlink_to(self._device)
        except OSError as error:
            self._close_descriptors()
            raise DlpemuError(f"cannot make the pty {path}: {reason(error)}") from None
        self._connection = connect(self, self._start_afresh)

    def fileno(self) -> int:
        return self._fd

    def recv(self, size: int) -> bytes:
        if self._connection.is_mid_frame and self._now() - self._heard > RESYNC:
            raise ConnectionResetError  # a serial line has no other way to shed noise
        data = os.read(self._fd, size)
        self._heard = self._now()
        self._let_go()
        return data

    def send(self, data: bytearray) -> int:
        self._has_sent = True
        return os.write(self._fd, data)

    def hurry(self) -> None:
        """Poll both ends, as otherwise the kernel hands the bytes over only later."""
        poller = select.poll()
        poller.register(self._fd)
        if self._has_sent:
            self._has_sent = False
            with suppress(OSError), open(os.open(self._device, os.O_RDONLY | os.O_NOCTTY), "rb", 0) as far:
                poller.register(far)
                poller.poll(0)
        else:
            poller.poll(0)

    def close(self) -> None:
        """End one client's turn, and drop the replies that it left unread."""
        import termios

        self._let_go()
        self._far = os.open(self._device, os.O_RDWR | os.O_NOCTTY)
        termios.tcflush(self._far, termios.TCIFLUSH)

    def remove(self) -> None:
        self._stopping = True
        self._connection.close()
        self._close_descriptors()
        with suppress(OSError):
            if os.readlink(self._path) == self._device:
                self._path.unlink()

    def _now(self) -> int:
        """Give the time as the client knows it."""
        return self._clock.now if self._clock.follows_program else monotonic_ns()

    def _start_afresh(self, _: Connection) -> None:
        if not self._stopping:
            self._connection = self._connect(self, self._start_afresh)

    def _let_go(self) -> None:
        if self._far is not None:
            os.close(self._far)
            self._far = None

    def _close_descriptors(self) -> None:
        self._let_go()
        os.close(self._fd)
