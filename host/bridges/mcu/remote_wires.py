"""Wires to a served board, over the link protocol.

There a byte takes its time when it is sent, so the board is brought only to the moment when the byte began.
"""

from collections.abc import Callable
from contextlib import nullcontext, suppress
from math import ceil

from dlpemu.common.errors import DlpemuError, WaitTimeout
from dlpemu.common.values import MS, SECOND, TYPICAL, Report, Value
from dlpemu.emulator.core.channels.channel import record_overrun
from dlpemu.emulator.core.channels.serial import LineFormat
from dlpemu.emulator.core.clock import NEVER
from dlpemu.emulator.core.events import FlashOperation
from dlpemu.emulator.core.findings import Findings
from dlpemu.emulator.core.mcu import Wiring
from dlpemu.emulator.core.signals import OUTPUT, PIN
from dlpemu.emulator.masters.mcu.wires import HIGH, THRESHOLD, CanLine, I2cLine, SerialLine, SpiLine, Wires
from dlpemu.host.client.board import Board
from dlpemu.host.client.link import RemoteLink
from dlpemu.protocols import link
from dlpemu.protocols.can import CanFrame, pack_frame, unpack_frame
from dlpemu.protocols.link import Kind


class RemoteWires(Wires):
    longest_silence = 5 * MS

    def __init__(self, address: str) -> None:
        self._link = RemoteLink(address)
        self._board = Board(self._link)
        description = self._board.description
        self.name, self.lock = description["board"], nullcontext()
        self.corner, self._units = description.get("corner", TYPICAL), description["units"]
        self._channels = {each["mcu"]: each | {"name": name} for name, each in description.get("channels", {}).items()}
        self.wiring = Wiring(**description["mcu"]) if "mcu" in description else None
        self.findings = Findings(lambda: self._origin + self._now, lambda *_, **__: None)
        self._origin = self._now = 0
        self._due: int | None = None  # None after we have acted on the board
        self._watchers: dict[str, list[Callable[[int], None]]] = {}
        if description["clock"] == "program":
            self.close()
            raise DlpemuError(f"the board at {address} runs on another program's time, so firmware cannot join it")
        self._bytes_take_time = description["clock"] != "real"

    def begin(self) -> None:
        self._origin = self._board.advance_to(0).time_ns

    def run_to(self, time: int) -> None:
        self._now = time
        if time >= self.next_due():
            self.catch_up()

    def next_due(self) -> int:
        if self._due is None:
            self.catch_up()
        assert self._due is not None
        return self._due

    def catch_up(self, but_for_bits: int = 0, hz: int = 1) -> None:
        short = ceil(but_for_bits * SECOND / hz) if self._bytes_take_time else 0
        target, reached, due = max(0, self._origin + self._now - short), -1, None
        while reached < target:
            reached, due = self._board.advance_to(target)
            while change := self._board.next_change():
                for watcher in self._watchers[change.name]:
                    watcher(int(self._volts(change.name, change.value) >= THRESHOLD))
        self._origin = max(self._origin, reached - self._now)
        self._due = min(NEVER if due is None else due - self._origin, self._now + self.longest_silence)

    def before_acting(self, bits: int = 0, hz: int = 1) -> None:
        self.catch_up(bits, hz)
        self._due = None

    def subscribe(self, pin: str, on_change: Callable[[int], None]) -> None:
        self._watchers.setdefault(pin, []).append(on_change)
        self._board.subscribe(pin)

    def watch(self, pin: str, on_change: Callable[[int], None]) -> int:
        self.subscribe(pin, on_change)
        return int(self._volts(pin, self._board.get(pin)) >= THRESHOLD)

    def measure(self, pin: str) -> float:
        self.catch_up()
        return self._volts(pin, self._board.get(pin))

    def count_use(self) -> None:
        self.is_used = True  # the server has counted our subscriptions

    def can_drive(self, pin: str) -> bool:
        signal = self._board.call("get", name=pin)
        return bool(signal["kind"] == PIN and signal["role"] != OUTPUT)

    def drive(self, pin: str, level: int) -> None:
        self.before_acting()
        self._link.request(Kind.SET_PIN, bytes([level]) + pin.encode())

    def spi(self, port: str) -> SpiLine:
        return _Spi(self, self._board, port)

    def i2c(self, port: str) -> I2cLine:
        return _I2c(self, self._board, port)

    def serial(self, unit: str, receive: Callable[[bytes], None]) -> SerialLine | None:
        return _Serial(self, self._link, self._channels[unit], receive) if unit in self._channels else None

    def can(self, unit: str, on_frame: Callable[[CanFrame, bool], None]) -> CanLine | None:
        return _Can(self, self._link, self._channels[unit], on_frame) if unit in self._channels else None

    def emit(self, event: FlashOperation) -> None:
        """Do nothing, as the trace is the server's."""

    def _volts(self, pin: str, value: Value) -> float:
        return float(value) if pin in self._units else float(value) * HIGH

    def close(self) -> None:
        with self._board, suppress(DlpemuError):  # the server may have gone
            self.catch_up()


