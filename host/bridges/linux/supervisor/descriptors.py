"""Calls on a descriptor that is one of ours, and doing what the drivers' reply says (protocols/linux/calls.py)."""

import errno
import fcntl
import os
import select
import socket
import struct
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from dlpemu.common.values import SECOND
from dlpemu.host.bridges.linux.supervisor.forwarding import Forwarder, Reply
from dlpemu.host.bridges.linux.supervisor.threads import (
    AGAIN,
    ERESTARTSYS,
    INTERRUPTED,
    IOVEC,
    Handler,
    Steps,
    Syscall,
    Thread,
    Wait,
    int32,
)
from dlpemu.host.bridges.linux.supervisor.tracer import Tracer
from dlpemu.protocols import link
from dlpemu.protocols.linux.calls import HANDLE, NO_OFFSET, TIMED_OUT, Effect, Op

_ERESTARTNOHAND = 514  # EINTR if a handler runs, and else a restart
_FIONBIO = 0x5421
_FOR_NO_DRIVER = (_FIONBIO, 0x5450, 0x5451)  # with FIONCLEX and FIOCLEX
_LOCK_COMMANDS = (5, 6, 7, 36, 37, 38)
_MOST_PARTS = 1024
_MOST_REMEMBERED = 4096  # sockets, before we look for those that have been closed
_MEMORY, _IOCTL = int(Effect.MEMORY), int(Op.IOCTL)


