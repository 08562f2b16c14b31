"""The tables `addresses`, `registers`, `fields`, `enums` and `resets`."""

import re
from copy import copy
from typing import NamedTuple

from construct import Construct

from dlpemu.common.errors import DlpemuError, choose, fold, quote, unknown
from dlpemu.common.tables import Table
from dlpemu.regmaps.chipmap import ChipMap
from dlpemu.regmaps.layout import Field, Layout, reserved
from dlpemu.regmaps.overlay.reading import (
    MEANING,
    details,
    integer,
    new_name,
    numbers,
    read_field,
    recode,
    refuse_clashes,
    refuse_negative,
)
from dlpemu.regmaps.provenance import OVERLAY, also
from dlpemu.regmaps.registers import READ_ONLY, READ_WRITE, Register, RegisterMap
from dlpemu.regmaps.tps9900x import BUILT_IN_FIELDS, MIRRORS, WHOLE_WORDS

Registers = dict[str, Register]
_MOST_ADDRESSES = 256
_PLACE = re.compile(r"\s*(\w+)\s*\[\s*(\d{1,2})\s*(?::\s*(\d{1,2})\s*)?\]\s*", re.ASCII)


class _Place(NamedTuple):
    register: str
    shift: int
    field: Field
    reset: int


def restate(chip_map: ChipMap, table: Table) -> RegisterMap:
    old, size = chip_map.registers, chip_map.registers.size
    if request := chip_map.frames.get("request"):
        size = min(1 << request.widths["address"], _MOST_ADDRESSES)
    registers = {register.name: copy(register) for register in old}
    moved, entries = table.table("addresses"), table.table("registers")
    for name, address in numbers(moved, "register", registers, size - 1).items():
        registers[name].address = address
        registers[name].source = OVERLAY
    removed = []
    for key in entries:
        with entries.at(key):
            if entries.table(key).get("remove", bool, False):
                removed.append(choose("register", key, registers))
            else:
                _entry(registers, fold(key).upper(), entries.table(key), old, size)
    _move_fields(registers, table.table("fields"), old.width)
    for name in removed:
        with entries.at(name):
            _remove(registers, name, is_tps=bool(chip_map.frames))
    _check_addresses(registers, table, size)
    _recode(registers, RegisterMap(registers.values(), width=old.width), table.table("enums"))
    _reset(RegisterMap(registers.values(), width=old.width), table.table("resets"))
    return RegisterMap(registers.values(), width=old.width, size=size)


def _entry(registers: Registers, name: str, entry: Table, old: RegisterMap, size: int) -> None:
    entry.allow(("address", "reset", "access", "doc", "remove"))
    if name not in registers:
        placeholder = Field(new_name(name, old.items), old.width, entry.get("doc", str, ""))
        access = choose("access", entry.get("access", str, READ_WRITE), (READ_WRITE, READ_ONLY))
        registers[name] = Register(integer(entry, "address", 0, size - 1), name, placeholder, access=access)
    register = registers[name]
    if fold(entry.get("access", str, register.access)) != fold(register.access):
        raise DlpemuError(f"{name} stays {register.access}, as the chip's behaviour rests on that")
    if "address" in entry:
        register.address = integer(entry, "address", 0, size - 1)
        register.source = OVERLAY
    if "reset" in entry:
        register.reset = integer(entry, "reset", 0, (1 << old.width) - 1)
        _mark(register, "reset value from an overlay")


def _mark(register: Register, note: str) -> None:
    if register.source != OVERLAY:
        register.source = also(register.source, note)


def _remove(registers: Registers, name: str, is_tps: bool) -> None:
    register = registers.pop(name)
    if not is_tps and register.source != OVERLAY:
        raise DlpemuError(f"{name} is documented, so it cannot be removed")
    if needed := [field for field in register.layout.fields if field in BUILT_IN_FIELDS or not is_tps]:
        raise DlpemuError(f"{name} still holds {', '.join(needed)}, which the behaviour needs; move that first")


def _check_addresses(registers: Registers, table: Table, size: int) -> None:
    addresses = {name: register.address for name, register in registers.items()}
    hint = "; move one of them"
    refuse_clashes(addresses, "address", table.table("addresses"), table.table("registers"), hint=hint)
    if past := [name for name, address in addresses.items() if address >= size]:
        with table.at("frame"):
            raise DlpemuError(f"the frame's address ends at 0x{size - 1:02X}, so move {', '.join(past)}")


