"""The link protocol, spoken on every TCP port and pty. docs/link-protocol.md is its specification.

request: kind(1) length(2) body        reply: status(1) length(2) body
"""

from collections.abc import Iterable
from enum import IntEnum, IntFlag
from struct import Struct
from typing import NamedTuple

from dlpemu.common.errors import BusBusy, DlpemuError, Nak, WaitTimeout

VERSION = 1
DEFAULT_PORT = 7230
MAX_BODY = 0xFFFF
MAX_CALL = 48 << 20  # a control message sent in parts: room for a snapshot with a full flash

# The shell's client loads this module and little else, so it does without Construct.
HEADER = Struct(">BH")
BUS_SETTINGS = Struct(">BI")
I2C_MESSAGE = Struct(">BH")
TIME = Struct(">Q")
WAIT = Struct(">BQ")
PROGRESS = Struct(">QQ")  # the time reached, and when the board next has something to do
RATE = Struct(">I")
SERIAL_READ = Struct(">QH")  # a timeout, and the most bytes wanted
CAN_HEADER = Struct(">IBB")  # ID, flags and length
LINE_FORMAT = Struct(">BcB")  # data bits, parity as N, E or O, and stop bits
OWN_FRAME = 0x10  # beside the flags of a received CAN frame: the client sent it itself
RECEIVE_PIN = "RX"  # CHANNEL.RX is high while input waits for the client
UNDER_THIS_NAME = 2  # for SUBSCRIBE: changes carry the name as the client spelt it, not the signal's own
NOTHING_DUE = (1 << 64) - 1
UNKNOWN_KIND = "unknown request kind"  # how every release starts its refusal of a later release's request


class Kind(IntEnum):
    SPI = 0x01
    SPI_HOLD = 0x02
    I2C = 0x03
    VERSION = 0x04
    SELECT = 0x05
    CONFIGURE = 0x06
    AD3 = 0x07
    SET_PIN = 0x08
    GET_PIN = 0x09
    WAIT_PIN = 0x0A
    SUBSCRIBE = 0x0B
    ADVANCE = 0x0C
    CALL = 0x0D
    CALL_PART = 0x0E
    CALL_MORE = 0x0F
    NODE = 0x10
    NODE_FILE = 0x11
    ADVANCE_TO = 0x12
    I2C_START = 0x18
    I2C_WRITE = 0x19
    I2C_READ = 0x1A
    I2C_STOP = 0x1B
    USB = 0x20
    CHANNEL_OPEN = 0x28
    SERIAL_WRITE = 0x29
    SERIAL_READ = 0x2A
    CAN_SEND = 0x2B
    CAN_RECEIVE = 0x2C
    CAN_CANCEL = 0x2D


class CanFlag(IntFlag):
    EXTENDED = 1
    FD = 2
    BRS = 4
    REMOTE = 8


class Status(IntEnum):
    DONE = 0x00
    REFUSED = 0x01
    NAK = 0x02
    BUSY = 0x03
    TIMEOUT = 0x04
    CHANGE = 0x80  # unasked, after SUBSCRIBE
    EVENT = 0x81  # unasked, after the `watch` call


ERRORS: dict[int, type[DlpemuError]] = {Status.NAK: Nak, Status.BUSY: BusBusy, Status.TIMEOUT: WaitTimeout}


class Message(NamedTuple):
    """One I2C message: a write of `data`, or a read of `length` bytes."""

    address: int
    read: bool
    length: int
    data: bytes = b""


def frame(code: int, body: bytes = b"") -> bytes:
    if len(body) > MAX_BODY:
        raise DlpemuError(f"a frame carries at most {MAX_BODY} bytes, not {len(body)}")
    return HEADER.pack(code, len(body)) + body


def error_frame(error: DlpemuError) -> bytes:
    status = next((status for status, kind in ERRORS.items() if isinstance(error, kind)), Status.REFUSED)
    return frame(status, str(error)[:2000].encode(errors="replace"))


def is_foreign(header: bytes) -> bool:
    """HTTP and TLS: a web page can aim either at a local port, and must not get to act on the board."""
    return (header.isalpha() and header.isupper()) or header[:2] == b"\x16\x03"


def write_read(address: int, data: bytes, count: int) -> list[Message]:
    messages = [Message(address, False, len(data), data)] if data or not count else []
    return [*messages, Message(address, True, count)] if count else messages


def address_byte(address: int, read: bool) -> bytes:
    if not 0 <= address <= 0x7F:
        raise DlpemuError(f"an I2C address has seven bits, 0 to 0x7F, so it cannot be {address:#x}")
    return bytes([(address << 1) | bool(read)])


def pack_i2c(messages: Iterable[Message]) -> bytes:
    body = b""
    for address, read, length, data in messages:
        if not (0 <= address <= 0x7F and 0 <= length <= MAX_BODY):
            raise DlpemuError(f"an I2C message has an address up to 0x7F and up to {MAX_BODY} bytes")
        body += I2C_MESSAGE.pack(address << 1 | read, length) + data
    return body


def unpack_i2c(body: bytes) -> list[Message]:
    messages: list[Message] = []
    at = 0
    while at < len(body) or not messages:
        if at + I2C_MESSAGE.size > len(body):
            raise DlpemuError("an I2C message needs an address byte and a two-byte length")
        first, length = I2C_MESSAGE.unpack_from(body, at)
        at += I2C_MESSAGE.size
        read = bool(first & 1)
        data = b"" if read else body[at : at + length]
        if not read and len(data) < length:
            raise DlpemuError(f"an I2C write announces {length} bytes but has {len(data)}")
        messages.append(Message(first >> 1, read, length, data))
        at += len(data)
    if sum(message.length for message in messages if message.read) > MAX_BODY:
        raise DlpemuError(f"one I2C transaction reads at most {MAX_BODY} bytes")
    return messages
