"""Reading a DBC file, with cantools."""

import logging
import re
from functools import lru_cache
from pathlib import Path
from typing import Any

from dlpemu.common.errors import DlpemuError, quote
from dlpemu.common.files import MIB, read_text
from dlpemu.common.tables import Located
from dlpemu.common.values import to_quantity
from dlpemu.protocols.can import LENGTHS, MAX_EXTENDED_ID, MAX_STANDARD_ID
from dlpemu.protocols.dbc import CanMessage, CanSignal, Database

MAX_SIZE = 8 * MIB
_EXTENDED = 1 << 31
_ID = re.compile(r"\b((?:BO_|SG_|VAL_|SIG_VALTYPE_|SG_MUL_VAL_)[ \t]+)(\d{4,9})\b")


def read_dbc(path: Path) -> Database:
    return _parse(read_text(path, MAX_SIZE), str(path))


@lru_cache(8)  # each run of a campaign loads its board anew
def _parse(text: str, origin: str) -> Database:
    try:
        import cantools
    except ImportError:
        raise DlpemuError("a DBC file needs cantools: pip install cantools") from None
    logging.getLogger("cantools").setLevel(logging.ERROR)  # it warns of each message that a file gives twice
    database = cantools.database.can.Database(strict=False)  # real files have signals that overlap
    try:
        database.add_dbc_string(_ID.sub(_flag_if_extended, _without_stray_labels(text)))
    except Exception as error:  # what is well formed but senseless raises any kind
        raise _located(str(error), text, origin) from None
    # What is longer than a frame belongs to a transport protocol, such as J1939's.
    messages = [each for each in database.messages if each.length <= LENGTHS[-1] and each.frame_id <= MAX_EXTENDED_ID]
    if not messages:
        raise Located(f"{origin}: this DBC file has no message")
    return Database(_message(message) for message in messages)


def _flag_if_extended(found: re.Match[str]) -> str:
    """Some real files leave out the flag that marks an extended ID, which cantools insists on."""
    number = int(found[2])
    return f"{found[1]}{number | _EXTENDED}" if MAX_STANDARD_ID < number <= MAX_EXTENDED_ID else found[0]


def _without_stray_labels(text: str) -> str:
    """Blank out the labels of signals that do not exist, which real files have and cantools refuses."""
    declared, message = set(), ""
    for number, signal in re.findall(r"(?m)^[ \t]*(?:BO_[ \t]+(\d+)|SG_[ \t]+(\w+))", text):
        message = number or message
        declared.add((message, signal))
    labels = re.compile(r"(?m)^[ \t]*VAL_[ \t]+(\d+)[ \t]+(\w+).*;")
    return labels.sub(lambda found: found[0] if found.groups() in declared else "", text)


def _located(error: str, text: str, origin: str) -> Located:
    if place := re.search(r"at line (\d+), column (\d+)", error):
        return Located(f"{origin}:{place[1]}: not valid DBC, at column {place[2]}")
    named = re.search(r"in message (\w+)", error)
    if named and (declared := re.search(rf"BO_\s+\d+\s+{named[1]}\b", text)):
        origin += f":{len(text[: declared.end()].splitlines())}"
    return Located(f"{origin}: not valid DBC: {quote(error, 120)}")


def _message(message: Any) -> CanMessage:
    length = next(size for size in LENGTHS if size >= message.length)
    left = [_signal(signal, length) for signal in message.signals if _is_usable(signal, length)]
    ordered: list[CanSignal] = []
    while ready := [each for each in left if each.multiplexer in ("", *(known.name for known in ordered))]:
        ordered += ready
        left = [each for each in left if each not in ready]
    fd = message.is_fd or length > 8
    return CanMessage(message.name, message.frame_id, length, tuple(ordered), message.is_extended_frame, fd)


def _shift(signal: Any, length: int) -> int:
    if signal.byte_order != "big_endian":
        return int(signal.start)
    byte, top_bit = divmod(signal.start, 8)
    return int(8 * (length - 1 - byte) + top_bit - (signal.length - 1))


def _is_usable(signal: Any, length: int) -> bool:
    """Real files have signals that lie outside their message, or have a scale of 0. No frame can carry those."""
    return bool(signal.scale and signal.length and 0 <= _shift(signal, length) <= 8 * length - signal.length)


def _signal(signal: Any, length: int) -> CanSignal:
    has_limits = None not in (signal.minimum, signal.maximum) and signal.minimum < signal.maximum
    labels = {re.sub(r"\s+", "_", str(label).strip()): code for code, label in reversed((signal.choices or {}).items())}
    return CanSignal(
        name=signal.name,
        shift=_shift(signal, length),
        bits=signal.length,
        big_endian=signal.byte_order == "big_endian",
        signed=signal.is_signed,
        is_float=signal.is_float and signal.length in (32, 64),
        scale=signal.scale,
        offset=signal.offset,
        limits=(float(signal.minimum), float(signal.maximum)) if has_limits else None,
        unit=(signal.unit or "").strip(),
        labels={label: code for label, code in reversed(labels.items()) if label and to_quantity(label, "") is None},
        initial=signal.raw_initial or 0,
        multiplexer=signal.multiplexer_signal if signal.multiplexer_signal and signal.multiplexer_ids else "",
        pages=tuple(signal.multiplexer_ids or ()),
    )
