"""The tables `opcodes`, `enums` and `commands` of a controller."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from dlpemu.common.errors import DlpemuError, choose, fold, unknown
from dlpemu.common.tables import Table
from dlpemu.regmaps.chipmap import ChipMap
from dlpemu.regmaps.commands import NOTHING, Command, CommandSet, Payload, find_command
from dlpemu.regmaps.layout import Field
from dlpemu.regmaps.overlay.payloads import Order, hold_to_behaviour, in_order, read_parts
from dlpemu.regmaps.overlay.reading import integer, new_name, numbers, recode, refuse_clashes
from dlpemu.regmaps.provenance import OVERLAY, also

_LAYOUT = ("fields", "reply", "records", "data", "byte_order", "constants", "default")
_KEYS = ("opcode", "read_opcode", *_LAYOUT, "modes", "products", "held", "doc", "remove")

Commands = dict[str, Command]
_CLASH_HINT = (
    "; move one of them, or give it `remove = true`. "
    "If they are the same command, keep our name, as the behaviour goes with it"
)


def restate(chip_map: ChipMap, table: Table) -> Commands:
    assert chip_map.controller
    commands, moved, entries = dict(chip_map.commands), table.table("opcodes"), table.table("commands")
    for name, opcode in numbers(moved, "command", commands, 0xFF).items():
        commands[name] = replace(commands[name], opcode=opcode, opcode_source=OVERLAY)
    # Writes go first, as a read-back follows its write unless it has a table of its own.
    for key in sorted(entries, key=lambda key: fold(key).startswith("read_")):
        with entries.at(key):
            _entry(chip_map.controller, commands, fold(key), entries.table(key))
    enums = table.dotted("enums")
    for key in enums:
        with enums.at(key):
            name, _, field = key.lower().partition(".")
            commands |= _recode(commands, name, field, enums.table(key))
    opcodes = {name: command.opcode for name, command in commands.items()}
    refuse_clashes(opcodes, "op-code", moved, entries, hint=_CLASH_HINT)
    return commands


def _entry(rules: CommandSet, commands: Commands, name: str, entry: Table) -> None:
    entry.allow(_KEYS)
    found = commands.get(name) or commands.get(f"read_{name}")
    if entry.get("remove", bool, False):
        if not found:
            raise unknown("command", name, commands)
        if found.name in rules.framing:
            raise DlpemuError(f"{found.name} is part of TI's documented framing, so it cannot be removed")
        del commands[found.name]
    elif found:
        _restate(rules, commands, found, entry)
    elif "opcode" in entry or "read_opcode" in entry:
        _add(rules, commands, name, entry)
    else:
        raise DlpemuError(f"{unknown('command', name, commands)} (a new one needs its `opcode`)")


def _add(rules: CommandSet, commands: Commands, name: str, entry: Table) -> None:
    """A write that stores its fields, with or without a read-back; or a read alone, which gives its defaults."""
    stem = new_name(name.removeprefix("read_"))
    if name in rules.built_in or f"read_{name}" in rules.built_in:
        raise DlpemuError(f"{name} was removed by an earlier overlay, and cannot be added again")
    shared: dict[str, Any] = {"modes": rules.usual_modes, "products": rules.products, "batch": False}
    shared |= {"added": True, "opcode_source": OVERLAY, "layout_source": OVERLAY}
    read_only = "opcode" not in entry or name != stem or ("reply" in entry and "read_opcode" not in entry)
    if read_only:
        if "reply" not in entry:
            raise DlpemuError(f"{name} is a read, so it needs its `reply`")
        command = Command(f"read_{stem}", 0, "", reply=NOTHING, **shared)
        new_name(stem, [known.removeprefix("read_") for known in commands if known.startswith("read_")])
    else:
        command = Command(name, 0, "", setting=f"overlay {name}", **shared)
        if "read_opcode" in entry:
            doc = entry.get("doc", str, "")
            commands[f"read_{name}"] = replace(command, name=f"read_{name}", doc=doc, reply=NOTHING)
    _restate(rules, commands, command, entry, is_new=True)


def _restate(rules: CommandSet, commands: Commands, old: Command, entry: Table, is_new: bool = False) -> None:
    if old.name in rules.framing and any(key in entry for key in (*_LAYOUT, "modes", "products")):
        raise DlpemuError(f"{old.name} is part of TI's documented framing, so only its op-code can change")
    back = None if old.reply else commands.get(f"read_{old.name}")
    for key in ("read_opcode", "reply", "records"):
        if key in entry and not (old.reply or back):
            with entry.at(key):
                raise DlpemuError(f"{old.name} is a write with no read-back, so it has no `{key}`")
    new = _layouts(rules, _conditions(rules, old, entry), entry)
    if "opcode" in entry:
        new = replace(new, opcode=integer(entry, "opcode", 0, 0xFF), opcode_source=OVERLAY)
    commands[new.name] = new
    if back:
        commands[back.name] = _read_back(rules, back, old, new, entry, is_new)
    if "read_opcode" in entry:
        read = commands[(back or new).name]
        commands[read.name] = replace(read, opcode=integer(entry, "read_opcode", 0, 0xFF), opcode_source=OVERLAY)
    _check_defaults([commands[each.name] for each in (new, back) if each], entry.table("default"))


def _conditions(rules: CommandSet, command: Command, entry: Table) -> Command:
    changes: dict[str, Any] = {"doc": entry.get("doc", str, command.doc)}
    if "modes" in entry:
        with entry.at("modes"):
            changes["modes"] = tuple(choose("mode", mode, rules.modes) for mode in entry.texts("modes"))
            changes["modes_source"] = OVERLAY
    if "products" in entry:
        with entry.at("products"):
            changes["products"] = tuple(
                choose("product", product, rules.products) for product in entry.texts("products")
            )
    if "held" in entry:
        changes["held"] = (command.held or "source") if entry.get("held", bool, False) else ""
    return replace(command, **changes)


def _layouts(rules: CommandSet, command: Command, entry: Table) -> Command:
    if not any(key in entry for key in _LAYOUT):
        return command
    built_in = rules.built_in.get(command.name)
    request, order = command.request, _order(entry, command)
    if "fields" in entry:
        with entry.at("fields"):
            known = built_in.request.fields if built_in else None
            parts = read_parts(entry.table("fields"), command.name, {**(known or {}), **request.fields}, known)
            request = Payload(*parts, data=request.data)
            for name in request.fields.keys() & (known or {}).keys():
                if built_in and name not in built_in.only_stored:
                    hold_to_behaviour(request.fields[name], built_in.request.fields[name])
    request = command.request.restated_as(in_order(request, order))
    request.data = entry.get("data", bool, request.data)
    if request.data and request.optional:
        raise DlpemuError(f"{command.name} cannot have both optional fields and `data`")
    reply = command.reply and _reply(rules, command, entry, request.fields, order)
    new = replace(command, request=request, reply=reply, built_in=built_in)
    with entry.at("constants" if "constants" in entry else "fields"):
        new = replace(new, constants=_constants(new, entry.table("constants")))
    return _marked(_with_defaults(new, entry), entry)


def _order(entry: Table, command: Command) -> Order:
    with entry.at("byte_order"):
        present = (command.reply or command.request).order
        return (
            "big"
            if choose("byte order", entry.get("byte_order", str, present), ("little", "big")) == "big"
            else "little"
        )


def _reply(rules: CommandSet, command: Command, entry: Table, related: Mapping[str, Field], order: Order) -> Payload:
    """A field of the reply that has the name of a `related` one starts from that one's meaning."""
    built_in, reply = rules.built_in.get(command.name), command.reply or NOTHING
    known = built_in.reply if built_in else None
    if "reply" in entry:
        with entry.at("reply"):
            if reply.data and known:
                raise DlpemuError(f"{command.name} gives plain bytes, so its reply has no fields to restate")
            old = {**related, **(known.fields if known else {}), **reply.fields}
            parts = read_parts(entry.table("reply"), command.name, old, known.fields if known else None)
            reply = Payload(*parts, records=reply.records)
            _refuse_renaming(reply, known, [*related, *command.default, *map(fold, entry.table("default"))])
    if "records" in entry:
        with entry.at("records"):
            if not (known and known.records and reply.records and entry.table("records").data):
                raise DlpemuError(f"{command.name} gives no records, or none is stated")
            parts = read_parts(entry.table("records"), command.name, reply.records.fields, known.records.fields)
            reply = in_order(reply, order)
            reply.records = Payload(*parts)
            _refuse_renaming(reply.records, known.records, [])
    return in_order(reply, order)


