"""How long a chip was busy, on the bench and on the board. Polls only bound the first: it ended between two of them."""

from dataclasses import dataclass
from typing import Any

from dlpemu.common.values import SECOND, show_duration
from dlpemu.emulator.core.clock import Clock
from dlpemu.host.traces.captures.dialects.base import Dialect
from dlpemu.host.traces.captures.differences import Difference, Differences

_PATIENCE = 600 * SECOND  # of board time
_MOST_TIMERS = 100_000


@dataclass
class _Work:
    name: str  # empty if it is not known, as for what was under way as the capture began
    start: int | None  # in the capture
    board_start: int
    board_end: int | None
    last_busy: int | None = None  # in the capture
    polls: int = 0  # that differed
    first: Difference | None = None


@dataclass
class _Kind:
    """All the work of one name that a poll saw the end of."""

    count: int = 0
    polls: int = 0
    busy_for: int | None = None  # the longest that the real chip was seen to be busy
    ready_in: int | None = None  # the soonest that it was seen to be ready
    board: int = 0


class Stopwatch:
    """One chip's."""

    def __init__(self, dialect: Dialect, clock: Clock, start: int | None, differences: Differences) -> None:
        self._dialect, self._clock, self._differences = dialect, clock, differences
        self._kinds: dict[str, _Kind] = {}
        self._work: _Work | None = None
        self._gave_up, self._last_ready = False, start
        self.begin("", start)
        clock.observers.append(self._watch_board)

    def begin(self, name: str, time: int | None) -> None:
        self._end(seen=False)
        self._work = _Work(name, time, self._clock.now, None)
        self._watch_board()

    def wait_for_board(self) -> bool:
        """Give the board its time where the real chip was ready sooner, or all that follows would differ."""
        clock, dialect = self._clock, self._dialect
        end = clock.now + _PATIENCE
        for _ in range(0 if self._gave_up else _MOST_TIMERS):
            if not dialect.is_busy() or clock.next_due > end:
                break
            clock.run_to(clock.next_due)
        self._gave_up = dialect.is_busy()
        return not self._gave_up

    def poll(self, time: int | None, busy: bool, difference: Difference | None) -> None:
        """Record what the real chip showed, and how the board's answer differed for that reason."""
        if self._work is None and (busy or difference):
            self.begin("", self._last_ready)
        if not busy:
            self._last_ready = time
        if (work := self._work) is None:
            return
        if difference:
            work.polls, work.first = work.polls + 1, work.first or difference
        if busy:
            work.last_busy = time
        else:
            self._end(seen=True, time=time)

    def report(self) -> list[dict[str, Any]]:
        self._end(seen=False)
        self._clock.observers.remove(self._watch_board)
        return [self._describe(name, kind) for name, kind in self._kinds.items() if kind.polls]

    def _watch_board(self) -> None:
        if (work := self._work) and work.board_end is None and not self._dialect.is_busy():
            work.board_end = self._clock.now

    def _end(self, seen: bool, time: int | None = None) -> None:
        work, self._work = self._work, None
        if work is None or not (seen or work.first):
            return
        board = (self._clock.now if work.board_end is None else work.board_end) - work.board_start
        if work.first and not (seen or board):  # the chip never got ready, and the board had nothing to do
            self._differences.add(work.first, work.polls)
            return
        kind = self._kinds.setdefault(work.name, _Kind())
        kind.count, kind.polls, kind.board = kind.count + 1, kind.polls + work.polls, max(kind.board, board)
        if work.start is not None and work.last_busy is not None:
            kind.busy_for = max(kind.busy_for or 0, work.last_busy - work.start)
        if work.start is not None and time is not None:
            took = max(0, time - work.start)
            kind.ready_in = took if kind.ready_in is None else min(kind.ready_in, took)

    def _describe(self, name: str, kind: _Kind) -> dict[str, Any]:
        dialect, least, most = self._dialect, kind.busy_for, kind.ready_in
        if least is not None and most is not None:
            least, most = sorted((least, most))  # the other way round, its time varies by at least that much
            took = "took " + " to ".join(dict.fromkeys(map(show_duration, (least, most))))
        elif most is not None:
            took = f"took at most {show_duration(most)}"
        elif least is not None:
            took = f"was still busy after {show_duration(least)}"
        else:
            took = "took another time, which this capture does not give"
        what = f"{dialect.chip.name} {name}" if name else f"{dialect.chip.name}, busy for no known cause"
        report = {"chip": dialect.chip.name, "work": name, "count": kind.count, "polls": kind.polls}
        report |= {
            "at_least": least,
            "at_most": most,
            "board": kind.board,
            "overlay": self._overlay(name, kind, least, most),
        }
        return report | {"text": f"{what}: the chip {took}, and the board takes {show_duration(kind.board)}"}

    def _overlay(self, name: str, kind: _Kind, least: int | None, most: int | None) -> list[str]:
        if not (figure := self._dialect.time_of(name)):
            return []
        key = self._dialect.key(f"times.{figure}")
        if most is None or not (name and kind.board):
            return [key]
        # The board's time may be a sum, of which the figure is one part.
        value = self._dialect.map.time(figure) + ((least or 0) + most) // 2 - kind.board
        value = round(float(f"{value:.3g}"))
        return [f'{key} = "{show_duration(value).replace("µ", "u")}"' if value > 0 else key]
