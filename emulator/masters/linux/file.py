"""An open file, and the system call that is being made on it."""

from collections.abc import Callable
from typing import Any, Protocol

from construct import Construct

from dlpemu.protocols.linux.calls import Effect, Record
from dlpemu.protocols.linux.ioctl import Errno, group_of

READ_ONLY, WRITE_ONLY, READ_WRITE = 0, 1, 2
_MEMORY = int(Effect.MEMORY)


class Failure(Exception):
    """The call fails with this errno. `why` goes to standard error, where a real SoC might have done better."""

    def __init__(self, errno: Errno, why: str = "") -> None:
        self.errno, self.why = errno, why


class WouldBlock(Exception):
    """The call can go on only once the file rings. After a `timeout`, in ns, it is made again anyway."""

    def __init__(self, timeout: int = 0, restarts: bool = True) -> None:
        self.timeout = timeout
        self.restarts = restarts  # after a signal's handler that has SA_RESTART


class NotSent(Exception):
    """The front end did not copy these bytes, or could not: (address, size)."""


class Doorbell(Protocol):
    """The server's end of the connection that a program holds as its descriptor."""

    def ring(self, urgent: bool = False) -> None: ...
    def is_gone(self) -> bool: ...


class Process:
    """One process of the program. It owns record locks, and files until they have a descriptor."""

    def __init__(self, is_gone: Callable[[], bool] = lambda: False) -> None:
        self.is_gone = is_gone


class Call:
    """One system call's view of the calling process."""

    __slots__ = ("copies", "effects", "has_timed_out", "new_file", "process")

    def __init__(self, process: Process, copies: list[Record]) -> None:
        self.process, self.copies = process, copies
        self.effects: list[Record] = []
        self.new_file: tuple[File, int] | None = None  # and the address for its descriptor
        self.has_timed_out = False  # it is being made again, as its wait has run out

    def read(self, address: int, size: int) -> bytes:
        for _, start, data in self.copies:
            if start == address and size <= len(data):
                return data[:size]
        if size:
            raise NotSent(address, size)
        return b""

    def write(self, address: int, data: bytes) -> None:
        if data:
            self.effects.append((_MEMORY, address, data))

    def sleep(self, duration: int) -> None:
        """Have the caller sleep before it goes on. If the call fails with EAGAIN, it is then made again."""
        self.effects.append((Effect.SLEEP, duration, b""))

    def parse(self, schema: Construct, address: int) -> Any:
        return schema.parse(self.read(address, schema.sizeof()))


class File:
    """What open() gives. Every copy of the descriptor, in any process, shares it. Methods return the call's result."""

    sees_other_files = False  # whether its calls depend on which files are still open
    seekable = False
    wakes_in_turn = False  # on the program clock: its input often comes while another thread is running
    writable = True  # as poll() finds it, at any time

    def __init__(self, path: str) -> None:
        self.path = path
        self.handle = 0
        self.access = READ_ONLY
        self.is_blocking = True
        self.position = 0
        self.device: object = self  # what a lock on this file locks
        self.creator: Process | None = None
        self.doorbell: Doorbell | None = None
        self.rung = False
        self.withholds_ring: Callable[[File], bool] = lambda file: False
        self.readable = True  # as poll() says of any driver that has nothing to wait for

    @property
    def is_closed(self) -> bool:
        """Whether the program has closed it, which the server's loop may not have noticed yet."""
        return bool(self.doorbell and self.doorbell.is_gone())

    def read(self, call: Call, address: int, size: int, offset: int | None) -> int:
        raise Failure(Errno.EINVAL)

    def write(self, call: Call, address: int, size: int, offset: int | None) -> int:
        raise Failure(Errno.EINVAL)

    def ioctl(self, call: Call, request: int, argument: int) -> int:
        raise self.unknown(request, Errno.ENOTTY)

    def socket_call(self, call: Call, which: int, arguments: tuple[int, ...]) -> int:
        raise Failure(Errno.ENOTSOCK)

    def release(self) -> None:
        """The last copy of the descriptor has been closed."""

    def attach(self, doorbell: Doorbell) -> None:
        self.doorbell = doorbell
        if self.readable:
            self.ring()

    def ring(self) -> None:
        if not self.withholds_ring(self):
            self.ring_at_once()

    def ring_at_once(self) -> None:
        if self.doorbell and not self.rung:
            self.rung = True
            self.doorbell.ring()

    def update_ring(self, call: Call, blocks: bool = False) -> None:
        """Leave a byte in the descriptor if the file is readable, and none if it is not or the caller must wait."""
        if self.readable and not blocks:
            self.ring()
        elif self.rung:
            self.rung = False
            call.effects.append((Effect.TAKE_RING, 0, b""))

    def unknown(self, request: int, errno: Errno) -> Failure:
        if group_of(request) == ord("T"):  # runtimes ask every file whether it is a terminal
            return Failure(Errno.ENOTTY)
        return Failure(errno, f"{self.path}: ioctl 0x{request:08X} is not supported")
