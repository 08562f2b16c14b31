"""A first-order lag, such as an RC filter or a heat sink, worked out only when it is asked for."""

from math import expm1
from typing import ClassVar

from dlpemu.emulator.core.saved import Saved


class LowPass(Saved):
    """How far the output is from an input that is steady or on a ramp."""

    SAVED: ClassVar[tuple[str, ...]] = ("lag", "since", "slope")

    def __init__(self, time_constant: int) -> None:
        self.time_constant = time_constant
        self.forget()

    def forget(self) -> None:
        self.lag = 0.0  # the output less the input,
        self.since = 0  # at this time
        self.slope = 0.0  # of the input since then, for each nanosecond

    @property
    def settled_lag(self) -> float:
        """What the lag tends to: the output trails a ramp by the time constant."""
        return -self.slope * self.time_constant

    def lag_at(self, time: int) -> float:
        if not self.time_constant:
            return 0.0
        return self.lag + (self.lag - self.settled_lag) * expm1((self.since - time) / self.time_constant)
