"""CAN frames, classic and FD, and their bits on the wire (ISO 11898-1)."""

import re
from functools import lru_cache
from typing import NamedTuple

from dlpemu.common.errors import DlpemuError
from dlpemu.common.values import show_bytes
from dlpemu.protocols.link import CAN_HEADER, OWN_FRAME, CanFlag

MAX_STANDARD_ID, MAX_EXTENDED_ID = 0x7FF, 0x1FFF_FFFF
LENGTHS = (*range(9), 12, 16, 20, 24, 32, 48, 64)  # of the data, by DLC; past 8 only with FD
INTERMISSION = 3  # bits between two frames
_ENDING = "1" + "01" + "1111111"  # the CRC's delimiter, an acknowledge and its delimiter, and the end of frame
_CRC15 = 0xC599
_FIVE_ALIKE = re.compile("00000|11111")


class CanFrame(NamedTuple):
    id: int
    data: bytes = b""  # a remote frame has as many zeros as it asks for
    extended: bool = False
    fd: bool = False
    brs: bool = False  # FD: the data goes at the faster rate
    remote: bool = False

    @property
    def key(self) -> tuple[int, bool]:
        """What the frames of one message have in common."""
        return self.id, self.extended

    def __str__(self) -> str:
        kind = " FD" if self.fd else ""
        content = f"remote, {len(self.data)} bytes" if self.remote else show_bytes(self.data)
        return f"{show_id(*self.key)}{kind} {content}".rstrip()


def show_id(number: int, extended: bool) -> str:
    return f"0x{number:08X}" if extended else f"0x{number:03X}"


def check_frame(frame: CanFrame) -> None:
    """Refuse a frame that no controller could send."""
    most = MAX_EXTENDED_ID if frame.extended else MAX_STANDARD_ID
    if not 0 <= frame.id <= most:
        raise DlpemuError(f"{'an extended' if frame.extended else 'a standard'} CAN ID is 0 to 0x{most:X}")
    if not frame.fd and (len(frame.data) > 8 or frame.brs):
        raise DlpemuError("a classic CAN frame has up to 8 bytes, and no switch of the bit rate")
    if frame.fd and frame.remote:
        raise DlpemuError("CAN FD has no remote frames")
    if len(frame.data) not in LENGTHS:
        raise DlpemuError(f"a CAN FD frame has 0 to 8, 12, 16, 20, 24, 32, 48 or 64 bytes, not {len(frame.data)}")


def pack_frame(frame: CanFrame, is_own: bool = False) -> bytes:
    """Lay a frame out as the link protocol has it."""
    states = (frame.extended, frame.fd, frame.brs, frame.remote)
    flags = sum(flag for flag, is_set in zip(CanFlag, states, strict=True) if is_set) | OWN_FRAME * is_own
    return CAN_HEADER.pack(frame.id, flags, len(frame.data)) + (b"" if frame.remote else frame.data)


def unpack_frame(body: bytes) -> tuple[CanFrame, bool]:
    """Return a frame of the link protocol, and whether it is marked as the client's own."""
    number, flags, length = CAN_HEADER.unpack_from(body)
    data = body[CAN_HEADER.size :]
    if flags >= 2 * OWN_FRAME or len(data) != (0 if flags & CanFlag.REMOTE else length):
        raise DlpemuError("a CAN frame has an unknown flag, or not as many bytes as its length says")
    return CanFrame(number, data or bytes(length), *(bool(flags & flag) for flag in CanFlag)), bool(flags & OWN_FRAME)


def priority(frame: CanFrame) -> tuple[int, bool, int, bool]:
    """Return what arbitration compares, in the order of the wire. The lowest wins."""
    if frame.extended:
        return frame.id >> 18, True, frame.id, frame.remote
    return frame.id, False, 0, frame.remote


def classic_bits(frame: CanFrame) -> str:
    """Return an acknowledged classic frame as the bus shows it, with 0 for dominant."""
    bits = _header(frame) + _control_and_data(frame)
    remainder = int(bits, 2) << 15
    while (excess := remainder.bit_length() - 16) >= 0:
        remainder ^= _CRC15 << excess
    return _stuffed(f"{bits}{remainder:015b}") + _ENDING


@lru_cache(4096)
def bit_counts(frame: CanFrame) -> tuple[int, int]:
    """Count a frame's bits, with the stuff bits: those at the nominal rate, and those at the data rate."""
    if not frame.fd:
        return len(classic_bits(frame)), 0
    header = _header(frame)
    crc = 17 if len(frame.data) <= 16 else 21
    # The stuff count and the CRC have a stuff bit before every four bits, whatever their value.
    total = len(_stuffed(header + _control_and_data(frame))) + (4 + crc) + (4 + crc + 3) // 4 + len(_ENDING)
    nominal = len(_stuffed(header)) + len(_ENDING) - 1 if frame.brs else total
    return nominal, total - nominal


def _header(frame: CanFrame) -> str:
    """Return the bits from the start of frame to the last that always goes at the nominal rate."""
    remote = int(frame.remote)
    if frame.extended:
        bits = f"0{frame.id >> 18:011b}11{frame.id & 0x3FFFF:018b}{remote}"
    else:
        bits = f"0{frame.id:011b}{remote}0"
    if frame.fd:
        return f"{bits}10{int(frame.brs)}"
    return bits + ("00" if frame.extended else "0")


def _control_and_data(frame: CanFrame) -> str:
    error_state = "0" if frame.fd else ""
    data = "" if frame.remote or not frame.data else f"{int.from_bytes(frame.data):0{8 * len(frame.data)}b}"
    return f"{error_state}{LENGTHS.index(len(frame.data)):04b}{data}"


def _stuffed(bits: str) -> str:
    """Put the opposite bit after five that are alike. It counts towards the next five."""
    at = 0
    while run := _FIVE_ALIKE.search(bits, at):
        at = run.end()
        bits = bits[:at] + ("1" if run[0][0] == "0" else "0") + bits[at:]
    return bits
