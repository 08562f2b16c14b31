"""The system configuration controller. Assumed: the compensation cell is ready as soon as it is switched on."""

from dlpemu.emulator.masters.mcu.peripheral import Peripheral, Soc
from dlpemu.regmaps.mcu import Unit


class Syscfg(Peripheral):
    def __init__(self, soc: Soc, unit: Unit) -> None:
        super().__init__(soc, unit)
        self.on_write("MEMRMP", self._write_memrmp)
        self.on_write("CMPCR", self._write_cmpcr)

    def _write_memrmp(self, _: int) -> None:
        if self.regs["MEM_MODE"]:
            self.unmodelled("mapping another memory than the flash at 0")

    def _write_cmpcr(self, _: int) -> None:
        self.regs["READY"] = self.regs["CMP_PD"]
