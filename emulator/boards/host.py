"""A board file's [host] table, and giving a board its host. docs/power.md describes both."""

import re
from collections.abc import Sequence
from functools import partial

from dlpemu.common.errors import DlpemuError, quote
from dlpemu.common.tables import Table
from dlpemu.common.values import SECOND
from dlpemu.emulator.boards.battery import Battery
from dlpemu.emulator.boards.options import read_options
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.host import LONGEST_WATCHDOG_TIMEOUT, NAME, HostOptions
from dlpemu.emulator.core.host_power import HostPower

_WATCHDOG = re.compile(r"/dev/watchdog\d{0,2}", re.ASCII)
_IDEAL = "The battery failed, but the host ran on: its supply is ideal unless the board's [host] table gives one."


def read_host(circuit: Circuit, tables: Sequence[Table]) -> None:
    """Read the [host] tables. A later file overrides the keys of one that it includes."""
    if not (layers := [table.table(NAME) for table in tables if NAME in table]):
        return
    options = circuit.host_options = read_options(HostOptions, layers)
    for key, check in (("supply", _check_supply), ("watchdog", _check_watchdog)):
        if value := getattr(options, key):
            with next(layer for layer in reversed(layers) if key in layer).at(key):
                check(circuit, value)
    if options.watchdog_timeout % SECOND or not 0 < options.watchdog_timeout <= LONGEST_WATCHDOG_TIMEOUT:
        with next(layer for layer in reversed(layers) if "watchdog_timeout" in layer).at("watchdog_timeout"):
            raise DlpemuError(f"watchdog_timeout is whole seconds, from 1 to {LONGEST_WATCHDOG_TIMEOUT // SECOND}")
    if (options.supply or options.watchdog) and _is_name_taken(circuit):
        raise DlpemuError(f"{tables[-1].origin}: [{NAME}] needs a board with no chip or channel named {NAME}")


def add_host(circuit: Circuit) -> HostPower | None:
    """Give the board its host, unless it has one, or has given that name to something else."""
    if not circuit.host and not _is_name_taken(circuit):
        options = circuit.host_options
        supply = circuit.signal(options.supply) if options.supply else None
        host = circuit.host = circuit.chips[NAME] = HostPower(circuit, options, supply)
        host.build()
        circuit.definition = circuit.definition | {"has_host": True}
        for chip in circuit.chips.values():
            if isinstance(chip, Battery) and not supply:
                chip.own_signal("V3P3").watchers.append(partial(_note_ideal_supply, host, chip))
    return circuit.host


def _is_name_taken(circuit: Circuit) -> bool:
    return NAME in circuit.chips or NAME in circuit.channels


def _check_supply(circuit: Circuit, name: str) -> None:
    signal = circuit.signal(name)
    if signal.unit != "V":
        raise DlpemuError(f"{signal.name} is not a voltage, so it cannot supply the host")


def _check_watchdog(circuit: Circuit, path: str) -> None:
    if not _WATCHDOG.fullmatch(path) or path in circuit.nodes:
        raise DlpemuError(f"the watchdog is a free path like /dev/watchdog or /dev/watchdog0, not {quote(path)}")


def _note_ideal_supply(host: HostPower, battery: Battery) -> None:
    if battery.drained and host.has_a_program:
        host.notice("ideal-supply", _IDEAL)
