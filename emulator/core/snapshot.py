"""A whole board at one instant, as plain data. docs/state.md describes the format."""

import dataclasses
import json
import zlib
from typing import Any

from dlpemu.common.errors import BusBusy, DlpemuError, quote
from dlpemu.common.files import check_version
from dlpemu.common.values import TYPICAL
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.events import Restore
from dlpemu.emulator.core.i2c import I2cBus
from dlpemu.emulator.core.ramps import Ramp
from dlpemu.emulator.core.saved import same_kind
from dlpemu.emulator.core.signals import ANALOG, Signal
from dlpemu.emulator.core.spi import SpiBus

FORMAT, VERSION = "dlpemu snapshot", 1
Snapshot = dict[str, Any]


def take(circuit: Circuit) -> Snapshot:
    _refuse_in_mid_frame(circuit)
    state = {"format": FORMAT, "version": VERSION, "board": circuit.name, "chips": _chips(circuit), **state_of(circuit)}
    if circuit.corner != TYPICAL:
        state["corner"] = circuit.corner
    return state | {"crc": _crc(state)}


def restore(circuit: Circuit, snapshot: Snapshot) -> None:
    """Restore all of a snapshot, or else change nothing."""
    if snapshot.get("format") != FORMAT:
        raise DlpemuError("this is not a dlpemu snapshot")
    check_version(snapshot.get("version"), VERSION, "snapshot")
    if snapshot.get("crc") != _crc({key: value for key, value in snapshot.items() if key != "crc"}):
        raise DlpemuError("the snapshot is damaged: it fails its CRC")
    if (corner := snapshot.get("corner", TYPICAL)) != circuit.corner:
        raise DlpemuError(f"the snapshot is of the corner {quote(corner)}, and this board is at {circuit.corner}")
    if not fits(circuit, snapshot):
        name = quote(snapshot.get("board"))
        raise DlpemuError(f"the snapshot is of a board with other chips, options or overlays: {name}")
    _refuse_in_mid_frame(circuit)
    before, now = state_of(circuit), circuit.clock.now
    for part in circuit.parts.values():
        part.forget()
    try:
        load_state(circuit, snapshot)
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        load_state(circuit, before)
        raise DlpemuError(f"the snapshot is damaged: {quote(error)} does not fit this board") from None
    circuit.emit(Restore(circuit.clock.now, snapshot, since=now))
    for listener in circuit.restore_listeners:
        listener()
    circuit.clock.flush()


def fits(circuit: Circuit, snapshot: Snapshot) -> bool:
    return snapshot.get("chips") == _chips(circuit) and snapshot.get("corner", TYPICAL) == circuit.corner


def _refuse_in_mid_frame(circuit: Circuit) -> None:
    for bus in circuit.buses.values():
        if isinstance(bus, SpiBus) and bus.owner:
            raise BusBusy(f"a client holds the chip select of {bus.name}, and a snapshot cannot split a frame")
        if isinstance(bus, I2cBus) and bus.owner:
            raise BusBusy(f"a client has a transaction open on {bus.name}, and a snapshot cannot split it")


def _chips(circuit: Circuit) -> dict[str, Any]:
    """Describe the chips. Options at their defaults are left out, so that a later release may add some."""
    chips = {}
    for name, chip in circuit.chips.items():
        if chip is circuit.host:
            continue
        usual = chip.Options()
        names = [field.name for field in dataclasses.fields(usual)]
        options = {
            key: getattr(chip.options, key) for key in names if getattr(chip.options, key) != getattr(usual, key)
        }
        chips[name] = {"part": chip.map.part, "options": options, "overlays": chip.map.changes.get("overlays", [])}
    return dict(json.loads(json.dumps(chips)))


def state_of(circuit: Circuit) -> Snapshot:
    ramps = {
        name: [course._asdict() if isinstance(course, Ramp) else course for course in circuit.signal(name).courses()]
        for name in circuit.ramping
    }
    return {
        "time": circuit.clock.now,
        "timers": circuit.clock.save(),
        "signals": {signal.name: [signal.driven, signal.forced] for signal in circuit.signals.values()} | ramps,
        "parts": {name: part.save() for name, part in circuit.parts.items()},
    }


def load_state(circuit: Circuit, state: Snapshot) -> None:
    if not all(type(time) is int and 0 <= time < 1 << 62 for time in (state["time"], *state["timers"].values())):
        raise ValueError("time")
    for name in tuple(circuit.ramping):
        signal = circuit.signal(name)
        signal.load(signal.driven, signal.forced)
    ramps = []
    for name, (driven, forced) in state["signals"].items():
        if circuit.is_the_hosts(name):  # they are there for whoever reads a trace
            continue
        signal = circuit.signals[name.lower()]
        if type(driven) is dict or type(forced) is dict:
            ramps.append((signal, _course(signal, driven), None if forced is None else _course(signal, forced)))
            continue
        value = driven if forced is None else forced
        if not (same_kind(signal.value, driven) and same_kind(signal.value, value)):
            raise TypeError(name)
        signal.value, signal.driven, signal.forced = value, driven, forced
    for name, part in state["parts"].items():
        circuit.parts[name].load(part)
    circuit.clock.load(state["time"], state["timers"])
    for signal, driven, forced in ramps:
        signal.load(driven, forced)


def _course(signal: Signal[Any], saved: Any) -> Ramp | float:
    if signal.kind != ANALOG:
        raise TypeError(signal.name)
    if not isinstance(saved, dict):
        return float(saved)
    ramp = Ramp(int(saved["start_time"]), float(saved["start"]), int(saved["end_time"]), float(saved["end"]))
    if not 0 <= ramp.start_time < ramp.end_time < 1 << 62:
        raise ValueError(signal.name)
    return ramp


def _crc(state: Snapshot) -> int:
    return zlib.crc32(json.dumps(state, sort_keys=True).encode())
