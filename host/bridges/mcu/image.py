"""A firmware's ELF file: whether it suits the part, and what a programmer would flash."""

import struct
from collections import Counter
from typing import TYPE_CHECKING

from dlpemu.common.errors import DlpemuError
from dlpemu.common.values import printable
from dlpemu.host.bridges.mcu import elf
from dlpemu.regmaps.mcu import Part

if TYPE_CHECKING:
    from elftools.elf.elffile import ELFFile

_ARMV7E_M, _FPV5 = 13, 7  # later values of each attribute have instructions that a Cortex-M4 lacks
_PROFILES = {ord("A"): "a Cortex-A", ord("R"): "a Cortex-R"}
_MOST_VECTORS = 16 + 240
_BRANCH_TO_ITSELF = bytes.fromhex("FE E7")


class Image:
    def __init__(self, path: str, part: Part) -> None:
        self.flash = bytearray(b"\xff" * len(part.flash))
        self.ram: list[tuple[int, bytes]] = []  # what a debugger would load straight into it
        self.path, self._part = path, part
        starts = []
        with elf.open_elf(path) as file:
            self._check_core(file)
            for address, data in elf.contents(file):
                if address < len(part.flash):  # where the flash also appears
                    address += part.flash.start
                if address in part.flash:
                    starts.append(self._program(address, data))
                elif any(address in ram and address + len(data) <= ram.stop for ram in part.rams):
                    self.ram.append((address, data))
        if not starts:
            raise self._misfit(f"it puts nothing in the flash at 0x{part.flash.start:08X}")
        self.vector_table = part.flash.start + min(starts)  # past the start of the flash, if it follows a boot loader
        table = self.flash[min(starts) :][: 4 * _MOST_VECTORS].ljust(4 * _MOST_VECTORS, b"\xff")
        self.vectors = struct.unpack(f"<{_MOST_VECTORS}I", table)
        if not any(ram.start < self.vectors[0] <= ram.stop for ram in part.rams):
            raise self._misfit(f"its vector table starts the stack at 0x{self.vectors[0]:08X}, which is not in RAM")

    def endless_handlers(self) -> list[int]:
        """Find the handlers that only branch to themselves, as unused vectors do. The commonest is first."""
        counts = Counter(vector & ~1 for vector in self.vectors[2:] if vector & 1 and vector in self._part.flash)
        offsets = {address: address - self._part.flash.start for address, _ in counts.most_common()}
        return [address for address, at in offsets.items() if self.flash[at : at + 2] == _BRANCH_TO_ITSELF]

    def place(self, address: int) -> str:
        """Name an address, as in `0x080001A4 (main+0x1C)`."""
        for start, size, name in elf.functions_of(self.path):
            if start <= address < start + max(size, 1):
                offset = f"+0x{address - start:X}" if address > start else ""
                return f"0x{address:08X} ({printable(name)}{offset})"
        return f"0x{address:08X}"

    def _program(self, address: int, data: bytes) -> int:
        offset = address - self._part.flash.start
        if offset + len(data) > len(self.flash):
            raise self._misfit(f"it does not fit {len(self.flash) >> 10} KiB of flash")
        self.flash[offset : offset + len(data)] = data
        return offset

    def _check_core(self, file: "ELFFile") -> None:
        core = ""
        if file["e_machine"] != "EM_ARM" or file.elfclass != 32 or not file.little_endian:
            core = "another kind of processor"
        elif (attributes := elf.arm_attributes(file)) and attributes.get("TAG_CPU_ARCH_PROFILE") != ord("M"):
            core = _PROFILES.get(attributes.get("TAG_CPU_ARCH_PROFILE", 0), "an older Arm core")
        elif attributes.get("TAG_CPU_ARCH", 0) > _ARMV7E_M:
            core = "an Armv8-M core"
        elif attributes.get("TAG_FP_ARCH", 0) >= _FPV5:
            core = "a Cortex-M7's FPU"
        if core:
            raise DlpemuError(
                f"{self.path} is built for {core}, and the {self._part.name} has a Cortex-M4;"
                " build it with -mcpu=cortex-m4, or use the C client (`dlpemu export`)"
            )
        if file["e_type"] != "ET_EXEC":
            raise DlpemuError(f"{self.path} is not linked; give the ELF file that would be flashed")

    def _misfit(self, why: str) -> DlpemuError:
        return DlpemuError(f"{self.path} is not linked for the {self._part.name}: {why}")
