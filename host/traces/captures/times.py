"""Times as analysers write them: numbers in any unit, with a decimal comma, or dates."""

import re
from contextlib import suppress
from datetime import date

from dlpemu.common.errors import quote
from dlpemu.common.values import SECOND, to_quantity
from dlpemu.host.traces.captures.reading import Reading

SAMPLES = "samples"
UNITS = {"s": 1e9, "ms": 1e6, "us": 1e3, "ns": 1.0, "ps": 1e-3, "fs": 1e-6}  # in ns
_PREFIXES = {"": "s", "milli": "ms", "micro": "us", "nano": "ns", "pico": "ps", "femto": "fs"}
_SPELLINGS = {unit: unit for unit in UNITS} | {"µs": "us", "\u03bcs": "us", "sample": SAMPLES, SAMPLES: SAMPLES}
_SPELLINGS |= {f"{unit[:-1]}sec": unit for unit in UNITS}
_SPELLINGS |= {f"{prefix}second{end}": unit for prefix, unit in _PREFIXES.items() for end in ("", "s")}
_DAY = 24 * 3600 * SECOND
_LONGEST, _LATEST = 100, 1e20
_NUMBER = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d{1,3})?)([a-zµ\u03bc]*)")
# Total Phase's: 1:29.722.525 is minutes, seconds, ms and µs, and a duration may be 2.693.100 ms.
_DOTTED = re.compile(r"(?:(\d{1,6}):)?(\d{1,3})((?:\.\d{3}){2,3}) ?([mun]?s)?", re.ASCII)
_DATE_AND_TIME = re.compile(
    r"(?:(?P<date>\d{1,4}[-/.]\d\d?[-/.]\d{1,4})[t ]+)?"
    r"(?P<hour>\d\d?):(?P<minute>[0-5]\d):(?P<second>[0-5]\d)(?:[.,](?P<fraction>\d+))?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|(?P<zone>[-+]\d\d):?(?P<zone_minutes>\d\d))?",
    re.ASCII,
)


def unit_named(word: str) -> str:
    return _SPELLINGS.get(word.strip().lower(), "")


def sample_period(reading: Reading, stated: str = "") -> float:
    """Return the period in ns, from --sample-rate or else the file's own rate. 0 if there is neither."""
    rate = reading.settings.sample_rate or to_quantity(stated, "Hz") or 0
    return SECOND / rate if rate >= 1 else 0


def is_date(text: str) -> bool:
    return len(text) <= _LONGEST and bool(_DATE_AND_TIME.fullmatch(text.lower()))


class Times:
    """Reads one column's times as ns. A plain number is multiplied by `scale`."""

    def __init__(self, reading: Reading, scale: float = SECOND) -> None:
        self._reading, self._scale = reading, scale
        self._date, self._days, self._latest = "", 0, 0

    def parse(self, line: int, text: str) -> int:
        try:
            time: float | None = float(text) * self._scale
        except ValueError:
            time = self._spelled(text.strip().lower()) if len(text) <= _LONGEST else None
        if time is None or not -_LATEST < time < _LATEST:
            raise self._reading.error(line, f"{quote(text)} is not a time")
        return round(time)

    def _spelled(self, text: str) -> float | None:
        if match := _NUMBER.fullmatch("".join(text.replace("−", "-").split())):
            scale = UNITS.get(unit_named(match[2])) if match[2] else self._scale
            return None if scale is None else float(match[1].replace(",", ".")) * scale
        if (match := _DOTTED.fullmatch(text)) and bool(match[1]) != bool(match[4]):
            number = float(f"{match[2]}.{match[3].replace('.', '')}")
            return int(match[1] or 0) * 60 * SECOND + number * UNITS[match[4] or "s"]
        if match := _DATE_AND_TIME.fullmatch(text):
            self._reading.has_dates = True
            return self._since_the_first_midnight(match)
        return None

    def _since_the_first_midnight(self, match: re.Match[str]) -> int | None:
        hour = int(match["hour"])
        if match["half"]:
            hour = hour % 12 + (12 if match["half"] == "pm" else 0)
        minutes = 60 * hour + int(match["minute"])
        if zone := match["zone"]:
            minutes -= 60 * int(zone) + int(zone[0] + match["zone_minutes"])
        time = (60 * minutes + int(match["second"])) * SECOND + int((match["fraction"] or "").ljust(9, "0")[:9])
        if match["date"] and match["date"] != self._date:
            # 01/02 may be either of two days. A capture runs on into the nearer one.
            orders = zip(_days(self._date or match["date"]), _days(match["date"]), strict=True)
            steps = [after - before for before, after in orders if before and after]
            if not steps:
                return None
            self._date, self._days = match["date"], self._days + min(steps, key=abs)
        elif not match["date"] and time + self._days * _DAY < self._latest - _DAY // 2:
            self._days += 1
        self._latest = time + self._days * _DAY
        return self._latest


def _days(text: str) -> list[int]:
    """Return the day's number with the year first, with the month first and with the day first; 0 if invalid."""
    first, second, third = map(int, re.split("[-/.]", text))
    days = [0, 0, 0]
    for n, (year, month, day) in enumerate([(first, second, third), (third, first, second), (third, second, first)]):
        with suppress(ValueError):
            days[n] = date(year if year > 99 else 2000 + year, month, day).toordinal()
    return days
