"""The independent watchdog.

Assumed: LSI runs at its typical rate, a new prescaler or reload value is taken over at once, and a reload before the
start counts.
"""

from math import ceil

from dlpemu.common.values import SECOND, show_duration
from dlpemu.emulator.masters.mcu.peripheral import Peripheral, Soc
from dlpemu.regmaps.mcu import Unit
from dlpemu.regmaps.stm32f405 import LSI_HZ
from dlpemu.regmaps.stm32f405.registers import IWDG, cite

_START, _RELOAD, _UNLOCK = 0xCCCC, 0xAAAA, 0x5555


class Watchdog(Peripheral):
    IS_BACKGROUND = True

    def __init__(self, soc: Soc, unit: Unit) -> None:
        super().__init__(soc, unit)
        self._timer = self.timer(self._expire)
        self._is_unlocked = False
        self._first_ticks = self._loaded_at = 0
        self.on_write("KR", self._write_kr)
        self.on_write("PR", self._write_pr, stores=False)
        self.on_write("RLR", self._write_rlr, stores=False)

    def reset(self) -> None:
        super().reset()
        self._is_unlocked = False
        self._first_ticks = self.regs["RL"] + 1

    def will_reset(self) -> bool:
        return self._timer.running

    def _write_kr(self, value: int) -> None:
        key = IWDG.field("KEY", value)
        self._is_unlocked = key == _UNLOCK
        if key == _RELOAD:
            self._first_ticks = self.regs["RL"] + 1
        if key == (_RELOAD if self._timer.running else _START):
            self._loaded_at = self.clock.now
            self._timer.start(self._first_ticks * self._tick())

    def _write_pr(self, value: int) -> None:
        if self._is_unlocked:
            ticks_left = (self._timer.due - self.clock.now) / self._tick()
            self.store("PR", value)
            if self._timer.running:
                self._timer.start(ceil(ticks_left) * self._tick())

    def _write_rlr(self, value: int) -> None:
        if self._is_unlocked:
            self.store("RLR", value)

    def _tick(self) -> int:
        return (4 << min(6, self.regs["PR"])) * SECOND // LSI_HZ

    def _expire(self) -> None:
        waited = show_duration(self.clock.now - self._loaded_at)
        message = f"IWDG was not reloaded for {waited}, and reset the {self.soc.part.name} at {self.soc.here()}"
        self.soc.warning("watchdog-reset", message, cite("21.3"))
        self.soc.request_reset("watchdog")
