"""The program's deadlines, and the order in which they wake it.

Threads that run side by side reach the board in any order. So a deadline that has come waits for its turn, which the
pacer gives when all else sleeps, or when it has waited too long. Deadlines that fall together go by their threads'
places in the family, which are the same in every run.
"""

from collections.abc import Callable, Mapping
from itertools import count

from dlpemu.common.values import MS
from dlpemu.emulator.core.clock import Clock
from dlpemu.emulator.server.loop import Loop
from dlpemu.host.bridges.linux.supervisor.threads import Thread

_LONGEST_OVERDUE = 1 * MS  # for which a thread whose time has come lets a running one go on


class Deadline:
    def __init__(self, clock: Clock, on_due: Callable[["Deadline"], None], wake: Callable[[], None]) -> None:
        self.timer = clock.scratch_timer(lambda: on_due(self))
        self.wake = wake
        self.is_urgent = False
        self.time = self.number = 0
        self.thread: Thread | None = None  # which started it

    def order(self) -> tuple[int, list[int], int]:
        return self.time, self.thread.lineage if self.thread else [], self.number


class Turns:
    def __init__(self, clock: Clock, loop: Loop, threads: Mapping[int, Thread]) -> None:
        self._clock = clock
        self._loop = loop
        self._threads = threads
        self._count = count()
        self._last_turn = 0  # when it was given
        self.pending: set[Deadline] = set()  # all that are set
        self.due: set[Deadline] = set()  # those that wait for their turn

    def deadline(self, wake: Callable[[], None], *, is_urgent: bool = False) -> Deadline:
        """Make one that is not set.

        An urgent one is a timer's or a signal's, which the program would miss if it came late. With a single thread,
        it needs no turn. Any other is woken only by the supervisor's own thread.
        """
        deadline = Deadline(self._clock, self._on_due, wake)
        deadline.is_urgent = is_urgent
        return deadline

    def start(self, deadline: Deadline, time: int, thread: Thread | None) -> None:
        with self._loop:
            self.cancel(deadline)
            deadline.time, deadline.thread = time, thread
            deadline.number = next(self._count)
            self.pending.add(deadline)
            if time > self._clock.now:
                deadline.timer.start(time - self._clock.now)
            else:
                self._on_due(deadline)

    def cancel(self, deadline: Deadline) -> None:
        with self._loop:
            deadline.timer.cancel()
            self.pending.discard(deadline)
            self.due.discard(deadline)

    def is_due(self, thread: Thread) -> bool:
        with self._loop:
            return any(deadline.thread is thread for deadline in self.due)

    def give_next(self) -> None:
        with self._loop:
            if self.due:
                self.give(min(self.due, key=Deadline.order))

    def overdue(self) -> Deadline | None:
        """Find the first that has waited too long for a running thread to go to sleep."""
        with self._loop:
            late = [deadline for deadline in self.due if self._is_overdue(deadline)]
            return min(late, key=Deadline.order, default=None)

    def give(self, deadline: Deadline) -> None:
        with self._loop:
            self.cancel(deadline)
            self._last_turn = self._clock.now
            deadline.wake()
            self._loop.count_wake_up()

    def _is_overdue(self, deadline: Deadline) -> bool:
        patience = 0 if deadline.is_urgent else _LONGEST_OVERDUE
        return self._clock.now > max(deadline.time, self._last_turn) + patience

    def _on_due(self, deadline: Deadline) -> None:
        if deadline.is_urgent and len(self._threads) == 1:
            self.give(deadline)
        else:
            self.due.add(deadline)
