"""The bytes in a sheet's cells, in the radix that the analyser was set to."""

import re
from collections.abc import Callable, Iterable
from functools import cached_property

from dlpemu.common.errors import quote
from dlpemu.host.traces.captures.sheets import Sheet

RADIXES = {"hex": 16, "decimal": 10, "binary": 2}
_BARE = {"hex": r"[0-9a-f]{1,2}", "decimal": r"0|[1-9][0-9]{0,2}", "binary": r"[01]{8}"}
# 0x55, 55h, 0b 0101 0101, and Saleae's "ASCII & hex": U (0x55).
_MARKED = re.compile(r"0x0*([0-9a-f]{1,2})|0?([0-9a-f]{1,2})h|0b([01]{8})|.{0,8}\(0x([0-9a-f]{2})\)")
_LONGEST, _MOST_KINDS = 24, 2000


class Values:
    """`cells` gives those that hold bytes, for a look at all of them when one does not show its radix."""

    def __init__(self, sheet: Sheet, cells: Callable[[], Iterable[str]], radix: str = "") -> None:
        self._sheet, self._cells, self._reading = sheet, cells, sheet.reading
        self._radix = sheet.reading.settings.radix or radix
        self._known: dict[str, int] = {}

    def byte(self, line: int, cell: str, role: str) -> int:
        value = self._known.get(cell)
        if value is None:
            value = self._parse(line, cell, role)
            if len(self._known) < _MOST_KINDS:
                self._known[cell] = value
        return value

    def _parse(self, line: int, cell: str, role: str) -> int:
        text = _tidy(cell)
        if match := _MARKED.fullmatch(text):
            return int(match[3], 2) if match[3] else int(match[1] or match[2] or match[4], 16)
        is_bare = any(re.fullmatch(form, text) for form in _BARE.values())
        radixes = self._radixes if is_bare else []
        values = {int(text, RADIXES[radix]) for radix in radixes if re.fullmatch(_BARE[radix], text)}
        if len(values) > 1:
            raise self._reading.error(
                line, f"{quote(cell)} may be decimal or hexadecimal; say which with --radix hex or --radix decimal"
            )
        if is_bare and not radixes and len(text) == 1 and text.isdecimal() and self._has_marked:  # in any radix
            return int(text)
        if not values or max(values) > 0xFF:
            hint = "export bytes of 8 bits, as hexadecimal"
            raise self._reading.error(line, f"{quote(cell)} is no value for {role.upper()}; {hint}")
        return values.pop()

    @cached_property
    def _kinds(self) -> set[str]:
        kinds: set[str] = set()
        for cell in self._cells():
            if cell and len(kinds) < _MOST_KINDS:
                kinds.add(cell[: 2 * _LONGEST])
        return set(map(_tidy, kinds))

    @cached_property
    def _has_marked(self) -> bool:
        return any(map(_MARKED.fullmatch, self._kinds))

    @cached_property
    def _radixes(self) -> list[str]:
        """Return the notations in which every cell of the file can be read."""
        if self._radix:
            return [self._radix]
        may_be_levels = not self._sheet.roles.keys() & {"packet", "type", "annotation"}  # whose clock has no name
        if may_be_levels and self._kinds <= {"0", "1"}:
            raise self._sheet.unmapped()
        radixes = [radix for radix, form in _BARE.items() if all(re.fullmatch(form, each) for each in self._kinds)]
        if len(radixes) == 1:
            self._reading.note(f"the bytes can only be {radixes[0]}, and are read so")
        return radixes


def words_of(cell: str) -> list[str]:
    """Split a cell into its bytes. Saleae's `0b 0101 0101` and `U (0x55)` are one each."""
    return [cell] if _MARKED.fullmatch(_tidy(cell)) and " " in cell else cell.replace(",", " ").split()


def _tidy(cell: str) -> str:
    return "".join(cell.lower().split()) if len(cell) <= _LONGEST else ""
