"""What the flash holds: from one run to the next, and in the middle of a write or an erase."""

from hashlib import sha256
from random import Random
from typing import NamedTuple

from dlpemu.emulator.masters.mcu.peripheral import Soc
from dlpemu.regmaps.stm32f405 import FLASH
from dlpemu.regmaps.stm32f405.flash import SECTORS

ERASED = b"\xff"


class Operation(NamedTuple):
    """A write or an erase that is under way."""

    address: int
    before: bytes
    after: bytes
    start: int
    end: int
    is_erase: bool

    def result_at(self, time: int) -> bytes:
        """Give what is left if it is cut short then.

        RM0090 3.6 promises nothing. Assumed: each bit turns at a moment of its own, which depends only on where it is.
        """
        if time >= self.end:
            return self.after
        size, moments = len(self.before), Random(self.address)
        progress = 256 * (time - self.start) // (self.end - self.start)
        turned = 0
        for bit in range(8):
            has_turned = bytes([1 << bit] * progress).ljust(256, b"\0")  # by moment
            turned |= int.from_bytes(moments.randbytes(size).translate(has_turned))
        return ((int.from_bytes(self.after) & turned) | (int.from_bytes(self.before) & ~turned)).to_bytes(size)


class Cells:
    """The flash's bytes, which a state folder keeps if the board has one.

    An ELF file that the folder did not run last is programmed as a debug probe would: only its own sectors are erased.
    """

    def __init__(self, soc: Soc) -> None:
        self._soc = soc
        self._kept = soc.wires.memory("flash", len(FLASH))
        if self._kept and (last_image := soc.wires.memory("image", sha256().digest_size)):
            digest = sha256(soc.flash).digest()
            if last_image.read(0, len(digest)) != digest:
                for sector in SECTORS:
                    if (data := self.read(sector.start, len(sector))).strip(ERASED):
                        self._kept.write(sector.start - FLASH.start, data)
                last_image.write(0, digest)
            soc.program(FLASH.start, self._kept.read(0, len(FLASH)))

    def read(self, address: int, length: int) -> bytes:
        return bytes(self._soc.flash[address - FLASH.start : address - FLASH.start + length])

    def write(self, address: int, data: bytes) -> None:
        self._soc.program(address, data)
        if self._kept:
            self._kept.write(address - FLASH.start, data)
