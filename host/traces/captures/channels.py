"""Which channel or column is which: by its usual names, or as --channels says."""

import re
from collections.abc import Iterable, Sequence

from dlpemu.common.errors import DlpemuError, choose, quote
from dlpemu.host.traces.captures.reading import Reading, listed
from dlpemu.host.traces.captures.transactions import I2C, SPI

WIRES = {SPI: ("mosi", "miso", "clock", "select"), I2C: ("scl", "sda")}
_WIRE_NAMES = {
    "mosi": r"mosi|copi|sdi",
    "miso": r"miso|cipo|sdo",
    "clock": r"clock|s?clk|sck",
    "select": r"enable|n?(cs|ss)[nzb]?\d?|(chip|slave)?select",
    "scl": r"scl\d?",
    "sda": r"sda\d?",
}
_COLUMN_NAMES = {
    "time": r"(start)?time(s|stamp)?(in)?([mµunpf]?s|sec|seconds)?|date(time)?"
    r"|(milli|micro|nano|pico)?seconds|samples?",
    "packet": r"packetid",
    "type": r"type",
    "name": r"(bus|analy[sz]er)?name",
    "signal": r"signalname",
    "address": r"addr(ess)?",
    "data": r"data",
    "read": r"read(write)?|rw",
    "ack": r"ack(nac?k)?",
}
ROLES = (*_WIRE_NAMES, *_COLUMN_NAMES)
_OTHER_SPELLINGS = {"clk": "clock", "sclk": "clock", "sck": "clock", "cs": "select", "enable": "select"}
_BUS_WORDS = {"spi", "i2c", "iic"}
_NUMBERED = re.compile(r"(?:channel|ch|d)?[ _]?(\d+)(?: .*)?")
_EXAMPLES = {SPI: "mosi=0,miso=1,clock=2,select=3", I2C: "scl=0,sda=1"}
_LONGEST = 200


def parse_channels(options: Iterable[str]) -> dict[str, str]:
    """ROLE=NAME,ROLE=NAME..."""
    channels = {}
    for pair in (pair for option in options for pair in option.split(",") if pair.strip()):
        role, equals, name = pair.partition("=")
        if not equals:
            raise DlpemuError(f"--channels takes ROLE=NAME, as in {_EXAMPLES[SPI]}, not {quote(pair)}")
        channels[choose("role", _OTHER_SPELLINGS.get(role.strip().lower(), role), ROLES)] = name.strip()
    return channels


def usual_roles(name: str) -> dict[str, int]:
    """Return what a name may stand for. The lower the rank, the surer it is."""
    name = name[:_LONGEST].lower()
    words = re.findall(r"[a-z0-9µ]+", re.sub(r"(?<=\w)\W*[\[(].*", "", name))
    whole = "".join(words)
    roles = {role: 0 for role, form in (_WIRE_NAMES | _COLUMN_NAMES).items() if re.fullmatch(form, whole)}
    words = re.findall(r"[a-z0-9]+", name)
    of_a_bus = any(word[:3] in _BUS_WORDS or _NUMBERED.fullmatch(word) for word in words)
    for role, form in _WIRE_NAMES.items():
        # LED_ENABLE is no chip select.
        if any(re.fullmatch(rf"(spi|i2c)?({form})", word) and (of_a_bus or word != "enable") for word in words):
            roles.setdefault(role, 1 if of_a_bus else 2)
    return roles


def find_roles(reading: Reading, line: int, names: Sequence[str]) -> dict[str, int]:
    """Find each role's place among the names. Of the wires, only one bus's are given."""
    settings = reading.settings
    given = {role: _find(reading, line, names, name) for role, name in settings.channels.items() if name}
    if len(set(given.values())) < len(given):
        raise reading.error(line, "--channels gives one channel two roles")
    own = re.sub(r"\W", "_", settings.port.lower()) + "_"  # as `trace vcd` names a port's wires
    ranked: dict[str, dict[int, list[int]]] = {}
    for place, name in enumerate(names):
        for role, rank in usual_roles(name).items():
            if place not in given.values() and role not in settings.channels:
                ranked.setdefault(role, {}).setdefault(-1 if name.lower().startswith(own) else rank, []).append(place)
    bus = _bus(reading, line, given.keys() | ranked.keys())
    others = {role for each, roles in WIRES.items() if each != bus for role in roles}
    found = {role: place for role, place in given.items() if role not in others}
    for role in ranked.keys() - others:
        places = ranked[role][min(ranked[role])]
        if len(places) > 1 or places[0] in found.values():
            rivals = listed([names[place] for place in places])
            raise reading.error(line, f"{role} may be {rivals}; say which with --channels {role}=NAME")
        found[role] = places[0]
    return {role: found[role] for role in ROLES if role in found}


def _bus(reading: Reading, line: int, roles: set[str]) -> str:
    settings = reading.settings
    present = [bus for bus, needed in ((SPI, {"mosi"}), (I2C, {"scl", "sda"})) if needed <= roles]
    if len(present) < 2:
        return present[0] if present else settings.bus or SPI
    named = [bus for bus in present if settings.channels.keys() & set(WIRES[bus])]
    if not (settings.bus or len(named) == 1):
        raise reading.error(line, "there are channels of SPI and of I2C; pick one bus with --port or --channels")
    return settings.bus or named[0]


def _find(reading: Reading, line: int, names: Sequence[str], wanted: str) -> int:
    """Find a channel by its name. A number also finds Channel 0, CH0 or D0."""
    plain = [name[:_LONGEST].strip().lower() for name in names]
    places = [place for place, name in enumerate(plain) if name == wanted.lower()]
    places = places or [
        n for n, name in enumerate(plain) if (match := _NUMBERED.fullmatch(name)) and match[1] == wanted
    ]
    if len(places) != 1:
        how_many = "more than one" if places else "no"
        raise reading.error(line, f"{how_many} channel is named {quote(wanted)}; there are {listed(list(names))}")
    return places[0]


def unmapped(reading: Reading, line: int, names: Sequence[str]) -> DlpemuError:
    example = _EXAMPLES[reading.settings.bus or SPI]
    cause = f"the bus's lines are not all named among {listed(list(names))}"
    return reading.error(line, f"{cause}; say which is which, as in --channels {example}")
