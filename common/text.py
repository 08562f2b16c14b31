"""Bytes as quoted text, as scenarios write them and traces show them."""

import re

from dlpemu.common.errors import DlpemuError, quote

_ESCAPES = {"n": b"\n", "r": b"\r", "t": b"\t", '"': b'"', "\\": b"\\"}
_SPELLINGS = {byte[0]: f"\\{letter}" for letter, byte in _ESCAPES.items()}
_PART = re.compile(r"\\x(?P<hex>[0-9a-fA-F]{2})|\\(?P<escape>.?)|(?P<plain>[^\\]+)", re.DOTALL)


def parse_text(quoted: str) -> bytes:
    """Read text in double quotes, as UTF-8."""
    if not re.fullmatch(r'"(?:[^"\\]|\\.)*+"', quoted, re.DOTALL):
        raise DlpemuError(f'the text {quote(quoted)} must end at its closing quote; write \\" for a quote inside it')
    return unescape(quoted[1:-1])


def unescape(text: str) -> bytes:
    data = bytearray()
    for part in _PART.finditer(text):
        if part["hex"]:
            data += bytes.fromhex(part["hex"])
        elif part["plain"]:
            data += part["plain"].encode(errors="surrogateescape")
        elif part["escape"] in _ESCAPES:
            data += _ESCAPES[part["escape"]]
        else:
            raise DlpemuError(f'{quote(part[0])} is not one of \\n \\r \\t \\xNN \\" \\\\')
    return bytes(data)


def quote_bytes(data: bytes) -> str:
    """Write any bytes as the text that parse_text() reads."""
    spelt = (_SPELLINGS.get(byte) or (chr(byte) if 0x20 <= byte < 0x7F else f"\\x{byte:02X}") for byte in data)
    return f'"{"".join(spelt)}"'


def show_text(data: bytes) -> str:
    """Show bytes as quoted text if they are mostly that, and else as hex."""
    odd = sum(not (0x20 <= byte < 0x7F or byte in b"\n\r\t") for byte in data)
    return quote_bytes(data) if 5 * odd <= len(data) else data.hex(" ").upper()
