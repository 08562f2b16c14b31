"""Conditions on signals and registers, and waiting for one in board time."""

from collections.abc import Callable, Generator
from typing import Any

from dlpemu.common.comparisons import COMPARISONS, Comparison, needs_an_order
from dlpemu.common.errors import DlpemuError, WaitTimeout
from dlpemu.common.values import Value, show_duration, show_quantity
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.clock import Clock, Timer
from dlpemu.emulator.core.ramps import first_change, zone
from dlpemu.emulator.core.signals import STATE, Signal

SLICE = 200  # timers to fire before others get a turn

# Work that may take long. It yields how many seconds it can be left alone: 0 to go on as soon as
# others have had a turn, None until something happens on the board.
Slow = Generator[float | None, None, Any]


class Condition:
    def __init__(self, circuit: Circuit, name: str, comparison: str, value: Value) -> None:
        self.text = f"{name} {comparison} {value}"
        self._is_hex = str(value).strip().lower().startswith("0x")
        found = circuit.find(name)
        self._clock, self._signal = circuit.clock, found if isinstance(found, Signal) else None
        self.subject = found.name if isinstance(found, Signal) else name.lower()
        self._read: Callable[[], Any]
        if isinstance(found, Signal):
            if found.kind == STATE and comparison in COMPARISONS and needs_an_order(comparison, value):
                raise DlpemuError(f"{found.name} is compared with == or != only")
            self._read, self._unit = lambda: found.value, found.unit
            self._test = Comparison(comparison, value, found.parse)
        else:
            chip, item = found
            self._read, self._unit = lambda: item.gather(chip.regs.values.__getitem__), ""
            self._test = Comparison(comparison, value, item.encode)

    def holds(self) -> bool:
        return self._test(self._read()) or self._passes_now()

    def wake_at_crossing(self, timer: Timer) -> None:
        """Set a timer of the caller's for when a ramp gets to the value. The chips hear nothing of it."""
        ramp, now = self._signal.ramp if self._signal else None, self._clock.now
        due = ramp and first_change(lambda time: zone(self._test.levels, ramp.value_at(time)), now, ramp.end_time)
        if due:
            timer.start(due - now)
        else:
            timer.cancel()

    def _passes_now(self) -> bool:
        """Tell whether a ramp has just passed the value, which may lie between two nanoseconds."""
        if self._test.sign != "==" or not self._signal or not (ramp := self._signal.ramp):
            return False
        low, high = sorted((ramp.value_at(self._clock.now - 1), ramp.value_at(self._clock.now)))
        return bool(low < self._test.levels[0] and self._test.levels[-1] < high)

    def actual(self) -> str:
        value = self._read()
        if self._is_hex and isinstance(value, int) and value > 9:
            return f"{value} (0x{value:X})"
        return show_quantity(value, self._unit) if self._unit else str(value)


def advance(clock: Clock, duration: int) -> Slow:
    if clock.follows_program and duration:  # it is a sleep, which the program's other threads must not miss
        deadline = clock.scratch_timer(lambda: None)
        deadline.start(duration)
        try:
            while deadline.running and clock.follows_program:
                yield None
        finally:
            deadline.cancel()
        return
    while duration := clock.skip(duration, SLICE):
        yield 0
    while not clock.run_to(clock.now, SLICE):
        yield 0


def run_until(clock: Clock, is_done: Callable[[], bool], timeout: int) -> Slow:
    """Let time pass until `is_done` or the timeout. A manual clock is moved on, and any other is waited for."""
    deadline, steps = clock.scratch_timer(lambda: None), 0
    deadline.start(timeout)
    try:
        while deadline.running and not is_done():
            if clock.real or clock.follows_program:
                yield None
                continue
            if clock.must_pause:
                yield 0
                continue
            clock.run_to(max(clock.now, clock.next_due))
            steps += 1
            if steps % SLICE == 0:
                yield 0
    finally:
        deadline.cancel()


def wait(clock: Clock, condition: Condition, timeout: int) -> Slow:
    """Wait for a condition, and return the time at which it came true."""
    met: list[int] = []

    def observe() -> None:
        if not met and condition.holds():
            met.append(clock.now)
        condition.wake_at_crossing(crossing)

    crossing = clock.scratch_timer(lambda: None)
    clock.observers.append(observe)
    try:
        observe()
        yield from run_until(clock, lambda: bool(met), timeout)
    finally:
        crossing.cancel()
        clock.observers.remove(observe)
    if not met:
        raise WaitTimeout(f"{condition.text} did not hold within {show_duration(timeout)}: it is {condition.actual()}")
    return met[0]
