"""How a front end forwards a system call on a node: the bodies of the link's NODE request and its reply.

request: op(4) handle(4) a(8) b(8) c(8), then records that copy the memory which the call points to
reply:   result(8), as a system call gives it, then records of what the front end must do
record:  effect(4) size(4) address(8) data

Numbers are little-endian. The preloaded library's library.h has the same layout and numbers.
"""

from collections.abc import Iterable
from enum import IntEnum
from struct import Struct

REQUEST = Struct("<IIQQQ")
RESULT = Struct("<q")
RECORD = Struct("<IIQ")
_RECORD_SIZE = RECORD.size
HANDLE = Struct("<I")
ARGUMENTS = Struct("<5Q")  # of a call on a socket, after the descriptor
MAX_DATA = 64_000  # bytes of one call in each direction, which leaves room in a frame for their records
NO_OFFSET = (1 << 64) - 1  # for a read or write at the file's own position
O_ACCMODE, O_NONBLOCK = 0o3, 0o4000
TIMED_OUT = 0x100  # added to the op of a call that is made again because its WAIT has run out


class Op(IntEnum):
    # On a path, which is the `b` bytes at address `a`
    OPEN = 1  # c: the access mode and O_NONBLOCK. It gives no NEW_FILE for a folder or a link, whose stand-in serves
    STAT = 2  # gives the device number, or 0 for a path that is no device
    # On no file. An IOCTL on none asks about a network interface, and gives EBADF unless that is the board's
    SOCKET = 11  # of the CAN family. a: type, b: protocol, c: O_NONBLOCK
    # On an open file
    PATH = 3  # a: buffer. Writes the file's path, and gives its access mode
    READ = 4  # a: buffer, b: size, c: offset
    WRITE = 5  # the same
    SEEK = 6  # a: offset, b: whence
    IOCTL = 7  # a: request, b: argument
    FLOCK = 8  # a: operation
    LOCK = 9  # a: fcntl's command, b: its struct flock, c: the process ID
    WRITABLE = 10  # gives 0 if poll() never finds it writable, and else 1
    SET_BLOCKING = 12  # a: 0 now that O_NONBLOCK is set, or 1
    SOCKET_CALL = 13  # a: which, as in socketcall(2). The first record holds its ARGUMENTS


class Effect(IntEnum):
    """What a front end must do. A descriptor is a connection, which holds one byte while poll() should wake."""

    MEMORY = 0  # these bytes are, or are to be put, at `address`
    COMPLAIN = 1  # print this line on standard error
    NEW_FILE = 2  # connect a descriptor to this handle, and put it at `address` or, with none, in the result
    TAKE_RING = 3  # receive the byte that was rung
    TAKE_URGENT = 4  # receive the urgent byte, and call again
    # A signal ends a WAIT or a SLEEP as SA_RESTART says, or, if the result is EINTR, whatever that says
    WAIT = 5  # unless the call may not block, wait for the next ring, or any `address` ns, and call again
    MISSING = 6  # the call needs memory that was not sent: at `address`, as many bytes as the data says
    SLEEP = 7  # sleep for `address` ns. Then call again if the result is EAGAIN


Record = tuple[int, int, bytes]  # effect, address, data


def pack_records(records: Iterable[Record]) -> bytes:
    body = b""
    for effect, address, data in records:
        body += RECORD.pack(effect, len(data), address) + data
    return body


def unpack_records(body: bytes, at: int) -> list[Record]:
    records, end = [], len(body)
    while at < end:
        effect, size, address = RECORD.unpack_from(body, at)
        at += _RECORD_SIZE + size
        records.append((effect, address, body[at - size : at]))
    return records
