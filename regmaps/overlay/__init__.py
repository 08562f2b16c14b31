"""Overlays: a user's corrections to a chip's map. docs/overlays.md describes the format."""

from dataclasses import replace

from dlpemu.common.errors import choose
from dlpemu.common.tables import Table
from dlpemu.regmaps.chipmap import ChipMap
from dlpemu.regmaps.overlay import commands, errors, figures, frames, registers, sections


def apply(chip_map: ChipMap, table: Table) -> ChipMap:
    """Apply one chip's part of an overlay."""
    allowed = chip_map.overlay_tables
    table.allow((*allowed, "times", "thresholds"))
    new = replace(
        chip_map, options=_options(chip_map, table.table("options")), figures=figures.restate(chip_map, table)
    )
    if "commands" in allowed:
        new = replace(new, commands=commands.restate(new, table))
    if "errors" in allowed:
        new = replace(new, errors=errors.restate(new, table.table("errors")))
    if "frame" in allowed:
        new = replace(new, frames=frames.restate(new, table))
    if "registers" in allowed:
        new = replace(new, registers=registers.restate(new, table))
    if "checksums" in allowed:
        new = sections.restate(new, table)
    return new


def _options(chip_map: ChipMap, chosen: Table) -> dict[str, tuple[str, ...]]:
    options = dict(chip_map.options)
    for key in chosen:
        with chosen.at(key):
            name = choose("option", key, options)
            first = choose(f"value of {name}", chosen.get(key, str, ""), options[name])
            options[name] = (first, *(other for other in options[name] if other != first))
    return options
