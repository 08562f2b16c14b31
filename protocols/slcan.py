"""SLCAN, the text protocol of serial CAN adapters: Lawicel's commands, and the letters that CANable added for FD."""

import re

from dlpemu.protocols.can import LENGTHS, CanFrame

OK, ERROR = b"\r", b"\a"
LONGEST = 1 + 8 + 1 + 2 * 64  # characters of a command
OPEN, LISTEN, CLOSE = b"O", b"L", b"C"
_FRAME = re.compile(r"([trdb][0-9A-Fa-f]{3}|[TRDB][0-9A-Fa-f]{8})([0-9A-Fa-f])((?:[0-9A-Fa-f]{2})*)")
_SETTINGS = re.compile(rb"|[SY]\d|s[0-9A-Fa-f]{4,6}|Z0")  # rates, which are the board's to say, and no time stamps
_ANSWERS = {b"V": b"V0101", b"N": b"NDLPE", b"F": b"F00"}  # version, serial number, status flags


def parse_frame(command: bytes) -> CanFrame | None:
    """Return the frame that a command sends, if it is well formed and sends one."""
    if not (found := _FRAME.fullmatch(command.decode("latin-1"))):
        return None
    letter, length, data = found[1][0], LENGTHS[int(found[2], 16)], bytes.fromhex(found[3])
    kind = letter.lower()
    if len(data) != (0 if kind == "r" else length):
        return None
    flags = {"extended": letter.isupper(), "fd": kind in "db", "brs": kind == "b", "remote": kind == "r"}
    return CanFrame(int(found[1][1:], 16), data or bytes(length), **flags)


def spell_frame(frame: CanFrame) -> bytes:
    letter = "r" if frame.remote else "b" if frame.brs else "d" if frame.fd else "t"
    start = f"{letter.upper()}{frame.id:08X}" if frame.extended else f"{letter}{frame.id:03X}"
    data = "" if frame.remote else frame.data.hex().upper()
    return f"{start}{LENGTHS.index(len(frame.data)):X}{data}".encode() + OK


def acknowledge(frame: CanFrame) -> bytes:
    return (b"Z" if frame.extended else b"z") + OK


def answer(command: bytes) -> bytes:
    """Answer a command that changes nothing here."""
    if command in _ANSWERS:
        return _ANSWERS[command] + OK
    return OK if _SETTINGS.fullmatch(command) else ERROR
