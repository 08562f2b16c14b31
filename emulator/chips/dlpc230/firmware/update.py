"""Firmware update, in both applications (DLPU041G 5.3)."""

import zlib

from dlpemu.common.values import US
from dlpemu.emulator.chips.dlpc230.block import GUIDE, Block
from dlpemu.emulator.chips.dlpc230.firmware.storage import Storage
from dlpemu.emulator.chips.dlpc230.hardware.pins import Pins
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware.block import Refused
from dlpemu.emulator.core.firmware.flash import Seals, warn_of_stale_image
from dlpemu.emulator.core.firmware.marks import handles, step
from dlpemu.emulator.core.firmware.thread import Step, Thread
from dlpemu.regmaps import eeprom, flash
from dlpemu.regmaps.commands import Values
from dlpemu.regmaps.dlpc230 import DATA_SHEET

_LINES = {"SINGLE": 1, "DUAL": 2, "QUAD": 4}


class Update(Block):
    SAVED = ("calibration", "erased", "written", "crc", "read_at", "mbps", "image_crc", "changed")

    def __init__(self, chip: Chip, pins: Pins, thread: Thread, storage: Storage, seals: Seals) -> None:
        super().__init__(chip)
        self.pins = pins
        self.thread = thread
        self.storage = storage
        self.seals = seals

    def reset(self) -> None:
        self.on_flash_data_type({"type": "WHOLE_FLASH"})
        self.mbps = self.map.count("flash_boot_mbps")
        self.image_crc = 0
        self.forget()

    def forget(self) -> None:
        self.changed = False  # the flash has been erased since the application was loaded from it

    def warn_if_changed(self, what: str) -> None:
        if self.changed:
            warn_of_stale_image(self.chip, what)

    def find_image(self) -> bool:
        crc = self.seals.match(self.storage.flash)
        if crc is not None:
            self.mbps = self.map.count("flash_main_mbps")
            self.image_crc = crc
        return crc is not None

    @handles("flash_data_type")
    def on_flash_data_type(self, values: Values) -> None:
        self.calibration = values["type"] == "CALIBRATION"
        self.erased = False
        self.written = self.crc = self.read_at = 0

    @handles("flash_interface_rate")
    def on_flash_interface_rate(self, values: Values) -> None:
        self.mbps = values["megahertz"] * _LINES[values["lines"]]

    @handles("flash_erase")
    def on_flash_erase(self, _: Values) -> None:
        self.erased = False
        self.written = 0
        self.crc = 0
        self.changed |= not self.calibration
        self.thread.then(*self.storage.erasing(self.calibration), Step(self.step_erased))

    @step("erased")
    def step_erased(self) -> None:
        self.erased = True

    @handles("flash_write")
    def on_flash_write(self, values: Values) -> None:
        data = values["data"]
        unit = self.map.count("boot_write_unit" if self.pins.state.value == "BOOT" else "main_write_unit")
        if len(data) % unit:
            raise Refused("WRONG_LENGTH", f"this application writes flash data in units of {unit} bytes", GUIDE)
        if not self.erased:
            raise Refused("WRONG_ORDER", "flash data is written only after Flash Erase Data")
        self._check_room(self.written, len(data))
        self.thread.then(*self.storage.writing(self.calibration, self.written, data))
        self.written, self.crc = self.written + len(data), zlib.crc32(data, self.crc)

    @handles("flash_verify")
    def on_flash_verify(self, _: Values) -> None:
        if not self.written:
            raise Refused("WRONG_ORDER", "nothing has been written that could be verified")
        if self.mbps < (least := self.map.count("flash_least_mbps")):
            message = f"flash_verify reads at under {least} Mb/s, which may fail; send flash_interface_rate first"
            self.chip.violation("flash-rate", message, f"{DATA_SHEET}, Table 10")
        self.thread.then(self.thread.wait(self.written * 8 * US // self.mbps + 1), Step(self.step_verify))

    @step("verify")
    def step_verify(self) -> None:
        self.erased = False
        if self.storage.crc(self.calibration, self.written) != self.crc:
            raise Refused("FLASH_VERIFY_FAILED")
        if not self.calibration:
            self.chip.notice("image")
            self.image_crc = self.crc
            self.seals.add(self.written, self.crc)

    @handles("read_flash_data")
    def on_read_flash_data(self, values: Values) -> bytes:
        self._check_room(self.read_at, values["count"])
        address, self.read_at = self.read_at, self.read_at + values["count"]
        return self.storage.read(self.calibration, address, values["count"])

    @handles("read_flash_block_count")
    def on_read_flash_block_count(self, _: Values) -> Values:
        return {"count": len(self._blocks())}

    @handles("read_flash_block_crcs")
    def on_read_flash_block_crcs(self, _: Values) -> Values:
        return {"records": [{"identifier": int.from_bytes(name), "crc": crc} for name, crc in self._blocks().items()]}

    def _blocks(self) -> dict[bytes, int]:
        try:
            return {b"MAIN": self.image_crc, b"CALB": self.storage.crc(True, eeprom.SIZE)}
        except Refused:  # the EEPROM is optional
            return {b"MAIN": self.image_crc}

    def _check_room(self, address: int, count: int) -> None:
        if address + count > (eeprom.SIZE if self.calibration else flash.SIZE):
            raise Refused("OUT_OF_RANGE", "that goes past the end of the memory")
