"""What a board's [wires] table makes: one signal drives another, as it is, scaled, or scaled and lagging."""

from math import inf, isclose, sqrt
from typing import Any

from dlpemu.common.errors import DlpemuError
from dlpemu.emulator.core.hub import Hub
from dlpemu.emulator.core.low_pass import LowPass
from dlpemu.emulator.core.ramps import Ramp
from dlpemu.emulator.core.signals import Signal

_LARGEST = 1e12  # as for a value that is typed in. Feedback that runs away stops here
_MOST_ECHOES = 60  # changes that one change may cause in its own source
_ERROR = 1e-4  # of a step: how far a lagging signal may be from the true curve
_NEGLIGIBLE = 1e-9  # of a value
_FORGOTTEN = -1


class Wire:
    """Copies the source to the target."""

    def __init__(self, target: Signal[Any], source: Signal[Any]) -> None:
        self.target, self.source = target, source
        source.watchers.append(self.pass_on)

    def pass_on(self) -> None:
        source = self.source
        if source.ramp:
            self.target.follow(source)
        else:
            self.target.drive(source.value)

    def resume(self) -> None:
        """Go on after a restore, as the snapshot may be of a board without this wire."""
        self.pass_on()


class ScaledWire(Wire):
    """Drives the target with `source * gain + offset`."""

    def __init__(self, hub: Hub, target: Signal[float], source: Signal[Any], gain: float, offset: float) -> None:
        super().__init__(target, source)
        self._clock, self._gain, self._offset = hub.clock, gain, offset
        self._echoes = 0
        self._quiet = hub.clock.scratch_timer(self._forget_echoes)
        hub.restore_listeners.append(self.resume)

    def scale(self, level: float) -> float:
        value = float(f"{level * self._gain + self._offset:.12g}")  # so that 0.1 * 3 is the 0.3 that a check names
        return max(-_LARGEST, min(value, _LARGEST))

    def course(self) -> Ramp | float:
        """Return what the source's course is once it is scaled."""
        if ramp := self.source.ramp:
            return ramp._replace(start=self.scale(ramp.start), end=self.scale(ramp.end))
        return self.scale(self.source.value)

    def pass_on(self) -> None:
        self._echoes += 1
        self._quiet.start(0)  # which fires once all that this change has set off is over
        if self._echoes > _MOST_ECHOES:
            self._forget_echoes()
            raise DlpemuError(f"{self.target.name} feeds back into {self.source.name} without end: give the wire a lag")
        self._steer(self.course())

    def rest(self) -> None:
        """Give the target the value that it has once the source has been steady for long."""
        self._forget_echoes()
        self._steer(self.course())

    def _forget_echoes(self) -> None:
        self._echoes = 0

    def _steer(self, course: Ramp | float) -> None:
        self.target.steer(course, self.target.courses()[1])


class LaggingWire(ScaledWire, LowPass):
    """A scaled wire behind a first-order lag.

    The curve is kept exactly. The target follows it along straight ramps, which all chips and conditions can
    work with: about 70 for a step, each as long as the tolerance allows. A settled wire has no timer.
    """

    SAVED = (*LowPass.SAVED, "level", "tolerance")

    def __init__(
        self, hub: Hub, target: Signal[float], source: Signal[Any], gain: float, offset: float, lag: int
    ) -> None:
        ScaledWire.__init__(self, hub, target, source, gain, offset)
        LowPass.__init__(self, lag)
        self._timer = hub.clock.timer(f"{target.name} lag", self._start_next_ramp)

    def forget(self) -> None:
        super().forget()
        self.since = _FORGOTTEN
        self.level = 0.0  # the scaled source at `since`
        self.tolerance = 0.0

    def rest(self) -> None:
        self._timer.cancel()
        self.forget()
        self.since, self.level = self._clock.now, self.scale(self.source.value)
        self._steer(self.level)
        if self.source.ramp:
            self.pass_on()

    def resume(self) -> None:
        if self.since == _FORGOTTEN:
            self.rest()

    def pass_on(self) -> None:
        now, course = self._clock.now, self.course()
        output = self._output_at(now)
        if isinstance(course, Ramp):
            self.level, goal = course.value_at(now), course.end
            self.slope = (course.end - course.start) / (course.end_time - course.start_time)
        else:
            self.level = goal = course
            self.slope = 0.0
        self.lag, self.since = output - self.level, now
        step = max(abs(self.lag), abs(goal - self.level))
        self.tolerance = max(self.tolerance, step * _ERROR, abs(goal) * _NEGLIGIBLE, _NEGLIGIBLE**2)
        # So short a wait is within the tolerance. It joins a burst of changes into one, and lets feedback take time.
        self._timer.start(min(self._timer.due - now, max(1, self.time_constant * _ERROR)))

    def _output_at(self, time: int) -> float:
        return self.level + self.slope * (time - self.since) + self.lag_at(time)

    def _start_next_ramp(self) -> None:
        now, ramp = self._clock.now, self.source.ramp
        transient = abs(self.lag_at(now) - self.settled_lag)
        if transient <= self.tolerance and not ramp:
            self.lag = self.tolerance = 0.0
            # A last jump would stir feedback up again for ever, so one that is too small to see is left out.
            here = self.target.driven_now
            self._steer(here if isclose(here, self.level, rel_tol=10 * _NEGLIGIBLE) else self.level)
            return
        # A chord of length h is off by h² / 8 of the curve's second derivative, which is transient / time_constant².
        length = self.time_constant * sqrt(8 * self.tolerance / transient) if transient > self.tolerance else inf
        end = now + max(1, int(min(length, ramp.end_time - now if ramp else inf)))
        self._timer.start(end - now)
        self._steer(Ramp(now, self.target.driven_now, end, self._output_at(end)))
