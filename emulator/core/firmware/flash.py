"""A controller's driver for its SPI flash, and its record of the images that may boot.

A real image carries its own CRCs, in a format that is not public. Here the controller instead keeps a seal, length
and CRC, of each image that was programmed through it, and boots a flash that matches one.
"""

import struct
import zlib
from collections.abc import Iterator
from functools import cached_property

from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware.block import Block, Refused
from dlpemu.emulator.core.firmware.marks import step
from dlpemu.emulator.core.firmware.thread import Step, Thread
from dlpemu.emulator.core.memory import Memory
from dlpemu.emulator.core.outlet import Outlet
from dlpemu.protocols.flash import FlashAccess
from dlpemu.regmaps import flash

NO_ADDRESS = -1
_CHUNK = 1 << 16
_SEAL, _SEALS = struct.Struct("<II"), 8
_FACTORY_SEAL = (len(flash.FACTORY_IMAGE), zlib.crc32(flash.FACTORY_IMAGE))


class FlashDriver(Block):
    """Works on `thread`. `timeout` is the figure that says how long the flash may stay busy."""

    def __init__(self, chip: Chip, outlet: Outlet, thread: Thread, timeout: str = "flash_timeout") -> None:
        super().__init__(chip)
        self.thread, self._outlet, self._timeout = thread, outlet, timeout

    @cached_property
    def _flash(self) -> FlashAccess:
        return FlashAccess(self._outlet, self._outlet.peer_map or flash.chip_map())

    def read(self, address: int, count: int) -> bytes:
        return self._flash.send("fast_read", address, bytes(1 + count))[1:]

    def crc(self, length: int) -> int:
        crc = 0
        for address in range(0, length, _CHUNK):
            crc = zlib.crc32(self.read(address, min(_CHUNK, length - address)), crc)
        return crc

    def programming(self, address: int, page: bytes) -> list[Step]:
        return [Step(self.step_flash, "page_program", address, page.hex()), Step(self.step_write_disable)]

    @step("flash")
    def step_flash(self, command: str, address: int, data: str) -> None:
        self._flash.send("write_enable")
        self._flash.send(command, None if address == NO_ADDRESS else address, bytes.fromhex(data))
        self.thread.then(Step(self.step_await_flash, 0))

    @step("await_flash")
    def step_await_flash(self, waited: int) -> int:
        register = self._flash.map.registers.by_name["STATUS"]
        status, slots = self._flash.read_register(register.address), register.layout.slots
        is_busy, is_enabled = (status >> slots["WIP"][0]) & 1, (status >> slots["WEL"][0]) & 1
        if not is_busy and not is_enabled:
            return 0
        if not is_busy or waited > self.map.time(self._timeout):
            raise Refused("FLASH_WRITE_FAILED")
        delay = min(self.map.time("flash_longest_poll"), max(self.map.time("flash_first_poll"), waited))
        self.thread.then(Step(self.step_await_flash, waited + delay))
        return delay

    @step("write_disable")
    def step_write_disable(self) -> None:
        self._flash.send("write_disable")


def pages(address: int, data: bytes, page: int = flash.PAGE) -> Iterator[tuple[int, bytes]]:
    """Cut data at the ends of a memory's pages, and give each part with its address."""
    while data:
        room = page - (address % page)
        yield address, data[:room]
        address, data = address + room, data[room:]


class Seals(Memory):
    """The newest comes first."""

    def __init__(self, chip: Chip) -> None:
        super().__init__(f"{chip.name}.seals", _SEAL.size * _SEALS, bytes(_SEAL.size * _SEALS), chip.circuit.store)

    def add(self, length: int, crc: int) -> None:
        self.write(0, _SEAL.pack(length, crc) + self.read(0, self.size - _SEAL.size))

    def drop_newest(self) -> None:
        self.write(0, self.read(_SEAL.size, self.size - _SEAL.size) + bytes(_SEAL.size))

    def match(self, driver: FlashDriver) -> int | None:
        """Give the CRC of the image that the flash holds, or None if it holds none that may boot."""
        for length, crc in (*_SEAL.iter_unpack(self.read(0, self.size)), _FACTORY_SEAL):
            if 0 < length <= flash.SIZE and driver.crc(length) == crc:
                return int(crc)
        return None


def warn_of_stale_image(chip: Chip, what: str) -> None:
    message = f"{what} needs data from the flash, which has been erased or updated with no reset since"
    chip.warning("stale-image", message, "assumed")
