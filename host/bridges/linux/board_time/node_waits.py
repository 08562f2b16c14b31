"""Waits for our own files: those that the drivers ask for, such as a tty's VTIME, and a short cut for a lone thread.

A thread that really sleeps costs a ring, several stops and a look at /proc. If it is the only one, and waits only for
the board, the board is run while it is still stopped at its call. The ring is then owed, and is usually never needed,
as the next call reads the file.

With several threads, the ring of a tty or a CAN socket waits for its turn, as a deadline does.
"""

import select
from collections.abc import Callable, Sequence
from functools import partial

from dlpemu.emulator.masters.linux.file import File
from dlpemu.emulator.server.loop import Loop
from dlpemu.host.bridges.linux.board_time.pacer import Pacer
from dlpemu.host.bridges.linux.supervisor.readiness import POLLFD
from dlpemu.host.bridges.linux.supervisor.threads import Steps, Thread, Wait, int32

_SIGNALS_SIZE = 8
_MOST_FILES = 16
_READING = select.POLLIN | select.POLLRDNORM
_NEVER_FOUND = select.POLLPRI | select.POLLERR | select.POLLHUP  # but for a file of sysfs, which is seekable


class NodeWaits:
    def __init__(self, pacer: Pacer, loop: Loop, file_of: Callable[[Thread, int], File | None]) -> None:
        self._pacer = pacer
        self._loop = loop
        self._file_of = file_of
        self._watched: dict[File, bool] = {}  # by a lone thread: whether each would have rung
        self._owed: set[File] = set()
        self._awaiting_turn: set[File] = set()

    def wait_for_at_most(self, thread: Thread, fd: int, duration: int) -> Steps:
        """Wait for the server's byte, or with no descriptor only sleep. The result is poll()'s."""
        pacer = self._pacer
        deadline = pacer.now + duration
        if fd < 0 and pacer.sleep_alone(deadline):
            return 0
        if fd >= 0 and self.wait_alone(thread, fd, deadline):
            return 1
        if pacer.now >= deadline:
            return 0
        signals = thread.idle_signals().to_bytes(_SIGNALS_SIZE, "little")  # which would start the time afresh
        at = yield from thread.put(POLLFD.pack(int32(fd), select.POLLIN, 0) + signals)
        pacer.begin_wait(thread, deadline)
        result = yield Wait("ppoll", at, 1, 0, at + POLLFD.size, _SIGNALS_SIZE)
        pacer.end_wait(thread)
        return 0 if result < 0 and pacer.now >= deadline else result

    def wait_alone(self, thread: Thread, fd: int, deadline: int | None = None) -> bool:
        """Run the board for a call that has blocked, and tell whether it is time to make the call again."""
        file = self._file_of(thread, fd) if self._pacer.is_alone else None
        return bool(file and file.is_blocking and self._run_board([file], deadline)[1])

    def poll_alone(self, thread: Thread, table: int, count: int, deadline: int | None) -> int | None:
        """Answer a poll() for input on files that are all ours, or give None if the thread must really wait."""
        if not (self._pacer.is_alone and 0 < int32(count) <= _MOST_FILES):
            return None
        entries = [(fd, asked) for fd, asked, _ in POLLFD.iter_unpack(thread.read(table, int32(count) * POLLFD.size))]
        files: dict[int, File] = {}
        for fd, asked in entries:
            if fd >= 0:
                file = self._file_of(thread, fd)
                if not file or file.seekable or not asked & _READING or asked & ~(_READING | _NEVER_FOUND):
                    return None
                files[fd] = file
        has_timed_out = False
        if files and not any(file.readable for file in files.values()):
            has_timed_out, _ = self._run_board(list(files.values()), deadline)
        ready = {fd for fd, file in files.items() if file.readable}
        if not (ready or has_timed_out):
            return None
        thread.write(
            table, b"".join(POLLFD.pack(fd, asked, asked & _READING if fd in ready else 0) for fd, asked in entries)
        )
        return sum(fd in ready for fd, _ in entries)

    def withholds_ring(self, file: File) -> bool:
        """Take over a file's ring, if a lone thread waits for it, or if a thread that it woke could race another."""
        if file in self._watched:
            self._watched[file] = True
            self._loop.count_wake_up()
            return True
        if not (file.wakes_in_turn and self._pacer.has_threads) or file.rung:
            return False
        if file not in self._awaiting_turn:
            self._awaiting_turn.add(file)
            turns = self._pacer.turns
            turns.start(turns.deadline(partial(self._ring_in_turn, file, file.readable)), self._pacer.now, None)
        return True

    def ring_what_is_owed(self) -> None:
        """Make the descriptors true, before Linux is asked about them."""
        while self._owed:
            with self._loop:
                if (file := self._owed.pop()).readable:
                    file.ring_at_once()

    def _ring_in_turn(self, file: File, was_readable: bool) -> None:
        self._awaiting_turn.remove(file)
        if file.readable or not was_readable:  # or it has been read meanwhile
            file.ring_at_once()

    def _run_board(self, files: Sequence[File], deadline: int | None) -> tuple[bool, bool]:
        """Tell whether the deadline was reached, and whether one of the files would have rung."""
        with self._loop:
            self._watched = dict.fromkeys(files, False)
            try:
                has_timed_out = self._pacer.sleep_alone(deadline)
            finally:
                rung = {file for file, has_rung in self._watched.items() if has_rung}
                self._watched = {}
        self._owed |= rung
        return has_timed_out, bool(rung)
