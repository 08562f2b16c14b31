"""A CSV file: its header, its rows, its times, and the levels that a raw export has in them."""

import csv
import re
from collections.abc import Callable, Iterator
from itertools import islice

from dlpemu.common.errors import DlpemuError, quote
from dlpemu.common.files import MIB
from dlpemu.common.values import SECOND
from dlpemu.host.traces.captures.channels import find_roles, unmapped, usual_roles
from dlpemu.host.traces.captures.framing import backwards
from dlpemu.host.traces.captures.reading import Reading
from dlpemu.host.traces.captures.times import SAMPLES, UNITS, Times, sample_period, unit_named
from dlpemu.host.traces.captures.wires import Change, Wires

Row = tuple[int, list[str]]
_HEAD = 200  # lines, within which the header comes
_LONGEST_HEADER, _LONGEST_ROW = 1 << 14, MIB
_MOST_COLUMNS = 200  # that are looked at to find the header
_MOST_REMEMBERED, _LONGEST_REMEMBERED = 4096, 1000
_COMMENTS = ("#", ";", "//")
_SPREADSHEET_ERROR = re.compile(r"#([A-Z/0]+[!?]|N/A|#+)[,;\t|]")
_SIGROKS_COMMENT = re.compile(r'[";, \t]{1,5}(Samplerate|Channels)(?: \(\d+/\d+\))?: ')
_BYTES = r"(0x)?[0-9a-f]{2}( (0x)?[0-9a-f]{2})*"
_LEVELS = {"0": 0, "1": 1, "low": 0, "high": 1, "false": 0, "true": 1, "0x0": 0, "0x1": 1}