def _refuse_renaming(reply: Payload, known: Payload | None, filled: list[str]) -> None:
    """A field under another name would read 0 for ever."""
    dropped = [name for name in known.fields if name not in reply.fields] if known else []
    unfilled = [name for name in reply.fields if known and name not in known.fields and name not in filled]
    if dropped and unfilled:
        raise DlpemuError(
            f"nothing fills {unfilled[0]}: if it is our {' or '.join(dropped)}, keep that name; "
            "else give it a `default`, or call it reserved"
        )


def _read_back(rules: CommandSet, back: Command, old: Command, new: Command, entry: Table, is_new: bool) -> Command:
    """Restate a setting's read, which gives the write's fields for as long as it has no reply of its own."""
    if "products" in entry:
        back = replace(back, products=new.products)
    if not any(key in entry for key in _LAYOUT):
        return back
    assert back.reply
    mirrors = is_new or _shape(back.reply) == _shape(old.request)
    if mirrors and "reply" not in entry:
        reply = in_order(new.request, new.request.order)
    else:
        reply = _reply(rules, back, entry, new.request.fields, new.request.order)
    request = in_order(back.request, new.request.order)
    back = replace(back, request=request, reply=reply, built_in=rules.built_in.get(back.name))
    return _marked(_with_defaults(back, entry), entry)


