"""Values as engineers type and read them: 0x1F, 1Fh, high, 900 mV, -40C, 10us."""

import math
import re
from typing import Any

from dlpemu.common.errors import DlpemuError, quote

CORNERS = MIN, TYPICAL, MAX = ("min", "typical", "max")  # of the ranges in the data sheets
PACES = {"fast": 0.25, "slow": 4.0}  # corners that multiply the controllers' assumed start-up and command times
EVERY_CORNER = (*CORNERS, *PACES)
Value = int | float | str
Report = dict[str, Any]  # plain JSON: the answer to a call, or what `--json` prints

US = 1_000
MS = 1_000_000
SECOND = 1_000_000_000
MAX_DURATION = 366 * 24 * 3600 * SECOND

_LEVELS = {"high": 1, "on": 1, "true": 1, "low": 0, "off": 0, "false": 0}
_PREFIXES = {"": 1.0, "n": 1e-9, "u": 1e-6, "m": 1e-3, "k": 1e3, "meg": 1e6, "g": 1e9}
_SPELLINGS = {"°C": ("°c", "c", "degc", "℃"), "Ω": ("ω", "ohm", "ohms")}
_TIME_UNITS = {"ns": 1, "us": US, "ms": MS, "s": SECOND, "min": 60 * SECOND, "h": 3600 * SECOND}
_QUANTITY = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]{1,3})?)\s*(\S*)")
_INTEGER = re.compile(r"([-+]?)(?:0x([0-9a-f]+)|([0-9a-f]+)h|0b([01]+)|([0-9]+))")
_LONGEST = 64


def _tidy(text: str) -> str:
    tidy = text.strip().lower().replace("−", "-").replace("µ", "u").replace("\u03bc", "u")
    return tidy if len(tidy) <= _LONGEST else ""


def to_integer(value: Value) -> int | None:
    """The whole number that `value` spells, if it spells one."""
    if isinstance(value, str):
        text = _tidy(value).replace("_", "")
        if text in _LEVELS:
            return _LEVELS[text]
        if not (match := _INTEGER.fullmatch(text)):
            return None
        sign, prefixed, suffixed, binary, decimal = match.groups()
        if binary:
            return int(sign + binary, 2)
        if decimal:
            return int(sign + decimal, 10)
        return int(sign + (prefixed or suffixed), 16)
    return int(value) if isinstance(value, int) or value.is_integer() else None


def parse_integer(value: Value, what: str, low: int, high: int) -> int:
    number = to_integer(value)
    if number is None or not low <= number <= high:
        raise DlpemuError(f"{what} takes a whole number from {low} to {high}, not {quote(value)}")
    return number


def parse_level(value: Value, what: str) -> int:
    level = to_integer(value)
    if level not in (0, 1):
        raise DlpemuError(f"{what} takes high or low, not {quote(value)}")
    return level


def to_quantity(value: Value, unit: str) -> float | None:
    """`value` in `unit`, if it is a bare number or carries that unit."""
    if not (match := _QUANTITY.fullmatch(_tidy(str(value)))):
        return None
    number, suffix = float(match[1]), match[2]
    for spelling in _SPELLINGS.get(unit, (unit.lower(),)):
        if suffix.endswith(spelling) or not suffix:
            prefix = suffix.removesuffix(spelling)
            if unit == "Hz" and prefix == "m":  # letter case is free, and nobody means millihertz
                prefix = "meg"
            if prefix in _PREFIXES:
                number = float(f"{number * _PREFIXES[prefix]:.12g}")
                return number if math.isfinite(number) and abs(number) < 1e12 else None
    return None


def parse_quantity(value: Value, unit: str, what: str) -> float:
    number = to_quantity(value, unit)
    if number is None:
        wanted = f"a number in {unit}" if unit else "a number"
        raise DlpemuError(f"{what} takes {wanted}, not {quote(value)}")
    return number


def parse_duration(value: Value) -> int:
    """Nanoseconds. Text needs its unit; a Python number is in seconds."""
    if type(value) is float and 0 <= value * SECOND <= MAX_DURATION:
        return round(value * SECOND)
    match = _QUANTITY.fullmatch(_tidy(value if isinstance(value, str) else f"{value}s"))
    if not match or (match[2] not in _TIME_UNITS and match[0] != "0"):
        raise DlpemuError(f"{quote(value)} is not a duration such as 50ms (units: {', '.join(_TIME_UNITS)})")
    number = int(match[1]) if match[1].isdigit() else float(match[1])
    nanoseconds = number * _TIME_UNITS.get(match[2], 0)
    if not 0 <= nanoseconds <= MAX_DURATION:
        raise DlpemuError(f"a duration is between 0 and 366 days, not {quote(value)}")
    return round(nanoseconds)


def parse_bytes(text: str) -> bytes:
    """Hex bytes: `C0 01`, `0xC0,0x01`, `C0h 1h` or `C001`."""
    data = bytearray()
    for word in re.split(r"[\s,;:]+", text.strip().lower()):
        digits = word.removeprefix("0x").removesuffix("h")
        if word and not re.fullmatch(r"[0-9a-f]|(?:[0-9a-f]{2})+", digits):
            raise DlpemuError(f"{quote(word)} is not hex bytes such as C0 or 0x1F")
        data += bytes.fromhex(digits.zfill(2) if word else "")
    return bytes(data)


def show_bytes(data: bytes, limit: int | None = None) -> str:
    if limit is not None and len(data) > limit:
        return f"{show_bytes(data[:limit])} ... ({len(data)} bytes)"
    return data.hex(" ").upper()


def show_quantity(number: float, unit: str) -> str:
    if unit in ("V", "A", "s", "Hz", "Ω") and number:
        for prefix, factor in (("M", 1e6), ("k", 1e3), ("", 1.0), ("m", 1e-3), ("µ", 1e-6), ("n", 1e-9)):
            if abs(number) >= factor:
                return f"{number / factor:.5g} {prefix}{unit}"
    return f"{number:.6g} {unit}".rstrip()


def show_duration(nanoseconds: int) -> str:
    return show_quantity(nanoseconds / SECOND, "s") if nanoseconds < 1000 * SECOND else show_time(nanoseconds)


def spell_duration(nanoseconds: int) -> str:
    """Write a duration exactly, in the form that parse_duration() reads."""
    unit = next(unit for unit in ("s", "ms", "us", "ns") if nanoseconds % _TIME_UNITS[unit] == 0)
    return f"{nanoseconds // _TIME_UNITS[unit]}{unit}"


def show_time(nanoseconds: int) -> str:
    """Board time, to the microsecond."""
    return f"{nanoseconds // SECOND}.{nanoseconds % SECOND // US:06d} s"


def printable(text: str) -> str:
    """Users' text, with anything that a terminal or an XML parser would act on spelled out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
