"""Deciding when board time moves: when the whole program sleeps, or spins."""

import os
import signal
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from time import monotonic

from dlpemu.common.values import SECOND, US
from dlpemu.emulator.server.server import Server
from dlpemu.host.bridges import processes
from dlpemu.host.bridges.linux.board_time.causes import Causes, Waker, catches_sigterm, describe
from dlpemu.host.bridges.linux.board_time.sleepers import Sleepers
from dlpemu.host.bridges.linux.board_time.turns import Deadline, Turns
from dlpemu.host.bridges.linux.board_time.wall_time import Notes
from dlpemu.host.bridges.linux.supervisor import ptrace
from dlpemu.host.bridges.linux.supervisor.threads import Thread
from dlpemu.host.bridges.linux.supervisor.tracer import Tracer

# Seconds between looks at a program that is running. They start short after a call that may put it to sleep.
_SOON, _LATER, _AT_LEAST_EVERY = 20e-6, 200e-6, 5e-3
# Looks at the clock, with time standing still, that make a spin: a lone thread's with no other call between, or
# any. A runtime makes some thousands as it starts, and not as many each time, which must not move the clock.
_SPIN_IN_A_ROW, _SPIN_IN_ALL = 200, 10_000
_SPIN_ON_ANYTHING = 50_000  # calls of any kind, as in a loop that waits for a file, while anything has a deadline
_SPIN_ERROR = 128  # a spin ends late by at most this part of its length
_LONGEST_COMPUTATION = 2 * SECOND  # of CPU time with no call, after which that is taken for a spin on a variable
_TIMERS_AT_ONCE = 200
_MOST_TURNS = 1000  # of the server's loop at once, which another client may never let rest
_HOPELESS_TIMERS, _HOPELESS_TIME = 20_000, 60 * SECOND  # of a board that goes round and round, and wakes nobody
_SURE = 0.2  # seconds of stillness before we say that nothing can wake it


