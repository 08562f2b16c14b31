"""The power controller, and the backup SRAM that it guards. Assumed: the regulators are always ready."""

from collections.abc import Callable
from functools import partial

from dlpemu.common.values import show_quantity
from dlpemu.emulator.masters.mcu.peripheral import Peripheral, Soc, Word
from dlpemu.regmaps.mcu import Unit
from dlpemu.regmaps.stm32f405 import HIGHEST_HZ_AT_SCALE_2, WAKE_UP_PIN
from dlpemu.regmaps.stm32f405.registers import PWR, cite


class Power(Peripheral):
    def __init__(self, soc: Soc, unit: Unit) -> None:
        super().__init__(soc, unit)
        self.hclk = 0.0
        self.on_wake_up: Callable[[], None] = lambda: None  # as WUF is set
        signal = soc.wiring.pins.get(WAKE_UP_PIN)
        self.has_wake_up_pin = signal is not None
        self._pin_is_high = signal is not None and bool(soc.wires.watch(signal, self._on_wake_up_pin))
        self.on_write("CR", self._write_cr)
        self.on_write("CSR", self._write_csr, stores=False)

    def reset(self) -> None:
        kept = {name: self.regs[name] for name in ("SBF", "BRE", "BRR")}  # 5.4.2
        super().reset()
        for name, value in kept.items():
            self.regs[name] = value
        self.regs["VOSRDY"] = 1

    def reset_backup_domain(self) -> None:
        self.regs["BRE"] = self.regs["BRR"] = 0

    def check_scale(self) -> None:
        if not self.regs["VOS"] and round(self.hclk) > HIGHEST_HZ_AT_SCALE_2:
            hclk, limit = show_quantity(self.hclk, "Hz"), show_quantity(HIGHEST_HZ_AT_SCALE_2, "Hz")
            message = f"HCLK is {hclk} with VOS clear in PWR_CR; that allows {limit}"
            self.soc.violation("clock-range", message, cite("3.5.1"))

    def flag_wake_up(self) -> None:
        self.regs["WUF"] = 1
        self.on_wake_up()

    def _on_wake_up_pin(self, level: int) -> None:
        has_risen = level and not self._pin_is_high
        self._pin_is_high = bool(level)
        if has_risen and self.regs["EWUP"]:
            self.flag_wake_up()

    def _write_cr(self, _: int) -> None:
        regs = self.regs
        regs["WUF"] &= ~regs["CWUF"]
        regs["SBF"] &= ~regs["CSBF"]
        regs["CWUF"] = regs["CSBF"] = 0
        if regs["PVDE"]:
            self.unmodelled("the voltage detector")
        self.check_scale()

    def _write_csr(self, value: int) -> None:
        regs = self.regs
        if regs["DBP"]:
            regs["BRE"] = regs["BRR"] = PWR.field("BRE", value)
        was_enabled = regs["EWUP"]
        regs["EWUP"] = PWR.field("EWUP", value)
        if regs["EWUP"] and not was_enabled and self._pin_is_high:  # 5.4.2: that counts as an edge
            self.flag_wake_up()


class BackupSram(Peripheral):
    """4 KiB that outlive a reset, and Standby if the backup regulator is on. A write needs DBP (5.1.2)."""

    def __init__(self, soc: Soc, unit: Unit, power: Power) -> None:
        super().__init__(soc, unit)
        self._power = power
        self.reset()

    def add_word(self, offset: int) -> Word:
        word = Word(self, offset, f"{self.name}+0x{offset:X}")
        word.on_write = partial(self._write, offset)
        return word

    def reset(self) -> None:
        self.regs.values = [0] * self.unit.block.size

    def _write(self, offset: int, value: int) -> None:
        if self._power.regs["DBP"]:
            self.regs.values[offset] = value
