"""The interface of the flash."""

from dlpemu.common.values import show_quantity
from dlpemu.emulator.masters.mcu.peripheral import Peripheral, Soc
from dlpemu.regmaps.mcu import Unit
from dlpemu.regmaps.stm32f405 import HZ_A_WAIT_STATE
from dlpemu.regmaps.stm32f405.registers import cite


class Flash(Peripheral):
    def __init__(self, soc: Soc, unit: Unit) -> None:
        super().__init__(soc, unit)
        self.on_write("ACR", lambda _: self.check_latency())

    def check_latency(self) -> None:
        needed, latency = int((self.hz - 1) // HZ_A_WAIT_STATE), self.regs["LATENCY"]
        if latency < needed:
            message = (
                f"HCLK is {show_quantity(self.hz, 'Hz')} with {latency} wait states in FLASH_ACR; it needs {needed}"
            )
            self.soc.violation("flash-latency", message, cite("3.5.1"))
