"""A board file's [bench] table: signals that no chip owns, such as an ignition switch or a warning lamp."""

import re
from collections.abc import Sequence

from dlpemu.common.errors import DlpemuError, quote
from dlpemu.common.tables import Table
from dlpemu.common.values import Value, to_quantity
from dlpemu.emulator.core.chip import Chip, NoOptions
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.findings import Rules
from dlpemu.regmaps.chipmap import ChipMap

NAME = "bench"
MAX_SIGNALS = 256
_LEVELS = {"low": 0, "off": 0, "false": 0, "0": 0, "high": 1, "on": 1, "true": 1, "1": 1}
_UNITS = ("", "V", "A", "°C", "Hz", "Ω", "%")


class Bench(Chip):
    """Each signal is an input, so a scenario, the host or a wire may drive it, and any of them may read it."""

    RULES = Rules()

    def add(self, name: str, value: Value) -> None:
        if not re.fullmatch(r"[A-Za-z]\w{0,23}", name, re.ASCII) or name.lower() == "state":
            raise DlpemuError(f"a signal's name is up to 24 letters, digits and _, and not state: {quote(name)}")
        level = _LEVELS.get(str(value).strip().lower())
        if level is not None:
            self.input_pin(name, level)
            return
        for unit in _UNITS:
            if (quantity := to_quantity(value, unit)) is not None:
                self.input(name, quantity, unit)
                return
        raise DlpemuError(f"{name} is high, low, or a number in one of {' '.join(_UNITS[1:])}, not {quote(value)}")


def add_bench(circuit: Circuit, tables: Sequence[Table]) -> None:
    """Read the [bench] tables. A file may give a signal of a board that it includes another value."""
    signals: dict[str, tuple[Table, str]] = {}
    for table in (table for table in tables if NAME in table):
        signals |= {name.lower(): (table.table(NAME), name) for name in table.table(NAME)}
        if (signals and NAME in circuit.chips) or len(signals) > MAX_SIGNALS:
            with table.at(NAME):
                raise DlpemuError(
                    f"[bench] has at most {MAX_SIGNALS} signals, and needs a board with no chip named bench"
                )
    if not signals:
        return
    bench = circuit.chips[NAME] = Bench(circuit, NAME, NAME, ChipMap(NAME), NoOptions())
    for table, name in signals.values():
        with table.at(name):
            bench.add(name, table.value(name))