class _Spi:
    def __init__(self, wires: RemoteWires, board: Board, port: str) -> None:
        self._wires, self._port = wires, board.spi(port)
        self._settings, self._is_selected = (0, 0), False

    def exchange(self, mosi: bytes, mode: int, hz: int) -> bytes:
        if self._settings != (mode, hz):
            self._settings = mode, hz
            self._port.configure(mode, hz)
        self._wires.before_acting(8 * len(mosi), hz)
        self._is_selected = True
        return self._port.transfer(mosi, hold=True)

    def release(self) -> None:
        if self._is_selected:
            self._is_selected = False
            self._wires.before_acting()
            self._port.transfer(b"")


class _I2c:
    def __init__(self, wires: RemoteWires, board: Board, port: str) -> None:
        self._wires, self._port, self._hz = wires, board.i2c(port), 0

    def set_rate(self, hz: int) -> None:
        if hz != self._hz:
            self._hz = hz
            self._port.configure(0, hz)

    def start(self, address: int, read: bool) -> bool:
        self._wires.before_acting(9, self._hz)
        return self._port.start(address, read)

    def write(self, byte: int) -> bool:
        self._wires.before_acting(9, self._hz)
        return self._port.write(byte)

    def read(self) -> int:
        self._wires.before_acting(9, self._hz)
        return self._port.read()

    def stop(self) -> None:
        self._wires.before_acting()
        self._port.stop()


class _Channel:
    """The host's end of a channel. Its pin CHANNEL.RX rises when there is input to fetch."""

    def __init__(self, wires: RemoteWires, server: RemoteLink, name: str, fetch: Callable[[], None]) -> None:
        self._wires, self._server, self._name, self._fetch = wires, server, name, fetch
        self._settings = b""
        wires.subscribe(f"{name}.{link.RECEIVE_PIN}", self._on_input)

    def report_overrun(self, buffer: str) -> None:
        record_overrun(self._wires.findings, self._name, buffer)

    def _open(self, settings: bytes) -> None:
        if settings != self._settings:
            self._settings = settings
            self._act(Kind.CHANNEL_OPEN, settings)

    def _act(self, kind: Kind, body: bytes) -> bytes:
        self._wires.before_acting()
        return self._request(kind, body)

    def _request(self, kind: Kind, body: bytes) -> bytes:
        return self._server.request(kind, self._name.encode() + b"\0" + body)

    def _on_input(self, level: int) -> None:
        with suppress(WaitTimeout):
            while level:
                self._fetch()


class _Serial(_Channel):
    def __init__(
        self, wires: RemoteWires, server: RemoteLink, channel: Report, receive: Callable[[bytes], None]
    ) -> None:
        super().__init__(wires, server, channel["name"], self._read)
        self.format, self._receive = LineFormat(*(channel[key] for key in LineFormat._fields)), receive

    def configure(self, line_format: LineFormat) -> None:
        baud, data_bits, parity, stop_bits = line_format
        self._open(link.RATE.pack(baud) + link.LINE_FORMAT.pack(data_bits, parity.encode(), stop_bits))

    def write(self, byte: int) -> None:
        self._act(Kind.SERIAL_WRITE, bytes([byte]))

    def _read(self) -> None:
        self._receive(self._request(Kind.SERIAL_READ, link.SERIAL_READ.pack(0, link.MAX_BODY)))


class _Can(_Channel):
    def __init__(
        self, wires: RemoteWires, server: RemoteLink, channel: Report, on_frame: Callable[[CanFrame, bool], None]
    ) -> None:
        super().__init__(wires, server, channel["name"], self._read)
        self.bitrate: int = channel["bitrate"]
        self._on_frame = on_frame

    def set_bitrate(self, bitrate: int) -> None:
        self._open(link.RATE.pack(bitrate) + bytes([link.OWN_FRAME]))

    def send(self, frame: CanFrame) -> bool:
        return any(self._act(Kind.CAN_SEND, pack_frame(frame)))

    def cancel(self, frame: CanFrame) -> bool:
        return any(self._act(Kind.CAN_CANCEL, pack_frame(frame)))

    def _read(self) -> None:
        self._on_frame(*unpack_frame(self._request(Kind.CAN_RECEIVE, link.TIME.pack(0))[link.TIME.size :]))
