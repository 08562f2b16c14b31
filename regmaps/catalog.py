"""The chips that dlpemu knows, by the type name that board files and the shell use."""

from importlib import import_module

from dlpemu.common.errors import choose
from dlpemu.regmaps.chipmap import ChipMap

# Type to family: the module of that name in regmaps, protocols and emulator.chips serves it.
# Each is imported on first use, so a small board starts quickly.
FAMILIES = {
    "dlpa3000": "dlpa3000",
}


def chip_type(name: str) -> str:
    return choose("chip", name, FAMILIES)


def chip_map(name: str) -> ChipMap:
    kind = chip_type(name)
    module = import_module(f"dlpemu.regmaps.{FAMILIES[kind]}")
    found: ChipMap = module.chip_map() if kind == FAMILIES[kind] else module.chip_map(kind)
    return found
