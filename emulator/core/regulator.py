"""A supply rail with its power-good and over-voltage monitors.

With `ramps`, it rises in a straight line over `rise`, and falls at the slope that takes it from its full
voltage to 0 V in the `discharge` that switch() is given. Without, it steps when those times are over.
With a `supply`, a positive rail stays `dropout` under that. The chip settles whenever a monitor changes.
"""

from math import inf

from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.saved import Saved
from dlpemu.emulator.core.signals import Signal

_OFF, _RISING, _LATE, _UP, _TIMED_OUT = "off", "rising", "late", "up", "timed out"
_FLOATING = "floating"


class Regulator(Saved):
    SAVED = ("volts", "phase", "good")

    def __init__(
        self,
        chip: Chip,
        name: str,
        volts: float,
        *,
        rise: int,
        timeout: int = 0,
        power_good: tuple[float, float] = (1.0, 1.0),
        over: float = inf,
        ramps: bool = False,
        supply: Signal[float] | None = None,
        dropout: float = 0.0,
    ) -> None:
        """Take `power_good` (rising, falling) and `over` as fractions of `volts`."""
        self.volts, self.phase, self.good = volts, _OFF, False
        self._chip, self._rise, self._timeout, self._power_good, self._over = chip, rise, timeout, power_good, over
        self.signal = chip.rail(name, volts, over)
        self.signal.watchers.append(self._judge)
        self._timer = chip.timer(name, self._expire)
        self._ramps, self._supply, self._dropout = ramps, supply, dropout
        if supply:
            supply.watchers.insert(0, self._regulate)  # before the chip looks at the rail
        chip.keep(name, self)

    @property
    def enabled(self) -> bool:
        return self.phase not in (_OFF, _FLOATING)

    @property
    def timed_out(self) -> bool:
        """Whether the rail never reached power good."""
        return self.phase == _TIMED_OUT

    @property
    def low(self) -> bool:
        return self.phase in (_UP, _TIMED_OUT) and not self.good

    @property
    def high(self) -> bool:
        return self._magnitude > abs(self.volts) * self._over

    @property
    def _magnitude(self) -> float:
        return self.signal.value if self.volts > 0 else -self.signal.value

    def switch(self, on: bool, discharge: int = 0) -> None:
        if self.enabled if on else self.phase == _OFF:
            return
        self.phase = _RISING if on else _OFF
        delay = self._rise if on else discharge
        if not delay:
            self._timer.cancel()
            self._expire()
            return
        self._timer.start(delay)
        if on:
            self._regulate()
        elif self._ramps:
            self.signal.ramp_to(0.0, round(discharge * min(1.0, self.signal.driven_now / self.volts)))

    def stop_regulating(self) -> None:
        """Leave the rail on its capacitor, until switch() discharges it or turns it on again."""
        if self.enabled:
            self.phase = _FLOATING
            self._timer.cancel()
            self.signal.drive(self.signal.driven_now)

    def adjust(self, volts: float) -> None:
        if volts != self.volts:
            self.volts = volts
            self._regulate()
            self._judge()

    def _regulate(self) -> None:
        if not self.enabled:
            return
        supply, target = self._supply, self.volts
        if supply:
            enough = self.volts + self._dropout
            supply.set_levels(self, self._dropout, enough)
            if supply.value < enough:
                target = max(0.0, supply.value - self._dropout)
        if self.phase == _RISING:
            if self._ramps and target != self.signal.driven:
                self.signal.ramp_to(target, self._timer.due - self._chip.clock.now)
        elif supply and 0 < target < self.volts:
            self.signal.follow(supply, offset=-self._dropout)
        else:
            self.signal.drive(target)

    def _expire(self) -> None:
        if self.phase == _RISING:
            self.phase = _LATE
            self._timer.start(max(0, self._timeout - self._rise))
            self._regulate()
        elif self.phase == _LATE:
            self.phase = _TIMED_OUT
        else:
            self.signal.drive(0.0)
        if self.signal.forced is not None or self.phase in (_LATE, _TIMED_OUT):  # no change has told the monitor
            self._judge()

    def _judge(self) -> None:
        rising, falling = self._power_good
        if self.signal.ramp:
            self.signal.set_levels(self, *(self.volts * share for share in (rising, falling, self._over)))
        self.good = self._magnitude >= abs(self.volts) * (falling if self.good else rising)
        if self.good and self.phase in (_LATE, _TIMED_OUT):
            self.phase = _UP
            self._timer.cancel()
        self._chip.settle()
