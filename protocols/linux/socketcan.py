"""<linux/can.h>, <linux/can/raw.h> and <linux/can/bcm.h>."""

from enum import IntEnum, IntFlag
from struct import Struct

from dlpemu.protocols.can import LENGTHS, MAX_EXTENDED_ID, MAX_STANDARD_ID, CanFrame

AF_CAN = 29
CAN_RAW, CAN_BCM, CAN_ISOTP, CAN_J1939 = 1, 2, 6, 7
ARPHRD_CAN = 280
EFF_FLAG, RTR_FLAG, ERR_FLAG = 0x8000_0000, 0x4000_0000, 0x2000_0000
INV_FILTER = ERR_FLAG  # in a filter's ID
CANFD_BRS, CANFD_FDF = 0x01, 0x04

CAN_MTU, CANFD_MTU = 16, 72  # the sizes of struct can_frame and struct canfd_frame
FRAME_HEAD = Struct("<IBB2x")  # ID with its flags, length, and an FD frame's flags. The data follows
SOCKADDR = Struct("<H2xi")  # family and interface: all of struct sockaddr_can that these protocols use
FILTER = Struct("<II")  # ID and mask

SOL_CAN_RAW = 101
RAW_FILTER_MAX = 512


class RawOption(IntEnum):
    FILTER = 1
    ERR_FILTER = 2
    LOOPBACK = 3
    RECV_OWN_MSGS = 4
    FD_FRAMES = 5
    JOIN_FILTERS = 6


BCM_HEAD = Struct("<III4xqqqqII")  # opcode, flags, count, ival1, ival2, ID, nframes. The frames follow
BCM_MAX_NFRAMES = 256


class BcmOp(IntEnum):
    TX_SETUP = 1
    TX_DELETE = 2
    TX_READ = 3
    TX_SEND = 4
    RX_SETUP = 5
    RX_DELETE = 6
    RX_READ = 7
    TX_STATUS = 8
    TX_EXPIRED = 9
    RX_STATUS = 10
    RX_TIMEOUT = 11
    RX_CHANGED = 12


class BcmFlag(IntFlag):
    SETTIMER = 0x001
    STARTTIMER = 0x002
    TX_COUNTEVT = 0x004
    TX_ANNOUNCE = 0x008
    TX_CP_CAN_ID = 0x010
    RX_FILTER_ID = 0x020
    RX_CHECK_DLC = 0x040
    RX_NO_AUTOTIMER = 0x080
    RX_ANNOUNCE_RESUME = 0x100
    TX_RESET_MULTI_IDX = 0x200
    RX_RTR_FRAME = 0x400
    CAN_FD_FRAME = 0x800


def id_of(packed: bytes) -> int:
    """Give a packed frame's ID, with its flags."""
    return int.from_bytes(packed[:4], "little")


def length_of(packed: bytes) -> int:
    return packed[4]


def is_valid(packed: bytes) -> bool:
    return len(packed) in (CAN_MTU, CANFD_MTU) and length_of(packed) <= len(packed) - FRAME_HEAD.size


def pack_frame(frame: CanFrame) -> bytes:
    flagged_id = frame.id | (EFF_FLAG if frame.extended else 0) | (RTR_FLAG if frame.remote else 0)
    flags = (CANFD_FDF if frame.fd else 0) | (CANFD_BRS if frame.brs else 0)
    packed = FRAME_HEAD.pack(flagged_id, len(frame.data), flags) + frame.data
    return packed.ljust(CANFD_MTU if frame.fd else CAN_MTU, b"\0")


def unpack_frame(packed: bytes) -> CanFrame:
    """Give the frame that a controller sends for a valid struct: it cuts the ID, and rounds an FD length up."""
    flagged_id, length, flags = FRAME_HEAD.unpack_from(packed)
    extended, fd = bool(flagged_id & EFF_FLAG), len(packed) == CANFD_MTU
    remote = bool(flagged_id & RTR_FLAG) and not fd
    data = bytes(length) if remote else packed[FRAME_HEAD.size : FRAME_HEAD.size + length]
    if length not in LENGTHS:
        data = data.ljust(min(allowed for allowed in LENGTHS if allowed > length), b"\0")
    number = flagged_id & (MAX_EXTENDED_ID if extended else MAX_STANDARD_ID)
    return CanFrame(number, data, extended, fd, fd and bool(flags & CANFD_BRS), remote)
