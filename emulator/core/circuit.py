"""One board's chips, signals and buses, looked up by the names that users type."""

import re
from collections.abc import Callable
from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

from dlpemu.common.errors import DlpemuError, choose, quote, unknown
from dlpemu.common.values import TYPICAL, Value
from dlpemu.emulator.core import host, mcu
from dlpemu.emulator.core.bus import Bus
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.events import SetSignal
from dlpemu.emulator.core.faults import Faults
from dlpemu.emulator.core.findings import NOTICE, VIOLATION, WARNING
from dlpemu.emulator.core.host_power import HostPower
from dlpemu.emulator.core.i2c import I2cBus
from dlpemu.emulator.core.netlist import AnyChannel, Netlist
from dlpemu.emulator.core.nodes import Node, targets
from dlpemu.emulator.core.outlet import Outlet
from dlpemu.emulator.core.ramps import Ramp
from dlpemu.emulator.core.readings import Reading
from dlpemu.emulator.core.signals import ANALOG, FAULT, INPUT, OUTPUT, PIN, RAIL, Signal
from dlpemu.emulator.core.wires import Wire
from dlpemu.regmaps.describe import describe_item
from dlpemu.regmaps.registers import Item

if TYPE_CHECKING:
    from dlpemu.emulator.core.store import Store

RELEASE = "auto"
_USUAL_HOST = host.HostOptions()
M = TypeVar("M")


