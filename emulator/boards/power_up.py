"""Bringing an assembled board to its ready state.

That takes most of the time of making a board, and always ends the same way. So the state that it ends
in is remembered, for a test suite that wants a fresh board for every test.
"""

from dlpemu.common.values import SECOND
from dlpemu.emulator.boards import bench
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.snapshot import Snapshot, load_state, state_of
from dlpemu.regmaps.catalog import FAMILIES

_READY_WITHIN = 5 * SECOND
_MOST_REMEMBERED = 32
_ready: dict[str, Snapshot] = {}


def power_up(circuit: Circuit, cold: bool) -> None:
    # Stored data can change how a board starts, and a user's own chip may not save all of its state.
    repeatable = not circuit.store and all(chip.type in (*FAMILIES, bench.NAME) for chip in circuit.chips.values())
    key = repr((circuit.definition, cold))
    if repeatable and key in _ready:
        load_state(circuit, _ready[key])
    elif repeatable and len(_ready) < _MOST_REMEMBERED:
        before = state_of(circuit)
        _run_until_ready(circuit, cold)
        state = state_of(circuit)
        for kind in ("signals", "parts"):  # what has not changed need not be loaded
            state[kind] = {name: value for name, value in state[kind].items() if value != before[kind][name]}
        _ready[key] = state
    else:
        _run_until_ready(circuit, cold)


def _run_until_ready(circuit: Circuit, cold: bool) -> None:
    clock, chips = circuit.clock, circuit.chips.values()
    for chip in chips:
        if not cold and f"{chip.name}.PROJ_ON" not in circuit.presets:
            chip.power_on()
    # A board that cannot come up (a rail set to 0 V, say) is served as it is, for that is worth testing too.
    while clock.next_due <= _READY_WITHIN and (cold or not all(chip.is_ready() for chip in chips)):
        clock.run_to(clock.next_due)
