"""A TIA's low-bandwidth output: an RC filter (6.3.2.2 and 7.2.1.2.6)."""

from dlpemu.emulator.core.clock import Clock
from dlpemu.emulator.core.low_pass import LowPass
from dlpemu.emulator.core.signals import Signal


class FilteredTia(LowPass):
    def __init__(self, clock: Clock, output: Signal[float], time_constant: int) -> None:
        super().__init__(time_constant)
        self._clock = clock
        self.output = output

    @property
    def filtered(self) -> float:
        return self.output.value + self.lag_at(self._clock.now)

    def drive(self, volts: float) -> None:
        if volts != self.output.value or self.slope:
            self.lag, self.since, self.slope = self.filtered - volts, self._clock.now, 0.0
            self.output.drive(volts)

    def follow(self, current: Signal[float], gain: float, offset: float) -> None:
        """Drive the output along the ramp that the current is on."""
        now = self._clock.now
        self.lag = self.filtered - (current.value * gain + offset)
        self.since = now
        self.slope = (current.value_at(now + 1) - current.value) * gain
        self.output.follow(current, gain, offset)
