"""A trace as a Value Change Dump, with each transaction drawn as the wires would show it.

sigrok makes a sample of every tick of a VCD's time scale, so a long trace gets a coarse one.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from typing import Any, TextIO

from vcd import VCDWriter

from dlpemu.common.values import MS, SECOND, show_duration
from dlpemu.emulator.core.events import ChannelTraffic, I2cTransfer, Restore, SignalChange, Slope, SpiFrame
from dlpemu.emulator.core.ramps import Ramp
from dlpemu.host.traces.reader import Trace, levels_in, ramps_in
from dlpemu.host.traces.spool import Spool
from dlpemu.host.traces.waves import LINES, STAMP, Pen, Wave, bits_of, drawing_of, step_time, write_in_order

Change = tuple[int, str, Any]
# When it starts, the signal or port, and its value or drawing; for a drawing also its steps, and the ns in each.
Entry = tuple[int, str, Any, int, int]

TIMESCALES = {1: "1 ns", 10: "10 ns", 100: "100 ns", 1000: "1 us"}
_CHANNEL = "channel"  # the kind of a serial line's or a CAN bus's wire
_TICKS_IN_A_BIT = 5  # at least, on such a wire
_RAMP_STEPS = 100  # the format has no slopes
_QUICK, _SLOW = 50_000_000, 1_000_000_000  # samples that sigrok decodes in about a second, and opens in several
_MOST_DELAY = MS  # by which a coarse scale may hold up a transaction, as it draws those before it too slowly


def write_vcd(trace: Trace, file: TextIO, wanted: Callable[[str], bool], analog: bool, tick: int = 0) -> list[str]:
    """Write a VCD, and return notes for the user. Without `analog` it has only the wires that sigrok reads."""
    survey = _Survey(trace, wanted, analog)
    with closing(Spool(survey.entries(), lambda entry: entry[3] > 10_000)) as entries:
        tick = tick or _choose_tick(survey, entries)
        first = survey.start // tick
        writer = VCDWriter(file, timescale=TIMESCALES[tick], date="", init_timestamp=first)
        signals, pens = _declare(writer, trace, survey.used)
        writer.flush()
        waves = _waves(entries, tick, first, signals, pens)
        last = write_in_order(waves, file, first, survey.disorder // tick + 1)
        file.write(STAMP % (last + 1000 // tick))
    notes = []
    if any(not _is_true_to(step, tick) for step in survey.stated_steps):
        scale = show_duration(tick)
        notes.append(f"the time scale is {scale}, too coarse for the host's clock rate; --timescale 1ns keeps that")
    if last - first > _SLOW:
        notes.append("sigrok opens a VCD this long and dense quickly only with -I vcd:compress=100000")
    return notes


class _Survey:
    """One reading of the trace: what is to be drawn, and what the header must know of it."""

    def __init__(self, trace: Trace, wanted: Callable[[str], bool], analog: bool) -> None:
        self._trace, self._wanted, self._analog = trace, wanted, analog
        self.start = self.end = int(trace.snapshot["time"])
        self.disorder = 0  # a transaction is logged as it ends, so it may start this long before an earlier entry
        self.used: dict[str, str] = {}  # the kind of each signal and port that is drawn
        self.steps: set[int] = set()
        self.stated_steps: set[int] = set()  # those of a rate that the host set
        self.shortest_bit = SECOND  # on a channel
        self._unwanted: set[str] = set()

    def entries(self) -> Iterator[Entry]:
        for entry in self._as_logged():
            if entry[0] > self.end:
                self.end = entry[0]
            elif self.end - entry[0] > self.disorder:
                self.disorder = self.end - entry[0]
            yield entry

    def _is_drawn(self, name: str, kind: str) -> bool:
        if name not in self.used and name not in self._unwanted:
            is_wire = kind != "signal" or name not in self._trace.description["units"]
            if self._wanted(name) and (is_wire or self._analog):
                self.used[name] = kind
            else:
                self._unwanted.add(name)
        return name in self.used

    def _as_logged(self) -> Iterator[Entry]:
        shift = 0  # a restored snapshot turns board time back, and a waveform cannot
        stairs = _stairs_in(self._trace.snapshot)  # what is left to draw of each ramp, which an event may cut short
        for name in stairs:
            self._is_drawn(name, "signal")
        for event in self._trace:
            if stairs:
                due = _take_until(stairs, event.since if isinstance(event, Restore) else event.time)
                yield from (
                    (at + shift, name, value, 0, 0) for at, name, value in due if self._is_drawn(name, "signal")
                )
            if isinstance(event, SpiFrame | I2cTransfer) and self._is_drawn(event.port, event.TYPE):
                step = step_time(event.TYPE, event.hz)
                (self.stated_steps if event.hz else self.steps).add(step)
                yield event.start + shift, event.port, *drawing_of(event), step
            elif isinstance(event, ChannelTraffic):
                yield from self._on_channel(event, shift)
            elif isinstance(event, SignalChange) and self._is_drawn(event.name, "signal"):
                stairs.pop(event.name, None)
                if event.ramp:
                    stairs[event.name] = _stairs(event.name, event.time, float(event.value), event.ramp)
                yield event.time + shift, event.name, event.value, 0, 0
            elif isinstance(event, Restore):
                shift += event.since - event.time
                stairs = _stairs_in(event.snapshot)

    def _on_channel(self, event: ChannelTraffic, shift: int) -> Iterator[Entry]:
        """Draw each edge at its own time. With no clock line, a decoder needs the true rate."""
        line, bits, rate = bits_of(event, self._trace.description["channels"][event.channel])
        if bits and self._is_drawn(name := f"{event.channel}.{line}", _CHANNEL):
            self.shortest_bit = min(self.shortest_bit, SECOND // rate)
            for run in re.finditer("0+|1+", bits):
                yield event.start + shift + run.start() * SECOND // rate, name, int(run[0][0]), 0, 0
            yield event.start + shift + len(bits) * SECOND // rate, name, 1, 0, 0


def _stairs(name: str, time: int, value: float, slope: Slope) -> list[Change]:
    """Return a ramp as steps, the last one first."""
    ramp = Ramp(time, value, slope.until, slope.to)
    times = [time + (ramp.end_time - time) * step // _RAMP_STEPS for step in reversed(range(_RAMP_STEPS))]
    return [(when, name, ramp.value_at(when)) for when in times]


def _stairs_in(snapshot: Mapping[str, Any]) -> dict[str, list[Change]]:
    levels = levels_in(snapshot)
    return {name: _stairs(name, snapshot["time"], levels[name], slope) for name, slope in ramps_in(snapshot).items()}


def _take_until(stairs: dict[str, list[Change]], time: int) -> list[Change]:
    due = []
    for steps in stairs.values():
        while steps and steps[-1][0] <= time:
            due.append(steps.pop())
    return sorted(due)


def _ticks(step: int, tick: int) -> int:
    return (step + tick // 2) // tick or 1


def _is_true_to(step: int, tick: int) -> bool:
    return abs(_ticks(step, tick) * tick - step) <= step // 20


def _choose_tick(survey: _Survey, entries: Iterable[Entry]) -> int:
    """Choose the finest tick with which sigrok is quick, or else the coarsest in which the traffic has room."""
    quick = next((tick for tick in TIMESCALES if (survey.end - survey.start) // tick <= _QUICK), max(TIMESCALES))
    for tick in sorted(TIMESCALES, reverse=True):
        is_true = all(_is_true_to(step, tick) for step in survey.steps | survey.stated_steps)
        if tick <= min(quick, survey.shortest_bit // _TICKS_IN_A_BIT) and (is_true or _has_room(entries, tick)):
            return tick
    return 1


def _has_room(entries: Iterable[Entry], tick: int) -> bool:
    free: dict[str, tuple[int, int]] = {}  # when each bus's last transaction ends: at its own rate, and as drawn
    for start, port, _, steps, step in entries:
        if steps:
            true, drawn = free.get(port, (0, 0))
            true, drawn = max(start, true), max(start, drawn)
            if drawn - true > _MOST_DELAY:
                return False
            free[port] = true + steps * step, drawn + steps * _ticks(step, tick) * tick
    return True


def _declare(writer: VCDWriter, trace: Trace, used: Mapping[str, str]) -> tuple[dict[str, Any], dict[str, Pen]]:
    units, levels = trace.description["units"], levels_in(trace.snapshot)
    signals, pens = {}, {}
    for name, kind in used.items():
        chip, _, own = name.partition(".")
        if kind in LINES:
            wires = {
                line: writer.register_var(chip, f"{chip}_{own}_{line}", "wire", 1, level)
                for line, level in LINES[kind].items()
            }
            pens[name] = Pen({line: wire.ident for line, wire in wires.items()})
        elif kind == _CHANNEL:
            signals[name] = writer.register_var(chip, f"{chip}_{own}", "wire", 1, 1)
        elif name not in units:
            signals[name] = writer.register_var(chip, f"{chip}_{own}", "wire", 1, levels[name])
        elif isinstance(levels[name], str):
            signals[name] = writer.register_var(chip, f"{chip}_{own}", "string", 1, levels[name])
        else:
            signals[name] = writer.register_var(chip, f"{chip}_{own}", "real", 64, levels[name])
    return signals, pens


def _waves(
    entries: Iterable[Entry], tick: int, first: int, signals: Mapping[str, Any], pens: Mapping[str, Pen]
) -> Iterator[tuple[int, Wave]]:
    """Yield each wave with its tick. It is drawn later if its bus is taken, or if a pulse would vanish."""
    free: dict[str, int] = {}
    changed_at: dict[str, int] = {}
    for start, name, what, steps, step in entries:
        due = start // tick
        begin = max(due, free.get(name, first))
        if steps:
            ticks = _ticks(step, tick)
            free[name] = begin + steps * ticks
            yield due, (begin, ticks, pens[name].draw(what, steps))
        elif what != signals[name].value:
            if begin == free.get(name) and changed_at[name] != start:
                begin += 1
            signals[name].value, free[name], changed_at[name] = what, begin, start
            yield due, (begin, 1, iter([(signals[name].format_value(what).replace("%", "%%") + "\n",)]))
