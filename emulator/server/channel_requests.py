"""The host's end of channels, for one client of the link: a UART or a CAN controller, with its receive buffer."""

from collections import deque
from functools import partial
from typing import TypeVar

from dlpemu.common.errors import DlpemuError, WaitTimeout, fold
from dlpemu.common.values import MAX_DURATION, show_duration
from dlpemu.emulator.core.channels.can import CanChannel
from dlpemu.emulator.core.channels.serial import LineFormat, SerialChannel
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.conditions import Slow, run_until
from dlpemu.emulator.core.netlist import AnyChannel
from dlpemu.emulator.core.signals import FAULT, PIN, Signal
from dlpemu.protocols import link
from dlpemu.protocols.can import CanFrame, pack_frame, unpack_frame

UNREAD_BYTES, UNREAD_FRAMES = 4096, 1024


class _Receiver:
    def __init__(self, channel: AnyChannel) -> None:
        self.channel = channel
        # High while input waits. It is this client's own, so it has the role that keeps it out of traces.
        self.pin = Signal(channel.hub, f"{channel.name}.{link.RECEIVE_PIN}", PIN, FAULT, 0)
        self.pin.wakes_pollers = False

    def wait(self, timeout: int) -> Slow:
        if timeout > MAX_DURATION:
            raise DlpemuError("a duration is at most 366 days")
        if timeout:
            yield from run_until(self.channel.clock, lambda: bool(self.pin.value), timeout)
        if not self.pin.value:
            raise WaitTimeout(f"nothing came on {self.channel.name} within {show_duration(timeout)}")


class _Uart(_Receiver):
    def __init__(self, channel: SerialChannel) -> None:
        super().__init__(channel)
        self.end, self._unread = channel.attach(self._receive, burst=1), bytearray()

    def configure(self, rate: int, settings: bytes) -> None:
        line = self.end.channel.format
        if settings:
            data_bits, parity, stop_bits = link.LINE_FORMAT.unpack(settings)
            if not (5 <= data_bits <= 9 and parity in b"NEO" and stop_bits in (1, 2)):
                raise DlpemuError("a UART has 5 to 9 data bits, the parity N, E or O, and 1 or 2 stop bits")
            line = LineFormat(line.baud, data_bits, parity.decode(), stop_bits)
        self.end.configure(line._replace(baud=rate or line.baud))

    def write(self, data: bytes) -> bytes:
        self.end.write(data)
        return link.TIME.pack(self.end.channel.from_host.idle_at)

    def read(self, timeout: int, most: int) -> Slow:
        yield from self.wait(timeout)
        data = bytes(self._unread[:most])
        del self._unread[:most]
        self.pin.drive(int(bool(self._unread)))
        return data

    def _receive(self, data: bytes) -> None:
        self._unread += data
        if len(self._unread) > UNREAD_BYTES:
            del self._unread[UNREAD_BYTES:]
            self.channel.overrun(f"the link's buffer of {UNREAD_BYTES} bytes")
        self.pin.drive(1)


class _Controller(_Receiver):
    def __init__(self, channel: CanChannel) -> None:
        super().__init__(channel)
        self.end = channel.attach(self._receive)
        self._unread: deque[bytes] = deque()

    def configure(self, rate: int, settings: bytes) -> None:
        if settings not in (b"", bytes([link.OWN_FRAME])):
            raise DlpemuError(f"the only setting of a CAN channel is {link.OWN_FRAME:02X}")
        self.end.bitrate = rate or self.end.channel.bitrate
        self.end.on_sent = partial(self._receive, is_own=True) if settings else lambda frame: None

    def send(self, body: bytes) -> bytes:
        frame, is_own = unpack_frame(body)
        if is_own:
            raise DlpemuError("a CAN frame has an unknown flag")
        return bytes([self.end.send(frame)])

    def receive(self, timeout: int) -> Slow:
        yield from self.wait(timeout)
        reply = self._unread.popleft()
        self.pin.drive(int(bool(self._unread)))
        return reply

    def _receive(self, frame: CanFrame, is_own: bool = False) -> None:
        if len(self._unread) >= UNREAD_FRAMES:
            self.channel.overrun(f"the link's buffer of {UNREAD_FRAMES} frames")
            return
        self._unread.append(link.TIME.pack(self.channel.clock.now) + pack_frame(frame, is_own))
        self.pin.drive(1)


R = TypeVar("R", _Uart, _Controller)


class ChannelRequests:
    """A channel is opened by the first request that names it. What came on it before then is not received."""

    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        self._open: dict[str, _Uart | _Controller] = {}

    def channel_open(self, body: bytes) -> bytes:
        name, fields = _split(body)
        (rate,) = link.RATE.unpack_from(fields)
        self._opened(name).configure(rate, fields[link.RATE.size :])
        return b""

    def serial_write(self, body: bytes) -> bytes:
        name, data = _split(body)
        return self._of_kind(name, _Uart).write(data)

    def serial_read(self, body: bytes) -> Slow:
        name, fields = _split(body)
        return self._of_kind(name, _Uart).read(*link.SERIAL_READ.unpack(fields))

    def can_send(self, body: bytes) -> bytes:
        name, frame = _split(body)
        return self._of_kind(name, _Controller).send(frame)

    def can_cancel(self, body: bytes) -> bytes:
        name, frame = _split(body)
        return bytes([self._of_kind(name, _Controller).end.cancel(unpack_frame(frame)[0])])

    def can_receive(self, body: bytes) -> Slow:
        name, fields = _split(body)
        return self._of_kind(name, _Controller).receive(*link.TIME.unpack(fields))

    def pin(self, name: str) -> Signal[int] | None:
        """Return the pin CHANNEL.RX, if that is what the name is."""
        channel, _, pin = fold(name).partition(".")
        return (
            self._opened(channel).pin if pin == fold(link.RECEIVE_PIN) and channel in self._circuit.channels else None
        )

    def close(self) -> None:
        for each in self._open.values():
            each.end.detach()

    def _opened(self, name: str) -> _Uart | _Controller:
        channel = self._circuit.channel(name)
        if channel.name not in self._open:
            assert isinstance(channel, SerialChannel | CanChannel)
            self._open[channel.name] = _Uart(channel) if isinstance(channel, SerialChannel) else _Controller(channel)
        return self._open[channel.name]

    def _of_kind(self, name: str, kind: type[R]) -> R:
        found = self._opened(name)
        if not isinstance(found, kind):
            raise DlpemuError(f"{found.channel.name} is not a {'serial' if kind is _Uart else 'CAN'} channel")
        return found


def _split(body: bytes) -> tuple[str, bytes]:
    """Take the channel's name, which a zero byte ends, off the start of a request."""
    name, _, rest = body.partition(b"\0")
    return name.decode(), rest