class Pacer:
    def __init__(
        self, tracer: Tracer, server: Server, sleepers: Sleepers, causes: Causes, on_stuck: Callable[[str], None]
    ) -> None:
        self._tracer = tracer
        self._server = server
        self._loop = server.loop
        self._clock = server.circuit.clock
        self._sleepers = sleepers
        self._causes = causes
        self._on_stuck = on_stuck
        self.notes = Notes()
        self.has_an_end = False  # whether a timer will end the program, so that a daemon may sleep until then
        self.has_a_watchdog: Callable[[], bool] = lambda: False  # which is running, and would end any wait
        self.has_a_bench = False  # whether somebody may yet act on the board
        self.turns = Turns(self._clock, self._loop, tracer.threads)
        self._waits: dict[Thread, Deadline] = {}
        self._writers: set[int] = set()  # the threads whose last call sent bytes to the server
        self._held: dict[Thread, Deadline] = {}  # at a call, while an overdue thread has its turn
        self._piping: set[int] = set()  # the threads whose last call wrote to a later stage of a pipeline
        self._behind_readers: dict[Thread, int] = {}  # those that are held for that, and since when
        self._released: list[tuple[int, int]] = []  # their stops, as waitpid gave them
        self._delay = _LATER
        self._looks = self._looks_in_a_row = self._stops = self._stops_since_look = 0
        self._spin_start = self._spin_now = 0
        self._stillness = _Stillness()

    @property
    def now(self) -> int:
        return self._clock.now

    @property
    def has_threads(self) -> bool:
        return len(self._tracer.threads) > 1

    @property
    def is_alone(self) -> bool:
        """Whether the program has one thread, and nothing of its own is due."""
        return len(self._tracer.threads) == 1 and not self.turns.due

    # For the handlers

    def expect_sleep(self) -> None:
        self._delay, self._looks = _SOON, 0

    def begin_wait(self, thread: Thread, deadline: int | None) -> None:
        """Interrupt the thread's wait at `deadline`. Its handler calls end_wait() when the wait has returned."""

        def interrupt() -> None:
            with suppress(ProcessLookupError):
                ptrace.request(ptrace.INTERRUPT, thread.tid)
                self.turns.start(wait, self._clock.now, thread)  # again, should it not have got to the wait

        self.expect_sleep()
        if deadline is not None:
            wait = self._waits[thread] = self.turns.deadline(interrupt)
            self.turns.start(wait, deadline, thread)

    def end_wait(self, thread: Thread) -> None:
        self._behind_readers.pop(thread, None)
        self._piping.discard(thread.tid)
        for deadlines in (self._waits, self._held):
            if thread in deadlines:
                self.turns.cancel(deadlines.pop(thread))

    def give_way(self) -> None:
        """Handle sched_yield(). The thread may be spinning on a lock that a held one has."""
        self.look()
        for turn in list(self._held.values()):
            self.turns.give(turn)

    def signal_in_turn(self, pid: int, number: int) -> None:
        """Send a process a signal when all sleep, so that several processes answer theirs in one order."""

        def send() -> None:
            if pid in self._tracer.threads:
                processes.send(pid, number)

        if first_thread := self._tracer.threads.get(pid):
            self.turns.start(self.turns.deadline(send), self.now, first_thread)

    def settle_at_next_stop(self, thread: Thread) -> None:
        self._writers.add(thread.tid)

    def let_readers_run(self, thread: Thread) -> None:
        """Hold a thread at its next call until all others sleep, so that `tee` prints a line at the host's time."""
        self._piping.add(thread.tid)

    def leave_out_stop(self) -> None:
        """Do not count a stop that only a recorded run makes, for time must move as in any other."""
        self._stops -= 1

    def settle(self) -> None:
        """Serve all that the program has sent to the server, so that it comes before whatever the program does next."""
        with self._loop:
            for _ in range(_MOST_TURNS):
                if not self._server.serve_waiting():
                    break

    def sleep_alone(self, deadline: int | None) -> bool:
        """Run the board to `deadline` for a program of one thread, and tell whether nothing woke it earlier."""
        if not self.is_alone or (deadline is not None and deadline - self._clock.now > 60 * SECOND):
            return False
        with self._loop:
            if self._server.serve_waiting():
                return False
            self._looks = 0
            if not self._run_board(deadline) or deadline is None:
                return False
            self._clock.run_to(deadline)
            return True

    def look(self) -> None:
        """Count a call that takes no board time. If those go on, the program is waiting for time to pass."""
        if self._clock.now != self._spin_now:
            self._begin_counting()
        self._looks += 1
        is_in_a_row = self._stops_since_look == 1 and len(self._tracer.threads) == 1
        self._looks_in_a_row = min(self._looks_in_a_row + 1, self._looks) if is_in_a_row else 0
        self._stops_since_look = 0
        if self._looks_in_a_row > _SPIN_IN_A_ROW or self._looks > _SPIN_IN_ALL:
            self._spin()

    def _begin_counting(self) -> None:
        self._looks = self._stops = 0
        self._spin_start = self._spin_now = self._clock.now

    def _spin(self) -> None:
        with self._loop:
            was_ending = self._tracer.is_ending
            self._move_by(max(US, (self._clock.now - self._spin_start) // _SPIN_ERROR))
            self._spin_now = self._clock.now
            if self._tracer.is_ending and not was_ending:  # its shutdown is not part of the spin
                self._begin_counting()

    # For the tracer

    def next_stop(self) -> tuple[int, int]:
        """Wait for a thread to stop, as waitpid does, and move time on while nothing else moves."""
        self.count_stop()
        stop = self.wait_for_stop()
        assert stop
        return stop

    def count_stop(self) -> None:
        self._stillness = _Stillness()
        self._stops_since_look += 1
        self._stops = self._stops + 1 if self._clock.now == self._spin_now else 0
        if not self._stops:
            self._begin_counting()
        elif self._stops > _SPIN_ON_ANYTHING and (self.turns.due or self._held or self._clock.has_scratch_timers()):
            self._spin()

    def wait_for_stop(self, should_pause: Callable[[], bool] | None = None) -> tuple[int, int] | None:
        delay, self._delay = self._delay, _LATER
        while True:
            for thread, since in list(self._behind_readers.items()):
                if since != self._clock.now:  # a reader is busy with more than the line
                    self._held[thread].wake()
            if self._released:
                return self._released.pop(0)
            if should_pause and should_pause():
                return None
            tid, status = os.waitpid(-1, ptrace.OWN_TRACEES | os.WNOHANG)
            if tid:
                if tid in self._writers:
                    self._writers.remove(tid)
                    self.settle()
                if not ((self.turns.due or self._piping) and self._hold(tid, status)):
                    return tid, status
                delay = _SOON
                continue
            if delay and signal.sigtimedwait([signal.SIGCHLD], delay):
                continue
            with self._loop:
                wake_ups = self._loop.wake_ups
                if not self._move_if_idle(delay):
                    delay = min(max(2 * delay, _SOON), _AT_LEAST_EVERY)
                else:
                    delay = _SOON if self._loop.wake_ups != wake_ups else 0

    def _hold(self, tid: int, status: int) -> bool:
        """Keep a thread at its call while its readers or an overdue thread run, as one core would, if there are any."""

        def release() -> None:
            del self._held[thread]
            self._behind_readers.pop(thread, None)
            self._released.append((tid, status))

        if not self._tracer.is_at_a_new_call(tid, status):
            return False
        thread = self._tracer.threads[tid]
        if tid in self._piping:
            self._piping.remove(tid)
            self._behind_readers[thread] = self._clock.now
            self._held[thread] = self.turns.deadline(release)
        elif overdue := self.turns.overdue():
            self._held[thread] = self.turns.deadline(release)
            self.turns.start(self._held[thread], self._clock.now, thread)
            self.turns.give(overdue)
        return thread in self._held

    def _move_if_idle(self, delay: float) -> bool:
        """Move time on if all threads sleep. The server has a turn before and after, for one may await its reply."""
        threads = list(self._tracer.threads.values())
        if self._server.serve_waiting():
            self._stillness = _Stillness()
            return True
        if not self._sleepers.are_all_asleep(threads, self._held):
            self._stillness.wakers = None
            if delay == _AT_LEAST_EVERY and (
                self.turns.pending or self._held or self.has_an_end or self.has_a_watchdog()
            ):
                self._follow_cpu_time(threads)
            return False
        if self._server.serve_waiting() or (any(thread.is_stopped for thread in threads) and self._tracer.has_news()):
            return True
        if self._behind_readers:
            self._held[next(reversed(self._behind_readers))].wake()  # the latest stage first
            return True
        is_timed = self.turns.pending or self._server.is_a_client_waiting or self.has_a_watchdog()
        if not (is_timed or self._may_the_board_wake_it(threads)):
            self._judge(threads)
            return False
        self._looks = 0
        wake_ups = self._loop.wake_ups
        if not self.turns.due:
            self._run_board(None)
        if self._loop.wake_ups == wake_ups:  # or the board has woken a thread, which has the turn
            self.turns.give_next()
        return True

    def _run_board(self, end: int | None) -> bool:
        """Fire timers until one wakes the program or has news for a client. Returns whether none did."""
        clock, loop, wake_ups = self._clock, self._loop, self._loop.wake_ups
        waiting = len(self.turns.due)
        for _ in range(_TIMERS_AT_ONCE):
            due = min(clock.armed.values(), default=(None,))[0]
            if due is None or (end is not None and due > end):
                return True
            clock.run_to(max(due, clock.now))
            self._stillness.timers += 1
            if (
                loop.wake_ups != wake_ups
                or len(self.turns.due) > waiting
                or (loop.chores and self._server.serve_waiting())
            ):
                break
        return False

    def _move_by(self, step: int) -> None:
        """Move time on, but stop at whatever happens first, so that a spinning program sees it at its own time."""
        end = self._clock.now + step
        if self._run_board(end):
            self._clock.run_to(end)

    def _follow_cpu_time(self, threads: list[Thread]) -> None:
        still, used = self._stillness, self._sleepers.cpu_time(threads)
        still.cpu_time = still.cpu_time or used
        if used - still.cpu_time > _LONGEST_COMPUTATION:
            self.notes.may_not_repeat("the program computes on and on, so time now follows its CPU time")
            self._move_by(used - still.cpu_time - _LONGEST_COMPUTATION)
            still.cpu_time = used - _LONGEST_COMPUTATION
            self.turns.give_next()

    def _wakers(self, threads: list[Thread]) -> set[Waker]:
        still = self._stillness
        if still.wakers is None:
            causes = {thread: self._causes.of(thread, self._sleepers.call_of(thread)) for thread in threads}
            still.wakers = {cause.waker for each in causes.values() for cause in each}
            if self.has_an_end and any(map(catches_sigterm, threads)):  # whose handler may wake it through a pipe
                still.wakers.add(Waker.SIGNAL)
            still.report = Counter(describe(thread, each) for thread, each in causes.items() if each)
            still.since, still.board_time = monotonic(), self._clock.now
        return still.wakers

    def _may_the_board_wake_it(self, threads: list[Thread]) -> bool:
        clock, still = self._clock, self._stillness
        try:
            wakers = self._wakers(threads)
        except OSError:  # one is ending
            return False
        if not clock.armed or not (Waker.BOARD in wakers or (self.has_an_end and wakers != {Waker.PROGRAM})):
            return False
        goes_round = still.timers > _HOPELESS_TIMERS and clock.now - still.board_time > _HOPELESS_TIME
        return not goes_round or clock.has_scratch_timers()

    def _judge(self, threads: list[Thread]) -> None:
        still = self._stillness
        if still.wakers is None or Waker.OUTSIDE in still.wakers or (self.has_a_bench and Waker.BOARD in still.wakers):
            return
        if monotonic() - still.since > _SURE:
            lines = [text if count == 1 else f"{text} ({count} threads)" for text, count in still.report.items()]
            self._on_stuck("; ".join(lines))


class _Stillness:
    """What has been learnt since the program last made a call that we saw."""

    wakers: set[Waker] | None = None
    report: Counter[str]
    since = 0.0
    board_time = timers = cpu_time = 0
