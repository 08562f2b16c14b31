"""What the tables of an overlay share: names, numbers, codes and a field's scale."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from typing import TypeVar

from dlpemu.common.errors import DlpemuError, choose, fold, quote
from dlpemu.common.tables import Table
from dlpemu.common.values import parse_integer, parse_quantity
from dlpemu.regmaps.figures import split_unit
from dlpemu.regmaps.layout import Field, Layout, Scale, full_scale, linear
from dlpemu.regmaps.provenance import OVERLAY

L = TypeVar("L", bound=Layout)
MEANING = ("signed", "scale", "offset", "limits", "values", "doc")
_WIDEST = 1 << 64


class _Short(Table):
    """A table in short form. It has no line of its own, so its errors are left for the key that it stands for."""

    @contextmanager
    def at(self, key: str) -> Iterator[None]:
        yield


def details(table: Table, key: str, short_for: str) -> Table:
    """A key's own table. `level = 12` is short for `level = { bits = 12 }`."""
    if isinstance(table.get(key, object, None), dict):
        return table.table(key)
    return _Short({short_for: table.value(key)}, table.origin)


def integer(table: Table, key: str, least: int, most: int, otherwise: int | None = None) -> int:
    if otherwise is not None and key not in table:
        return otherwise
    with table.at(key):
        return parse_integer(table.value(key), key, least, most)


def numbers(table: Table, what: str, known: Iterable[str], most: int, least: int = 0) -> dict[str, int]:
    found = {}
    for key in table:
        with table.at(key):
            found[choose(what, key, known)] = parse_integer(table.value(key), key, least, most)
    return found


def refuse_clashes(found: Mapping[str, int], what: str, *tables: Table, hint: str = "") -> None:
    """The first of `tables` that names either of the two is blamed."""
    owners: dict[int, str] = {}
    for name, number in found.items():
        if (other := owners.setdefault(number, name)) != name:
            keys = (name, other, name.removeprefix("read_"), other.removeprefix("read_"))
            table, key = next(((t, key) for t in tables for key in keys if key in t), (tables[0], name))
            with table.at(key):
                raise DlpemuError(f"{other} and {name} clash: both have {what} 0x{number:02X}{hint}")


def new_name(name: str, taken: Iterable[str] = ()) -> str:
    if not re.fullmatch(r"[A-Za-z]\w{0,39}", name, re.ASCII) or re.fullmatch(r"read_.*|[0-9A-F]+H", name):
        raise DlpemuError(f"{quote(name)} cannot be a name: use up to 40 letters, digits and _")
    if name in taken:
        raise DlpemuError(f"{name} clashes with a name that the chip has already")
    return name


def recode(layout: L, name: str, codes: Table) -> L:
    """The labels that `codes` leaves out keep their numbers."""
    if name not in layout.fields:
        return layout
    field, layout = copy(layout.fields[name]), copy(layout)
    field.enum = field.enum | numbers(codes, "label", field.enum, (1 << field.width) - 1)
    field.source = OVERLAY
    refuse_clashes(field.enum, "code", codes)
    layout.fields = layout.fields | {name: field}
    return layout


def read_field(name: str, width: int, entry: Table, old: Field | None, built_in: Field | None) -> Field:
    """What `entry` does not say stays as in `old`. The behaviour was written for `built_in`, if it knows the field."""
    old = old or Field(name, width)
    signed = entry.get("signed", bool, old.signed)
    field = Field(name, width, entry.get("doc", str, old.docs), signed=signed, source=OVERLAY, optional=old.optional)
    field.limits = _limits(field, entry, old)
    field.enum = _labels(field, entry, old, built_in)
    field.scale = _scale(field, entry, old, built_in)
    return field


def _limits(field: Field, entry: Table, old: Field) -> tuple[int, int] | None:
    low, high = field.extent
    if "limits" not in entry:
        return old.limits and (max(low, min(high, old.limits[0])), min(high, old.limits[1]))
    with entry.at("limits"):
        given = entry.get("limits", list, [])
        if len(given) != 2 or not all(isinstance(end, int | str) for end in given):
            raise DlpemuError(f"the limits of {field.name} are two codes, as in [0, 100]")
        least = parse_integer(given[0], f"the lower limit of {field.name}", low, high)
        return least, parse_integer(given[1], f"the upper limit of {field.name}", least, high)


def _labels(field: Field, entry: Table, old: Field, built_in: Field | None) -> dict[str, int]:
    labels, values = dict(old.enum), entry.table("values")
    if "values" in entry:
        if built_in and not built_in.enum:
            raise DlpemuError(f"{field.name} is a number to the behaviour, so it takes `limits`, not `values`")
        known = built_in.enum if built_in else [new_name(fold(key).upper()) for key in values]
        labels = numbers(values, f"value of {field.name}", known, _WIDEST, -_WIDEST)
        refuse_clashes(labels, "code", values)
        if not labels:
            raise DlpemuError(f"the values of {field.name} are empty")
    for label, code in labels.items():
        if not field.extent[0] <= code <= field.extent[1]:
            raise DlpemuError(f"{label} = {code} does not fit the {field.width} bits of {field.name}")
    return labels


def _scale(field: Field, entry: Table, old: Field, built_in: Field | None) -> Scale | None:
    scale = old.scale
    if "scale" not in entry and "offset" not in entry:
        if scale and scale.span:
            return full_scale(scale.unit, scale.span, max(1, (field.limits or field.extent)[1]), scale.start)
        return scale
    if field.enum or (scale and not scale.step and "scale" not in entry):
        raise DlpemuError(f"the codes of {field.name} are a table, so it takes no scale or offset")
    unit, step, start = (scale.unit, scale.step, scale.start) if scale else ("", 1.0, 0.0)
    if "scale" in entry and built_in:
        step = parse_quantity(entry.value("scale"), unit, f"the scale of {field.name}")
    elif "scale" in entry:
        step, unit = split_unit(entry.value("scale"))
    if "offset" in entry:
        start = parse_quantity(entry.value("offset"), unit, f"the offset of {field.name}")
    if abs(step) < 1e-15:
        raise DlpemuError(f"the scale of {field.name} cannot be 0")
    return linear(unit, step, start)


def refuse_negative(field: Field, built_in: Field) -> None:
    """A level or a time that the behaviour takes to be 0 or more stays so."""
    if not (built_in.scale and field.scale) or built_in.signed:
        return
    if min(map(field.scale.convert, field.limits or field.extent)) < 0:
        raise DlpemuError(f"{field.name} cannot stand for less than 0 {built_in.scale.unit}".rstrip())
