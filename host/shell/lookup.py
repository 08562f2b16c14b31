"""Looking things up in the chips' maps, with no board."""

from typing import Any

from dlpemu.common.files import Overlays
from dlpemu.common.values import parse_bytes
from dlpemu.protocols.decoding import parser_for
from dlpemu.regmaps import catalog
from dlpemu.regmaps.commands import find_command
from dlpemu.regmaps.describe import describe_command, describe_figures, describe_item, describe_map

_PORTS = ("", "spi", "spi1", "spi2", "i2c", "ad3")


def describe(name: str | None, overlay: Overlays = None) -> dict[str, Any]:
    """The list of chips, a chip's map, or one register or field at reset."""
    if not name:
        return {"chips": {chip: catalog.chip_map(chip).part for chip in catalog.FAMILIES}}
    chip, rest = _split(name)
    chip_map = catalog.overlaid(chip, overlay)
    registers, commands = chip_map.registers, chip_map.commands
    if not rest:
        errors = [error._asdict() | {"source": str(error.source)} for error in chip_map.errors.values()]
        described = [describe_command(command) for command in commands.values()]
        report = {"chip": chip, "registers": describe_map(registers), "commands": described, "errors": errors}
        return report | {"figures": describe_figures(chip_map)}
    if commands and not (registers and registers.knows(rest)):
        command = find_command(commands, rest, read=False, or_other=True)
        return {"chip": chip, "registers": [], "commands": [describe_command(command)], "errors": []}
    item = registers.find(rest, chip)
    reset = item.gather(lambda address: registers.by_address[address].reset if address in registers.by_address else 0)
    return describe_item(registers, item, reset, chip)


def decode(name: str, value: str, reply: str = "", overlay: Overlays = None) -> dict[str, Any]:
    """A frame if `name` is a port, else a register's or field's value."""
    chip, rest = _split(name)
    chip_map = catalog.overlaid(chip, overlay)
    if rest in _PORTS:
        sent, received = parse_bytes(value), parse_bytes(reply)
        decoded = parser_for(chip, chip_map).parse(rest, sent, received)
        return {"sent": sent, "received": received, "text": decoded.words()}
    item = chip_map.registers.find(rest, chip)
    return describe_item(chip_map.registers, item, item.encode(value), chip)


def _split(name: str) -> tuple[str, str]:
    chip, _, rest = name.lower().partition(".")
    return catalog.chip_type(chip), rest
