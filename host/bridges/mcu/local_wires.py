"""Wires to a board in this process."""

from collections.abc import Callable
from contextlib import ExitStack

from msgspec.structs import replace

from dlpemu.common.values import MS, SECOND
from dlpemu.emulator.core.events import Transaction
from dlpemu.emulator.core.frames import FrameJoiner
from dlpemu.emulator.core.i2c import I2cBus, I2cMaster
from dlpemu.emulator.core.signals import OUTPUT
from dlpemu.emulator.core.spi import SpiBus, SpiMaster
from dlpemu.emulator.masters.mcu.wires import I2cLine, SpiLine, Wires
from dlpemu.emulator.server.server import Server


class LocalWires(Wires):
    longest_silence = 10 * MS

    def __init__(self, server: Server) -> None:
        circuit = self._circuit = server.circuit
        self.name, self.wiring, self.findings, self.lock = circuit.name, circuit.mcu, circuit.findings, server.loop
        self._loop, self._clock, self._origin = server.loop, circuit.clock, 0
        self._undo = ExitStack()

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
            on_change(signal.value)

        for listeners in (signal.watchers, self._circuit.restore_listeners):
            listeners.insert(0, tell)
            self._undo.callback(listeners.remove, tell)
        return int(signal.value)

    def can_drive(self, pin: str) -> bool:
        return self._circuit.signal(pin).role != OUTPUT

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

    def close(self) -> None:
        self._undo.close()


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
