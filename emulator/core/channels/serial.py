"""A serial line: a wire each way, on which each byte takes its time."""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from dlpemu.common.errors import DlpemuError
from dlpemu.common.values import SECOND, Report
from dlpemu.emulator.core.channels.channel import BENCH, HOST, SERIAL, Channel, flip
from dlpemu.emulator.core.events import SerialData
from dlpemu.emulator.core.findings import WARNING, Rules
from dlpemu.emulator.core.hub import Hub

BUFFER = 1 << 16  # bytes that may wait to be sent, each way
BURST = 16  # bytes that arrive together, as from a UART's FIFO
TOLERANCE = 0.03  # by which two UARTs' rates may differ
_LONGEST_EVENT = 256  # bytes
_GARBLED = bytes(byte ^ 0xFF for byte in range(256))  # any table will do that changes every byte


class LineFormat(NamedTuple):
    baud: int
    data_bits: int = 8
    parity: str = "N"  # or E or O
    stop_bits: int = 1

    @property
    def bits(self) -> int:
        """Of one character."""
        return 1 + self.data_bits + (self.parity != "N") + self.stop_bits

    def duration(self, count: int) -> int:
        return count * self.bits * SECOND // self.baud

    def suits(self, line: "LineFormat") -> bool:
        """Tell whether a UART with this format is understood on that line."""
        is_in_step = abs(self.baud - line.baud) <= TOLERANCE * line.baud
        return is_in_step and (self.data_bits, self.parity) == (line.data_bits, line.parity)

    def __str__(self) -> str:
        return f"{self.baud} baud {self.data_bits}{self.parity}{self.stop_bits}"


class SerialEnd:
    """A host's UART. Set `on_sent` to be told each time that some of its bytes have left."""

    def __init__(self, channel: "SerialChannel", receive: Callable[[bytes], None], burst: int) -> None:
        self.channel, self.receive, self.burst = channel, receive, burst
        self.format = channel.format
        self.is_garbled = False  # its format is not the line's, so what it sends and receives is noise
        self.on_sent: Callable[[], None] = lambda: None

    @property
    def pending(self) -> int:
        """The host's bytes that have not wholly left yet."""
        return self.channel.from_host.size

    @property
    def room(self) -> int:
        return BUFFER - self.pending

    def configure(self, line_format: LineFormat) -> None:
        """Set the UART up. A wrong format is a finding only once a byte is sent or received with it."""
        self.format, self.is_garbled = line_format, not line_format.suits(self.channel.format)

    def write(self, data: bytes) -> int:
        """Send as much as there is room for, and return how much. Writing more than `room` is a finding."""
        return self.channel.write_from(self, data)

    def discard(self) -> None:
        """Drop the bytes that are not on the wire yet."""
        self.channel.from_host.discard()

    def detach(self) -> None:
        """Stop receiving. What was written still goes out."""
        if self in self.channel.ends:
            self.channel.ends.remove(self)


class SerialChannel(Channel[bytes]):
    kind = SERIAL
    RULES = Rules(violations=("channel-flood", "serial-format"), warnings=("channel-overrun", "tty-echo"))

    def __init__(self, hub: Hub, name: str, line_format: LineFormat) -> None:
        super().__init__(hub, name)
        self.format = line_format
        self.ends: list[SerialEnd] = []
        self.from_host, self.from_bench = _Wire(self, HOST, self._reach_bench), _Wire(self, BENCH, self._reach_host)

    def attach(self, receive: Callable[[bytes], None], *, burst: int = BURST) -> SerialEnd:
        """Give a host an end. `receive` gets up to `burst` bytes, or a line, as the last one's stop bit ends."""
        self.from_bench.catch_up()  # what has gone by is not for this end
        self.ends.append(SerialEnd(self, receive, burst))
        self.from_bench.cut_burst(burst)
        return self.ends[-1]

    def write_from(self, end: SerialEnd, data: bytes) -> int:
        self.hub.host_uses += 1
        taken = bytes(data[: end.room])
        if len(taken) < len(data):
            self._violation("channel-flood", f"the host wrote faster than {self.format} carries, and bytes were lost")
        if taken:
            self.from_host.add(self._as_seen_by(end, taken), (), end.format if not end.is_garbled else self.format)
        return len(taken)

    def warn_of_echo(self) -> None:
        message = "the tty has ECHO on, so the bench hears its own text, and that can meet a `heard` check"
        self.hub.findings.record(WARNING, self.name, "tty-echo", message, "termios(3)")

    def check(self, message: bytes) -> None:
        if not 0 < len(message) <= BUFFER:
            raise DlpemuError(f"a message on {self.name} has 1 to {BUFFER} bytes, not {len(message)}")

    def has_room_for(self, message: bytes) -> bool:
        waiting = self.from_bench.size + sum(len(held) for _, held, _ in self._late)
        return waiting + len(message) <= BUFFER and super().has_room_for(message)

    def describe(self) -> Report:
        return super().describe() | self.format._asdict()

    def silence_host(self) -> None:
        self.from_host.cut()

    def end_of_program(self) -> None:
        self.from_host.log()

    def save(self) -> Report:
        return super().save() | {HOST: self.from_host.save(), BENCH: self.from_bench.save()}

    def load(self, state: Report) -> None:
        super().load(state)
        self.from_host.load(state[HOST])
        self.from_bench.load(state[BENCH])

    def _queue(self, message: bytes, faults: tuple[str, ...]) -> None:
        self.from_bench.add(message, faults, self.format)

    def _corrupted(self, message: bytes, byte: int, bit: int) -> bytes:
        return flip(message, byte, bit)

    def _log_lost(self, message: bytes, faults: tuple[str, ...]) -> None:
        self.hub.emit(SerialData(self.clock.now, self.name, self.clock.now, BENCH, message[:_LONGEST_EVENT], faults))

    def _as_json(self, message: bytes) -> Any:
        return message.hex()

    def _from_json(self, saved: Any) -> bytes:
        return bytes.fromhex(saved)

    def _as_seen_by(self, end: SerialEnd, data: bytes) -> bytes:
        if end.is_garbled:
            self._violation("serial-format", f"the host is set to {end.format}, and the line is {self.format}")
            return data.translate(_GARBLED)
        return data if self.format.data_bits >= 8 else bytes(byte % (1 << self.format.data_bits) for byte in data)

    def _reach_bench(self, data: bytes) -> None:
        self._tell_bench(data, len(data))
        for end in tuple(self.ends):
            end.on_sent()

    def _reach_host(self, data: bytes) -> None:
        for end in tuple(self.ends):
            end.receive(self._as_seen_by(end, data))


