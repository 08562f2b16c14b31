"""The controller's drivers for the flash and the EEPROM, with the command sequences of data sheet 8.3.4."""

import zlib
from functools import cached_property

from dlpemu.common.errors import Nak
from dlpemu.common.values import MS, SECOND, US
from dlpemu.emulator.chips.dlpc230.tasks import Block, Refused, Step
from dlpemu.protocols.flash import FlashAccess
from dlpemu.regmaps import eeprom, flash

_LONGEST_POLL, _PATIENCE = 100 * MS, 120 * SECOND
_CHUNK = 1 << 16


class Storage(Block):
    def build(self) -> None:
        self._outlet = self.chip.outlet("flash_spi", "spi")

    @cached_property
    def _flash(self) -> FlashAccess:
        return FlashAccess(self._outlet, self._outlet.peer_map or flash.chip_map())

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
        return [*self._unprotecting(), ["flash", "chip_erase", -1, ""]]

    def writing(self, calibration: bool, address: int, data: bytes) -> list[Step]:
        steps: list[Step] = []
        page = eeprom.PAGE if calibration else flash.PAGE
        while data:
            part, data = data[: page - address % page], data[page - address % page :]
            if calibration:
                steps.append(["eeprom", address, part.hex()])
            else:
                steps += [*self._unprotecting(), ["flash", "page_program", address, part.hex()], ["write_disable"]]
            address += len(part)
        return steps

    def _unprotecting(self) -> list[Step]:
        return [["flash", "write_status", -1, "00"]] if self.chip.state.value == "BOOT" else []

    def step_flash(self, command: str, address: int, data: str) -> None:
        self._flash.send("write_enable")
        self._flash.send(command, None if address < 0 else address, bytes.fromhex(data))
        self.then(["await_flash", 0])

    def step_await_flash(self, waited: int) -> int:
        status = self._flash.map.registers.by_name["STATUS"]
        fields = status.layout.split(self._flash.read_register(status.address))
        if not fields["WIP"] and not fields["WEL"]:
            return 0
        if not fields["WIP"] or waited > _PATIENCE:
            raise Refused("FLASH_WRITE_FAILED")
        delay = min(_LONGEST_POLL, max(150 * US, waited))
        self.then(["await_flash", waited + delay])
        return delay

    def step_write_disable(self) -> None:
        self._flash.send("write_disable")

    def step_eeprom(self, address: int, data: str) -> int:
        self._eeprom(address.to_bytes(2) + bytes.fromhex(data), 0)
        return eeprom.WRITE_TIME + 100 * US

    def _eeprom(self, data: bytes, count: int) -> bytes:
        bus = self.chip.mstr_i2c
        try:
            if not bus.in_use:
                return bus.master(internal=True).write_read(eeprom.ADDRESS, data, count)
        except Nak:
            pass
        raise Refused("FLASH_WRITE_FAILED")
