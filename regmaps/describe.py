"""Registers and commands as plain data, for the shell, the panel and JSON."""

from collections.abc import Mapping
from typing import Any

from dlpemu.regmaps.chipmap import ChipMap
from dlpemu.regmaps.commands import Command, Payload
from dlpemu.regmaps.registers import Item, Register, RegisterMap


def describe_item(registers: RegisterMap, item: Item, code: int, chip: str = "") -> dict[str, Any]:
    field = item.field
    report: dict[str, Any] = {"name": field.name, "value": code, "width": item.width}
    report |= {"meaning": field.meaning(code), "doc": field.docs, "source": str(item.source), "units": field.units}
    if field.scale:
        report |= {"quantity": field.scale.convert(code), "unit": field.scale.unit}
    if item.is_register and (register := registers.by_address.get(item.parts[0].address)):
        report |= describe_register(registers, register, {register.address: code})
    return report | {"name": f"{chip}.{field.name}"} if chip else report


def describe_register(registers: RegisterMap, register: Register, values: Mapping[int, int]) -> dict[str, Any]:
    """A field that spans registers shows its whole value if `values` has them all, else its own bits."""
    word = values[register.address]
    fields = []
    for name, code in register.layout.split(word).items():
        item = registers.items[name]
        if all(part.address in values for part in item.parts):
            report = describe_item(registers, item, item.gather(values.__getitem__))
        else:
            report = {"name": name, "value": code, "width": register.layout.fields[name].width}
            report |= {"meaning": "(in part)", "doc": item.field.docs, "source": str(item.source)}
            report["units"] = item.field.units
        fields.append(report | {"bits": register.layout.bits(name)})
    return {
        "address": register.address,
        "name": register.name,
        "value": word,
        "width": registers.width,
        "access": register.access,
        "reset": register.reset,
        "source": str(register.source),
        "fields": fields,
    }


def describe_map(registers: RegisterMap, values: Mapping[int, int] | None = None) -> list[dict[str, Any]]:
    """Every register, at `values` or else at reset."""
    values = values or {register.address: register.reset for register in registers}
    return [describe_register(registers, register, values) for register in registers]


def describe_figures(chip_map: ChipMap) -> list[dict[str, Any]]:
    """Each time and threshold, with the data sheet's range where it gives one."""
    return [
        {"name": name, "value": chip_map.figure(name), "unit": figure.unit, "doc": figure.doc}
        | {"minimum": figure.minimum, "maximum": figure.maximum, "source": str(figure.source)}
        for name, figure in chip_map.figures.items()
    ]


def describe_looks(chip_map: ChipMap) -> dict[str, Any] | None:
    """Tell the panel how to show a chip, and a controller's commands."""
    if not (looks := chip_map.looks):
        return None
    commands = list(chip_map.commands) if chip_map.controller else []
    return looks._asdict() | {"buttons": [button._asdict() for button in looks.buttons], "commands": commands}


def describe_command(command: Command) -> dict[str, Any]:
    payloads = {"request": command.request, "reply": command.reply, "records": command.reply and command.reply.records}
    return {
        "name": command.name,
        "opcode": command.opcode,
        "doc": command.doc,
        "request": _payload(command.request),
        "reply": _payload(command.reply) if command.reply else [],
        "records": _payload(command.reply.records) if command.reply and command.reply.records else [],
        "sizes": {key: payload.size for key, payload in payloads.items() if payload},  # bytes, before data or records
        "byte_order": (command.reply or command.request).order,
        "modes": command.modes,
        "products": command.products,
        "held": command.held,
        "opcode_source": str(command.opcode_source),
        "layout_source": str(command.layout_source),
    }


def _payload(payload: Payload) -> list[dict[str, Any]]:
    """`offset` counts the bits before a field in the order in which they are listed, reserved ones included."""
    offsets, offset = {}, 0
    for part in payload.listed:
        offsets[part.name], offset = offset, offset + part.sizeof()
    fields = [
        {"name": name, "width": each.width, "enum": each.enum, "doc": each.docs, "units": each.units}
        | {"offset": offsets[name]}
        for name, each in payload.fields.items()
    ]
    if payload.data or payload.records:
        rest = "data" if payload.data else "records"
        fields.append({"name": rest, "width": 0, "enum": {}, "doc": "", "units": "", "offset": offset})
    return fields


def describe_reply(command: Command, values: Mapping[str, Any]) -> dict[str, Any]:
    fields = command.reply.fields if command.reply else {}
    if "records" in values and "count" in values:  # the Error History's other slots are empty
        values = {**values, "records": values["records"][: values["count"]]}
    meanings = {name: field.meaning(values[name]) for name, field in fields.items() if field.scale and name in values}
    return {"command": command.name, "values": values, "meanings": meanings, "source": str(command.source)}
