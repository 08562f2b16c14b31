"""A board file's [serial.NAME] and [can.NAME] tables. docs/channels.md shows their forms."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

from dlpemu.common.errors import DlpemuError, choose, quote
from dlpemu.common.tables import Table
from dlpemu.common.values import parse_integer
from dlpemu.emulator.boards.dbc import read_dbc
from dlpemu.emulator.core.channels.can import CanChannel
from dlpemu.emulator.core.channels.channel import CAN, SERIAL
from dlpemu.emulator.core.channels.serial import LineFormat, SerialChannel
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.netlist import AnyChannel
from dlpemu.emulator.core.nodes import STDIO
from dlpemu.protocols.dbc import Database
from dlpemu.regmaps.mcu import UART, find_part

T = TypeVar("T")
MAX_CHANNELS = 16
_KEYS = {SERIAL: ("node", "mcu", "baud", "format"), CAN: ("node", "mcu", "bitrate", "data_bitrate", "dbc")}
_NODES = {
    SERIAL: (rf"{STDIO}|(?=.{{,100}}$)/dev(/[\w+@:-][\w.+@:-]*)+", f'a short path such as /dev/ttyS1, or "{STDIO}"'),
    CAN: (r"[\w.-]{1,15}", "an interface's name, such as can0"),
}
_RESERVED = ("bench", "control", "host", "mcu")
_MULTIPLES = {"": 1, "k": 1000, "m": 1_000_000}


def add_channels(circuit: Circuit, tables: Sequence[Table], open_files: bool = True) -> None:
    """Read the channels' tables. A file may restate a channel of a board that it includes, to change its keys."""
    layers: dict[tuple[str, str], list[Table]] = {}
    for table in tables:
        for kind, keys in _KEYS.items():
            channels = table.table(kind)
            for name in channels:
                with channels.at(name):
                    _check_name(circuit, name.lower(), [other for its_kind, other in layers if its_kind != kind])
                    layers.setdefault((kind, name.lower()), []).append(channels.table(name))
                    if len(layers) > MAX_CHANNELS:
                        raise DlpemuError(f"a board has at most {MAX_CHANNELS} channels")
                channels.table(name).allow(keys)
    for (kind, name), own in layers.items():
        channel = _serial(circuit, name, own) if kind == SERIAL else _can(circuit, name, own, open_files)
        _place(circuit, channel, own)
        circuit.channels[name] = circuit.parts[name] = channel


def _check_name(circuit: Circuit, name: str, of_the_other_kind: Sequence[str]) -> None:
    if not re.fullmatch(r"[a-z]\w{0,31}", name, re.ASCII):
        raise DlpemuError(f"a channel's name is up to 32 letters, digits and _, not {quote(name)}")
    if name in (*circuit.parts, *of_the_other_kind, *_RESERVED):
        raise DlpemuError(f"the name {name} is taken on this board; give the channel another")


def _read(layers: Sequence[Table], key: str, parse: Callable[[str], T], default: T) -> T:
    for layer in reversed(layers):
        if key in layer:
            with layer.at(key):
                return parse(str(layer.value(key)))
    return default


def _serial(circuit: Circuit, name: str, layers: Sequence[Table]) -> SerialChannel:
    baud = _read(layers, "baud", lambda text: _rate(text, "baud", 50, 12_000_000), 115_200)
    return SerialChannel(circuit, name, _read(layers, "format", lambda text: _format(baud, text), LineFormat(baud)))


def _can(circuit: Circuit, name: str, layers: Sequence[Table], open_files: bool) -> CanChannel:
    bitrate = _read(layers, "bitrate", lambda text: _rate(text, "bitrate", 10_000, 1_000_000), 500_000)
    data_bitrate = _read(layers, "data_bitrate", lambda text: _rate(text, "data_bitrate", bitrate, 12_000_000), 0)
    database = Database()
    if open_files and (naming := [layer for layer in layers if "dbc" in layer]):
        database = _read(naming, "dbc", lambda path: read_dbc(Path(naming[-1].origin).parent / path), database)
    return CanChannel(circuit, name, bitrate, data_bitrate, database)


def _rate(text: str, what: str, low: int, high: int) -> int:
    found = re.fullmatch(
        r"(\d{1,9}(?:\.\d{1,9})?)\s*([km]?)\s*(?:bit/s|bits/s|bit|bps|b/s|baud|bd)?", text.strip().lower()
    )
    if not found:
        raise DlpemuError(f'{what} is a rate such as 115200 or "500 kbit/s", not {quote(text)}')
    return parse_integer(round(float(found[1]) * _MULTIPLES[found[2]]), what, low, high)


def _format(baud: int, text: str) -> LineFormat:
    if not (found := re.fullmatch(r"([5-8])-?([NEO])-?([12])", text.strip().upper())):
        raise DlpemuError(f'format is the data bits, parity and stop bits, such as "8N1", not {quote(text)}')
    return LineFormat(baud, data_bits=int(found[1]), parity=found[2], stop_bits=int(found[3]))


def _place(circuit: Circuit, channel: AnyChannel, layers: Sequence[Table]) -> None:
    """Read where a Linux program and firmware find the channel."""
    others = circuit.channels.values()

    def node(text: str) -> str:
        pattern, wanted = _NODES[channel.kind]
        text = STDIO if text.lower() == STDIO else text
        if not re.fullmatch(pattern, text, re.ASCII):
            raise DlpemuError(f"node is {wanted}, not {quote(text)}")
        taken = [f"{path}/" for path in (*circuit.nodes, *(other.node for other in others)) if path]
        if any(path.startswith(f"{text}/") or text.startswith(path) for path in taken):
            raise DlpemuError(f"{text} is taken by another node or channel")
        return text

    def unit(text: str) -> str:
        name = text.strip().upper()
        if circuit.mcu:  # without one, the file serves a Linux program only
            part = find_part(circuit.mcu.part)
            what, kind = ("UART", UART) if channel.kind == SERIAL else ("CAN", CAN)
            name = choose(what, text, part.units_of(kind))
        if any(other.mcu == name for other in others):
            raise DlpemuError(f"{name} is taken by another channel")
        return name

    channel.node, channel.mcu = _read(layers, "node", node, ""), _read(layers, "mcu", unit, "")
