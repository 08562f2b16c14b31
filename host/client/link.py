"""The client's end of the link protocol, over a socket or a serial port."""

import json
import socket
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from time import monotonic
from typing import Any

from dlpemu.common.errors import DlpemuError, quote, reason
from dlpemu.protocols import link
from dlpemu.protocols.link import Kind, Status

REPLY_TIMEOUT = 30.0
MAX_UNASKED = 100_000  # changes and events kept until they are read; older ones are dropped
_GREETING_TIMEOUT = 5.0
_SERIAL_POLL = 0.02  # seconds by which a serial read may overrun its timeout
_HEADER = 3  # a status, and the body's length in two bytes


class Link(ABC):
    def __init__(self) -> None:
        self.selected = ""
        self.unasked: dict[int, deque[bytes]] = {s: deque(maxlen=MAX_UNASKED) for s in (Status.CHANGE, Status.EVENT)}

    @abstractmethod
    def request(self, kind: int, body: bytes = b"", patient: bool = False) -> bytes:
        """Send a request, and return the reply's body. `patient` is for one that may rightly take any time."""

    @abstractmethod
    def next_unasked(self, status: int, timeout: float | None) -> bytes | None: ...

    @abstractmethod
    def close(self) -> None: ...

    def on_port(self, port: str, kind: int, body: bytes) -> bytes:
        if port != self.selected:
            self.request(Kind.SELECT, port.encode())
            self.selected = port
        return self.request(kind, body)

    def call(self, name: str, /, **arguments: Any) -> dict[str, Any]:
        text = json.dumps({"call": name, **arguments}).encode()
        *parts, last = (text[at : at + link.MAX_BODY] for at in range(0, len(text), link.MAX_BODY))
        for part in parts:
            self.request(Kind.CALL_PART, part)
        answer = [self.request(Kind.CALL, last, patient=name in ("wait", "advance", "hear"))]
        while len(answer[-1]) == link.MAX_BODY:
            answer.append(self.request(Kind.CALL_MORE))
        result: dict[str, Any] = json.loads(b"".join(answer))
        return result


class RemoteLink(Link):
    """`address` is HOST:PORT, or anything that pyserial opens: socket://HOST:PORT or a device's path.

    `on_socket` is given a HOST:PORT's socket before its first use, so that another thread can cut a wait short.
    """

    def __init__(self, address: str, on_socket: Callable[[socket.socket], None] | None = None) -> None:
        super().__init__()
        self.address, self._buffer = address, bytearray()
        self._stream = _Serial(address) if "/" in address or ":" not in address else _Socket(address, on_socket)
        try:
            self._send(link.frame(Kind.VERSION))
            if len(self._reply(_GREETING_TIMEOUT)) != 1:
                raise DlpemuError(f"what listens at {address} is not a dlpemu server")
        except BaseException:
            self.close()
            raise

    def request(self, kind: int, body: bytes = b"", patient: bool = False) -> bytes:
        self._send(link.frame(kind, body))
        return self._reply(None if patient else REPLY_TIMEOUT)

    def next_unasked(self, status: int, timeout: float | None) -> bytes | None:
        deadline = None if timeout is None else monotonic() + timeout
        while not self.unasked[status]:
            frame = self._frame(deadline)
            if frame is None:
                break
            self.unasked[frame[0]].append(frame[1])
        return self.unasked[status].popleft() if self.unasked[status] else None

    def close(self) -> None:
        self._stream.close()

    def _send(self, frame: bytes) -> None:
        try:
            self._stream.write(frame)
        except OSError:
            raise self._lost() from None

    def _reply(self, timeout: float | None) -> bytes:
        deadline = None if timeout is None else monotonic() + timeout
        while frame := self._frame(deadline):
            status, body = frame
            if status == Status.DONE:
                return body
            if status not in self.unasked:
                raise self._refusal(status, body.decode(errors="replace"))
            self.unasked[status].append(body)
        self.close()  # a late reply would be taken for the next request's
        raise DlpemuError(f"no dlpemu server answered at {self.address} within {timeout:g} s")

    def _frame(self, deadline: float | None) -> tuple[int, bytes] | None:
        buffer = self._buffer
        while len(buffer) < self._frame_length():
            timeout = None if deadline is None else max(0, deadline - monotonic())
            try:
                data = self._stream.read(self._frame_length() - len(buffer), timeout)
            except OSError:
                raise self._lost() from None
            if not data:
                return None
            buffer += data
        end = self._frame_length()
        frame = buffer[0], bytes(buffer[_HEADER:end])
        del buffer[:end]
        return frame

    def _frame_length(self) -> int:
        """Return the length of the frame that is coming in, as far as it is known yet."""
        if len(self._buffer) < _HEADER:
            return _HEADER
        return _HEADER + int.from_bytes(self._buffer[1:_HEADER])

    def _refusal(self, status: int, why: str) -> DlpemuError:
        if why.startswith(link.UNKNOWN_KIND):
            why += f": the server at {self.address} is an older dlpemu than this one, so upgrade it"
        return link.ERRORS.get(status, DlpemuError)(why)

    def _lost(self) -> DlpemuError:
        return DlpemuError(f"the connection to the server at {self.address} is closed")


def _no_server(address: str, why: str) -> DlpemuError:
    return DlpemuError(f"no server at {address} ({why}); start one with `dlpemu serve`")


class _Socket:
    def __init__(self, address: str, on_socket: Callable[[socket.socket], None] | None) -> None:
        host, _, port = address.rpartition(":")
        if not (port.isascii() and port.isdigit() and len(port) <= 5 and 0 < int(port) <= 0xFFFF):
            raise DlpemuError(f"{quote(address)} is not HOST:PORT")
        try:
            self._socket = socket.create_connection((host.strip("[]") or "127.0.0.1", int(port)), _GREETING_TIMEOUT)
        except (OSError, UnicodeError) as error:
            raise _no_server(address, reason(error) if isinstance(error, OSError) else "not a host name") from None
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if on_socket:
            on_socket(self._socket)

    def write(self, data: bytes) -> None:
        self._socket.settimeout(REPLY_TIMEOUT)
        self._socket.sendall(data)

    def read(self, needed: int, timeout: float | None) -> bytes:
        """Whatever has come, be it more or less than is needed."""
        self._socket.settimeout(timeout)
        try:
            if data := self._socket.recv(1 << 16):
                return data
        except (TimeoutError, BlockingIOError):
            return b""
        raise ConnectionResetError

    def close(self) -> None:
        self._socket.close()


class _Serial:
    def __init__(self, address: str) -> None:
        import serial

        if address.isdigit():
            raise DlpemuError(f"{quote(address)} is not HOST:PORT; try 127.0.0.1:{address}")
        try:
            self._port = serial.serial_for_url(address, baudrate=115200, timeout=_SERIAL_POLL)
        except (OSError, ValueError) as error:
            raise _no_server(address, str(error).rpartition("] ")[2].partition(":")[0]) from None

    def write(self, data: bytes) -> None:
        self._port.write(data)

    def read(self, needed: int, timeout: float | None) -> bytes:
        # The port's own timeout is never changed: over RFC 2217 that renegotiates every setting.
        deadline = None if timeout is None else monotonic() + timeout
        while deadline is None or monotonic() < deadline or self._port.in_waiting:
            if data := self._port.read(needed):
                return bytes(data)
        return b""

    def close(self) -> None:
        self._port.close()
