"""A channel's bench end on one connection, so that a terminal or python-can can be the vehicle."""

import re
import socket
from collections.abc import Callable
from functools import partial

from dlpemu.common.errors import DlpemuError
from dlpemu.emulator.core.channels.channel import Heard
from dlpemu.emulator.core.conditions import Slow
from dlpemu.emulator.core.netlist import AnyChannel
from dlpemu.emulator.server.connection import Connection, Stream
from dlpemu.emulator.server.loop import Loop
from dlpemu.protocols import slcan
from dlpemu.protocols.can import CanFrame

# A web page can aim HTTP or TLS at a local port. link.is_foreign() would also turn away a user who types "DIM 30".
_FROM_A_BROWSER = re.compile(rb"(GET|HEAD|POST|OPTIONS) /|\x16\x03")
_PIECE = 4096  # bytes


class BenchConnection(Connection):
    """Raw bytes, for a serial channel."""

    def __init__(self, loop: Loop, stream: Stream, on_close: Callable[[Connection], None], channel: AnyChannel) -> None:
        super().__init__(loop, stream, on_close)
        self._channel = channel
        self._may_be_a_browser = isinstance(stream, socket.socket)
        channel.listeners.append(self._on_heard)

    @property
    def is_mid_frame(self) -> bool:
        return False  # a person may take any time over a line

    def consume(self, data: bytes) -> int:
        if self._may_be_a_browser and _FROM_A_BROWSER.match(data):
            self.hang_up()
            return len(data)
        self._may_be_a_browser = False
        at = 0
        while at < len(data):
            at, request = self._next_request(data, at)
            if request and not self.serve(request):
                break
        return at

    def reply(self, body: bytes) -> bytes:
        return body

    def refusal(self, error: DlpemuError) -> bytes:
        return b""

    def release(self) -> None:
        self._channel.listeners.remove(self._on_heard)

    def _next_request(self, data: bytes, at: int) -> tuple[int, Callable[[], bytes | Slow] | None]:
        """Take one request from the data. Return where the next begins, and the work."""
        piece = data[at : at + _PIECE]
        return at + len(piece), partial(self._send_when_there_is_room, piece, b"")

    def _send_when_there_is_room(self, message: bytes | CanFrame, reply: bytes) -> Slow:
        while not self._channel.has_room_for(message):
            yield None
        self._channel.send(message)
        return reply

    def _on_heard(self, heard: Heard) -> None:
        assert isinstance(heard.message, bytes)
        self.push(heard.message)


class SlcanConnection(BenchConnection):
    """An adapter on a CAN channel."""

    _state = slcan.CLOSE  # the last command that opened or closed it
    _unended = b""  # the start of a command

    def refusal(self, error: DlpemuError) -> bytes:
        return slcan.ERROR

    def _next_request(self, data: bytes, at: int) -> tuple[int, Callable[[], bytes | Slow] | None]:
        end = data.find(slcan.OK, at)
        command = (self._unended + data[at : len(data) if end < 0 else end]).lstrip(b"\n")[: slcan.LONGEST + 1]
        self._unended = command if end < 0 else b""
        return (len(data), None) if end < 0 else (end + 1, partial(self._carry_out, command))

    def _carry_out(self, command: bytes) -> bytes | Slow:
        if command in (slcan.OPEN, slcan.LISTEN, slcan.CLOSE):
            self._state = command
            return slcan.OK
        if (frame := slcan.parse_frame(command)) and self._state == slcan.OPEN:
            return self._send_when_there_is_room(frame, slcan.acknowledge(frame))
        return slcan.answer(command)

    def _on_heard(self, heard: Heard) -> None:
        assert isinstance(heard.message, CanFrame)
        if self._state != slcan.CLOSE:
            self.push(slcan.spell_frame(heard.message))
