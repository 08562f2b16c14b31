"""What the steps from one byte to the next say of where transactions end."""

from collections.abc import Iterable
from itertools import pairwise
from math import log2

from dlpemu.common.errors import DlpemuError
from dlpemu.common.values import show_duration
from dlpemu.host.traces.captures.framing import NEVER
from dlpemu.host.traces.captures.reading import Reading

SPI_PAUSE = 3.0  # a pause is this many times the longest step from one byte of a frame to the next
# A steady clock's steps differ by its jitter, and by a sample of the analyser. A real frame has ended in 5 % more.
_JITTER = 0.03
_SAMPLE, _COARSEST = 130, 0.07  # in ns, which is one at 8 MS/s; and as a share of a step
_BINS = 64  # to each doubling of a step


class Steps:
    """The steps between a capture's times, in groups of which each is `ratio` times the last or more.

    `why` says what the file lacks. `steady` is the longest step that is surely inside a transaction.
    """

    def __init__(self, reading: Reading, times: Iterable[int | None], ratio: float, why: str) -> None:
        self._reading, self.why = reading, why
        self._count, self.are_coarse = 0, False
        self._bins = self._sort(times)
        self._groups = [list(ends) for ends in self._bins[:1]]  # the least and the greatest of each
        for before, ends in pairwise(self._bins):
            if ends[0] >= ratio * before[1]:
                self._groups.append(list(ends))
            self._groups[-1][1] = ends[1]
        self.shortest = self._bins[0][0] if self._bins else 0
        self.steady = self.shortest * (1 + _JITTER) + min(_SAMPLE, self.shortest * _COARSEST)

    def _sort(self, times: Iterable[int | None]) -> list[list[int]]:
        bins: dict[int, list[int]] = {}
        last, count = None, 0
        for count, time in enumerate(times, 1):  # noqa: B007
            if time is None:
                cause = f"{self.why}, and there are no times to find pauses in"
                raise self._reading.error(0, f"{cause}; give --frame-length BYTES, with no --pause")
            if last is not None and time > last:
                step = time - last
                ends = bins.setdefault(int(_BINS * log2(step)), [step, step])
                if not ends[0] <= step <= ends[1]:
                    ends[:] = min(ends[0], step), max(ends[1], step)
            elif time == last:
                self.are_coarse = True
            last = time
        self._count = count
        return sorted(bins.values())

    @property
    def are_steady(self) -> bool:
        return not self._groups or self._groups[0][1] <= self.steady

    @property
    def has_pauses(self) -> bool:
        return len(self._groups) > 1

    @property
    def pause(self) -> int:
        return round((self._groups[0][1] * self._groups[1][0]) ** 0.5) if self.has_pauses else NEVER

    def settle(self, remedy: str = "--frame-length BYTES") -> int:
        """Return the least step that ends a transaction, and give the account of the framing."""
        reading, pause = self._reading, self._reading.settings.pause
        if not (pause or self.has_pauses):
            reading.framing = f"pauses, as {self.why}; but there is no pause"
            if self._count > 2:
                reading.doubt = f"{self.why} and the bytes are evenly spaced; give {remedy}"
            return NEVER
        if not pause:
            pause, reading.pause_is_inferred = self.pause, True
            inside, *pauses = (" to ".join(dict.fromkeys(map(show_duration, ends))) for ends in self._groups)
            others = "; --pause sets another limit" if pauses[1:] else ""
            reading.note(f"bytes of a frame come {inside} apart, and pauses last {', '.join(pauses)}{others}")
        reading.framing = f"pauses of {show_duration(pause)} or more, as {self.why}"
        return pause

    def refusal(self, *others: str) -> DlpemuError:
        """Refuse steps that leave a doubt. Name each --pause that is worth a try, and the `others` options."""
        if self.are_coarse:
            cause, pauses = "the times are too coarse to tell bytes apart", [self.shortest] if self.shortest else []
        else:
            steps = f"{show_duration(self.shortest)} to {show_duration(self._groups[0][1])}"
            cause = f"bytes come {steps} apart with no clear pause"
            before, after = next(pair for pair in pairwise(self._bins) if pair[1][1] > self.steady)
            pauses = [(before[1] + after[0] + 1) // 2] + ([self.pause] if self.has_pauses else [])
        options = [f"--pause {show_duration(pause).replace('µ', 'u').replace(' ', '')}" for pause in pauses]
        choice = ", or ".join([*options, *others])
        remedy = f"give {choice}; or better, export the raw levels" if choice else "export the raw levels"
        return self._reading.error(0, f"{self.why}, and {cause}; {remedy} with every line of the bus")


def shortest_step(times: Iterable[int | None]) -> int:
    steps = (after - before for before, after in pairwise(time for time in times if time is not None))
    return min((step for step in steps if step > 0), default=0)
