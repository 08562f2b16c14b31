"""The link protocol's JSON calls: what the shell, the Python API and the panel ask of a board."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

from dlpemu.common.errors import BusBusy, DlpemuError, choose, quote
from dlpemu.common.values import Value, parse_duration
from dlpemu.emulator.core import conditions, snapshot
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.findings import VIOLATION
from dlpemu.emulator.core.signals import FAULT
from dlpemu.emulator.core.spi import SpiBus
from dlpemu.protocols.access import RegisterAccess
from dlpemu.regmaps.describe import describe_item, describe_map

if TYPE_CHECKING:
    from dlpemu.emulator.server.session import Session

Report = dict[str, Any]
_CALLS: dict[str, Callable[..., Any]] = {}


def call(session: "Session", name: str, arguments: dict[str, Any]) -> Any:
    """Arguments come from outside, so they are held against the call's annotations first."""
    function = _CALLS.get(name) or _CALLS[choose("call", name, _CALLS)]
    types = {key: kind for key, kind in function.__annotations__.items() if key not in ("session", "return")}
    for key, value in arguments.items():
        if key not in types or not isinstance(value, types[key]):
            raise DlpemuError(f"{name} does not take {quote(key)} = {quote(value)}")
    required = list(types)[: len(types) - len(function.__defaults__ or ())]
    if missing := [key for key in required if key not in arguments]:
        raise DlpemuError(f"{name} needs {' and '.join(missing)}")
    return function(session, **arguments)


def _offer(function: Callable[..., Any]) -> None:
    _CALLS[function.__name__.removeprefix("_")] = function


@_offer
def _describe(session: "Session") -> Report:
    return session.circuit.describe()


@_offer
def _spidev(session: "Session", node: str, mode: int = -1, bits: int = -1) -> Report:
    """A node's settings outlast the program that made them, so the shim keeps them here."""
    circuit = session.circuit
    node = choose("SPI node", node, (path for path in circuit.nodes if "spidev" in path))
    bus = circuit.bus(circuit.nodes[node][0])
    assert isinstance(bus, SpiBus)
    settings = circuit.spidev.setdefault(node, {"mode": bus.modes[0], "bits": 8})
    settings |= {key: value & 0xFF for key, value in (("mode", mode), ("bits", bits)) if value >= 0}
    return settings | {"hz": bus.hz}


@_offer
def _names(session: "Session") -> Report:
    return {"names": session.circuit.names()}


@_offer
def _status(session: "Session") -> Report:
    circuit = session.circuit
    chips: Report = {
        name: {"part": chip.map.part, "state": "", "signals": [], **chip.details()}
        for name, chip in circuit.chips.items()
    }
    for signal in circuit.signals.values():
        chip, _, name = signal.name.partition(".")
        if name == "state":
            chips[chip]["state"] = signal.value
        elif signal.role != FAULT:
            chips[chip]["signals"].append(signal.describe())
    kinds = [entry["kind"] for entry in circuit.findings.entries.values()]
    report = {"board": circuit.name, "clock": "real" if circuit.clock.real else "manual", "time": circuit.clock.now}
    return report | {"chips": chips, "violations": kinds.count(VIOLATION), "notices": kinds.count("notice")}


@_offer
def _get(session: "Session", name: str) -> Report:
    return session.circuit.get(name)


@_offer
def _set(session: "Session", name: str, value: Value) -> Report:
    return session.circuit.set(name, value).describe()


@_offer
def _peek(session: "Session", name: str) -> Report:
    chip, item = session.circuit.register(name)
    with _over_bus(session, chip) as (access, warnings):
        code = item.gather(access.read_register)
    return describe_item(chip.map.registers, item, code, chip.name) | {"warnings": warnings}


@_offer
def _poke(session: "Session", name: str, value: Value) -> Report:
    chip, item = session.circuit.register(name)
    code = item.encode(value)
    with _over_bus(session, chip, writing=True) as (access, warnings):
        access.write(name.partition(".")[2], code)
    return describe_item(chip.map.registers, item, code, chip.name) | {"warnings": warnings}


@_offer
def _dump(session: "Session", chip: str) -> Report:
    found = session.circuit.chip(chip)
    with _over_bus(session, found) as (access, warnings):
        return {"chip": found.name, "registers": access.dump(), "warnings": warnings}


@_offer
def _look(session: "Session", chip: str) -> Report:
    """Like dump, but through the back door, which disturbs nothing."""
    found = session.circuit.chip(chip)
    return {"chip": found.name, "registers": describe_map(found.map.registers, dict(enumerate(found.regs.values)))}


@_offer
def _findings(session: "Session", clear: bool = False) -> Report:
    findings = session.circuit.findings
    report = findings.report()
    if clear:
        findings.entries.clear()
    return {"findings": report}


@_offer
def _faults(session: "Session") -> Report:
    return {"faults": session.circuit.faults.report()}


@_offer
def _inject(session: "Session", fault: str, options: dict | None = None) -> Report:  # type: ignore[type-arg]
    if not all(isinstance(value, Value) for value in (options or {}).values()):
        raise DlpemuError("a fault's options are numbers or text")
    return {"fault": session.circuit.faults.inject(fault, options or {})}


@_offer
def _clear(session: "Session", fault: str = "") -> Report:
    return {"cleared": session.circuit.faults.clear(fault)}


@_offer
def _snapshot(session: "Session") -> Report:
    return snapshot.take(session.circuit)


@_offer
def _restore(session: "Session", state: dict) -> Report:  # type: ignore[type-arg]
    snapshot.restore(session.circuit, state)
    return {"time": session.circuit.clock.now}


@_offer
def _advance(session: "Session", duration: Value) -> conditions.Slow:
    yield from conditions.advance(session.circuit.clock, parse_duration(duration))
    return {"time": session.circuit.clock.now}


@_offer
def _wait(session: "Session", name: str, value: Value, timeout: Value, comparison: str = "==") -> conditions.Slow:
    condition = conditions.Condition(session.circuit, name, comparison, value)
    return {"time": (yield from conditions.wait(session.circuit.clock, condition, parse_duration(timeout)))}


@_offer
def _watch(session: "Session", on: bool = True) -> Report:
    session.watch(on)
    return {"time": session.circuit.clock.now}


@contextmanager
def _over_bus(session: "Session", chip: Chip, writing: bool = False) -> Iterator[tuple[RegisterAccess, list[str]]]:
    """For register work as a host would do it. The list collects what the board has to say about it."""
    warnings: list[str] = []

    def note(entry: Report) -> None:
        if entry["kind"] == VIOLATION:
            warnings.append(f"violation: {entry['message']}")

    access, listeners = chip.access(partial(_free_master, session), writing), session.circuit.findings.listeners
    listeners.append(note)
    try:
        yield access, warnings
    finally:
        listeners.remove(note)
    if not access.answered:
        warnings.append(f"{chip.name} did not answer: it is off, so MISO stayed at FF")


def _free_master(session: "Session", port: str) -> Any:
    bus = session.circuit.port(port)
    if isinstance(bus, SpiBus) and bus.owner:
        raise BusBusy(f"a client holds the chip select of {bus.name}")
    return bus.master()
