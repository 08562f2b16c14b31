"""gdb's connection, and the packets on it: $DATA#CHECKSUM."""

import re
import select
import socket
from collections.abc import Callable
from contextlib import suppress

from dlpemu.emulator.server.server import LOOPBACK, listen

PACKET_SIZE = 0x4000
_PACKET = re.compile(rb"\$([^#]*)#..", re.DOTALL)
_CTRL_C = b"\x03"
_LOOK_EVERY = 0.1  # seconds


class Gone(Exception):
    """gdb has hung up, or the run has been called off while we waited for it."""


class Connection:
    def __init__(self, port: int) -> None:
        self._listener = listen(LOOPBACK, port)
        self.address = f"{LOOPBACK}:{self._listener.getsockname()[1]}"
        self._socket: socket.socket | None = None
        self._received = b""
        self.acknowledges = True

    def receive(self, is_called_off: Callable[[], bool]) -> str:
        """Wait for the next packet, and at first for gdb itself. TCP makes the checksum needless."""
        while not (packet := _PACKET.search(self._received)):
            if not select.select([self._socket or self._listener], [], [], _LOOK_EVERY)[0]:
                if is_called_off():
                    raise Gone
            elif self._socket:
                self._read()
            else:
                self._socket = self._listener.accept()[0]
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._received = self._received[packet.end() :]
        self._listener.close()
        if self.acknowledges:
            self._write(b"+")
        return packet[1].decode("latin-1")

    def send(self, text: str) -> None:
        data = re.sub(rb"[#$}*]", lambda found: bytes([ord("}"), found[0][0] ^ 0x20]), text.encode("latin-1"))
        self._write(b"$%b#%02x" % (data, sum(data) & 0xFF))

    def has_ctrl_c(self) -> bool:
        """Tell, while the program runs, whether the user wants it stopped."""
        if self._socket and select.select([self._socket], [], [], 0)[0]:
            self._read()
        return _CTRL_C in self._received

    def close(self) -> None:
        self._listener.close()
        if self._socket:
            with suppress(OSError):  # closing with an acknowledgement unread would reset it, and lose our last packet
                self._socket.shutdown(socket.SHUT_WR)
                self._socket.recv(PACKET_SIZE, socket.MSG_DONTWAIT)
            self._socket.close()
            self._socket = None

    def _read(self) -> None:
        assert self._socket
        data = b""
        with suppress(OSError):
            data = self._socket.recv(PACKET_SIZE)
        if data:
            self._received = (self._received + data)[-4 * PACKET_SIZE :]
        elif self._listener.fileno() >= 0:  # it only looked whether the port is open
            self._socket.close()
            self._socket, self._received = None, b""
        else:
            raise Gone

    def _write(self, data: bytes) -> None:
        assert self._socket
        try:
            self._socket.sendall(data)
        except OSError:
            raise Gone from None
