"""Which channel or column is which: by its usual names, or as --channels says."""

import re
from collections.abc import Iterable, Sequence

from dlpemu.common.errors import DlpemuError, choose, quote
from dlpemu.common.quoting import for_the_shell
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
    r"|(milli|micro|nano|pico)?seconds|samples?|msmsus(ns)?",
    "packet": r"packetid",
    "type": r"type",
    "name": r"(bus|analy[sz]er)?name",
    "signal": r"signalname",
    "address": r"addr(ess)?",
    "data": r"data",
    "read": r"read(write)?|rw|dir(ection)?",
    "ack": r"(data)?ack(nac?k)?",
    "address_ack": r"addr(ess)?ack",
    "address_bits": r"addr(ess)?bits",
    "annotation": r"decodedprotocolresult|\d*i2?caddressdata",
    # These five are Total Phase's.
    "record": r"record",
    "conditions": r"sp",
    "duration": r"dur",
    "length": r"len",
    "error": r"err",
}
ROLES = (*_WIRE_NAMES, *_COLUMN_NAMES)
_OTHER_SPELLINGS = {"clk": "clock", "sclk": "clock", "sck": "clock", "cs": "select", "enable": "select"}
_BUS_WORDS = {"spi", "i2c", "iic"}
_NUMBERED = re.compile(r"(?:channel|ch|d)?[ _]?(\d+)(?: .*)?")
_BYTES = {SPI: ("mosi", "miso"), I2C: ("address", "data")}
_NEEDED = {SPI: ("mosi", "clock"), I2C: ("scl", "sda")}
_LONGEST = 200


def parse_channels(options: Iterable[str]) -> dict[str, str]:
    """ROLE=NAME,ROLE=NAME..."""
    channels = {}
    for pair in (pair for option in options for pair in option.split(",") if pair.strip()):
        role, equals, name = pair.partition("=")
        if not equals:
            raise DlpemuError(f"--channels takes ROLE=NAME, as in mosi=0,miso=1,clock=2,select=3, not {quote(pair)}")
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
            # DSView has a column of bits, one of bytes and one of transfers for each line.
            roles.setdefault(role, 0 if "transfer" in words else 3 if "bits" in words else 1 if of_a_bus else 2)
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
            example = as_option({role: names[places[0]]})
            raise reading.error(line, f"{role} may be {rivals}; say which, as in {example}")
        found[role] = places[0]
    reading.columns = {role: names[place] for role, place in found.items()}
    reading.spare = [name for place, name in enumerate(names) if name and place not in found.values()]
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


def as_option(names: dict[str, str]) -> str:
    """Write the --channels that gives these roles to these names, ready for a shell."""

    def shortened(name: str) -> str:
        match = _NUMBERED.fullmatch(name[:_LONGEST].lower())
        return match[1] if match else "".join(filter(str.isprintable, name[:_LONGEST]))

    return for_the_shell(["--channels", ",".join(f"{role}={shortened(name)}" for role, name in names.items())])


def unmapped(
    reading: Reading, line: int, names: Sequence[str], *, are_levels: bool, usable: Sequence[str] | None = None
) -> DlpemuError:
    """Refuse channels whose roles are not known. Advise --channels only if there are `usable` ones for it."""
    known, spare = reading.columns, list(reading.spare if usable is None else usable)
    is_a_pair = are_levels and len(spare) + len(known.keys() & set(WIRES[I2C])) == 2
    bus = reading.settings.bus or (I2C if is_a_pair and not known.keys() & set(WIRES[SPI]) else SPI)
    wanted, needed = (WIRES[bus], _NEEDED[bus]) if are_levels else (_BYTES[bus], _BYTES[bus][:1])
    missing = [role for role in wanted if role not in known]
    if len(spare) < len(missing):
        missing = [role for role in needed if role not in known]
    cause = f"the bus's lines are not all named among {listed(list(names))}"
    if not missing or len(spare) < len(missing) or (bus == I2C and not are_levels and "read" not in known):
        lines = "MOSI, MISO, the clock and chip select" if bus == SPI else "SCL and SDA"
        return reading.error(line, f"{cause}; export the raw levels of {lines}, as CSV or VCD")
    example = as_option(dict(zip(missing, spare, strict=False)))
    return reading.error(line, f"{cause}; say which is which, as in {example}")
