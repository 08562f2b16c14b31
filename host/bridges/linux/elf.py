"""What kind of program a file is, as far as that decides how it can be given device nodes."""

import os
import platform
import stat
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

_MACHINES = {
    "EM_X86_64": "x86_64",
    "EM_AARCH64": "aarch64",
    "EM_386": "i386",
    "EM_ARM": "arm",
    "EM_RISCV": "riscv64",
    "EM_PPC64": "ppc64le",
    "EM_S390": "s390x",
}
_BITS = {b"\1": 32, b"\2": 64}  # by EI_CLASS
_LITTLE_ENDIAN, _BIG_ENDIAN = b"\1", b"\2"  # EI_DATA
_GO_BUILD_ID = b"\x04\0\0\0Go\0\0"  # a note's type and name
_MOST_SCRIPTS = 4  # that are each other's interpreter


class Elf(NamedTuple):
    path: str
    machine: str
    bits: int
    loader: str  # none for a static program
    is_go: bool
    changes_user: bool

    @property
    def is_foreign(self) -> bool:
        return self.machine != platform.machine() and self.machine in _MACHINES.values()


def inspect(path: str, depth: int = 0) -> Elf | None:
    """Describe a program, or a script's interpreter. Anything else gives None, and is left for the kernel to judge."""
    with suppress(OSError, ValueError), open(path, "rb") as file:
        start = file.read(256)
        if start.startswith(b"\x7fELF"):
            status = os.fstat(file.fileno())
            other_user = status.st_mode & stat.S_ISUID and status.st_uid != os.getuid()
            other_group = status.st_mode & stat.S_ISGID and status.st_gid != os.getgid()
            version = (status.st_dev, status.st_ino, status.st_size, status.st_ctime_ns)
            return _read(path, version, changes_user=bool(other_user or other_group))
        words = start[2:].partition(b"\n")[0].split()
        if start.startswith(b"#!") and words and depth < _MOST_SCRIPTS:
            return inspect(os.fsdecode(words[0]), depth + 1)
    return None


@lru_cache(maxsize=16)
def _read(path: str, version: tuple[int, ...], changes_user: bool) -> Elf | None:
    """Read the program headers, once for each `version` of the file: a campaign starts it hundreds of times."""
    from elftools.common.exceptions import ELFError
    from elftools.common.utils import struct_parse
    from elftools.elf.structs import ELFStructs  # ELFFile would bring in all of DWARF, for 30 ms

    with suppress(ELFError, OverflowError), open(path, "rb") as file:
        bits, order = _BITS.get(file.read(5)[4:]), file.read(1)
        if not bits or order not in (_LITTLE_ENDIAN, _BIG_ENDIAN):
            return None
        structs = ELFStructs(little_endian=order == _LITTLE_ENDIAN, elfclass=bits)
        structs.create_basic_structs()
        program = struct_parse(structs.Elf_Ehdr, file, 0)
        structs.create_advanced_structs(program["e_type"], program["e_machine"])
        loader, is_go = b"", False
        for index in range(program["e_phnum"]):
            file.seek(program["e_phoff"] + index * program["e_phentsize"])
            segment = struct_parse(structs.Elf_Phdr, file)
            file.seek(segment["p_offset"])
            if segment["p_type"] == "PT_INTERP":
                loader = file.read(min(segment["p_filesz"], 4096)).rstrip(b"\0")
            elif segment["p_type"] == "PT_NOTE":
                is_go |= _GO_BUILD_ID in file.read(min(segment["p_filesz"], 4096))
        machine = _MACHINES.get(program["e_machine"], f"ELF machine {program['e_machine']}")
        return Elf(path, machine, bits, os.fsdecode(loader), is_go, changes_user)
    return None