class Descriptors:
    def __init__(self, tracer: Tracer, forwarder: Forwarder, server: tuple[str, int]) -> None:
        self._tracer, self._forward = tracer, forwarder.forward
        self._family, self._server = _socket_address(*server)
        self._handles: dict[str, int] = {}  # by the socket's name in /proc
        self.on_call: Callable[[], None] | None = None
        self.wait_for_at_most: Callable[[Thread, int, int], Steps] = _wait_on_the_wall_clock
        self.wait_alone: Callable[[Thread, int], bool] = lambda thread, fd: False  # a short cut, which may end the wait
        tracer.on_process_exit.append(forwarder.end)

    def handlers(self) -> dict[str, Handler]:
        return {
            "ioctl": self._ioctl,
            "read": partial(self._read_or_write, Op.READ, False),
            "write": partial(self._read_or_write, Op.WRITE, False),
            "pread64": partial(self._read_or_write, Op.READ, True),
            "pwrite64": partial(self._read_or_write, Op.WRITE, True),
            "readv": partial(self._vector, Op.READ, False),
            "writev": partial(self._vector, Op.WRITE, False),
            **dict.fromkeys(("preadv", "preadv2"), partial(self._vector, Op.READ, True)),
            **dict.fromkeys(("pwritev", "pwritev2"), partial(self._vector, Op.WRITE, True)),
            "lseek": lambda thread, fd, offset, whence, *_: self.call(thread, Op.SEEK, fd, offset % (1 << 64), whence),
            "flock": lambda thread, fd, operation, *_: self.call(thread, Op.FLOCK, fd, operation),
            "fcntl": self._fcntl,
            "sendfile": lambda thread, to, source, *_: self._refuse_to_splice(thread, to, source),
            "splice": lambda thread, source, _, to, *rest: self._refuse_to_splice(thread, to, source),
        }

    def inherit(self, fd: int, handle: int) -> None:
        """Take note of a file of ours that this process has opened for the program."""
        self._handles[os.readlink(f"/proc/self/fd/{fd}")] = handle

    def handle_of(self, thread: Thread, fd: int) -> int:
        return self._handles.get(thread.link_of(fd), 0) if self._handles else 0

    def is_never_writable(self, thread: Thread, fd: int) -> bool:
        handle = self.handle_of(thread, fd)
        return bool(handle) and self._forward(thread, Op.WRITABLE, handle, 0, 0, 0)[0] == 0

    def path_of(self, thread: Thread, fd: int) -> tuple[str, int]:
        """Give the path and the access mode of a file of ours. Any other has no path."""
        if handle := self.handle_of(thread, fd):
            access, effects = self._forward(thread, Op.PATH, handle, 0, 0, 0)
            for effect, _, data in effects:
                if effect == Effect.MEMORY:
                    return data.rstrip(b"\0").decode(), access
        return "", 0

    def obey(
        self,
        thread: Thread,
        reply: Reply,
        fd: int = -1,
        flags: int = os.O_CLOEXEC,
        is_lock: bool = False,
        again: Callable[[int], Reply] | None = None,
    ) -> Steps:
        """Carry out a reply's effects. `flags` are for a new descriptor, and `again` repeats the call, with a flag."""
        result, effects = reply
        for effect, address, data in effects:
            if effect == Effect.MEMORY:
                thread.write(address, data)
            elif effect == Effect.COMPLAIN:
                yield Syscall("write", 2, (yield from thread.put(data)), len(data))
            elif effect == Effect.NEW_FILE:
                result = yield from self._connect(thread, data, flags)
                if address and result >= 0:
                    thread.write(address, struct.pack("i", result))
                    result = 0
            elif effect == Effect.TAKE_RING:
                while (yield Syscall("recvfrom", fd, 0, 1, socket.MSG_TRUNC, 0, 0)) == -errno.EAGAIN:
                    continue  # it is on its way
            elif effect == Effect.TAKE_URGENT:
                yield Syscall("recvfrom", fd, 0, 1, socket.MSG_TRUNC | socket.MSG_OOB | socket.MSG_DONTWAIT, 0, 0)
                result = AGAIN
        waits: dict[int, int] = {effect: time for effect, time, _ in effects if effect in (Effect.WAIT, Effect.SLEEP)}
        if Effect.SLEEP in waits:
            was_interrupted = (yield from self.wait_for_at_most(thread, -1, waits[Effect.SLEEP])) < 0
            return result if result != -errno.EAGAIN else -ERESTARTSYS if was_interrupted else AGAIN
        if not waits:
            return result
        if waits[Effect.WAIT] and again:
            if rung := (yield from self.wait_for_at_most(thread, fd, waits[Effect.WAIT])):
                return AGAIN if rung > 0 else -_ERESTARTNOHAND if result == -errno.EINTR else -ERESTARTSYS
            return (yield from self.obey(thread, again(TIMED_OUT), fd))
        if len(effects) > 1:
            return AGAIN
        if again and self.wait_alone(thread, fd):
            return (yield from self.obey(thread, again(0), fd))
        return (yield from _wait_for_ring(thread, fd, is_lock))

    def call(
        self, thread: Thread, op: int, fd: int, a: int, b: int = 0, c: int = 0, given: bytes = b""
    ) -> int | Steps | None:
        """Serve a call, if the descriptor is one of ours."""
        if not (handle := self.handle_of(thread, fd)):
            return None
        if self.on_call:
            self.on_call()
        result, effects = self._forward(thread, op, handle, a, b, c, given)
        for at, (effect, address, data) in enumerate(effects):  # most replies have nothing else
            if effect != _MEMORY:
                again = partial(self._again, thread, op, handle, a, b, c, given)
                return self.obey(thread, (result, effects[at:]), fd, is_lock=op in (Op.FLOCK, Op.LOCK), again=again)
            thread.write(address, data)
        return result

    def _again(self, thread: Thread, op: int, handle: int, a: int, b: int, c: int, given: bytes, flag: int) -> Reply:
        return self._forward(thread, op | flag, handle, a, b, c, given)

    def _ioctl(self, thread: Thread, fd: int, request: int, argument: int, *_: int) -> int | Steps | None:
        if request == _FIONBIO and self.handle_of(thread, fd):
            self.call(thread, Op.SET_BLOCKING, fd, not any(thread.read(argument, 4)))
        return None if request in _FOR_NO_DRIVER else self.call(thread, _IOCTL, fd, request, argument % (1 << 64))

    def _read_or_write(
        self, op: Op, has_offset: bool, thread: Thread, fd: int, buffer: int, size: int, offset: int, *_: int
    ) -> int | Steps | None:
        return self.call(thread, op, fd, buffer, size % (1 << 64), offset % (1 << 64) if has_offset else NO_OFFSET)

    def _vector(
        self, op: Op, has_offset: bool, thread: Thread, fd: int, table: int, count: int, offset: int, *_: int
    ) -> Steps | None:
        """Serve readv() or writev() one part at a time, as these drivers do."""

        def each_part() -> Steps:
            total = 0
            for buffer, size in IOVEC.iter_unpack(thread.read(table, min(int32(count), _MOST_PARTS) * IOVEC.size)):
                at = offset + total if has_offset and offset >= 0 else NO_OFFSET
                result, effects = self._forward(thread, op, handle, buffer, size, at) if size else (0, [])
                if total:  # having read something, it does not wait for more
                    effects = [record for record in effects if record[0] != Effect.WAIT]
                again = partial(self._again, thread, op, handle, buffer, size, at, b"")
                done = yield from self.obey(thread, (result, effects), fd, again=again)
                if done < 0:
                    return total or done
                total += done
                if done < size:
                    break
            return total

        handle = self.handle_of(thread, fd)
        return each_part() if handle and int32(count) >= 0 else None

    def _refuse_to_splice(self, thread: Thread, *files: int) -> int | None:
        """Refuse to splice a node. Callers then fall back on read() and write()."""
        return -errno.EINVAL if any(self.handle_of(thread, fd) for fd in files) else None

    def _fcntl(self, thread: Thread, fd: int, command: int, argument: int, *_: int) -> int | Steps | None:
        def with_access(access: int) -> Steps:
            flags = yield Syscall("fcntl", fd, command)
            return (flags & ~os.O_ACCMODE) | access

        if int32(command) in _LOCK_COMMANDS:
            return self.call(thread, Op.LOCK, fd, command, argument, thread.process.pid)
        if int32(command) == fcntl.F_SETFL:
            self.call(thread, Op.SET_BLOCKING, fd, not argument & os.O_NONBLOCK)
        path, access = self.path_of(thread, fd) if int32(command) == fcntl.F_GETFL else ("", 0)
        return with_access(access) if path else None

    def _connect(self, thread: Thread, handle: bytes, flags: int) -> Steps:
        greeting = link.frame(link.Kind.NODE_FILE, handle)
        at = yield from thread.put(greeting + self._server)
        fd = yield Syscall("socket", self._family, socket.SOCK_STREAM | (flags & os.O_CLOEXEC), 0)
        if fd < 0:
            return fd
        yield Syscall("connect", fd, at + len(greeting), len(self._server))
        yield Syscall("sendto", fd, at, len(greeting), socket.MSG_NOSIGNAL, 0, 0)
        received = yield Syscall("recvfrom", fd, at, link.HEADER.size, socket.MSG_WAITALL, 0, 0)
        if received != link.HEADER.size or thread.read(at, received) != link.frame(link.Status.DONE):
            yield Syscall("close", fd)
            return -errno.EIO
        if flags & os.O_NONBLOCK:
            yield Syscall("fcntl", fd, fcntl.F_SETFL, os.O_NONBLOCK)
        self._forget_closed_sockets()
        (self._handles[thread.link_of(fd)],) = HANDLE.unpack(handle)
        return fd

    def _forget_closed_sockets(self) -> None:
        if len(self._handles) >= _MOST_REMEMBERED:
            still_open = set()
            for thread in self._tracer.threads.values():
                with suppress(OSError):
                    still_open |= {thread.link_of(int(fd)) for fd in os.listdir(f"/proc/{thread.tid}/fd")}
            self._handles = {name: handle for name, handle in self._handles.items() if name in still_open}


