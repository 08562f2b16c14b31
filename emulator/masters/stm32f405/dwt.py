"""The cycle counter, DWT_CYCCNT, which QEMU lacks. Assumed: it goes on counting in Sleep."""

from dlpemu.emulator.masters.mcu.cpu import period_of
from dlpemu.emulator.masters.mcu.peripheral import Count, Peripheral, Soc
from dlpemu.regmaps.mcu import Unit


class CycleCounter(Peripheral):
    IS_BACKGROUND = True

    def __init__(self, soc: Soc, unit: Unit) -> None:
        super().__init__(soc, unit)
        self._count = Count()
        self.on_write("CTRL", lambda _: self._restart(self._count.at(self.clock.now)))
        self.on_write("CYCCNT", self._restart)
        self.counts("CYCCNT", lambda: self._count)

    def set_clock(self, hz: float, is_clocked: bool) -> None:
        super().set_clock(hz, is_clocked)
        self._restart(self._count.at(self.clock.now))

    def reset(self) -> None:
        super().reset()
        self._restart(0)

    def _restart(self, value: int) -> None:
        self._count = Count(
            value, self.clock.now, period_of(self.hz) if self.regs["CYCCNTENA"] and self.is_clocked else 0
        )