def _shape(payload: Payload) -> object:
    return payload.size, payload.slots


def _constants(command: Command, given: Table) -> dict[str, Any]:
    """What the behaviour gets for each of its fields that the request lacks."""
    known = command.built_in.request.fields if command.built_in else {}
    missing = [name for name in known if name not in command.request.fields]
    constants = {name: value for name, value in command.constants.items() if name in missing}
    for key in given:
        with given.at(key):
            if fold(key) in command.request.fields:
                raise DlpemuError(f"{fold(key)} is a field of {command.name}, so it takes a `default`, not a constant")
            field = known[choose("missing field", key, missing)]
            if not field.allows(code := field.encode(given.value(key))):
                raise DlpemuError(f"{command.name} does not take {field.name} = {code}")
            constants[field.name] = field.label(code) or code
    for name in missing:
        if name not in constants:
            assert command.built_in
            if name not in command.built_in.only_stored:
                raise DlpemuError(
                    f"{command.name} needs the field {name}: keep that name, or give `constants = {{ {name} = ... }}`"
                )
            constants[name] = command.built_in.at_reset.get(name, 0)
    return constants


def _fields_with_defaults(command: Command) -> Mapping[str, Field]:
    return (command.reply or command.request).fields


def _with_defaults(command: Command, entry: Table) -> Command:
    """The built-in defaults are in the built-in units, so they stay with the built-in command."""
    given, fields = entry.table("default"), _fields_with_defaults(command)
    earlier = {} if command.built_in and command.default is command.built_in.default else command.default
    default = {**earlier, **{fold(key): given.value(key) for key in given}}
    default = {name: value for name, value in default.items() if name in fields}
    with entry.at("default"):
        for name, value in default.items():
            if not fields[name].allows(code := fields[name].encode(value)):
                raise DlpemuError(f"{command.name} does not take {name} = {code}")
    return replace(command, default=default)


def _check_defaults(commands: list[Command], given: Table) -> None:
    for key in given:
        with given.at(key):
            choose("field", key, [name for command in commands for name in _fields_with_defaults(command)])


def _marked(command: Command, entry: Table) -> Command:
    """A layout is the overlay's once all of it is."""
    if not any(key in entry for key in ("fields", "reply", "records", "byte_order")):
        return command
    reply = command.reply or NOTHING
    fields = [field for each in (command.request, reply, reply.records or NOTHING) for field in each.fields.values()]
    if all(field.source == OVERLAY for field in fields):
        return replace(command, layout_source=OVERLAY)
    return replace(command, layout_source=also(command.layout_source, "in part from an overlay"))


def _recode(commands: Commands, name: str, field: str, codes: Table) -> Commands:
    """A setting's write and its read-back change together."""
    stem = find_command(commands, name, read=False, or_other=True).name.removeprefix("read_")
    pair = [commands[each] for each in (stem, f"read_{stem}") if each in commands and stem != "short_status"]
    payloads = [payload for command in pair for payload in (command.request, command.reply) if payload]
    field = choose("field", field, {n: 0 for payload in payloads for n, each in payload.fields.items() if each.enum})
    return {
        command.name: replace(
            command,
            request=recode(command.request, field, codes),
            reply=command.reply and recode(command.reply, field, codes),
        )
        for command in pair
    }
