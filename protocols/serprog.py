"""The Serial Flasher Protocol, version 1 (flashrom's serprog-protocol.txt), for an SPI-only programmer.

request: command(1) parameters        reply: ACK and what it asked for, or NAK        numbers are little-endian
"""

from enum import IntEnum
from typing import NamedTuple

ACK, NAK = b"\x06", b"\x15"
SPI_BUS = 0x08
MAX_WRITE = 1 << 16
MAX_READ = 1 << 17


class Command(IntEnum):
    NOP = 0x00
    Q_IFACE = 0x01
    Q_CMDMAP = 0x02
    Q_PGMNAME = 0x03
    Q_SERBUF = 0x04
    Q_BUSTYPE = 0x05
    Q_OPBUF = 0x07
    Q_WRNMAXLEN = 0x08
    O_INIT = 0x0B
    O_DELAY = 0x0E
    O_EXEC = 0x0F
    SYNCNOP = 0x10
    Q_RDNMAXLEN = 0x11
    S_BUSTYPE = 0x12
    O_SPIOP = 0x13
    S_SPI_FREQ = 0x14
    S_PIN_STATE = 0x15


# The commands whose reply never changes.
REPLIES: dict[int, bytes] = {
    Command.NOP: ACK,
    Command.Q_IFACE: ACK + (1).to_bytes(2, "little"),
    Command.Q_CMDMAP: ACK + sum(1 << command for command in Command).to_bytes(32, "little"),
    Command.Q_PGMNAME: ACK + b"dlpemu".ljust(16, b"\0"),
    Command.Q_SERBUF: ACK + b"\xff\xff",  # TCP has flow control
    Command.Q_BUSTYPE: ACK + bytes([SPI_BUS]),
    Command.Q_OPBUF: ACK + b"\xff\xff",
    Command.Q_WRNMAXLEN: ACK + MAX_WRITE.to_bytes(3, "little"),
    Command.SYNCNOP: NAK + ACK,
    Command.Q_RDNMAXLEN: ACK + MAX_READ.to_bytes(3, "little"),
}

# Those of the parallel buses are here too, so that refusing one keeps the stream in step.
_WRITE_N = 0x0D
_PARAMETER_SIZES = {0x09: 3, 0x0A: 6, 0x0C: 4, _WRITE_N: 6, 0x0E: 4, 0x12: 1, 0x13: 6, 0x14: 4, 0x15: 1}


class Header(NamedTuple):
    """A request up to its data, of which `data_size` bytes follow."""

    command: int
    size: int
    value: int  # the parameter; for O_SPIOP, how many bytes to read
    data_size: int = 0


def parse_header(data: bytes, at: int) -> Header | None:
    """The request that starts at `at`, or None if its parameters have not all come."""
    command = data[at]
    size = 1 + _PARAMETER_SIZES.get(command, 0)
    if at + size > len(data):
        return None
    value = int.from_bytes(data[at + 1 : at + size], "little")
    if command in (Command.O_SPIOP, _WRITE_N):
        return Header(command, size, value >> 24, value & 0xFFFFFF)
    return Header(command, size, value)
