"""The window watchdog: RM0090 chapter 22.

Assumed: the counter stands until WDGA is set, and a write to CR or CFR restarts its prescaler. On the part that runs
freely, so the reset can come up to one count sooner.
"""

from math import ceil

from dlpemu.common.values import SECOND
from dlpemu.emulator.masters.mcu.peripheral import Count, Peripheral, Soc
from dlpemu.regmaps.mcu import Unit
from dlpemu.regmaps.stm32f405.registers import WWDG, cite

_LAST = 0x40  # the count that raises EWIF; the next one resets


class WindowWatchdog(Peripheral):
    IS_BACKGROUND = True

    def __init__(self, soc: Soc, unit: Unit) -> None:
        super().__init__(soc, unit)
        self._timer = self.timer(self._reach_the_end)  # at _LAST, and again one count later
        self._next_count = self.timer(lambda: None)  # until which a read of CR holds
        self._tick = 0.0
        self.on_write("CR", self._write_cr, stores=False)
        self.on_write("CFR", self._write_cfr, stores=False)
        self.on_write("SR", self._write_sr, stores=False)
        self.counts("CR", self._read_cr)

    def reset(self) -> None:
        super().reset()
        self.interrupt(False)

    def set_clock(self, hz: float, is_clocked: bool) -> None:
        super().set_clock(hz, is_clocked)
        if self._timer.running and self._tick != self._tick_now():
            self._count_from(self._count())

    def will_reset(self) -> bool:
        return self._timer.running

    def _tick_now(self) -> float:
        return (4096 << self.regs["WDGTB"]) * SECOND / self.hz

    def _count(self) -> int:
        if not self._timer.running or self.regs["T"] == _LAST:
            return self.regs["T"]
        return min(self.regs["T"], _LAST + max(1, ceil((self._timer.due - self.clock.now) / self._tick)))

    def _read_cr(self) -> Count:
        if self._timer.running:
            self._next_count.start(ceil((self._timer.due - self.clock.now) % self._tick or self._tick))
        return Count((self.whole("CR") & WWDG.mask("WDGA")) | self._count())

    def _write_cr(self, value: int) -> None:
        regs, count = self.regs, self._count()
        is_early = regs["WDGA"] and count > regs["W"]
        regs["WDGA"] |= WWDG.field("WDGA", value)
        if is_early:
            self._bite(f"was reloaded too early, at 0x{count:02X} with a window of 0x{regs['W']:02X}")
        else:
            self._count_from(WWDG.field("T", value))

    def _write_cfr(self, value: int) -> None:
        count = self._count()
        self.store("CFR", value | (self.whole("CFR") & WWDG.mask("EWI")))  # which only a reset clears
        self._count_from(count)

    def _write_sr(self, value: int) -> None:
        self.regs["SR"] &= value
        self._update()

    def _count_from(self, count: int) -> None:
        regs = self.regs
        regs["T"], self._tick = count, self._tick_now()
        if regs["WDGA"] and count < _LAST:
            self._bite("was loaded with T6 clear")
        elif regs["WDGA"]:
            self._timer.start(max(1, count - _LAST) * self._tick)
        self._update()

    def _reach_the_end(self) -> None:
        if self.regs["T"] == _LAST:
            self._bite("was not reloaded in time")
        else:
            self.regs["EWIF"] = 1
            self._count_from(_LAST)

    def _bite(self, why: str) -> None:
        self.soc.warning("watchdog-reset", f"WWDG {why}, and reset the {self.soc.part.name}", cite("22.3"))
        self.soc.request_reset("window watchdog")

    def _update(self) -> None:
        self.interrupt(self.regs["EWIF"] and self.regs["EWI"])
