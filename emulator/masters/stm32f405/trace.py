"""ITM and TPIU, which are left out. They read as 0, so that code which prints through them finds them switched off."""

from dlpemu.emulator.masters.mcu.peripheral import Peripheral, Soc, Word
from dlpemu.regmaps.mcu import Unit


class Trace(Peripheral):
    def __init__(self, soc: Soc, unit: Unit) -> None:
        super().__init__(soc, unit)
        self.regs.values = [0] * unit.block.size

    def add_word(self, offset: int) -> Word:
        word = Word(self, offset, f"{self.name}+0x{offset:X}")
        word.on_write = self._write
        return word

    def _write(self, value: int) -> None:
        if value:
            self.unmodelled("trace output")
