"""The controller's drivers for the flash and the EEPROM, with the command sequences of data sheet 8.3.4."""

import zlib
from functools import cached_property

from dlpemu.common.errors import Nak
from dlpemu.emulator.chips.dlpc230.block import Block
from dlpemu.emulator.chips.dlpc230.hardware.pins import Pins
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware.block import Refused
from dlpemu.emulator.core.firmware.flash import NO_ADDRESS, FlashDriver, pages
from dlpemu.emulator.core.firmware.marks import step
from dlpemu.emulator.core.firmware.thread import Step, Thread
from dlpemu.emulator.core.i2c import I2cBus
from dlpemu.regmaps import eeprom


class Storage(Block):
    def __init__(self, chip: Chip, pins: Pins, thread: Thread, mstr_i2c: I2cBus) -> None:
        super().__init__(chip)
        self.pins = pins
        self.mstr_i2c = mstr_i2c
        self.flash = FlashDriver(chip, chip.outlet("flash_spi", "spi"), thread)

    @cached_property
    def _eeprom_time(self) -> int:
        fitted = (
            each.map for each in self.mstr_i2c.targets.values() if isinstance(each, Chip) and each.type == "eeprom"
        )
        return next(fitted, eeprom.chip_map()).time("write") + self.map.time("eeprom_margin")

    def read(self, calibration: bool, address: int, count: int) -> bytes:
        return self._eeprom(address.to_bytes(2), count) if calibration else self.flash.read(address, count)

    def crc(self, calibration: bool, length: int) -> int:
        return zlib.crc32(self.read(calibration, 0, length)) if calibration else self.flash.crc(length)

    def erasing(self, calibration: bool) -> list[Step]:
        if calibration:
            return self.writing(calibration, 0, b"\xff" * eeprom.SIZE)
        return [*self._unprotecting(), Step(self.flash.step_flash, "chip_erase", NO_ADDRESS, "")]

    def writing(self, calibration: bool, address: int, data: bytes) -> list[Step]:
        if calibration:
            return [Step(self.step_eeprom, at, part.hex()) for at, part in pages(address, data, eeprom.PAGE)]
        steps: list[Step] = []
        for at, part in pages(address, data):
            steps += [*self._unprotecting(), *self.flash.programming(at, part)]
        return steps

    def _unprotecting(self) -> list[Step]:
        in_boot = self.pins.state.value == "BOOT"
        return [Step(self.flash.step_flash, "write_status", NO_ADDRESS, "00")] if in_boot else []

    @step("eeprom")
    def step_eeprom(self, address: int, data: str) -> int:
        self._eeprom(address.to_bytes(2) + bytes.fromhex(data), 0)
        return self._eeprom_time

    def _eeprom(self, data: bytes, count: int) -> bytes:
        bus = self.mstr_i2c
        try:
            if not bus.in_use:
                return bus.master(internal=True).write_read(eeprom.ADDRESS, data, count)
        except Nak:
            pass
        raise Refused("FLASH_WRITE_FAILED")
