"""The arguments of `Board.send` and `Board.hear`, as the words that a scenario would have."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dlpemu.common.errors import DlpemuError
from dlpemu.common.text import quote_bytes, unescape
from dlpemu.common.values import Value

Content = str | bytes | int  # text or bytes on a serial line; on CAN a message's name, or an ID


class Received(NamedTuple):
    time: float  # when its last bit arrived
    data: bytes  # the frame's, or on a serial line all that came since the last match, up to the end of this one
    signals: Mapping[str, float]  # in their units


def as_typed(words: Sequence[str], is_text: bool = False) -> list[str]:
    """Put back the quotes round text for a serial line, which a shell takes off. Hex bytes need none."""
    line = " ".join(words)
    is_hex = re.fullmatch(r"(?:(?:0x)?(?:[0-9a-f]{2})+h?(?: +|$))++", line, re.IGNORECASE)
    has_its_quotes = len(line) > 1 and line.startswith('"') and line.endswith('"')
    return [line] if (is_hex or has_its_quotes) and not is_text else [quote_bytes(unescape(line))]


def spell(is_serial: bool, message: Content, data: bytes, signals: Mapping[str, Value]) -> list[str]:
    if is_serial:
        if isinstance(message, int) or data or signals:
            raise DlpemuError("a serial channel carries text or bytes, and has no IDs or signals")
        return [quote_bytes(message.encode() if isinstance(message, str) else bytes(message))]
    if not isinstance(message, str | int) or (data and signals):
        raise DlpemuError("on CAN, give a message's name and its signals, or an ID and its bytes")
    words = [message if isinstance(message, str) else f"0x{message:X}"]
    if data:
        words.append(bytes(data).hex())
    for name, value in signals.items():
        text = str(int(value) if isinstance(value, bool) else value)
        words.append(f"{name}{text}" if text.startswith(("<", ">", "!=")) else f"{name}={text}")
    return words
