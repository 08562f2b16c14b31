"""The chips that dlpemu knows, by the type name that board files and the shell use.

A line in FAMILIES is a chip's only registration. Each layer then finds its part by the family's name:

    regmaps/FAMILY                        chip_map()  what it holds, and how overlays and the panel treat it
    emulator/chips/FAMILY                 CHIP        what it does
    protocols/FAMILY                      PARSER      its frames, if it has any
    host/drivers/FAMILY                   DRIVER      for a controller: what `cmd`, `errors` and `program` use
    host/traces/captures/dialects/FAMILY  DIALECT     if a replay must do more than compare every byte
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache, reduce
from importlib import import_module
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import Any

from dlpemu.common.errors import DlpemuError, choose
from dlpemu.common.files import Overlays
from dlpemu.common.tables import Table
from dlpemu.regmaps.chipmap import ChipMap

# Type to family. A family's modules are imported on first use, so a small board starts quickly.
FAMILIES = {
    "dlpa3000": "dlpa3000",
    "tps99002s": "tps9900x",
    "tps99000": "tps9900x",
    "dlpc230": "dlpc230",
    "dlp5532": "dlp5532",
    "dlpc3433": "dlpc343x",
    "dlp3010": "dlp3010",
    "tmp411": "tmp411",
    "flash": "flash",
    "eeprom": "eeprom",
}
_OVERLAY_VERSION = 1
_MOST_REMEMBERED = 32
_overlaid: dict[str, ChipMap] = {}  # a test suite asks for the same map with each new board and driver


def chip_type(name: str) -> str:
    return choose("chip", name, FAMILIES)


@cache
def provided(chip_type: str, package: str, name: str) -> Any:
    """Find `name` in the chip's module in this package. Give None if it has none, as a user's own chip has not."""
    module = f"dlpemu.{package}.{FAMILIES.get(chip_type)}"
    return getattr(import_module(module), name, None) if find_spec(module) else None


def described(chip: Mapping[str, Any]) -> ChipMap:
    """Make the map of a chip in a board's description. That of a user's own chip is empty."""
    return chip_map(chip["type"], chip["changes"]) if chip["type"] in FAMILIES else ChipMap(chip.get("part", ""))


def chip_map(name: str, changes: Mapping[str, Any] | None = None, overlays: Iterable[Table] = ()) -> ChipMap:
    """Make a chip's map. `changes` are those of one that was made before; `overlays` are files to apply on top."""
    kind, changes = chip_type(name), dict(changes or {})
    variant = [] if kind == FAMILIES[kind] else [kind]
    found: ChipMap = provided(kind, "regmaps", "chip_map")(*variant, **changes.get("board", {}))
    tables = [Table(data, "overlay") for data in changes.get("overlays", ())]
    if tables := [*tables, *(overlay.table(kind) for overlay in overlays if kind in overlay)]:
        changes["overlays"] = [table.data for table in tables]
        key = repr((kind, changes.get("board"), changes["overlays"]))
        found = _overlaid.get(key) or _apply(key, found, tables)
    return replace(found, changes=changes) if changes else found


def _apply(key: str, plain: ChipMap, tables: list[Table]) -> ChipMap:
    from dlpemu.regmaps.overlay import apply

    found = reduce(apply, tables, plain)
    if len(_overlaid) >= _MOST_REMEMBERED:
        _overlaid.clear()
    _overlaid[key] = found
    return found


def overlaid(name: str, paths: Overlays) -> ChipMap:
    return chip_map(name, overlays=read_overlays(paths))


def read_overlays(paths: Overlays) -> list[Table]:
    """Read overlays, and try each on every chip that it names, so that a mistake shows on any board."""
    if paths is None:
        return []
    several = [paths] if isinstance(paths, str | PathLike) else paths
    tables = [Table.load(Path(path), "overlay", _OVERLAY_VERSION) for path in several]
    for table in tables:
        table.allow(("version", "description", *FAMILIES))
        if not table.data:
            raise DlpemuError(f"{table.origin}: the overlay is empty")
    for kind in FAMILIES:
        if any(kind in table for table in tables):
            chip_map(kind, overlays=tables)
    return tables
