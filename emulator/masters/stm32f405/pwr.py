"""The power controller. Assumed: the regulator is always ready."""

from dlpemu.common.values import show_quantity
from dlpemu.emulator.masters.mcu.peripheral import Peripheral, Soc
from dlpemu.regmaps.mcu import Unit
from dlpemu.regmaps.stm32f405 import HIGHEST_HZ_AT_SCALE_2
from dlpemu.regmaps.stm32f405.registers import cite


class Power(Peripheral):
    def __init__(self, soc: Soc, unit: Unit) -> None:
        super().__init__(soc, unit)
        self.hclk = 0.0
        self.on_write("CR", lambda _: self.check_scale())
        self.on_write("CSR", lambda _: self._become_ready())

    def reset(self) -> None:
        super().reset()
        self._become_ready()

    def check_scale(self) -> None:
        if not self.regs["VOS"] and round(self.hclk) > HIGHEST_HZ_AT_SCALE_2:
            hclk, limit = show_quantity(self.hclk, "Hz"), show_quantity(HIGHEST_HZ_AT_SCALE_2, "Hz")
            message = f"HCLK is {hclk} with VOS clear in PWR_CR; that allows {limit}"
            self.soc.violation("clock-range", message, cite("3.5.1"))

    def _become_ready(self) -> None:
        self.regs["VOSRDY"], self.regs["BRR"] = 1, self.regs["BRE"]
