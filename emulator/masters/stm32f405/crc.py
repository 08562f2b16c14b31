"""The CRC unit: RM0090 chapter 4."""

from dlpemu.emulator.masters.mcu.peripheral import Peripheral, Soc
from dlpemu.regmaps.mcu import Unit
from dlpemu.regmaps.stm32f405.registers import CRC

_POLYNOMIAL = 0x104C11DB7


class Crc(Peripheral):
    def __init__(self, soc: Soc, unit: Unit) -> None:
        super().__init__(soc, unit)
        self.on_write("DR", self._write_dr, stores=False)
        self.on_write("CR", self._write_cr)

    def _write_dr(self, word: int) -> None:
        remainder = (self.regs["DR"] ^ word) << 32
        while (excess := remainder.bit_length() - _POLYNOMIAL.bit_length()) >= 0:
            remainder ^= _POLYNOMIAL << excess
        self.regs["DR"] = remainder

    def _write_cr(self, value: int) -> None:
        if CRC.field("RESET", value):
            self.regs["DR"] = CRC.registers.at_reset("DR")
