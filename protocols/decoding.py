"""Captured frames in words."""

from importlib import import_module
from importlib.util import find_spec

from dlpemu.common.values import show_bytes
from dlpemu.regmaps import catalog
from dlpemu.regmaps.chipmap import ChipMap
from dlpemu.regmaps.describe import describe_item


class Decoder:
    """Knows nothing of any chip, and so gives bytes. Each chip's framing has a subclass."""

    def __init__(self, chip_map: ChipMap) -> None:
        self.map = chip_map

    def decode(self, port: str, sent: bytes, received: bytes) -> str:
        """One transaction on `port` (spi, i2c, ...). `received` is empty if it was not captured."""
        return show_bytes(sent, 16) + (f" -> {show_bytes(received, 16)}" if received else "")

    def register(self, address: int, value: int | None) -> str:
        """A register by name, with its value and the fields that are not 0."""
        registers = self.map.registers
        item = registers.find(str(address))
        if value is None:
            return item.field.name
        report = describe_item(registers, item, value)
        fields = [
            f"{field['name']}={field['value']}" + (f" {field['meaning']}" if field["meaning"] else "")
            for field in report.get("fields", ())
            if field["value"] and (field["meaning"] or field["width"] < registers.width)
        ]
        return f"{item.field.name}=0x{value:0{registers.width // 4}X}" + (f" [{', '.join(fields)}]" if fields else "")


def decoder_for(chip_type: str, chip_map: ChipMap) -> Decoder:
    module = f"dlpemu.protocols.{catalog.FAMILIES.get(chip_type)}"
    kind: type[Decoder] = import_module(module).FrameDecoder if find_spec(module) else Decoder
    return kind(chip_map)
