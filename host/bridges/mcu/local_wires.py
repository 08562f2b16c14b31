"""Wires to a board in this process."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from msgspec.structs import replace

from dlpemu.common.values import MS, SECOND
from dlpemu.emulator.core import mcu
from dlpemu.emulator.core.channels.can import CanChannel
from dlpemu.emulator.core.channels.serial import LineFormat, SerialChannel
from dlpemu.emulator.core.events import FlashOperation, Transaction
from dlpemu.emulator.core.frames import FrameJoiner
from dlpemu.emulator.core.i2c import I2cBus, I2cMaster
from dlpemu.emulator.core.memory import Memory
from dlpemu.emulator.core.signals import OUTPUT, PIN, Signal
from dlpemu.emulator.core.spi import SpiBus, SpiMaster
from dlpemu.emulator.masters.mcu.wires import HIGH, THRESHOLD, CanLine, I2cLine, SerialLine, SpiLine, Wires
from dlpemu.emulator.server.server import Server
from dlpemu.protocols.can import CanFrame


class LocalWires(Wires):
    longest_silence = 10 * MS

    def __init__(self, server: Server) -> None:
        circuit = self._circuit = server.circuit
        self.name, self.wiring, self.findings, self.lock = circuit.name, circuit.mcu, circuit.findings, server.loop
        self._loop, self._clock, self._origin = server.loop, circuit.clock, 0
        self.corner, self._undo = circuit.corner, ExitStack()
        self._channels = {channel.mcu: channel for channel in circuit.channels.values()}

    def begin(self) -> None:
        self._origin = self._clock.now

    def run_to(self, time: int) -> None:
        clock, target = self._clock, self._origin + time
        if target < clock.now:
            self._origin = clock.now - time
        elif target < clock.next_due:
            clock.now = target
        else:
            clock.run_to(target)
        if self._loop.chores:  # clients that wait in board time, or for events
            self._loop.serve_waiting()

    def next_due(self) -> int:
        return self._clock.next_due - self._origin

    def watch(self, pin: str, on_change: Callable[[int], None]) -> int:
        signal = self._circuit.signal(pin)

        def tell() -> None:
            on_change(_level(signal))

        for listeners in (signal.watchers, self._circuit.restore_listeners):
            listeners.insert(0, tell)
            self._undo.callback(listeners.remove, tell)
        signal.set_levels(self, THRESHOLD)
        self._undo.callback(signal.set_levels, self)
        return _level(signal)

    def measure(self, pin: str) -> float:
        signal = self._circuit.signal(pin)
        return float(signal.value * HIGH if signal.kind == PIN else signal.value)

    def count_use(self) -> None:
        self._circuit.host_uses += 1
        self.is_used = True

    def can_drive(self, pin: str) -> bool:
        signal = self._circuit.signal(pin)
        return signal.kind == PIN and signal.role != OUTPUT

    def drive(self, pin: str, level: int) -> None:
        self._circuit.set(pin, level, by_host=True)

    def spi(self, port: str) -> SpiLine:
        bus = self._circuit.bus(port)
        assert isinstance(bus, SpiBus)
        line = _Spi(bus)
        self._undo.callback(line.release)
        return line

    def i2c(self, port: str) -> I2cLine:
        bus = self._circuit.bus(port)
        assert isinstance(bus, I2cBus)
        line = _I2c(bus, internal=False)
        self._undo.callback(line.stop)
        return line

    def serial(self, unit: str, receive: Callable[[bytes], None]) -> SerialLine | None:
        channel = self._channels.get(unit)
        return _Serial(channel, receive, self._undo) if isinstance(channel, SerialChannel) else None

    def can(self, unit: str, on_frame: Callable[[CanFrame, bool], None]) -> CanLine | None:
        channel = self._channels.get(unit)
        return _Can(channel, on_frame, self._undo) if isinstance(channel, CanChannel) else None

    def memory(self, name: str, size: int) -> Memory | None:
        return Memory(f"{mcu.NAME}.{name}", size, b"", self._circuit.store) if self._circuit.store else None

    def emit(self, event: FlashOperation) -> None:
        self._circuit.emit(replace(event, time=self._origin + event.time, start=self._origin + event.start))

    def close(self) -> None:
        self._undo.close()


def _level(signal: Signal[Any]) -> int:
    return int(signal.value if signal.kind == PIN else signal.value >= THRESHOLD)


class _Spi(SpiMaster):
    """A master whose bytes have had their time already. A frame is one event, though it comes a byte at a time."""

    def __init__(self, bus: SpiBus) -> None:
        super().__init__(bus, internal=False)
        self._joiner = FrameJoiner(split=True)

    def exchange(self, mosi: bytes, mode: int, hz: int) -> bytes:
        self.mode, self.hz, self.byte_time = mode, hz, 0
        return self.transfer(mosi, hold=True)

    def log(self, event: Transaction) -> None:
        if frame := self._joiner.join(replace(event, start=event.start - len(event.sent) * 8 * SECOND // self.hz)):
            super().log(frame)


class _I2c(I2cMaster):
    def set_rate(self, hz: int) -> None:
        self.hz, self.byte_time = hz, 0

    def log(self, event: Transaction) -> None:
        super().log(replace(event, start=event.start - 9 * SECOND // self.hz))


class _Serial:
    def __init__(self, channel: SerialChannel, receive: Callable[[bytes], None], undo: ExitStack) -> None:
        self.format, self._end = channel.format, channel.attach(receive, burst=1)
        undo.callback(self._end.detach)

    def configure(self, line_format: LineFormat) -> None:
        self._end.configure(line_format)

    def write(self, byte: int) -> None:
        self._end.write(bytes([byte]))

    def report_overrun(self, buffer: str) -> None:
        self._end.channel.overrun(buffer)


class _Can:
    def __init__(self, channel: CanChannel, on_frame: Callable[[CanFrame, bool], None], undo: ExitStack) -> None:
        self.bitrate, self._end = channel.bitrate, channel.attach(lambda frame: on_frame(frame, False))
        self._end.on_sent = lambda frame: on_frame(frame, True)
        undo.callback(self._end.detach)

    def set_bitrate(self, bitrate: int) -> None:
        self._end.bitrate = bitrate

    def send(self, frame: CanFrame) -> bool:
        return self._end.send(frame)

    def cancel(self, frame: CanFrame) -> bool:
        return self._end.cancel(frame)

    def report_overrun(self, buffer: str) -> None:
        self._end.channel.overrun(buffer)
