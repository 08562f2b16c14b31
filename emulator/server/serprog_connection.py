"""serprog on one connection: a programmer clipped on to the board's flash."""

from collections.abc import Callable
from functools import partial

from dlpemu.common.errors import DlpemuError
from dlpemu.common.values import MAX_DURATION
from dlpemu.emulator.core.conditions import Slow, advance
from dlpemu.emulator.core.spi import SpiBus
from dlpemu.emulator.server.connection import Connection, Stream
from dlpemu.emulator.server.loop import Loop
from dlpemu.protocols import link, serprog
from dlpemu.protocols.serprog import ACK, NAK, Command, Header

_PIECE = 1 << 16  # bytes to clock before other clients get a turn


class SerprogConnection(Connection):
    def __init__(self, loop: Loop, stream: Stream, on_close: Callable[[Connection], None], bus: SpiBus) -> None:
        super().__init__(loop, stream, on_close)
        self._master = bus.master()
        self._driving = True
        self._greeted = False
        self._delay = 0  # ns: all that an SPI programmer's operation buffer can hold
        self._unwanted = 0  # bytes still to come of a request that was refused

    def consume(self, data: bytes) -> int:
        if not self._greeted and link.is_foreign(data[:3]):
            self.hang_up()
            return len(data)
        self._greeted = True
        at = 0
        while at < len(data):
            if self._unwanted:
                dropped = min(self._unwanted, len(data) - at)
                at, self._unwanted = at + dropped, self._unwanted - dropped
                continue
            if not (header := serprog.parse_header(data, at)):
                break
            start = at + header.size
            if header.data_size > serprog.MAX_WRITE:
                self.out += NAK
                at, self._unwanted = start, header.data_size
                continue
            if start + header.data_size > len(data):
                break
            at = start + header.data_size
            if not self.serve(partial(self._request, header, data[start:at])):
                break
        return at

    def reply(self, body: bytes) -> bytes:
        return body

    def refusal(self, error: DlpemuError) -> bytes:
        return NAK

    def release(self) -> None:
        self._master.release()

    def _request(self, header: Header, data: bytes) -> bytes | Slow:
        value = header.value
        match header.command:
            case Command.O_SPIOP if value <= serprog.MAX_READ:
                return self._spi(data, value) if self._driving else ACK + b"\xff" * value
            case Command.O_EXEC:
                return self._wait()
            case Command.O_INIT:
                self._delay = 0
            case Command.O_DELAY if self._delay + value * 1000 <= MAX_DURATION:
                self._delay += value * 1000
            case Command.S_SPI_FREQ if value:
                self._master.configure(0, value)
                return ACK + value.to_bytes(4, "little")
            case Command.S_PIN_STATE:
                self._driving = bool(value)
            case Command.S_BUSTYPE if value & serprog.SPI_BUS:
                pass
            case other:
                return serprog.REPLIES.get(other, NAK)
        return ACK

    def _spi(self, sent: bytes, count: int) -> Slow:
        mosi, miso = sent + b"\xff" * count, bytearray()
        for at in range(0, len(mosi), _PIECE):
            if at:
                yield 0
            miso += self._master.transfer(mosi[at : at + _PIECE], hold=at + _PIECE < len(mosi))
        return ACK + miso[len(sent) :]

    def _wait(self) -> Slow:
        delay, self._delay = self._delay, 0
        yield from advance(self._master.clock, delay)
        return ACK
