"""Injecting faults. A chip's fault forces one of its signals; a bus's fault disturbs its transactions."""

from collections.abc import Callable, Mapping
from typing import Any

from dlpemu.common.errors import DlpemuError, choose, quote
from dlpemu.common.values import Value, parse_duration, parse_integer, parse_level, to_quantity
from dlpemu.emulator.core.bus import Bus
from dlpemu.emulator.core.bus_faults import KINDS
from dlpemu.emulator.core.channels.channel import FAULTS
from dlpemu.emulator.core.events import ClearFault, InjectFault
from dlpemu.emulator.core.netlist import AnyChannel, Netlist
from dlpemu.emulator.core.saved import Saved

_DEFAULTS = {"nth": 0, "rate": 1.0, "seed": 0, "byte": 1, "bit": -1, "level": 1, "seen": 0}
_LIMITS = {"nth": (1, 1 << 32), "seed": (0, 1 << 64), "byte": (0, 1 << 24), "bit": (0, 7)}
_WHEN = ("once", "nth", "rate", "seed")
_OPTIONS: dict[str, tuple[str, ...]] = {
    "flip": ("byte", "bit"),
    "flip_reply": ("byte", "bit"),
    "cut": ("byte",),
    "stuck": ("level",),
    "nak": (),
}
_OPTIONS |= {"lost": (), "late": ("delay",), "corrupted": ("byte", "bit")}
_USUAL_DELAY = "100ms"


class Faults(Saved):
    def __init__(self, circuit: Netlist, is_the_hosts: Callable[[str], bool]) -> None:
        self._circuit = circuit
        self._is_the_hosts = is_the_hosts

    def report(self) -> list[dict[str, Any]]:
        causes = self._circuit.causes.items()
        chips = [(name, doc, signal.forced == value) for name, (doc, signal, value) in causes]
        buses = [(name, (KINDS | FAULTS)[kind], kind in bus.faults) for name, (bus, kind) in self._on_buses().items()]
        return [{"name": name, "doc": doc, "active": active} for name, doc, active in chips + buses]

    def check(self, fault: str, options: Mapping[str, Value]) -> tuple[str, dict[str, Any]]:
        """Return the fault's proper name, and its options parsed."""
        on_buses = self._on_buses()
        name = choose("fault", fault, [*self._circuit.causes, *on_buses])
        if name in on_buses and on_buses[name][1] in _OPTIONS:
            return name, _parse(options, (*_WHEN, *_OPTIONS[on_buses[name][1]]))
        if options:
            raise DlpemuError(f"{name} takes no options: it lasts until it is cleared")
        return name, {}

    def inject(self, fault: str, options: Mapping[str, Value]) -> str:
        circuit, (name, parsed) = self._circuit, self.check(fault, options)
        circuit.emit(InjectFault(circuit.clock.now, name, parsed))
        if name in circuit.causes:
            _, signal, value = circuit.causes[name]
            circuit.injected[name] = None
            signal.force(value)
        else:
            bus, kind = self._on_buses()[name]
            bus.faults[kind] = _defaults(kind) | parsed
        self._take_effect()
        return name

    def clear(self, fault: str = "") -> list[str]:
        """Clear one fault, or all, and return those that were active."""
        circuit = self._circuit
        wanted = self.check(fault, {})[0] if fault else ""
        active = [each["name"] for each in self.report() if each["active"] and wanted in ("", each["name"])]
        circuit.emit(ClearFault(circuit.clock.now, wanted))
        for name in active:
            if name in circuit.causes:
                if name in circuit.injected:  # and not forced by `set`
                    circuit.injected[name] = circuit.clock.now
                circuit.causes[name].signal.force(None)
            else:
                bus, kind = self._on_buses()[name]
                del bus.faults[kind]
        self._take_effect()
        return active

    def save(self) -> dict[str, Any]:
        armed = {name: dict(bus.faults[kind]) for name, (bus, kind) in self._on_buses().items() if kind in bus.faults}
        struck = {bus.name: {"struck_at": bus.struck_at} for bus in self._carriers().values() if bus.struck_at >= 0}
        causes = {name: {"cleared": time} for name, time in self._circuit.injected.items()}
        return armed | struck | {name: each for name, each in causes.items() if not self._is_the_hosts(name)}

    def load(self, state: dict[str, Any]) -> None:
        circuit = self._circuit
        circuit.injected.clear()
        for bus in self._carriers().values():
            bus.faults.clear()
            bus.struck_at = -1
        for name, fault in state.items():
            if name in circuit.causes:
                circuit.injected[name] = None if fault["cleared"] is None else int(fault["cleared"])
            elif name in self._carriers():
                self._carriers()[name].struck_at = int(fault["struck_at"])
            else:
                bus, kind = self._on_buses()[name]
                bus.faults[kind] = {key: type(default)(fault[key]) for key, default in _defaults(kind).items()}

    def _carriers(self) -> dict[str, Bus | AnyChannel]:
        return {**self._circuit.buses, **self._circuit.channels}

    def _on_buses(self) -> dict[str, tuple[Bus | AnyChannel, str]]:
        """Return the faults of buses and channels by name, each with its place and its kind."""
        faults: dict[str, tuple[Bus | AnyChannel, str]] = {}
        for bus in (bus for name, bus in self._circuit.buses.items() if name == bus.name):
            for kind in KINDS:
                if kind != "nak" or bus.kind == "i2c":
                    faults[f"{bus.name}.{kind}"] = (bus, kind)
        for name, channel in self._circuit.channels.items():
            faults |= {f"{name}.{kind}": (channel, kind) for kind in FAULTS}
        return faults

    def _take_effect(self) -> None:
        self._circuit.wake_pollers()
        self._circuit.clock.flush()


def _defaults(kind: str) -> dict[str, Any]:
    return _DEFAULTS | {"delay": _USUAL_DELAY} if kind == "late" else _DEFAULTS


def _parse(options: Mapping[str, Value], known: tuple[str, ...]) -> dict[str, Any]:
    parsed: dict[str, Any] = {}
    for given, value in options.items():
        name = choose("fault option", given, known)
        if name == "rate":
            parsed[name] = _parse_rate(value)
        elif name == "delay":
            parse_duration(value)
            parsed[name] = value if isinstance(value, str) else f"{value}s"  # as text, which a replay parses again
        elif name in _LIMITS:
            parsed[name] = parse_integer(value, name, *_LIMITS[name])
        else:
            parsed[name] = parse_level(value, name)
    if parsed.pop("once", 0):
        if parsed.get("nth", 1) != 1:
            raise DlpemuError("give once or nth, not both")
        parsed["nth"] = 1
    if "nth" in parsed and "rate" in parsed:
        raise DlpemuError("a fault acts once, on the nth transaction, or at a rate: give one of them")
    return parsed


def _parse_rate(value: Value) -> float:
    text = str(value).strip()
    rate = to_quantity(text.removesuffix("%"), "")
    if rate is not None and text.endswith("%"):
        rate /= 100
    if rate is None or not 0 <= rate <= 1:
        raise DlpemuError(f"rate is a share from 0 to 1, or a percentage, not {quote(value)}")
    return rate