def _move_fields(registers: Registers, table: Table, width: int) -> None:
    """A field takes its reset value along."""
    if not table.data:
        return
    before = {
        name: _Place(register.name, shift, register.layout.fields[name], (register.reset >> shift) & mask)
        for register in registers.values()
        for name, (shift, mask) in register.layout.slots.items()
    }
    moved = {}
    for key in table:
        with table.at(key):
            name = fold(key).upper()
            moved[name] = _place(name, details(table, key, "at"), before, registers, width)
    places = before | moved
    for name in dict.fromkeys(place.register for key in moved for place in (moved[key], before.get(key)) if place):
        own = {key: place for key, place in places.items() if place.register == name}
        if name in own and name not in BUILT_IN_FIELDS and name not in moved:
            whole = own.pop(name)  # what a new register holds until it is given fields
            for key, place in own.items():
                if whole.reset:
                    own[key] = place._replace(reset=(whole.reset >> place.shift) & ((1 << place.field.width) - 1))
        _lay_out(registers[name], own, table, width)
    for mirror, flags in MIRRORS.items():
        pairs = [(place.shift, places[key].shift) for key, place in before.items() if place.register == flags]
        registers[mirror].reset = sum(((registers[mirror].reset >> was) & 1) << now for was, now in pairs)


def _place(name: str, entry: Table, before: dict[str, _Place], registers: Registers, width: int) -> _Place:
    entry.allow(("at", *MEANING))
    old, built_in = before.get(name), BUILT_IN_FIELDS.get(name)
    if "at" in entry:
        text = entry.get("at", object, "")
        if not (isinstance(text, str) and (match := _PLACE.fullmatch(text))):
            raise DlpemuError(f'{quote(text)} is not a place such as "CONTROL[3]" or "CONTROL[7:4]"')
        register, ends = choose("register", match[1], registers), (int(match[2]), int(match[3] or match[2]))
        shift, bits = min(ends), max(ends) - min(ends) + 1
        if max(ends) >= width:
            raise DlpemuError(f"a register has bits {width - 1} to 0, not {max(ends)}")
    elif old:
        register, shift, bits = old.register, old.shift, old.field.width
    else:
        raise DlpemuError(f"{unknown('field', name, before)} (a new one needs `at`)")
    field = read_field(name if old else new_name(name, registers), bits, entry, old and old.field, built_in)
    if old and (register, shift, bits) == (old.register, old.shift, old.field.width) and name in WHOLE_WORDS:
        return old
    if name in WHOLE_WORDS or register in WHOLE_WORDS:
        raise DlpemuError(f"{name if name in WHOLE_WORDS else register} is a whole register; move it under `addresses`")
    if old and built_in:
        _hold_to_behaviour(field, built_in, registers[old.register], registers[register])
    reset = old.reset if old else 0
    if old and old.field.scale and field.scale and field.scale.step:  # it resets to the same quantity
        if reset > old.field.extent[1]:
            reset -= 1 << old.field.width
        reset = field.saturate(field.counts(old.field.scale.convert(reset)))
    elif old and field.enum:  # or to the same label
        reset = field.enum.get(old.field.label(reset), reset)
    return _Place(register, shift, field, reset & ((1 << bits) - 1))


def _hold_to_behaviour(field: Field, built_in: Field, source: Register, target: Register) -> None:
    name = field.name
    if source.name in MIRRORS.values() and target is not source:
        raise DlpemuError(f"{name} stays in {source.name}, whose bits other registers mirror")
    if source.access != target.access:
        raise DlpemuError(
            f"{name} needs a register whose access is {source.access}, and {target.name} is {target.access}"
        )
    if built_in.width == 1 and field.width != 1:
        raise DlpemuError(f"{name} is a flag, so it has one bit")
    if field.scale and not built_in.scale:
        raise DlpemuError(f"{name} is a plain number to the behaviour, so it takes no scale or offset")
    if missing := [label for label in built_in.enum if label not in field.enum]:
        raise DlpemuError(f"the values of {name} lack {', '.join(missing)}")
    refuse_negative(field, built_in)


def _lay_out(register: Register, places: dict[str, _Place], table: Table, width: int) -> None:
    parts: list[Construct] = []
    free_below, above = width, ""
    for name, place in sorted(places.items(), key=lambda item: -item[1].shift):
        gap = free_below - place.shift - place.field.width
        if gap < 0:
            with table.at(name if name in table else above):
                raise DlpemuError(f"{above} and {name} overlap in {register.name}; move one of them")
        parts += [reserved(gap), place.field] if gap else [place.field]
        free_below, above = place.shift, name
    register.layout = Layout(*parts, *([reserved(free_below)] if free_below else []))
    register.reset = sum(place.reset << place.shift for place in places.values())
    _mark(register, "fields from an overlay")


def _recode(registers: Registers, present: RegisterMap, enums: Table) -> None:
    for key in enums:
        with enums.at(key):
            item = present.items[
                choose("field", key, (name for name, each in present.items.items() if each.field.enum))
            ]
            register = registers[present.by_address[item.parts[0].address].name]
            register.layout = recode(register.layout, item.field.name, enums.table(key))


def _reset(present: RegisterMap, resets: Table) -> None:
    for key in resets:
        with resets.at(key):
            item = present.items[choose("register or field", key, present.items)]
            code = item.encode(resets.value(key))
            for address, shift, mask, lsb in item.parts:
                register = present.by_address[address]
                other_fields = register.reset & ~(mask << shift)
                register.reset = other_fields | (((code >> lsb) & mask) << shift)
                _mark(register, "reset value from an overlay")
