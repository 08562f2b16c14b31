"""An open Cheetah: its settings, and how a queue of steps becomes link requests."""

from __future__ import annotations

import os
import socket
import struct
import threading
from typing import NamedTuple

# This package runs in the user's interpreter, which need not have dlpemu, so it cannot use protocols.link.
_SPI, _SPI_HOLD, _SELECT, _CONFIGURE, _ADVANCE = 0x01, 0x02, 0x05, 0x06, 0x0C
_MAX_BODY = 0xFFFF
_TIMEOUT = 30
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class Step(NamedTuple):
    kind: str  # enable, select, shift or wait
    value: int = 0  # of a wait, in clock cycles
    data: bytes = b""


def wired_ports() -> list[str]:
    """List the ports on SS1 to SS3. With none, no adapter is plugged in."""
    listed = os.environ.get("DLPEMU_CHEETAH", "")
    return [port.strip() for port in listed.split(",")[:3]] if listed else []


class Adapter:
    """One Cheetah adapter. Its methods raise OSError when they fail."""

    def __init__(self) -> None:
        self.khz = 1000
        self.mode = 0
        self.lsb_first = False
        self.active_high = 0
        self.power = 0
        self.queue: list[Step] = []
        self.submitted: list[bytes] = []
        self._ports = wired_ports()
        self._enabled = False
        self._asserted = 0
        self._holding = ""
        self._low = 0  # the select lines that are low
        self._configured: tuple[object, ...] = ()
        self._lock = threading.RLock()  # ch_sleep_ms takes no handle, so any thread may call it
        self._socket: socket.socket | None = self._connect()
        try:
            for name in filter(None, self._ports):
                self._select_port(name)
        except OSError:
            self.close()
            raise

    def close(self) -> None:
        with self._lock:
            if self._socket:
                self._socket.close()

    def advance(self, nanoseconds: int) -> None:
        self._request(_ADVANCE, struct.pack(">Q", nanoseconds))

    def duration(self, cycles: int) -> int:
        """Convert cycles of the clock to ns."""
        return cycles * 1_000_000 // self.khz

    def run_queue(self) -> bytes:
        """Run the queue and return MISO. Bytes wait until the next step shows whether chip select rises."""
        miso, pending, port = bytearray(), bytearray(), self._selected()
        if self._holding not in ("", port):  # the polarity has changed since the last batch
            self._shift(self._holding, b"", hold=False)
        for step in self.queue:
            if step.kind == "shift":
                if self._enabled:
                    pending += step.data
                    continue
                miso += self._shift(port, bytes(pending), hold=True) + self._shift("", step.data, hold=True)
                pending = bytearray()
            elif step.kind == "enable":
                self._enabled = bool(step.value)
            elif step.kind == "select":
                self._asserted = step.value
            following = self._selected()
            if following != port or step.kind == "wait":
                miso += self._shift(port, bytes(pending), hold=following == port)
                pending, port = bytearray(), following
            if step.kind == "wait":
                self.advance(self.duration(step.value))
        return bytes(miso + self._shift(port, bytes(pending), hold=True))

    def _selected(self) -> str:
        """Find the selected chips. Their selects are active low, whatever polarity the script has set."""
        if self._enabled:  # outputs that are disabled keep their levels, by weak pulls
            self._low = self._asserted ^ self.active_high
        return next((port for line, port in enumerate(self._ports) if port and self._low & (1 << line)), "")

    def _shift(self, port: str, mosi: bytes, hold: bool) -> bytes:
        if not port:  # clocks with nobody selected, which scripts use as a delay
            if mosi:
                self.advance(self.duration(8 * len(mosi)))
            return b"\xff" * len(mosi)
        if not mosi and (hold or not self._holding):
            return b""
        self._select_port(port)
        if self.lsb_first:
            mosi = mosi.translate(_MIRRORED)
        miso = b""
        for at in range(0, len(mosi) or 1, _MAX_BODY):
            kind = _SPI_HOLD if hold or at + _MAX_BODY < len(mosi) else _SPI
            miso += self._request(kind, mosi[at : at + _MAX_BODY])
        self._holding = port if hold else ""
        return miso.translate(_MIRRORED) if self.lsb_first else miso

    def _select_port(self, port: str) -> None:
        if not self._socket or self._configured != (port, self.mode, self.khz):
            self._configured = ()
            self._request(_SELECT, port.encode())
            self._request(_CONFIGURE, struct.pack(">BI", self.mode, self.khz * 1000))
            self._configured = (port, self.mode, self.khz)

    def _connect(self) -> socket.socket:
        host, _, port = os.environ.get("DLPEMU_CONNECT", "").rpartition(":")
        link = socket.create_connection((host.strip("[]") or "127.0.0.1", port), _TIMEOUT)
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._configured, self._holding = (), ""
        return link

    def _request(self, kind: int, body: bytes = b"") -> bytes:
        """Make a request. If Ctrl-C cuts it short, drop the connection, or the next would get this one's reply."""
        with self._lock:
            link, self._socket = self._socket or self._connect(), None
            try:
                link.settimeout(None if kind == _ADVANCE else _TIMEOUT)  # under --clock program, that is a sleep
                link.sendall(struct.pack(">BH", kind, len(body)) + body)
                status, size = struct.unpack(">BH", _read(link, 3))
                reply = _read(link, size)
            except BaseException:
                link.close()
                raise
            self._socket = link
        if status:
            raise OSError(reply.decode(errors="replace"))
        return reply


def _read(link: socket.socket, size: int) -> bytes:
    data = b""
    while len(data) < size:
        more = link.recv(size - len(data))
        if not more:
            raise OSError("the server is gone")
        data += more
    return data
