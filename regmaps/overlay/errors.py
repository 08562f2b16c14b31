"""The table `errors`."""

from difflib import get_close_matches

from dlpemu.common.errors import DlpemuError, choose, fold
from dlpemu.common.tables import Table
from dlpemu.regmaps.chipmap import ChipMap
from dlpemu.regmaps.commands import ErrorCode
from dlpemu.regmaps.overlay.reading import details, integer, new_name, refuse_clashes
from dlpemu.regmaps.provenance import OVERLAY

_HIGHEST = 0x7FF  # the Error History has 11 bits for it


def restate(chip_map: ChipMap, table: Table) -> dict[str, ErrorCode]:
    assert chip_map.controller
    errors, categories = dict(chip_map.errors), chip_map.controller.error_categories
    for key in table:
        with table.at(key):
            name, entry = fold(key).upper(), details(table, key, "code")
            entry.allow(("code", "category", "text", "fatal"))
            if name not in errors:
                _refuse_misspelling(name, chip_map, entry)
            old = errors.get(name) or ErrorCode(
                new_name(name, ["NONE"]), 0, categories[0], "added by an overlay", added=True
            )
            if "fatal" in entry and not old.added:
                raise DlpemuError(f"what follows {name} is the chip's behaviour; only a new error takes `fatal`")
            errors[name] = old._replace(
                code=integer(entry, "code", 1, _HIGHEST, old.code or None),
                category=choose("category", entry.get("category", str, old.category), categories),
                text=entry.get("text", str, old.text),
                fatal=entry.get("fatal", bool, old.fatal),
                source=OVERLAY if "code" in entry else old.source,
            )
    refuse_clashes({name: error.code for name, error in errors.items()}, "code", table)
    return errors


def _refuse_misspelling(name: str, chip_map: ChipMap, entry: Table) -> None:
    near = get_close_matches(name[:80], chip_map.errors, n=1, cutoff=0.9)
    if near and "category" not in entry:
        raise DlpemuError(f"unknown error {name}; did you mean {near[0]}? To add it, give its category too")
