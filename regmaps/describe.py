"""Registers as plain data, for the shell, the panel and JSON."""

from collections.abc import Mapping
from typing import Any

from dlpemu.regmaps.registers import Item, Register, RegisterMap


def describe_item(registers: RegisterMap, item: Item, code: int, chip: str = "") -> dict[str, Any]:
    field = item.field
    report: dict[str, Any] = {"name": field.name, "value": code, "width": item.width}
    report |= {"meaning": field.meaning(code), "doc": field.docs, "source": str(item.source)}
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
