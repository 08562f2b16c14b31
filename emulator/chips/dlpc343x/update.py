"""The flash update: type, erase, length, then transfers (DLPU078A, DLPU116).

No command ends an update. So the image is sealed after each transfer, and the seal is taken back if the update fails
or a fault cuts it short.
"""

import zlib

from dlpemu.emulator.chips.dlpc343x.options import Dlpc343xOptions
from dlpemu.emulator.chips.dlpc343x.pins import Pins
from dlpemu.emulator.chips.dlpc343x.status import Status
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware.block import Block, Refused
from dlpemu.emulator.core.firmware.flash import NO_ADDRESS, FlashDriver, Seals, pages, warn_of_stale_image
from dlpemu.emulator.core.firmware.marks import checks, handles, step
from dlpemu.emulator.core.firmware.thread import Step, Thread
from dlpemu.regmaps import flash
from dlpemu.regmaps.commands import Values
from dlpemu.regmaps.dlpc343x.figures import FLASH_REGIONS
from dlpemu.regmaps.dlpc343x.layouts import FLASH_WORD, LONGEST_FLASH_READ
from dlpemu.regmaps.dlpc343x.sources import sibling

_SOURCE = str(sibling("DLPU078A"))
_ERASE_BLOCK = flash.ERASES["erase_64k"][0]


