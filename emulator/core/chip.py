"""The base of every chip: how it declares its pins, ports, timers and state."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from math import inf
from typing import Any, ClassVar, TypedDict, TypeVar, Unpack

from dlpemu.common.errors import DlpemuError
from dlpemu.emulator.core.ad3 import Ad3Bus
from dlpemu.emulator.core.bus import Bus
from dlpemu.emulator.core.clock import Timer
from dlpemu.emulator.core.doubts import Doubts
from dlpemu.emulator.core.findings import NOTICE, VIOLATION, WARNING, Rules
from dlpemu.emulator.core.i2c import I2cBus, I2cTarget
from dlpemu.emulator.core.memory import Memory
from dlpemu.emulator.core.netlist import Cause, Netlist
from dlpemu.emulator.core.outlet import Outlet
from dlpemu.emulator.core.readings import Reading
from dlpemu.emulator.core.registers import RegisterFile
from dlpemu.emulator.core.saved import Saved
from dlpemu.emulator.core.signals import ANALOG, FAULT, INPUT, OUTPUT, PIN, RAIL, STATE, Signal, T
from dlpemu.emulator.core.spi import SpiBus, SpiDevice
from dlpemu.protocols.access import RegisterAccess
from dlpemu.protocols.decoding import parser_for
from dlpemu.regmaps.chipmap import ChipMap
from dlpemu.regmaps.commands import Command

S = TypeVar("S", bound=Saved)
OpenPort = Callable[[str], Any]


@dataclass(frozen=True)
class NoOptions:
    pass


class Involved(TypedDict, total=False):
    """What a finding rests on. If an injected fault has touched any of it, the host is excused."""

    registers: Sequence[str]  # or fields
    signals: Sequence[Signal[Any]]
    buses: Sequence[Bus]
    within: int  # for how long a fault counts once it has been cleared from those signals, or has hit those buses


class Chip(Saved):
    """Declare everything in build(). Put what follows from inputs and registers in update()."""

    MAP: ClassVar[ChipMap] = ChipMap("own chip")  # a built-in chip takes its map from the catalog instead
    Options: ClassVar[type] = NoOptions  # a frozen dataclass of what a board file may set
    RULES: ClassVar[Rules]  # every finding that it can raise; a user's own chip need not say

    def __init__(self, circuit: Netlist, name: str, chip_type: str, chip_map: ChipMap, options: Any) -> None:
        self.circuit, self.clock = circuit, circuit.clock
        self.name, self.type, self.map, self.options = name, chip_type, chip_map, options
        self._settling = self._unsettled = False
        circuit.parts[name] = self
        self.regs = self.keep("registers", RegisterFile(chip_map.registers))
        self.doubts = Doubts(chip_map.registers)

    def build(self) -> None:
        raise NotImplementedError

    def update(self) -> None:
        """Bring outputs and flags in line with inputs and registers. It must be safe to repeat."""

    def power_on(self) -> None:
        """Press the chip's on switch, unless the board starts cold."""

    def end_of_program(self) -> None:
        """Warn of what the host's program has left undone at its end."""

    def is_ready(self) -> bool:
        """Tell whether the chip has finished powering up."""
        return True

    def access(self, open_port: OpenPort, writing: bool) -> RegisterAccess:
        """Return a host's way to the registers, which `peek` and `poke` use."""
        raise DlpemuError(f"{self.name} has no registers that peek and poke can reach")

    def bench_command(self, command: Command, payload: bytes) -> bytes:
        """Carry out a controller's command so that the host's program sees only its effect. Return a read's data."""
        raise NotImplementedError

    def details(self) -> dict[str, Any]:
        """Return what `status` shows beyond signals. Looking must change nothing."""
        return {}

    def readings(self) -> list[Reading]:
        """List what `get` reads beyond signals and registers."""
        return []

    @classmethod
    def map_changes(cls, options: Any) -> dict[str, Any]:
        """Say how a board's options change the chip's map, as a sense resistor changes its units."""
        return {}

    def settle(self) -> None:
        """Run update() until nothing moves. An output may come straight back as an input."""
        self._unsettled = True
        if self._settling:
            return
        self._settling = True
        try:
            while self._unsettled:
                self._unsettled = False
                self.update()
        finally:
            self._settling = False

    def settle_block(self, update: Callable[[], None]) -> None:
        """Update the one block that reads a change. If the others must follow, its `update` calls settle()."""
        if self._settling:
            self._unsettled = True
            return
        self._settling = True
        try:
            update()
        finally:
            self._settling = False
        if self._unsettled:
            self.settle()

    @contextmanager
    def changing(self) -> Iterator[None]:
        """Change several things as one, then settle: update() never sees the half-way state."""
        settling, self._settling = self._settling, True
        try:
            yield
        finally:
            self._settling = settling
        self.settle()

    # Signals

    def signal(self, name: str, kind: str, role: str, value: T, unit: str = "") -> Signal[T]:
        signal = Signal(self.circuit, f"{self.name}.{name}", kind, role, value, unit)
        self.circuit.signals[signal.name.lower()] = signal
        if role in (INPUT, FAULT):
            signal.watchers.append(self.settle)
        return signal

    def input_pin(self, name: str, level: int = 0) -> Signal[int]:
        return self.signal(name, PIN, INPUT, level)

    def output_pin(self, name: str, level: int = 0) -> Signal[int]:
        return self.signal(name, PIN, OUTPUT, level)

    def input(self, name: str, value: float, unit: str = "V") -> Signal[float]:
        return self.signal(name, ANALOG, INPUT, float(value), unit)

    def output(self, name: str, unit: str = "V") -> Signal[float]:
        return self.signal(name, ANALOG, OUTPUT, 0.0, unit)

    def rail(self, name: str, volts: float, over: float = inf) -> Signal[float]:
        signal = self.signal(name, ANALOG, RAIL, 0.0, "V")
        high = round(volts * (1.3 if over == inf else over * 1.1), 2)
        self.fault(f"{name}_short", f"{name} is shorted to ground", signal, 0.0)
        self.fault(f"{name}_high", f"{name} is held at {high:g} V", signal, high)
        return signal

    def state_signal(self, states: Sequence[str], name: str = "state") -> Signal[str]:
        signal = self.signal(name, STATE, OUTPUT, states[0])
        signal.choices = tuple(states)
        return signal

    def hand_to(self, block_update: Callable[[], None], *inputs: Signal[Any]) -> None:
        """Have a change of these inputs update one block, in place of the whole chip."""
        for signal in inputs:
            signal.watchers.remove(self.settle)
            signal.watchers.append(block_update)

    def alias(self, name: str, signal: Signal[Any]) -> None:
        """Give a signal a second name that the data sheet uses."""
        self.circuit.aliases[f"{self.name}.{name}".lower()] = signal

    def own_signal(self, name: str) -> Signal[Any]:
        key = f"{self.name}.{name}".lower()
        return self.circuit.signals.get(key) or self.circuit.aliases[key]

    # Faults: each is a cause, and the chip's own monitors do the rest

    def fault(self, name: str, doc: str, signal: Signal[T], value: T) -> None:
        self.circuit.causes[f"{self.name}.{name}"] = Cause(doc, signal, value)

    def breakable(self, name: str, doc: str) -> Signal[int]:
        """Declare a part that works until its fault is injected. The signal is 1 while it is broken."""
        signal = self.signal(name, PIN, FAULT, 0)
        self.fault(name, doc, signal, 1)
        return signal

    # Ports, time and state

    def spi_port(self, name: str, device: SpiDevice, *, hz: int, max_hz: int, source: str = "assumed") -> SpiBus:
        bus = SpiBus(self.circuit, f"{self.name}.{name}", device, hz=hz, max_hz=max_hz, source=source)
        self.circuit.buses[bus.name] = bus
        return bus

    def i2c_port(self, name: str, target: I2cTarget | None, *, max_hz: int = 0, source: str = "assumed") -> I2cBus:
        bus = I2cBus(self.circuit, f"{self.name}.{name}", source=source)
        if max_hz:
            bus.hz = bus.max_hz = max_hz
        bus.targets = {self.name: target} if target else {}
        self.circuit.buses[bus.name] = bus
        return bus

    def ad3_port(self, name: str, exchange: Callable[[bytes], bytes], *, source: str) -> None:
        bus = Ad3Bus(self.circuit, f"{self.name}.{name}", exchange, source=source)
        self.circuit.buses[bus.name] = bus

    def outlet(self, name: str, kind: str) -> Outlet:
        """Declare an SPI or AD3 bus that this chip is the master of."""
        outlet = self.circuit.outlets[f"{self.name}.{name}"] = Outlet(f"{self.name}.{name}", kind)
        return outlet

    def timer(self, name: str, callback: Callable[[], None]) -> Timer:
        return self.clock.timer(f"{self.name}.{name}", callback)

    def keep(self, name: str, part: S) -> S:
        """Put a part's state in snapshots."""
        self.circuit.parts[f"{self.name}.{name}"] = part
        return part

    def memory(self, name: str, size: int, factory: bytes = b"") -> Memory:
        """Declare bytes that outlive a power cycle and, with a state folder, the process."""
        return self.keep(name, Memory(f"{self.name}.{name}", size, factory, self.circuit.store))

    # Findings

    def violation(self, rule: str, message: str, source: str, **involved: Unpack[Involved]) -> None:
        if not self._is_excused(**involved):
            self.circuit.findings.record(VIOLATION, self.name, rule, message, source)

    def warning(self, rule: str, message: str, source: str, **involved: Unpack[Involved]) -> None:
        if not self._is_excused(**involved):
            self.circuit.findings.record(WARNING, self.name, rule, message, source)

    def _is_excused(
        self,
        registers: Sequence[str] = (),
        signals: Sequence[Signal[Any]] = (),
        buses: Sequence[Bus] = (),
        within: int = 0,
    ) -> bool:
        """Tell whether an injected fault, and not the host, is behind a finding."""
        was_hit = any(bus.struck_at >= max(0, self.clock.now - within) for bus in buses)
        return was_hit or self.doubts.about(*registers) or self.circuit.is_faulted(*signals, within=within)

    def follow_bus_faults(self, bus: SpiBus) -> None:
        """Keep `doubts` up to date with the frames on this port that a fault hits."""
        self.keep("doubts", self.doubts).follow(bus, parser_for(self.type, self.map))

    def rate(self, signal: Signal[float], low: float, high: float, source: str) -> None:
        """Declare an input's absolute maximum rating."""

        def check() -> None:
            if not low <= signal.value <= high:
                message = f"{signal.name.partition('.')[2]} is outside {low:g} to {high:g} {signal.unit}"
                self.violation("absolute-maximum", message, source, signals=[signal])

        signal.set_levels(check, low, high)
        signal.watchers.append(check)

    def notice(self, topic: str, message: str = "") -> None:
        """Report that the host relied on an assumption: one in the chip's map, unless `message` says it."""
        message = message or self.map.assumptions[topic].text
        self.circuit.findings.record(NOTICE, self.name, topic, message, "assumed")
