"""Seeing what a program writes to the standard output and error that it was started with. It still goes there."""

from collections.abc import Callable
from functools import partial

from dlpemu.host.bridges.linux.supervisor.descriptors import Descriptors
from dlpemu.host.bridges.linux.supervisor.threads import IOVEC, Handler, Thread, int32

_STREAMS = {1: "stdout", 2: "stderr"}


class Output:
    def __init__(self, descriptors: Descriptors, record: Callable[[str, bytes], None]) -> None:
        """`record` takes the name of a stream, and the bytes that a call has written to it."""
        self._descriptors = descriptors
        self._record = record
        self._files: dict[int, str] = {}  # the two, as /proc names them
        self.on_piped: Callable[[Thread], None] = lambda _: None  # for a write to a later stage of a pipeline

    def handlers(self) -> dict[str, Handler]:
        return {"write": partial(self._write, False), "writev": partial(self._write, True)}

    def after_exec(self, thread: Thread) -> None:
        if not self._files:  # a serial channel in their place has events of its own
            self._files = {fd: "" if self._descriptors.handle_of(thread, fd) else thread.link_of(fd) for fd in _STREAMS}

    def _write(self, is_vector: bool, thread: Thread, fd: int, address: int, count: int, *_: int) -> None:
        def record(written: int) -> None:
            data = b""
            for index in range(int32(count) if is_vector else 1):
                if len(data) >= written:
                    break
                start, size = thread.unpack(IOVEC, address + index * IOVEC.size) if is_vector else (address, count)
                data += thread.read(start, min(size, written - len(data)))
            self._record(stream, data)

        fd, name = int32(fd), thread.link_of(fd)
        if not name or (name == "/dev/null" and fd not in _STREAMS):
            return
        # Both may be one terminal, and a shell's `>&2` puts one in the other's place.
        if stream := next((_STREAMS[own] for own in (fd, 1, 2) if self._files.get(own) == name), ""):
            thread.afterwards(record)
        elif fd in _STREAMS and name.startswith("pipe:"):
            self.on_piped(thread)