class _Wire:
    """One direction. A message is one event, and so is a line that a UART is fed a byte at a time."""

    def __init__(self, channel: SerialChannel, who: str, deliver: Callable[[bytes], None]) -> None:
        self._channel, self._clock, self._who, self._deliver = channel, channel.clock, who, deliver
        self._format = channel.format  # the sender's, whose rate may be a little off
        self._messages: deque[tuple[bytes, tuple[str, ...]]] = deque()  # with their faults
        self._done = 0  # bytes of the first message that have arrived
        self._flying = 0  # bytes of it that are on the wire
        self.size = 0  # bytes that have not arrived
        self._unlogged, self._began, self._faults = b"", 0, tuple[str, ...]()
        self._timer = self._clock.timer(f"{channel.name} from {who}", self._arrive)

    @property
    def idle_at(self) -> int:
        """When the last byte that is waiting will have arrived."""
        return self._timer.due + self._format.duration(self.size - self._flying) if self._flying else self._clock.now

    def add(self, data: bytes, faults: tuple[str, ...], line_format: LineFormat) -> None:
        self._messages.append((data, faults))
        self.size += len(data)
        self._format = line_format
        if not self._flying:
            self._launch()

    def catch_up(self) -> None:
        """Deliver the bytes of the burst on the wire that have had their time already."""
        began = self._timer.due - self._format.duration(self._flying)
        if self._flying and 0 < (passed := (self._clock.now - began) // self._format.duration(1)) < self._flying:
            self._flying = passed
            self._arrive()

    def cut_burst(self, burst: int) -> None:
        if self._flying > burst:
            self._timer.start(max(0, self._timer.due - self._format.duration(self._flying - burst) - self._clock.now))
            self._flying = burst

    def discard(self) -> None:
        if self._flying:
            data, faults = self._messages[0]
            self._messages = deque([(data[: self._done + self._flying], faults)])
            self.size = self._flying

    def cut(self) -> None:
        """Drop every byte that has not had its time yet."""
        self.discard()
        self.catch_up()
        self._timer.cancel()
        self._messages.clear()
        self._done = self._flying = self.size = 0
        self.log()

    def log(self) -> None:
        data, self._unlogged = self._unlogged, b""
        if data:
            channel = self._channel
            channel.hub.emit(SerialData(self._clock.now, channel.name, self._began, self._who, data, self._faults))

    def save(self) -> Report:
        messages = [[data.hex(), list(faults)] for data, faults in self._messages]
        return {"messages": messages, "done": self._done, "flying": self._flying}

    def load(self, state: Report) -> None:
        self._messages = deque((bytes.fromhex(data), tuple(faults)) for data, faults in state["messages"])
        self._done, self._flying = int(state["done"]), int(state["flying"])
        self.size = sum(len(data) for data, _ in self._messages) - self._done
        self._unlogged = b""

    def _launch(self) -> None:
        burst = min((end.burst for end in self._channel.ends), default=BURST)
        piece = self._messages[0][0][self._done : self._done + burst]
        self._flying = piece.find(b"\n") + 1 or len(piece)
        self._timer.start(self._format.duration(self._flying))

    def _arrive(self) -> None:
        if not self._flying:  # the line has stayed idle after a lone byte
            self.log()
            return
        message, faults = self._messages[0]
        piece = message[self._done : self._done + self._flying]
        if not self._unlogged:
            self._began, self._faults = self._clock.now - self._format.duration(len(piece)), faults
        self._unlogged += piece
        self.size -= len(piece)
        self._done, self._flying = (self._done + len(piece)) % len(message), 0
        if not self._done:
            self._messages.popleft()
        may_go_on = self._done or (self._who == HOST and len(message) == 1)
        if (
            not may_go_on
            or len(self._unlogged) >= _LONGEST_EVENT
            or (piece.endswith(b"\n") and _is_text(self._unlogged))
        ):
            self.log()
        if self._messages:
            self._launch()
        elif self._unlogged:
            self._timer.start(self._format.duration(1))
        self._deliver(piece)


def _is_text(data: bytes) -> bool:
    return data.isascii() and data.decode().rstrip("\r\n").replace("\t", " ").isprintable()
