"""The chips that dlpemu knows, by the type name that board files and the shell use."""

from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from typing import Any

from dlpemu.common.errors import choose
from dlpemu.regmaps.chipmap import ChipMap

# Type to family: the module of that name in regmaps, protocols and emulator.chips serves it.
# Each is imported on first use, so a small board starts quickly.
FAMILIES = {
    "dlpa3000": "dlpa3000",
    "tps99002s": "tps9900x",
    "tps99000": "tps9900x",
    "dlpc230": "dlpc230",
    "dlp5532": "dlp5532",
    "tmp411": "tmp411",
    "flash": "flash",
    "eeprom": "eeprom",
}


def chip_type(name: str) -> str:
    return choose("chip", name, FAMILIES)


def chip_map(name: str, changes: Mapping[str, Any] | None = None) -> ChipMap:
    kind, changes = chip_type(name), changes or {}
    module = import_module(f"dlpemu.regmaps.{FAMILIES[kind]}")
    variant = [] if kind == FAMILIES[kind] else [kind]
    found: ChipMap = module.chip_map(*variant, **changes.get("board", {}))
    return replace(found, changes=changes) if changes else found
