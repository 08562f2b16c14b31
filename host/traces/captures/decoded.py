"""Sheets of bytes that the analyser has decoded: Saleae's data table and exports, and their like."""

import re
from collections.abc import Iterator

from dlpemu.common.errors import quote
from dlpemu.host.traces.captures.sheets import Row, Sheet
from dlpemu.host.traces.captures.transactions import I2C, SPI
from dlpemu.host.traces.captures.values import Values

_TYPES = {SPI: ("enable", "result", "disable", "error"), I2C: ("start", "address", "data", "stop")}


def bus_in(sheet: Sheet) -> str:
    roles, reading = sheet.roles, sheet.reading
    has_spi = "mosi" in roles or {"signal", "data"} <= roles.keys()
    has_i2c = {"address", "read"} <= roles.keys() and bool({"data", "type"} & roles.keys())
    if {"record", "data"} <= roles.keys() and not (has_spi or has_i2c):
        return I2C if "address" in roles else SPI
    if has_spi != has_i2c:
        return SPI if has_spi else I2C
    if not has_spi and "type" in roles:
        cause = "this table has no SPI analyser with MOSI, and no I2C analyser"
        raise reading.error(sheet.line, f"{cause}; add one and export it again, or export the raw data")
    if not has_spi:
        raise sheet.unmapped()
    if reading.settings.bus:
        return reading.settings.bus
    types = set()
    for _, cells in sheet.rows() if {"name", "type"} <= roles.keys() else ():
        if reading.settings.analyser.lower() in ("", cells[roles["name"]].lower()):
            types |= {cells[roles["type"]].lower()} & {"result", "address"}
    if len(types) != 1:
        raise reading.error(0, "there are columns of SPI and of I2C; pick one bus with --port or --analyser")
    return I2C if "address" in types else SPI


class Decoded:
    """What the readers of the two buses share. `holding` are the roles of the columns that hold bytes."""

    def __init__(self, sheet: Sheet, bus: str, holding: tuple[str, ...]) -> None:
        self._sheet, self._reading, self._roles, self._bus = sheet, sheet.reading, sheet.roles, bus
        self._places = [self._roles[role] for role in holding if role in self._roles]
        self._values = Values(sheet, lambda: (cells[at] for _, cells in self._rows(False) for at in self._places))
        self._time = sheet.clock()
        self._reading.form = f"{'a data table' if 'type' in self._roles else 'an export'} of {bus.upper()} bytes"

    def _cell(self, cells: list[str], role: str) -> str:
        return cells[self._roles[role]] if role in self._roles else ""

    def _rows(self, counting: bool = True) -> Iterator[Row]:
        """Yield the rows of the chosen analyser. One of a higher level has types of its own, or no bytes."""
        reading, types = self._reading, _TYPES[self._bus]
        name_at, type_at = self._roles.get("name"), self._roles.get("type")
        own: set[str] = set()
        for line, cells in self._sheet.rows():
            name = "" if name_at is None else cells[name_at]
            if type_at is None:
                is_own = name_at is None or "mosi" in self._roles or reading.takes(name)
            else:
                kind = cells[type_at] = cells[type_at].lower()
                if name not in own and kind in types and self._shows_its_bus(kind, cells) and reading.takes(name):
                    own.add(name)
                is_own = name in own and kind in types
                if name and name in own and not is_own:
                    raise reading.error(line, f"{quote(kind)} is not {', '.join(types[:-1])} or {types[-1]}")
            if is_own:
                yield line, cells
            elif counting:
                reading.counts["rows of other analysers, passed over"] += 1
        reading.check_analysers()

    def _shows_its_bus(self, kind: str, cells: list[str]) -> bool:
        """Tell whether a row proves its bus. A serial analyser has `data` too, and any may have a `result`."""
        if kind in ("result", "address"):
            return any(cells[at] for at in self._places)
        return kind in ("enable", "disable", "start")

    def _packet(self, line: int, cells: list[str]) -> int | None:
        cell = self._cell(cells, "packet")
        if cell and not re.fullmatch(r"[0-9]{1,18}(\.0)?", cell):
            raise self._reading.error(line, f"{quote(cell)} is no Packet ID")
        return int(cell.partition(".")[0]) if cell else None

    def _why_no_packets(self) -> str:
        """Logic 2 writes one ID on every row. Logic 1 writes none on a packet that has not ended."""
        ids: set[int | None] = set()
        for line, cells in self._rows(False):
            ids = (ids | {self._packet(line, cells)}) - {None}
            if len(ids) > 1:
                return ""
        return f"the Packet ID is always {ids.pop()}" if ids else "there is no Packet ID"
