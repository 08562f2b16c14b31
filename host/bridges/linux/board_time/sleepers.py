"""Telling from /proc whether every thread of the program sleeps."""

import os
from collections.abc import Collection
from contextlib import suppress

from dlpemu.host.bridges.linux.supervisor.machine import MACHINE
from dlpemu.host.bridges.linux.supervisor.threads import Thread, refuse_if_hidden

_WRITES = {MACHINE.numbers[name] for name in ("write", "writev", "sendto", "sendmsg")}
_MOST_KEPT_OPEN = 300


class Sleepers:
    def __init__(self, outputs: Collection[str]) -> None:
        """`outputs` are the files that the program was started with, as /proc names them."""
        self._outputs = outputs
        self._open: dict[tuple[Thread, str], int] = {}
        self._seen_asleep: dict[Thread, bytes] = {}  # its scheduler's counts then

    def are_all_asleep(self, threads: list[Thread], held: Collection[Thread]) -> bool:
        """Tell whether all sleep at one instant. One that ran between two looks would show in its counts."""
        try:
            counts = []
            for thread in threads:
                counts.append(self._read(thread, "schedstat"))
                if thread not in held and not self._is_asleep(thread, counts[-1], threads):
                    return False
            return len(threads) == 1 or counts == [self._read(thread, "schedstat") for thread in threads]
        except PermissionError:
            refuse_if_hidden(thread.tid)
            return False
        except (OSError, IndexError):  # it is ending
            return False

    def call_of(self, thread: Thread) -> list[int]:
        """Read the number and the arguments of the call that a thread sleeps in, if it does."""
        words = self._read(thread, "syscall").split()
        return [int(word, 0) for word in words[:7]] if len(words) > 7 else []

    def cpu_time(self, threads: list[Thread]) -> int:
        with suppress(OSError, ValueError, IndexError):
            return sum(int(self._read(thread, "schedstat").split()[0]) for thread in threads)
        return 0

    def forget(self, thread: Thread) -> None:
        self._seen_asleep.pop(thread, None)
        for name in ("stat", "schedstat", "syscall"):
            with suppress(KeyError):
                os.close(self._open.pop((thread, name)))

    def _is_asleep(self, thread: Thread, counts: bytes, threads: list[Thread]) -> bool:
        state = self._read(thread, "stat").rpartition(b") ")[2][:1]
        if state == b"Z":  # a first thread that has exited stays so until the others have
            others = [other for other in threads if other.process is thread.process and other is not thread]
            return thread.tid == thread.process.pid and bool(others)
        if state == b"D" and thread.is_in_vfork:  # until its child calls exec or exits
            return True
        if state != b"S":
            return thread.is_stopped and state == b"t"
        if self._seen_asleep.get(thread) != counts:
            # The state is set before the thread's last look at what it waits for. This file is only read after it.
            call = self.call_of(thread)
            if not call or (call[0] in _WRITES and thread.link_of(call[1]) in self._outputs):
                return False  # a slow reader of its output must not cost it board time
            self._seen_asleep[thread] = counts
        return True

    def _read(self, thread: Thread, name: str) -> bytes:
        if (fd := self._open.get((thread, name))) is not None:
            return os.pread(fd, 512, 0)
        fd = os.open(f"/proc/{thread.process.pid}/task/{thread.tid}/{name}", os.O_RDONLY)
        if len(self._open) < _MOST_KEPT_OPEN:
            self._open[thread, name] = fd
            return os.pread(fd, 512, 0)
        with open(fd, "rb", buffering=0) as file:
            return file.read(512)
