"""A board file's [wires] table. docs/boards.md describes it."""

from collections.abc import Sequence
from typing import Any

from dlpemu.common.errors import DlpemuError
from dlpemu.common.tables import Table
from dlpemu.common.values import parse_duration, parse_quantity
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.signals import ANALOG, STATE, Signal
from dlpemu.emulator.core.wires import LaggingWire, ScaledWire


def add_wires(circuit: Circuit, tables: Sequence[Table]) -> None:
    """Read the [wires] tables. A file may restate a wire of a board that it includes, to change it."""
    entries: dict[Signal[Any], tuple[Table, str]] = {}
    for table in tables:
        wires = table.dotted("wires")
        for name in wires:
            with wires.at(name):
                target = circuit.signal(name)
                if target in entries and entries[target][0] is wires:
                    raise DlpemuError(f"{target.name} is wired twice")
                entries[target] = wires, name
    for target, (wires, name) in entries.items():
        with wires.at(name):
            if isinstance(wires.get(name, object, None), dict):
                _add_scaled(circuit, target, wires.table(name))
            else:
                circuit.wire(target, circuit.signal(wires.get(name, str, "")))
            _refuse_ring(circuit, target)


def rest_wires(circuit: Circuit) -> None:
    """Start each scaled wire at rest, as on a board that has long stood as the file sets it."""
    wires = [wire for wire in circuit.wires.values() if isinstance(wire, ScaledWire)]
    for _ in wires:  # one may drive another, in any order
        for wire in wires:
            wire.rest()


def _add_scaled(circuit: Circuit, target: Signal[Any], entry: Table) -> None:
    entry.allow(("from", "gain", "offset", "lag"))
    if "from" not in entry:
        raise DlpemuError(f'the wire to {target.name} needs from = "SIGNAL"')
    with entry.at("from"):
        source = circuit.signal(entry.get("from", str, ""))
    if list(map(str.lower, entry)) == ["from"]:
        circuit.wire(target, source)
        return
    if target.kind != ANALOG:
        raise DlpemuError(f"only a voltage, temperature or other quantity takes a gain, offset or lag: {target.name}")
    if source.kind == STATE:
        raise DlpemuError(f"{source.name} is not a number, so it cannot drive {target.name}")
    if source.unit != target.unit and "gain" not in entry:
        raise DlpemuError(f"{source.name} and {target.name} differ in their units, so the wire needs a gain")
    with entry.at("gain"):
        gain = parse_quantity(entry.value("gain"), "", "gain") if "gain" in entry else 1.0
    with entry.at("offset"):
        offset = parse_quantity(entry.value("offset"), target.unit, "offset") if "offset" in entry else 0.0
    with entry.at("lag"):
        lag = parse_duration(entry.value("lag")) if "lag" in entry else 0
    circuit.take_input(target, source)
    if lag:
        wire = LaggingWire(circuit, target, source, gain, offset, lag)
        circuit.wires[target.name] = circuit.parts[f"{target.name} lag"] = wire
    else:
        circuit.wires[target.name] = ScaledWire(circuit, target, source, gain, offset)


def _refuse_ring(circuit: Circuit, target: Signal[Any]) -> None:
    """Refuse scaled wires that only drive each other, as nothing gives them a value."""
    ring = [circuit.wires[target.name]]
    while (wire := circuit.wires.get(ring[-1].source.name)) and wire not in ring:
        ring.append(wire)
    if ring[-1].source is target and any(isinstance(wire, ScaledWire) for wire in ring):
        raise DlpemuError(f"{target.name} is wired back to itself")