def _wait_for_ring(thread: Thread, fd: int, is_lock: bool) -> Steps:
    """Wait for the server's byte. recv() heeds O_NONBLOCK as a driver's read() would; a lock does not."""
    if not is_lock:
        result = yield Wait("recvfrom", fd, 0, 1, socket.MSG_PEEK | socket.MSG_TRUNC, 0, 0)
    else:
        at = yield from thread.put(struct.pack("ihh", int32(fd), select.POLLIN, 0))
        result = yield Wait("ppoll", at, 1, 0, 0)
    if result in INTERRUPTED:
        return -ERESTARTSYS
    return result if result == -errno.EAGAIN else AGAIN


def _wait_on_the_wall_clock(thread: Thread, fd: int, duration: int) -> Steps:
    """Wait for the server's byte, or with no descriptor only sleep. The result is poll()'s."""
    at = yield from thread.put(struct.pack("ihhqq", int32(fd), select.POLLIN, 0, *divmod(duration, SECOND)))
    return (yield Wait("ppoll", at, 1, at + 8, 0))


def _socket_address(host: str, port: int) -> tuple[int, bytes]:
    """Give the family and the struct sockaddr."""
    if ":" in host:
        family, rest = socket.AF_INET6, bytes(4) + socket.inet_pton(socket.AF_INET6, host) + bytes(4)
    else:
        family, rest = socket.AF_INET, socket.inet_aton(host) + bytes(8)
    return family, struct.pack("H", family) + port.to_bytes(2) + rest
