"""The controller's drivers for the flash and the EEPROM, with the command sequences of data sheet 8.3.4."""

import zlib
from functools import cached_property

from dlpemu.common.errors import Nak
from dlpemu.emulator.chips.dlpc230.block import Block
from dlpemu.emulator.chips.dlpc230.hardware.pins import Pins
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware.block import Refused
from dlpemu.emulator.core.firmware.marks import step
from dlpemu.emulator.core.firmware.thread import Step, Thread
from dlpemu.emulator.core.i2c import I2cBus
from dlpemu.protocols.flash import FlashAccess
from dlpemu.regmaps import eeprom, flash

_CHUNK = 1 << 16
_NO_ADDRESS = -1


class Storage(Block):
    def __init__(self, chip: Chip, pins: Pins, thread: Thread, mstr_i2c: I2cBus) -> None:
        super().__init__(chip)
        self.pins = pins
        self.thread = thread
        self.mstr_i2c = mstr_i2c
        self._outlet = chip.outlet("flash_spi", "spi")

    @cached_property
    def _flash(self) -> FlashAccess:
        return FlashAccess(self._outlet, self._outlet.peer_map or flash.chip_map())

    @cached_property
    def _eeprom_time(self) -> int:
        fitted = (
            each.map for each in self.mstr_i2c.targets.values() if isinstance(each, Chip) and each.type == "eeprom"
        )
        return next(fitted, eeprom.chip_map()).time("write") + self.map.time("eeprom_margin")

    def read(self, calibration: bool, address: int, count: int) -> bytes:
        if calibration:
            return self._eeprom(address.to_bytes(2), count)
        return self._flash.send("fast_read", address, bytes(1 + count))[1:]

    def crc(self, calibration: bool, length: int) -> int:
        crc = 0
        for address in range(0, length, _CHUNK):
            crc = zlib.crc32(self.read(calibration, address, min(_CHUNK, length - address)), crc)
        return crc

    def erasing(self, calibration: bool) -> list[Step]:
        if calibration:
            return self.writing(calibration, 0, b"\xff" * eeprom.SIZE)
        return [*self._unprotecting(), Step(self.step_flash, "chip_erase", _NO_ADDRESS, "")]

    def writing(self, calibration: bool, address: int, data: bytes) -> list[Step]:
        steps: list[Step] = []
        page = eeprom.PAGE if calibration else flash.PAGE
        while data:
            room = page - (address % page)
            part, data = data[:room], data[room:]
            if calibration:
                steps.append(Step(self.step_eeprom, address, part.hex()))
            else:
                steps += [
                    *self._unprotecting(),
                    Step(self.step_flash, "page_program", address, part.hex()),
                    Step(self.step_write_disable),
                ]
            address += len(part)
        return steps

    def _unprotecting(self) -> list[Step]:
        return [Step(self.step_flash, "write_status", _NO_ADDRESS, "00")] if self.pins.state.value == "BOOT" else []

    @step("flash")
    def step_flash(self, command: str, address: int, data: str) -> None:
        self._flash.send("write_enable")
        self._flash.send(command, None if address == _NO_ADDRESS else address, bytes.fromhex(data))
        self.thread.then(Step(self.step_await_flash, 0))

    @step("await_flash")
    def step_await_flash(self, waited: int) -> int:
        register = self._flash.map.registers.by_name["STATUS"]
        status, slots = self._flash.read_register(register.address), register.layout.slots
        is_busy, is_enabled = (status >> slots["WIP"][0]) & 1, (status >> slots["WEL"][0]) & 1
        if not is_busy and not is_enabled:
            return 0
        if not is_busy or waited > self.map.time("flash_timeout"):
            raise Refused("FLASH_WRITE_FAILED")
        delay = min(self.map.time("flash_longest_poll"), max(self.map.time("flash_first_poll"), waited))
        self.thread.then(Step(self.step_await_flash, waited + delay))
        return delay

    @step("write_disable")
    def step_write_disable(self) -> None:
        self._flash.send("write_disable")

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