class Update(Block):
    SAVED = ("type", "length", "announced", "offset", "crc", "is_sound", "is_sealed", "written_at", "changed")

    def __init__(self, chip: Chip, pins: Pins, status: Status, thread: Thread) -> None:
        super().__init__(chip)
        self.options: Dlpc343xOptions = chip.options
        self.status = status
        self.thread = thread
        self.seals = Seals(chip)
        outlet = chip.outlet("flash_spi", "spi")
        self.flash = FlashDriver(chip, outlet, thread, "flash_write_timeout")
        # An erase goes on beside the commands, so that the host can poll.
        self.eraser = Thread(chip, pins.processor_hung, "eraser")
        self._erasing = FlashDriver(chip, outlet, self.eraser)
        self.eraser.learn_steps([self.eraser, self._erasing, self])
        self.eraser.when_refused = lambda _: self.fail()
        self.eraser.when_idle = self._on_erased

    def reset(self) -> None:
        self.type = "ENTIRE_FLASH"
        self.length = self.announced = self.written_at = 0
        self.changed = False  # the image has been erased since the application was loaded from it
        self._begin_job()

    def _begin_job(self) -> None:
        self.offset = self.crc = 0
        self.is_sound = True  # all that has been sent has been stored
        self.is_sealed = False  # the newest seal is this job's

    def has_image(self) -> bool:
        return self.seals.match(self.flash) is not None

    def warn_if_changed(self, what: str) -> None:
        if self.changed:
            warn_of_stale_image(self.chip, what)

    def on_unrequested_stop(self) -> None:
        if self.clock.now - self.written_at < self.map.time("update_pause"):
            self._spoil()

    def fail(self) -> None:
        self._spoil()
        self.status.flag("FLASH_WRITE_FAILED")

    def _spoil(self) -> None:
        self.is_sound = False
        self._unseal()

    def _unseal(self) -> None:
        if self.is_sealed:
            self.seals.drop_newest()
        self.is_sealed = False

    @handles("flash_data_type")
    def on_flash_data_type(self, values: Values) -> None:
        self.type = values["type"]
        self._begin_job()
        self.status.clear("FLASH_WRITE_FAILED")

    @handles("read_flash_precheck")
    def on_read_flash_precheck(self, values: Values) -> Values:
        self.announced = values["size"]
        return {"size_error": values["size"] > FLASH_REGIONS[self.type][1]}

    @checks("flash_data_length")
    def check_flash_data_length(self, values: Values) -> None:
        if values["length"] % FLASH_WORD:
            raise Refused("OUT_OF_RANGE", f"{values['length']} is not a multiple of {FLASH_WORD}", _SOURCE)

    @handles("flash_data_length")
    def on_flash_data_length(self, values: Values) -> None:
        self.length = values["length"]

    @checks("flash_erase", "flash_write_start", "flash_write_continue", "read_flash_start", "read_flash_continue")
    def check_not_erasing(self, _: Values) -> None:
        if self.status.erasing:
            self._spoil()
            raise Refused("FLASH_WRITE_FAILED", "it came while Short Status showed an erase, and was lost")

    @handles("flash_erase")
    def on_flash_erase(self, _: Values) -> None:
        start, size = FLASH_REGIONS[self.type]
        self._begin_job()
        self.changed |= start == 0
        self.status.erasing = True
        if size == flash.SIZE:
            self.eraser.add(Step(self._erasing.step_flash, "chip_erase", NO_ADDRESS, ""))
        else:
            blocks = range(start, start + size, _ERASE_BLOCK)
            self.eraser.add(*(Step(self._erasing.step_flash, "erase_64k", address, "") for address in blocks))

    def _on_erased(self) -> None:
        self.status.erasing = False

    @handles("flash_write_start")
    def on_flash_write_start(self, values: Values) -> None:
        self._begin_job()
        self.on_flash_write_continue(values)

    @handles("flash_write_continue")
    def on_flash_write_continue(self, values: Values) -> None:
        data = values["data"]
        if len(data) != self.length or not data:
            self._spoil()
            raise Refused("WRONG_LENGTH", f"it has {len(data)} bytes, and flash_data_length is {self.length}", _SOURCE)
        if self.chip.circuit.findings.muted:  # a bus fault has changed the data, which a real image's CRC would show
            self._spoil()
        if self.offset % (block := self.map.count("flash_block")):
            self._spoil()
            message = f"a write that began in the middle of a block was lost; write multiples of {block} bytes"
            self.chip.warning("flash-block", message, str(self.map.figures["flash_block"].source))
            return
        address = self._advance()
        if int.from_bytes(data) & ~int.from_bytes(self.flash.read(address, len(data))):
            self._spoil()
            raise Refused("FLASH_WRITE_FAILED", "that part of the flash has not been erased")
        self._unseal()
        self.crc = zlib.crc32(data, self.crc)
        self.written_at = self.clock.now
        steps = [each for at, page in pages(address, data) for each in self.flash.programming(at, page)]
        self.thread.then(*steps, Step(self.step_written, address, len(data), zlib.crc32(data)))

    @step("written")
    def step_written(self, address: int, length: int, crc: int) -> None:
        if zlib.crc32(self.flash.read(address, length)) != crc:
            raise Refused("FLASH_WRITE_FAILED")
        is_image = FLASH_REGIONS[self.type][0] == 0
        if is_image and self.is_sound and self.offset >= max(self.announced, self.options.image_size):
            self.chip.notice("image")
            self.seals.add(self.offset, self.crc)
            self.is_sealed = True

    @handles("read_flash_start")
    def on_read_flash_start(self, values: Values) -> bytes:
        self._begin_job()
        return self.on_read_flash_continue(values)

    @handles("read_flash_continue")
    def on_read_flash_continue(self, _: Values) -> bytes:
        if not 0 < self.length <= LONGEST_FLASH_READ:
            why = f"a read takes a flash_data_length of at most {LONGEST_FLASH_READ}, and it is {self.length}"
            raise Refused("PROCESSING_ERROR", why, _SOURCE)
        return self.flash.read(self._advance(), self.length)

    def _advance(self) -> int:
        """Give the address of the next transfer, and move past it."""
        start, size = FLASH_REGIONS[self.type]
        if self.offset + self.length > size:
            raise Refused("PROCESSING_ERROR", f"that goes past the end of {self.type}")
        self.offset += self.length
        return start + self.offset - self.length