class Sheet:
    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        self._stated: dict[str, str] = {}  # what sigrok's comments say
        self._header, self._delimiter = "", ","
        self.line, self.names = self._find_header()
        while self.names and not self.names[-1]:
            self.names.pop()
        self.roles = find_roles(reading, self.line, self.names)
        self._time = self.roles.get("time", -1)

    def _find_header(self) -> Row:
        """Find the row above the data that names the most columns."""
        best: tuple[int, int, str, str] | None = None  # its score and line, the row and its delimiter
        for line, text in islice(self.reading.lines(), _HEAD):
            if len(text) > _LONGEST_HEADER:
                text = re.sub(" +", " ", text[:_LONGEST_ROW])[:_LONGEST_HEADER]
            if stated := _SIGROKS_COMMENT.match(text):
                self._stated[stated[1]] = text[stated.end() :].strip('",;\t ')
                continue
            self._delimiter = max(",;\t|", key=text.count) if re.search(r"[,;\t|]", text) else " "
            cells = [cell for cell in self._split(line, text.lstrip("#/")) if cell]
            if "Channels" in self._stated and cells[1:] and set(cells[1:]) <= {"logic", "0", "1"}:
                return self._sigroks_header(line, cells)
            score = self._score(text, cells)
            if best and best[0] > max(1, score) and any(re.match(r"[-+−]?[.,]?\d", cell) for cell in cells):
                break  # the data has begun
            if score and (not best or (score >= best[0] and text != best[2])):
                best = score, line, text, self._delimiter
        if not best:
            cause = "this is not a dlpemu trace, nor a capture: no header row names MOSI and MISO, or SCL and SDA"
            raise self.reading.error(0, f"{cause}; add such a row, or export the raw levels as CSV or VCD")
        _, line, self._header, self._delimiter = best
        return line, self._split(line, self._header.lstrip("#/"))

    def _score(self, text: str, cells: list[str]) -> int:
        """Rate how much a row looks like the header."""
        wanted = {name.lower() for name in self.reading.settings.channels.values() if not name.isdecimal()}
        cells = cells[:_MOST_COLUMNS]
        roles = {role for cell in cells for role in usual_roles(cell)} | (wanted & set(map(str.lower, cells)))
        numbered = sum(bool(re.fullmatch(r"(?i)(channel|ch|d)[ _]?\d+( .*)?", cell)) for cell in cells)
        if cells[-3:] == [str(number) for number in range(len(cells))][-3:] and len(cells) > 2:  # 0,1,2,3
            numbered = 2
        score = len(roles) + min(numbered, 2) if cells[1:] else 0
        if self._delimiter == " " or text.startswith(_COMMENTS):  # more often it is prose
            return 2 if "record" in roles and score > 2 else int("time" in roles or score > 2)
        return score

    def _sigroks_header(self, line: int, cells: list[str]) -> Row:
        """Read the channels' names from sigrok's comment, which is their only place by default."""
        names = [name.strip('" ') for name in re.split(r"[,;\t]", self._stated["Channels"])]
        is_data = cells[-1] != "logic"
        return line - is_data, ["Time"] * (len(cells) - len(names)) + names

    def unmapped(self) -> DlpemuError:
        """Refuse a sheet whose columns are not known, with advice that fits what they hold."""
        rows = [cells for _, cells in islice(self.rows(), _HEAD)]

        def holding(form: str) -> list[str]:
            places = [at for at, name in enumerate(self.names) if name in self.reading.spare or name == data]
            return [self.names[at] for at in places if all(re.fullmatch(form, cells[at].lower()) for cells in rows)]

        data = self.reading.columns.get("data")  # which may be the name of either line
        levels = holding("|".join(_LEVELS))
        usable = levels or holding(_BYTES)
        return unmapped(self.reading, self.line, self.names, are_levels=bool(levels), usable=usable)

    def rows(self) -> Iterator[Row]:
        """Yield the rows, each with as many cells as the header."""
        for line, text in self._lines():
            if cells := self._cells(line, text):
                yield line, cells

    def _lines(self) -> Iterator[tuple[int, str]]:
        return (pair for pair in self.reading.lines() if pair[0] > self.line)

    def _cells(self, line: int, text: str) -> list[str]:
        is_comment = text.startswith(_COMMENTS) and text[0] != self._delimiter and not _SPREADSHEET_ERROR.match(text)
        if text == self._header or is_comment:
            return []
        cells, width, at = self._split(line, text), len(self.names), self._time
        if len(cells) != width:
            if at >= 0 and any(cells[width:]) and self._delimiter == "," and _is_split_time(cells[at : at + 2]):
                cells[at : at + 2] = [f"{cells[at]}.{cells[at + 1]}"]
            if any(cells[width:]):
                raise self.reading.error(line, f"this row has more cells than the header's {width}")
            cells = (cells + [""] * width)[:width]
        return cells if any(cells) else []

    def _split(self, line: int, text: str) -> list[str]:
        if len(text) > _LONGEST_ROW:
            raise self.reading.error(line, f"a row is at most {_LONGEST_ROW // MIB} MiB")
        if self._delimiter == " ":
            return re.sub(r" ([\[(])", r"\1", text).split()
        if '"' not in text:
            return [cell.strip() for cell in text.split(self._delimiter)]
        try:
            return [cell.strip() for cell in next(csv.reader([text], delimiter=self._delimiter, skipinitialspace=True))]
        except csv.Error as error:
            raise self.reading.error(line, str(error)) from None

    def clock(self) -> Callable[[int, list[str]], int | None]:
        """Return a function that gives a row's time."""
        at = self._time
        if at < 0:
            return lambda line, cells: None
        parse = self._times().parse
        return lambda line, cells: parse(line, cells[at])

    def _times(self) -> Times:
        reading, name = self.reading, self.names[self._time]
        period = sample_period(reading, self._stated.get("Samplerate", ""))
        unit = reading.settings.time_unit
        if not unit and "Samplerate" in self._stated and period:
            return Times(reading, _sigroks_scale(period))
        words = re.findall(r"[^\W_]+", re.sub("(?i)time(stamp|s\\b)?", " ", name))
        unit = unit or next(filter(None, map(unit_named, reversed(words))), "")
        if not unit and re.search(r"[\[(]", name):
            raise reading.error(self.line, f"the unit of {quote(name)} is not known; give --time-unit UNIT")
        if not unit and name.lower() != "start_time":  # which is Saleae's, in seconds
            first = [cells[self._time] for _, cells in islice(self.rows(), _HEAD)]
            if all(re.fullmatch(r"-?\d+", time) for time in first) and len(set(first)) > 1:
                raise reading.error(self.line, f"{quote(name)} has whole numbers and no unit; give --time-unit UNIT")
            if any(re.fullmatch(r"[-\d.,e]+", time) for time in first):
                reading.note(f"{quote(name)} names no unit, and is taken as seconds; --time-unit says otherwise")
        if unit == SAMPLES and not period:
            raise reading.error(self.line, "the times are numbers of samples; give --sample-rate HZ")
        return Times(reading, period if unit == SAMPLES else UNITS[unit or "s"])

    def changes(self, wires: Wires) -> Iterator[Change]:
        """Yield the changes of level. Rows repeat but for their time, so the rest of each is split only once."""
        times = self._times() if self._time >= 0 else None
        period = 0 if times else sample_period(self.reading, self._stated.get("Samplerate", ""))
        can_look_up = self._time <= 0 and self._delimiter != " "
        known: dict[str, int] = {}
        sample, last_levels, last_time = -1, -1, None
        for line, text in self._lines():
            stamp, _, rest = text.partition(self._delimiter) if times else ("", "", text)
            levels = known.get(rest)
            if levels is None or stamp.startswith(_COMMENTS):
                if not (cells := self._cells(line, text)):
                    continue
                levels = sum(bit for place, bit in wires.bits.items() if self._level(line, cells, place))
                has_room = len(known) < _MOST_REMEMBERED and len(rest) < _LONGEST_REMEMBERED
                if can_look_up and has_room and (not times or stamp.strip() == cells[0]):
                    known[rest] = levels
                stamp = cells[self._time]
            sample += 1
            if levels == last_levels:
                continue
            time = times.parse(line, stamp) if times else round(sample * period) if period else None
            if time is not None and last_time is not None and time < last_time:
                raise backwards(self.reading, line)
            last_levels, last_time = levels, time
            yield line, time, levels

    def _level(self, line: int, cells: list[str], place: int) -> int:
        return level(self.reading, line, cells[place], self.names[place])


def level(reading: Reading, line: int, cell: str, name: str) -> int:
    found = _LEVELS.get(re.sub(r"(?<=^[01])([.,]0*)?(e\+?0+)?$", "", cell.lower()))
    if found is None:
        raise reading.error(line, f"{quote(cell)} is no level for {quote(name)}, which is 0 or 1")
    return found


def _is_split_time(cells: list[str]) -> bool:
    """Tell whether the time has a decimal comma, in a file whose cells are parted by commas too."""
    return bool(re.fullmatch(r"-?\d+,\d{2,}", ",".join(cells)))


def _sigroks_scale(period: float) -> float:
    """sigrok counts in the largest of s, ms, µs... that fits in a sample, and rounds a sample down to a whole one."""
    unit = float(SECOND)
    while unit > period * (1 + 1e-9):
        unit /= 1000
    return period / int(period / unit * (1 + 1e-9))
