"""A Value Change Dump (IEEE 1364, section 18), from an analyser or a simulator."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import islice, takewhile

from dlpemu.common.errors import quote
from dlpemu.host.traces.captures.channels import find_roles
from dlpemu.host.traces.captures.framing import backwards
from dlpemu.host.traces.captures.reading import Reading
from dlpemu.host.traces.captures.times import UNITS
from dlpemu.host.traces.captures.transactions import Transaction
from dlpemu.host.traces.captures.wires import Change, Wires

Words = Iterator[tuple[int, str]]
_OPENING = re.compile(r"\s*\$(date|version|comment|timescale|scope|var)\b")
_MOST_WIRES = 20_000
_LEVELS = {"0": 0, "1": 1, "x": 1, "X": 1, "z": 1, "Z": 1}  # a line that nothing drives is pulled up


def is_vcd(line: str) -> bool:
    return bool(_OPENING.match(line))


def read_vcd(reading: Reading) -> Iterator[Transaction]:
    reading.form = "a VCD"
    words = _words(reading)
    scale, named = _header(reading, words)
    names, codes = list(named), list(named.values())
    wires = Wires(reading, 0, names, find_roles(reading, 0, names))
    return wires.decode(_changes(reading, words, scale, {codes[place]: bit for place, bit in wires.bits.items()}))


def _words(reading: Reading) -> Words:
    for line, text in reading.lines():
        for word in text.split() if len(text) < 1000 else (match[0] for match in re.finditer(r"\S+", text)):
            yield line, word


def _section(words: Words) -> list[str]:
    """Return a section's first words, and pass over the rest up to $end."""
    inside = (word for _, word in takewhile(lambda pair: pair[1] != "$end", words))
    first = list(islice(inside, 8))
    for _ in inside:
        pass
    return first


def _header(reading: Reading, words: Words) -> tuple[float, dict[str, str]]:
    """Return the ns in one step of time, and each one-bit wire's code by its name."""
    scale, scopes = 0.0, [""]
    wires: dict[str, tuple[str, str]] = {}  # by code: its scope and name
    for line, keyword in words:
        section = _section(words) if keyword.startswith("$") else []
        if keyword == "$enddefinitions":
            break
        if keyword == "$timescale":
            match = re.fullmatch(r"([1-9][0-9]{0,8})([munpf]?s)", "".join(section).lower())
            if not match:
                raise reading.error(line, f"{quote(' '.join(section))} is not a time scale")
            scale = int(match[1]) * UNITS[match[2]]
        elif keyword == "$scope":
            scopes.append("".join(section[1:]))
        elif keyword == "$upscope" and len(scopes) > 1:
            scopes.pop()
        elif keyword == "$var" and len(section) > 3 and section[1] == "1" and section[0] not in ("real", "string"):
            wires.setdefault(section[2], (scopes[-1], " ".join(section[3:])))
        if len(wires) + len(scopes) > _MOST_WIRES:
            raise reading.error(line, f"a VCD has at most {_MOST_WIRES:,} wires")
    else:
        raise reading.error(0, "this VCD ends before $enddefinitions")
    uses = Counter(name for _, name in wires.values())
    return scale, {name if uses[name] == 1 else f"{scope}.{name}": code for code, (scope, name) in wires.items()}


def _changes(reading: Reading, words: Words, scale: float, bits: Mapping[str, int]) -> Iterator[Change]:
    """Yield all that changes at one time as one change."""
    levels, given = sum(bits.values()), -1
    first_line, now = 0, -1
    for line, word in words:
        kind, rest = word[0], word[1:]
        if kind == "#":
            if not (rest.isdecimal() and len(rest) < 22):
                raise reading.error(line, f"{quote(word)} is not a time")
            time = int(rest)
            if time < now:
                raise backwards(reading, line)
            if time > now:
                if levels != given and first_line:
                    yield first_line, round(max(now, 0) * scale) if scale else None, levels
                    given = levels
                first_line, now = 0, time
            continue
        if kind in "bBrRsS":  # a vector, a real or a string, and then its code
            kind, rest = word[-1], next(words, (line, ""))[1]
        elif kind == "$":
            if word == "$comment":
                _section(words)
            continue
        elif kind not in _LEVELS or not rest:
            raise reading.error(line, f"{quote(word)} is not a change of value")
        if bit := bits.get(rest):
            levels = levels | bit if _LEVELS.get(kind, 1) else levels & ~bit
            first_line = first_line or line
    if levels != given:
        yield first_line, round(max(now, 0) * scale) if scale else None, levels
