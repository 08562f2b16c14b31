"""What a sleeping thread waits for, and so who could still wake it."""

import re
import signal
import struct
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

from dlpemu.host.bridges.linux.supervisor.machine import NAMES
from dlpemu.host.bridges.linux.supervisor.readiness import POLLFD
from dlpemu.host.bridges.linux.supervisor.threads import BadAddress, Steps, Syscall, Thread, int32

_ON_ONE_FILE = (
    *("read", "readv", "pread64", "recvfrom", "recvmsg", "recvmmsg", "accept", "accept4", "connect"),
    *("write", "writev", "sendto", "sendmsg", "sendmmsg"),
)
_INSIDE_KINDS = ("anon_inode:[eventfd]", "anon_inode:[pidfd]", "pipe:")
_TWO_INTS = struct.Struct("ii")
_MOST_FILES = 1024


class Waker(Enum):
    PROGRAM = auto()  # another of its threads
    SIGNAL = auto()
    BOARD = auto()
    OUTSIDE = auto()  # a terminal, or a process that we do not follow


class Cause(NamedTuple):
    waker: Waker
    text: str


class Causes:
    def __init__(
        self,
        inherited: Collection[str],
        streams: Mapping[str, str],
        node_of: Callable[[Thread, int], str | None],
    ) -> None:
        """`streams` lead to the board. `node_of` gives a node's path, or none for a timerfd, or None."""
        self._inherited = inherited
        self._streams = streams
        self._node_of = node_of
        self._socket_pairs: set[str] = set()

    def note_socket_pair(self, thread: Thread, family: int, kind: int, protocol: int, ends_at: int, *_: int) -> Steps:
        """Handle socketpair(), and remember both ends. Any other socket may lead outside the program."""
        result = yield Syscall("socketpair", family, kind, protocol, ends_at)
        if result == 0:
            self._socket_pairs.update(map(thread.link_of, thread.unpack(_TWO_INTS, ends_at)))
        return result

    def of(self, thread: Thread, call: list[int]) -> list[Cause]:
        if thread.is_stopped:
            return [Cause(Waker.SIGNAL, "SIGCONT")]
        if thread.is_in_vfork:
            return [Cause(Waker.PROGRAM, "a child process")]
        if not call:
            return []
        name, arguments = NAMES.get(call[0], f"system call {call[0]}"), call[1:]
        match name:
            case "futex" | "futex_wait" | "futex_waitv":
                return [Cause(Waker.PROGRAM, "a lock, a condition or another thread")]
            case "wait4" | "waitid":
                return [Cause(Waker.PROGRAM, "a child process")]
            case "pause" | "rt_sigsuspend" | "rt_sigtimedwait":
                return [Cause(Waker.SIGNAL, "a signal")]
        try:
            files = list(self._files(thread, name, arguments))
        except (BadAddress, OSError, LookupError):
            return [Cause(Waker.OUTSIDE, name)]
        return [self._of_file(thread, fd) for fd in files] or [Cause(Waker.SIGNAL, "a signal")]

    def _files(self, thread: Thread, name: str, arguments: list[int]) -> Iterator[int]:
        first = int32(arguments[0])
        if name in _ON_ONE_FILE or name.startswith("epoll_"):
            found = [first]
        elif name in ("poll", "ppoll"):
            table = thread.read(arguments[0], min(arguments[1] & 0xFFFFFFFF, _MOST_FILES) * POLLFD.size)
            found = [fd for fd, _, _ in POLLFD.iter_unpack(table) if fd >= 0]
        elif name in ("select", "pselect6"):
            size = thread.size_of_fd_set(first)
            sets = [int.from_bytes(thread.read(at, size), "little") for at in arguments[1:4] if at]
            found = [fd for fd in range(min(first, 8 * size)) if any(bits & (1 << fd) for bits in sets)]
        else:
            raise LookupError(name)
        for fd in found:  # which grows, as an epoll instance stands for what is in it
            if thread.link_of(fd) == "anon_inode:[eventpoll]":
                listing = Path(f"/proc/{thread.tid}/fdinfo/{fd}").read_text()
                found += {int(inner) for inner in re.findall(r"tfd:\s*(\d+)", listing)} - set(found)
            else:
                yield fd

    def _of_file(self, thread: Thread, fd: int) -> Cause:
        name = thread.link_of(fd)
        if (node := self._node_of(thread, fd)) is not None:
            return Cause(Waker.BOARD, node) if node else Cause(Waker.PROGRAM, "a timerfd that is not set")
        if name in self._streams:
            return Cause(Waker.BOARD, self._streams[name])
        if name in self._inherited:
            return Cause(Waker.OUTSIDE, name)
        if name == "anon_inode:[signalfd]":
            return Cause(Waker.SIGNAL, "a signal")
        if name.startswith(_INSIDE_KINDS) or not name:
            return Cause(Waker.PROGRAM, f"its own {'pipe' if name.startswith('pipe:') else 'event'} (descriptor {fd})")
        if name in self._socket_pairs:
            return Cause(Waker.PROGRAM, f"its own socket pair (descriptor {fd})")
        return Cause(Waker.OUTSIDE, f"a socket (descriptor {fd})" if name.startswith("socket:[") else name)


def catches_sigterm(thread: Thread) -> bool:
    return bool(int(thread.status("SigCgt") or "0", 16) & (1 << (signal.SIGTERM - 1)))


def describe(thread: Thread, causes: list[Cause]) -> str:
    name = "?"
    with suppress(OSError):
        name = Path(f"/proc/{thread.tid}/comm").read_text(errors="replace").strip()
    return f"{name} waits for {' or '.join(dict.fromkeys(cause.text for cause in causes))}"
