"""TIM1 to TIM14."""

from functools import partial

from dlpemu.emulator.masters.mcu.cpu import period_of
from dlpemu.emulator.masters.mcu.peripheral import Count, Peripheral, Soc
from dlpemu.regmaps.mcu import Unit
from dlpemu.regmaps.stm32f405 import REPEATING_TIMERS, WIDE_TIMERS
from dlpemu.regmaps.stm32f405.registers import TIM


class Timer(Peripheral):
    """A counter that goes up with the internal clock. Periods that change nothing pass with no event.

    Every timer has the time base of RM0090 17.3.1 to 17.3.3. Assumed: a counter above ARR wraps with no update event.
    """

    IS_BACKGROUND = True

    def __init__(self, soc: Soc, unit: Unit) -> None:
        super().__init__(soc, unit)
        self._top = 0xFFFFFFFF if self.name in WIDE_TIMERS else 0xFFFF
        self._timer = self.clock.timer(self.name, self._catch_up_and_plan)
        # The counter was `_count` at `_since`. Times are in 2^-32 ns, so that no period is rounded.
        self._count = self._since = self._period = 0
        self._prescaler, self._reload, self._repeats = 0, self._top, 0  # those in force
        for name in ("CR1", "SMCR", "DIER", "PSC", "ARR", "RCR"):
            self.on_write(name, partial(self._write, name), stores=False)
        self.on_write("SR", self._write_sr, stores=False)
        self.on_write("CNT", self._write_cnt, stores=False)
        self.on_write("EGR", self._write_egr)
        self.counts("CNT", self._counter)

    def reset(self) -> None:
        super().reset()
        self.regs["ARR"] = self._top
        self._count = self._period = 0
        self._load_preloads()
        self._plan()

    def set_clock(self, hz: float, is_clocked: bool) -> None:
        self._catch_up()
        super().set_clock(hz, is_clocked)
        self._plan()

    def _write(self, name: str, value: int) -> None:
        regs = self.regs
        self._catch_up()
        self.store(name, value & self._top)
        if not regs["ARPE"]:
            self._reload = regs["ARR"]
        if regs["DIR"] or regs["CMS"]:
            self.unmodelled("counting down")
        if regs["SMS"] or regs["ECE"]:
            self.unmodelled("a slave mode or an external clock")
        if regs["OTHER_REQUESTS"]:
            self.unmodelled("any interrupt or DMA request but the update interrupt")
        self._plan()

    def _write_sr(self, value: int) -> None:
        self._catch_up()
        self.regs["UIF"] &= value
        self._plan()

    def _write_cnt(self, value: int) -> None:
        self._catch_up()
        self._count = value & self._top
        self._plan()

    def _write_egr(self, value: int) -> None:
        if TIM.field("UG", value):
            self._catch_up()
            self._count = self._period = 0
            if not self.regs["UDIS"]:
                self._load_preloads()
                self.regs["UIF"] |= not self.regs["URS"]
                self.regs["CEN"] &= not self.regs["OPM"]
            self._plan()

    def _counter(self) -> Count:
        self._catch_up()
        self._plan(is_watched=True)
        return Count(self._count, _in_whole_ns(self._since), self._period)

    def _load_preloads(self) -> None:
        self._prescaler, self._reload = self.regs["PSC"], self.regs["ARR"]
        self._repeats = self.regs["REP"] if self.name in REPEATING_TIMERS else 0

    def _ticks_to_overflow(self) -> int:
        return (self._reload if self._count <= self._reload else self._top) + 1 - self._count

    def _catch_up(self) -> None:
        regs, now = self.regs, self.clock.now << 32
        while self._period and (overflow := self._since + self._ticks_to_overflow() * self._period) <= now:
            has_reached_reload, self._count, self._since = self._count <= self._reload, 0, overflow
            if has_reached_reload and self._repeats:
                self._repeats -= 1
                continue
            if has_reached_reload and not regs["UDIS"]:
                self._load_preloads()
                regs["UIF"] = 1
                if regs["OPM"]:
                    regs["CEN"] = 0
                self._period = self._period_now()
            if self._period and has_reached_reload:  # all later rounds are alike
                self._since = now - (now - overflow) % ((self._repeats + 1) * (self._reload + 1) * self._period)
        if self._period:
            ticks = (now - self._since) // self._period
            self._count, self._since = self._count + ticks, self._since + ticks * self._period

    def _period_now(self) -> int:
        is_counting = self.regs["CEN"] and self.is_clocked and self._reload
        return period_of(self.hz) * (self._prescaler + 1) if is_counting else 0

    def _catch_up_and_plan(self) -> None:
        self._catch_up()
        self._plan()

    def _plan(self, is_watched: bool = False) -> None:
        regs, now = self.regs, self.clock.now
        if (period := self._period_now()) != self._period:
            self._period, self._since = period, now << 32
        if period and (is_watched or regs["OPM"] or not regs["UIF"]):
            overflow = self._since + self._ticks_to_overflow() * period
            self._timer.start(_in_whole_ns(overflow) - now)
        else:
            self._timer.cancel()
        self.interrupt(regs["UIF"] and regs["UIE"])


def _in_whole_ns(time: int) -> int:
    """Convert from 2^-32 ns, rounding up."""
    return (time + 0xFFFFFFFF) >> 32
