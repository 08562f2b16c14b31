"""Board time: integer nanoseconds and a set of timers.

Timers are made once and named, so a snapshot holds a pending one as a name and a time. Two that are
due together fire in the order in which they were made.
"""

from collections.abc import Callable
from time import monotonic_ns

NEVER = 1 << 63
_NOTHING_ARMED = (NEVER, 0)


class Timer:
    __slots__ = ("_clock", "callback", "rank")

    def __init__(self, clock: "Clock", rank: int, callback: Callable[[], object]) -> None:
        self._clock, self.rank, self.callback = clock, rank, callback

    @property
    def running(self) -> bool:
        return self in self._clock.armed

    @property
    def due(self) -> int:
        return self._clock.armed[self][0] if self.running else NEVER

    def start(self, delay: float) -> None:
        """Fire after `delay`, and not at any time set earlier."""
        clock = self._clock
        due = clock.now + round(delay)
        clock.armed[self] = (due, self.rank)
        if due < clock.next_due:
            clock.next_due = due

    def cancel(self) -> None:
        self._clock.armed.pop(self, None)

    def run_while(self, condition: bool, delay: int) -> None:
        """Fire once `condition` has held for `delay` without a break."""
        if not condition:
            self.cancel()
        elif not self.running:
            self.start(delay)


class Clock:
    def __init__(self) -> None:
        self.now = 0
        self.real = False
        self.follows_program = False  # time passes while a supervised program sleeps, as well as on the buses
        self.must_pause = False  # a long advance is to stop where it is, as the client that asked for it has lost power
        self.next_due = NEVER  # no timer is due before this
        self.firing = NEVER  # the rank of the timer whose callback is running
        self.armed: dict[Timer, tuple[int, int]] = {}
        self.named: dict[str, Timer] = {}
        self.observers: list[Callable[[], None]] = []  # called after anything may have changed
        self._origin = 0
        self._scratch_rank = 1 << 32

    @property
    def kind(self) -> str:
        if self.real:
            return "real"
        return "program" if self.follows_program else "manual"

    def timer(self, name: str, callback: Callable[[], None]) -> Timer:
        if name in self.named:
            raise ValueError(f"two timers are named {name}")
        timer = self.named[name] = Timer(self, len(self.named), callback)
        return timer

    def scratch_timer(self, callback: Callable[[], object]) -> Timer:
        """Make a timer for someone outside the board. It fires after the chips' own, and is in no snapshot."""
        self._scratch_rank += 1
        return Timer(self, self._scratch_rank, callback)

    def has_scratch_timers(self) -> bool:
        return any(timer.rank >= len(self.named) for timer in self.armed)

    def run_to(self, target: int, limit: int = NEVER) -> bool:
        """Fire what is due up to `target`. Gives up, returning False, after `limit` timers."""
        armed, may_give_up = self.armed, limit != NEVER
        while self.next_due <= target and not (may_give_up and self.must_pause):
            timer, first = None, _NOTHING_ARMED
            for each, due_and_rank in armed.items():  # there are so few that a heap would be slower
                if due_and_rank < first:
                    timer, first = each, due_and_rank
            due = self.next_due = first[0]
            if timer is None or due > target:
                break
            if limit <= 0:
                return False
            limit -= 1
            del armed[timer]
            if due > self.now:
                self.now = due
            self.firing = timer.rank
            try:
                timer.callback()
            finally:
                self.firing = NEVER
            for observer in self.observers:
                observer()
        if may_give_up and self.must_pause:
            return False
        if target > self.now:
            self.now = target
        return True

    def is_idle_until(self, time: int) -> bool:
        """Tell whether no timer is due by then. `next_due` alone may be that of a cancelled timer."""
        self.next_due = min(self.armed.values(), default=_NOTHING_ARMED)[0]
        return time < self.next_due

    def flush(self) -> None:
        """Finish what an input from outside has set off at this instant."""
        for observer in self.observers:
            observer()
        self.run_to(self.now)

    def skip(self, duration: int, limit: int = NEVER) -> int:
        """Jump ahead, on either clock. Returns what is left of `duration` after `limit` timers."""
        start, origin = self.now, self._origin
        self.run_to(start + duration, limit)
        self._origin = origin - (self.now - start)
        return max(0, start + duration - self.now)

    def run_in_real_time(self) -> None:
        self.real = True
        self._origin = monotonic_ns() - self.now

    def sync(self, limit: int = NEVER) -> None:
        """Catch up with the wall clock, which chips never read. After `limit` timers, fall behind it for good."""
        if self.real:
            target = monotonic_ns() - self._origin
            if self.now <= target < self.next_due:
                self.now = target
            elif not self.run_to(target, limit):
                self._origin += target - self.now

    def next_due_on_the_wall(self) -> int:
        return self.next_due + self._origin if self.real and self.armed else NEVER

    def seconds_to_next(self) -> float | None:
        """Return how long the wall clock may run before sync() has work."""
        if not self.real or not self.armed:
            return None
        return max(0, self.next_due + self._origin - monotonic_ns()) / 1e9

    def save(self) -> dict[str, int]:
        return {name: self.armed[timer][0] for name, timer in self.named.items() if timer in self.armed}

    def load(self, now: int, pending: dict[str, int]) -> None:
        shift, own = now - self.now, set(self.named.values())
        outsiders = {timer: (due + shift, rank) for timer, (due, rank) in self.armed.items() if timer not in own}
        self.armed.clear()
        self.armed.update(outsiders)
        self.armed.update({self.named[name]: (due, self.named[name].rank) for name, due in pending.items()})
        self.now, self.next_due, self._origin = now, now, self._origin - shift
