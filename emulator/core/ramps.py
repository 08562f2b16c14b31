"""Linear ramps, and how a chip works with them.

An analog signal may be on a ramp. Its `value` is right whenever it is read, so whatever samples it needs
nothing more. Nothing steps: its watchers, and so the chip's update(), run only at the start, at the end,
and at the instant when it reaches or passes a level that the chip has declared.

    vmain.set_levels(self, trip, release)       # every level that `self` compares it with, in the same arithmetic
    Difference(chip, "bias", vbias, voffset, -8.75, 8.75)   # levels of one signal less another

Calling set_levels() again replaces that owner's levels, and is cheap: where a register moves a level, call it
from update(). chip.rate() and Regulator declare their own. To move an output:

    output.ramp_to(0.0, 260 * US)               # from where it is; each call starts anew, and drive() ends it
    output.follow(source, gain=1, offset=4.5)   # in update(): it takes the source's ramps too
    Regulator(chip, "VBIAS", 18.0, rise=MS, ramps=True)     # see regulator.py

`signal.ramp` is the ramp under way or None, `signal.value_at(time)` looks along it, and `signal.driven` is
where the driver is heading. Work that sleeps while its inputs are steady must stay awake while one is on a ramp.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from typing import NamedTuple


class Ramp(NamedTuple):
    start_time: int
    start: float
    end_time: int
    end: float

    def value_at(self, time: int) -> float:
        if time >= self.end_time:
            return self.end
        share = max(0, time - self.start_time) / (self.end_time - self.start_time)
        value = self.start + (self.end - self.start) * share
        return min(value, self.end) if self.end > self.start else max(value, self.end)  # rounding must not overshoot


def first_change(answer_at: Callable[[int], object], now: int, last: int) -> int | None:
    """Find the first nanosecond up to `last` with another answer than now. An old answer must not return.

    It is found by halving and not by algebra, so that it agrees with the comparison to the last bit.
    """
    answer = answer_at(now)
    if answer_at(last) == answer:
        return None
    return now + bisect_left(range(now, last), True, key=lambda time: answer_at(time) != answer)


def zone(levels: Sequence[float], value: float) -> int:
    """Number a value's place among sorted levels. Exactly on a level is a place of its own, as `<` is not `<=`."""
    return bisect_left(levels, value) + bisect_right(levels, value)
