"""Linux's error numbers and request codes (<asm-generic/errno.h>, <asm-generic/ioctl.h>).

They are spelled out because the server may run on another system, whose own numbers differ.
"""

import struct
from enum import IntEnum

from construct import Construct, Struct

NONE, WRITE, READ, READ_WRITE = 0, 1, 2, 3  # as the program sees it


class Errno(IntEnum):
    EPERM = 1
    ENOENT = 2
    EINTR = 4
    EIO = 5
    ENXIO = 6
    E2BIG = 7
    EBADF = 9
    EAGAIN = 11
    EACCES = 13
    EFAULT = 14
    EBUSY = 16
    ENODEV = 19
    EINVAL = 22
    ENOTTY = 25
    ESPIPE = 29
    EDOM = 33
    EBADMSG = 74
    ENOTSOCK = 88
    EMSGSIZE = 90
    EPROTOTYPE = 91
    ENOPROTOOPT = 92
    EPROTONOSUPPORT = 93
    EOPNOTSUPP = 95
    ENOBUFS = 105
    EISCONN = 106
    ENOTCONN = 107
    ETIMEDOUT = 110
    EREMOTEIO = 121


def request_code(direction: int, group: int, number: int, argument: Construct | None = None) -> int:
    size = argument.sizeof() if argument else 0
    return (direction << 30) | (size << 16) | (group << 8) | number


def size_of(request: int) -> int:
    return (request >> 16) & 0x3FFF


def without_size(request: int) -> int:
    return request & 0xC000FFFF


def group_of(request: int) -> int:
    return (request >> 8) & 0xFF


def packer(schema: Struct) -> struct.Struct:
    """Make a Struct of a schema of plain integers, for hot paths. A property test holds the two equal."""
    return struct.Struct("<" + "".join(field.subcon.fmtstr[1:] for field in schema.subcons))
