"""Opening an ELF file, and telling firmware from a Linux program."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

from dlpemu.common.errors import DlpemuError, reason

if TYPE_CHECKING:
    from elftools.elf.elffile import ELFFile

_MAGIC, _E_MACHINE = b"\x7fELF", slice(18, 20)
_LINUX_MACHINES = (3, 62, 183)  # x86, x86-64 and aarch64
_LONGEST_NAME = 200


class Function(NamedTuple):
    address: int
    size: int
    name: str


@contextmanager
def open_elf(path: str) -> Iterator["ELFFile"]:
    """Open the file, and turn whatever goes wrong while it is read into one line."""
    from elftools.elf.elffile import ELFFile

    try:
        with open(path, "rb") as file:
            if file.read(len(_MAGIC)) != _MAGIC:
                raise DlpemuError(f"{path} is not an ELF file")
            yield ELFFile(file)
    except DlpemuError:
        raise
    except OSError as error:
        raise DlpemuError(f"cannot read {path}: {reason(error)}") from None
    except Exception:  # pyelftools meets damage with errors of many kinds
        raise DlpemuError(f"{path} is cut short or damaged") from None


def is_firmware(path: str) -> bool:
    """Tell whether a file is built for a Cortex-M, or is named *.elf and is for no machine that Linux hosts run on."""
    if os.path.isfile(path):
        with suppress(DlpemuError, OSError):
            with open(path, "rb") as start:  # every run asks, and a Linux program's should not wait for pyelftools
                header = start.read(_E_MACHINE.stop)
            if not header.startswith(_MAGIC) or int.from_bytes(header[_E_MACHINE], "little") in _LINUX_MACHINES:
                return False
            with open_elf(path) as file:
                return path.lower().endswith(".elf") or arm_attributes(file).get("TAG_CPU_ARCH_PROFILE") == ord("M")
    return False


def arm_attributes(file: "ELFFile") -> dict[str, int]:
    """Read the build attributes that are numbers, by tag. Source: Arm's "Addenda to the ABI"."""
    from elftools.elf.sections import ARMAttributesSection

    return {
        attribute.tag: attribute.value
        for section in file.iter_sections()
        if isinstance(section, ARMAttributesSection)
        for vendor in section.iter_subsections("aeabi")
        for scope in vendor.iter_subsubsections("TAG_FILE")
        for attribute in scope.iter_attributes()
        if isinstance(attribute.value, int)
    }


def functions_of(path: str) -> list[Function]:
    """List a file's functions by address. That takes a second for a large one, so it is done only when needed."""
    with suppress(OSError, DlpemuError):  # it may have been rebuilt meanwhile, and names are only a help
        return _functions(os.path.abspath(path), os.stat(path).st_mtime_ns)
    return []


@lru_cache(2)  # a campaign's worker makes many runs of one file
def _functions(path: str, modified: int) -> list[Function]:
    from elftools.elf.sections import SymbolTableSection

    with open_elf(path) as file:
        table = file.get_section_by_name(".symtab")
        return sorted(
            Function(symbol["st_value"] & ~1, symbol["st_size"], symbol.name[:_LONGEST_NAME])  # bit 0 marks Thumb code
            for symbol in (table.iter_symbols() if isinstance(table, SymbolTableSection) else ())
            if symbol["st_info"]["type"] == "STT_FUNC" and symbol["st_shndx"] != "SHN_UNDEF"
        )


def contents(file: "ELFFile") -> Iterator[tuple[int, bytes]]:
    """Give each load address with its bytes. Sections say that best, as a segment may also hold the file's header."""
    from elftools.elf.constants import SH_FLAGS

    sections = [
        (section["sh_offset"], section["sh_size"])
        for section in file.iter_sections()
        if section["sh_flags"] & SH_FLAGS.SHF_ALLOC and section["sh_type"] != "SHT_NOBITS"
    ]
    for segment in file.iter_segments("PT_LOAD"):
        start, length = segment["p_offset"], segment["p_filesz"]
        for offset, size in sections or [(start, length)]:
            if size and start <= offset < start + length:
                if offset + size > file.stream_len:
                    raise EOFError
                file.stream.seek(offset)
                yield segment["p_paddr"] + offset - start, file.stream.read(size)


def missing_exports(file: "ELFFile", names: list[str]) -> list[str]:
    """Look names up as the dynamic linker would, in the hash table. To read all of QEMU's symbols takes a second."""
    from elftools.elf.hash import ELFHashSection, GNUHashSection

    table = file.get_section_by_name(".gnu.hash") or file.get_section_by_name(".hash")
    if not isinstance(table, GNUHashSection | ELFHashSection):
        return names
    return [name for name in names if not table.get_symbol(name)]