class Circuit(Netlist):
    def __init__(self, name: str, store: "Store | None" = None, corner: str = TYPICAL) -> None:
        super().__init__(store)
        self.name, self.corner = name, corner
        self.definition: dict[str, Any] = {}  # what it was built from, as plain data
        self.chips: dict[str, Chip] = {}
        self.presets: set[str] = set()  # the signals that the board file sets
        self.nodes: dict[str, Node] = {}  # by path
        self.mcu: mcu.Wiring | None = None
        self.host_options = _USUAL_HOST
        self.host: HostPower | None = None  # on a board that runs a program, or gives the host a supply or a watchdog
        self.host_outputs: set[str] = set()  # the pins that the host was the last to set
        self.ftdi: dict[str, str] = {}  # the board file's [ftdi] table
        self._masters: dict[Callable[[Circuit], Any], Any] = {}  # each under its class
        self.faults = Faults(self, self.is_the_hosts)
        self.parts["faults"] = self.faults

    @property
    def ports(self) -> dict[str, Bus]:
        """The buses that hosts can reach."""
        return {name: bus for name, bus in self.buses.items() if bus.exposed and bus.name == name}

    def describe(self) -> dict[str, Any]:
        buses = self.buses.items()
        on_i2c = {n: {c: t.address for c, t in bus.targets.items()} for n, bus in buses if isinstance(bus, I2cBus)}
        return {
            "board": self.name,
            "clock": self.clock.kind,
            "corner": self.corner,
            "chips": {
                name: {"type": chip.type, "part": chip.map.part, "changes": chip.map.changes}
                for name, chip in self.chips.items()
            },
            "ports": {name: {"kind": bus.kind, "bus": bus.name} for name, bus in buses if bus.exposed},
            "targets": on_i2c,
            "units": {signal.name: signal.unit for signal in self.signals.values() if signal.kind != PIN},
            "nodes": {path: targets(node) for path, node in self.nodes.items()},
            **({"channels": {name: each.describe() for name, each in self.channels.items()}} if self.channels else {}),
            **({"mcu": asdict(self.mcu)} if self.mcu else {}),
        }

    def master(self, kind: "Callable[[Circuit], M]") -> M:
        """Give the board's one master of this class, such as Linux's drivers. It is made when a host first needs it."""
        if kind not in self._masters:
            self._masters[kind] = kind(self)
        master: M = self._masters[kind]
        return master

    def is_the_hosts(self, name: str) -> bool:
        """Tell whether a signal or a fault belongs to the host itself, and so to a run and not to the board."""
        return name.startswith(f"{host.NAME}.") and (bool(self.host) or host.NAME not in (*self.chips, *self.channels))

    def chip(self, name: str) -> Chip:
        return self.chips.get(name) or self.chips[choose("chip", name, self.chips)]

    def bus(self, name: str) -> Bus:
        return self.buses.get(name) or self.buses[choose("port", name, self.buses)]

    def channel(self, name: str) -> AnyChannel:
        if not self.channels:
            raise DlpemuError(
                f"the {self.name} board has no channel; a board file adds one with [serial.NAME] or [can.NAME]"
            )
        return self.channels.get(name) or self.channels[choose("channel", name, self.channels)]

    def port(self, name: str) -> Bus:
        bus = self.bus(name)
        if not bus.exposed:
            raise DlpemuError(f"{bus.name} belongs to the {bus.driver} on this board, so no host can drive it")
        return bus

    def signal(self, name: str) -> Signal[Any]:
        found = self.find(name)
        if not isinstance(found, Signal):
            raise DlpemuError(f"{name} is in a register, not a pin or rail: use peek and poke")
        if isinstance(found, Reading):
            raise DlpemuError(f"{found.name} is not a pin or rail: only get and conditions can read it")
        return found

    def register(self, name: str) -> tuple[Chip, Item]:
        found = self.find(name, registers_first=True)
        if isinstance(found, Signal):
            raise DlpemuError(f"{found.name} is not in a register: use get and set")
        return found

    def find(self, name: str, registers_first: bool = False) -> Signal[Any] | tuple[Chip, Item]:
        key = name.strip().lower()
        signal = self.signals.get(key) or self.aliases.get(key)
        if signal and signal.role == FAULT:
            signal = None
        if signal and not registers_first:
            return signal
        chip_name, _, rest = key.partition(".")
        chip = self.chips.get(chip_name)
        if chip and chip.map.registers and chip.map.registers.knows(rest):
            return chip, chip.map.registers.find(rest, chip.name)
        if signal := signal or self._readings.get(key):
            return signal
        if chip and re.fullmatch(r"(0x)?[0-9a-f]{1,2}h?", rest):
            hint = f"write a hex address as 0x{rest.upper()}" if chip.map.registers else f"{chip.name} has no registers"
            raise DlpemuError(f"unknown name {quote(name)}: {hint}")
        if not chip and rest and not any(known.lower().endswith(f".{rest}") for known in self.names()):
            raise unknown("chip", chip_name, self.chips)
        raise unknown("name", name, self.names())

    @cached_property
    def _readings(self) -> dict[str, Reading]:
        return {reading.name.lower(): reading for chip in self.chips.values() for reading in chip.readings()}

    def names(self) -> list[str]:
        signals = [signal.name for signal in self.signals.values() if signal.role != FAULT]
        signals += [reading.name for key, reading in self._readings.items() if key not in self.signals]
        return signals + [f"{chip.name}.{item}" for chip in self.chips.values() for item in chip.map.registers.items]

    def get(self, name: str) -> dict[str, Any]:
        """Read a signal, or a register through the back door, with no bus traffic."""
        found = self.find(name)
        if isinstance(found, Signal):
            return found.describe()
        chip, item = found
        return describe_item(chip.map.registers, item, item.gather(chip.regs.values.__getitem__), chip.name)

    def set(self, name: str, value: Value, by_host: bool = False, over: int = 0) -> Signal[Any]:
        """Set an input, or force a rail or a wired input until it is set to `auto`. `over` makes it a ramp."""
        signal = self.signal(name)
        level = self.check_set(signal, value, over)
        self.host_uses += by_host
        if by_host:
            self.host_outputs.add(signal.name)
        else:
            self.host_outputs.discard(signal.name)
        who = "host" if by_host else ""
        self.emit(SetSignal(self.clock.now, signal.name, RELEASE if level is None else level, who, over))
        ramp = Ramp(self.clock.now, signal.value, self.clock.now + over, level)
        if over and signal.role == INPUT:
            signal.steer(ramp, None)
        elif over:
            signal.steer(signal.courses()[0], ramp)
        elif signal.role == INPUT and level is not None:
            signal.drive(level)
            signal.force(None)
        else:
            signal.force(level)
        self.wake_pollers()
        self.clock.flush()
        return signal

    def drop_host_outputs(self) -> None:
        """Take low each pin that the host was the last to set."""
        for name in sorted(self.host_outputs):
            if self.signal(name).value:
                self.set(name, 0, by_host=True)

    def check_set(self, signal: Signal[Any], value: Value, over: int = 0) -> Any:
        """Return the level that `value` stands for, or None for `auto`. Refuse what set() would refuse."""
        if signal.role == OUTPUT:
            raise DlpemuError(f"{signal.name} is the chip's to drive, so it cannot be set to {quote(value)}")
        released = str(value).strip().lower() == RELEASE
        if over and signal.kind != ANALOG:
            raise DlpemuError(f"{signal.name} cannot ramp: only a voltage, temperature or other quantity can")
        if over and released:
            raise DlpemuError(f"a ramp ends at a value, so {signal.name} cannot ramp to {RELEASE}")
        return None if released else signal.parse(value)

    def wire(self, target: Signal[Any], source: Signal[Any]) -> None:
        self.take_input(target, source)
        if (target.kind, target.unit) != (source.kind, source.unit) or target is source:
            raise DlpemuError(f"{source.name} cannot drive {target.name}: they are not two signals of one kind")
        self.wires[target.name] = Wire(target, source)
        target.value = target.driven = source.value

    def take_input(self, target: Signal[Any], source: Signal[Any]) -> None:
        """Hand a free input to a wire. From then on `set` forces it, as it does a rail."""
        if target.role != INPUT:
            raise DlpemuError(f"{target.name} is not a free input, so {source.name} cannot drive it")
        target.role = RAIL
        self.follows[target.name] = source

    def join(self, port: str, onto: str) -> None:
        """Put a chip's port on another chip's bus. Hosts lose it, unless the board gives it a device node."""
        bus = self.bus(port)
        name = choose("bus", onto, [*self.outlets, *self.buses])
        other = self.outlets.get(name) or self.buses[name]
        if bus.driver or bus.kind != other.kind or bus is other:
            raise DlpemuError(f"{bus.name} cannot join {name}: it is taken, or they are not two buses of one kind")
        if isinstance(other, Outlet) and not other.master:
            bus.driver = name.partition(".")[0]
            bus.exposed = False
            other.master = bus.master(internal=True)
            other.peer_map = self.chips[bus.name.partition(".")[0]].map.as_a_host_knows_it()
        elif isinstance(other, I2cBus) and isinstance(bus, I2cBus):
            if taken := {t.address for t in other.targets.values()} & {t.address for t in bus.targets.values()}:
                raise DlpemuError(f"{name} already has a chip at address 0x{taken.pop():02X}")
            other.targets |= bus.targets
            self.buses |= {key: other for key, value in self.buses.items() if value is bus}
        else:
            raise DlpemuError(f"{name} has one chip select, and it is taken")

    def rules(self) -> dict[str, str] | None:
        """Return every rule that this board can raise, with its kind. None if a user's own chip lists none."""
        if not all("RULES" in vars(type(chip)) for chip in self.chips.values()):
            return None
        listed = [host.RULES, *(chip.RULES for chip in self.chips.values())] + ([mcu.RULES] if self.mcu else [])
        listed += [channel.RULES for channel in self.channels.values()]
        kinds = {rule: NOTICE for rules in listed for rule in rules.notices}
        kinds |= {rule: WARNING for rules in listed for rule in rules.warnings}
        # Last, for `checksum` is one chip's notice and another's violation.
        kinds |= {rule: VIOLATION for rules in listed for rule in rules.violations}
        return kinds | {rule: VIOLATION for bus in self.buses.values() for rule in bus.RULES}

    def end_of_program(self, was_cut_off: bool = False) -> None:
        """Tell each chip that the host's program has ended. One that was cut off could not switch the DMD off."""
        self.findings.waived = ("left-running",) if was_cut_off else ()
        try:
            for chip in self.chips.values():
                chip.end_of_program()
        finally:
            self.findings.waived = ()
        for channel in self.channels.values():
            channel.end_of_program()

    def close(self) -> None:
        if self.store:
            self.store.close()
