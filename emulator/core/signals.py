"""Pins, rails, temperatures and states: named values that tell their watchers when they change.

ramps.py tells how a chip works with one that changes gradually.
"""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from dlpemu.common.errors import DlpemuError, choose
from dlpemu.common.values import Value, parse_integer, parse_level, parse_quantity
from dlpemu.emulator.core.events import SignalChange, Slope
from dlpemu.emulator.core.hub import Hub
from dlpemu.emulator.core.ramps import Ramp, first_change, zone

T = TypeVar("T", int, float, str)

PIN, ANALOG, NUMBER, STATE = "pin", "analog", "number", "state"
# An input is the user's to set, an output is the chip's, and a rail is an output that the user may force.
INPUT, OUTPUT, RAIL, FAULT = "input", "output", "rail", "fault"
Course = Any  # a Ramp, a steady value, or None where nothing forces the signal


class Signal(Generic[T]):
    __slots__ = (
        "_driven_ramp",
        "_hub",
        "_levels",
        "_timer",
        "choices",
        "driven",
        "forced",
        "kind",
        "name",
        "ramp",
        "role",
        "unit",
        "value",
        "wakes_pollers",
        "watchers",
    )

    def __init__(self, hub: Hub, name: str, kind: str, role: str, value: T, unit: str = "") -> None:
        self._hub, self.name, self.kind, self.role, self.unit = hub, name, kind, role, unit
        self.value: T = value
        self.driven: T = value
        self.forced: T | None = None
        self.watchers: list[Callable[[], None]] = []
        self.choices: tuple[str, ...] = ()
        self.wakes_pollers = True  # False for a strobe, which periodic work itself moves
        self.ramp: Ramp | None = None  # the one that `value` is on
        self._driven_ramp: Ramp | None = None  # which goes on unseen while the signal is forced
        if kind == ANALOG:
            self._levels: dict[object, tuple[float, ...]] = {}
            self._timer = hub.clock.timer(f"{name} ramp", self._reach)

    def drive(self, value: T) -> None:
        self.driven = value
        if value != self.value and self.forced is None:
            self._change(value)

    def force(self, value: T | None) -> None:
        """Hold a value whatever drives the signal, as a short would. None lets go."""
        released, self.forced = self.forced is not None, value
        if (level := self.driven if value is None else value) != self.value:
            self._change(level)
        elif released:
            self._notify()  # a monitor may be waiting for the short itself to go

    def ramp_to(self, value: float, over: int) -> None:
        """Drive it to `value` in a straight line, from where it is driven now."""
        now = self._hub.clock.now
        self.steer(Ramp(now, self.driven_now, now + over, value), self.courses()[1])

    @property
    def driven_now(self) -> Any:
        return self._driven_ramp.value_at(self._hub.clock.now) if self._driven_ramp else self.driven

    def follow(self: "Signal[float]", source: "Signal[float]", gain: float = 1.0, offset: float = 0.0) -> None:
        """Drive it with `source * gain + offset`, along the ramp that the source is on."""
        if ramp := source.ramp:
            self.steer(ramp._replace(start=ramp.start * gain + offset, end=ramp.end * gain + offset), self.courses()[1])
        else:
            self.drive(source.value * gain + offset)

    def set_levels(self, owner: object, *levels: float) -> None:
        """Have the watchers run when a ramp reaches or passes one of these. They replace the owner's earlier ones."""
        if self.kind == ANALOG and self._levels.get(owner) != levels:
            self._levels[owner] = levels
            if self.ramp:
                self._schedule()

    def value_at(self, time: int) -> Any:
        """Return the value at a later time, if nothing interferes."""
        return self.ramp.value_at(time) if self.ramp else self.value

    def courses(self) -> tuple[Course, Course]:
        """Return what drives the signal and what forces it."""
        return self._driven_ramp or self.driven, None if self.forced is None else self.ramp or self.forced

    def steer(self, driven: Course, forced: Course) -> None:
        """drive() and force() in one, where either may be a ramp."""
        before, released = self.ramp or self.value, self.forced is not None and forced is None
        self.load(driven, forced)
        self._schedule()
        if (self.ramp or self.value) != before:
            self._announce()
        elif released:
            self._notify()

    def load(self, driven: Course, forced: Course) -> None:
        """Take up these courses and tell nobody, as when a snapshot is restored."""
        hub = self._hub
        self.driven, self._driven_ramp = _split(driven, hub.clock.now)
        self.forced, forced_ramp = _split(forced, hub.clock.now)
        self.ramp = self._driven_ramp if forced is None else forced_ramp
        # Changing class keeps `value` a plain attribute, and drive() short, for every signal that has no ramp.
        self.__class__ = Signal
        self.value = self.driven if self.forced is None else self.forced
        if self.ramp or self._driven_ramp:
            self.__class__ = _RampingSignal
            hub.ramping.add(self.name)
        else:
            hub.ramping.discard(self.name)

    def parse(self, value: Value) -> Any:
        if self.kind == PIN:
            return parse_level(value, self.name)
        if self.kind == NUMBER:
            return parse_integer(value, self.name, 0, 0xFFFFFFFF)
        if self.kind == STATE:
            return choose(f"value of {self.name}", str(value), self.choices)
        quantity = parse_quantity(value, self.unit, self.name)
        if self.unit == "°C" and quantity < -273.15:
            raise DlpemuError(f"{self.name} cannot be below absolute zero")
        return quantity

    def describe(self) -> dict[str, Any]:
        report = {"name": self.name, "value": self.value, "kind": self.kind, "unit": self.unit, "role": self.role}
        ramp = {"ramp": {"to": self.ramp.end, "until": self.ramp.end_time}} if self.ramp else {}
        return report | {"forced": self.forced is not None} | ramp

    def _schedule(self) -> None:
        """Set the timer for the next level or end."""
        now, ramp = self._hub.clock.now, self.ramp
        times = [each.end_time for each in (ramp, self._driven_ramp) if each]
        if ramp:
            levels = sorted(level for owned in self._levels.values() for level in owned)
            times.append(first_change(lambda time: zone(levels, ramp.value_at(time)), now, ramp.end_time) or times[0])
        if self._timer.due == now:  # it is about to fire, and a crossing at this instant must still be told
            return
        if times:
            self._timer.start(max(0, min(times) - now))
        else:
            self._timer.cancel()

    def _reach(self) -> None:
        ramp = self.ramp
        self.steer(*self.courses())  # which tells the watchers if the ramp has ended
        if ramp is self.ramp:
            self._notify()

    def _announce(self) -> None:
        hub = self._hub
        slope = Slope(self.ramp.end, self.ramp.end_time) if self.ramp else None
        hub.emit(SignalChange(hub.clock.now, self.name, self.value, slope))
        if self.wakes_pollers:
            hub.wake_pollers()
        self._notify()

    def _change(self, value: T) -> None:
        self.value = value
        hub = self._hub
        if hub.taps and self.role != FAULT:
            hub.emit(SignalChange(hub.clock.now, self.name, value))
        if self.wakes_pollers and hub.sleeping_pollers:
            hub.wake_pollers()
        for watcher in self.watchers:
            watcher()

    def _notify(self) -> None:
        for watcher in self.watchers:
            watcher()


class _RampingSignal(Signal[Any]):
    """What a Signal turns into while it has a ramp."""

    __slots__ = ()

    @property
    def value(self) -> Any:
        return self.ramp.value_at(self._hub.clock.now) if self.ramp else self.forced

    def drive(self, value: Any) -> None:
        self.steer(value, self.courses()[1])

    def force(self, value: Any) -> None:
        self.steer(self.courses()[0], value)


def _split(course: Course, now: int) -> tuple[Any, Ramp | None]:
    """Return a course's final value, and its ramp if that has some way to go."""
    if not isinstance(course, Ramp):
        return course, None
    return course.end, course if course.end_time > now and course.start != course.end else None
