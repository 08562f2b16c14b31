"""Reading and writing registers by name, over any chip's framing and any transport."""

from abc import ABC, abstractmethod
from typing import Any, Protocol

from dlpemu.common.values import Value
from dlpemu.regmaps.chipmap import ChipMap
from dlpemu.regmaps.describe import describe_map
from dlpemu.regmaps.registers import WRITE_CLEARS, WRITE_SETS, Item

UNDRIVEN = 0xFF  # MISO, when no chip drives it


class SpiTransport(Protocol):
    def transfer(self, mosi: bytes, /) -> bytes:
        """Clock one frame under one chip select, and return as many bytes."""


class I2cTransport(Protocol):
    def write_read(self, address: int, data: bytes, count: int, /) -> bytes:
        """Write `data` if there is any, then read `count` bytes after a repeated start."""


class RegisterAccess(ABC):
    """A chip supplies the framing of one register; names, fields and units are the same for all."""

    answered = True  # False after a frame in which the chip left MISO alone

    def __init__(self, chip_map: ChipMap, name: str) -> None:
        self.map = chip_map
        self.name = name

    @abstractmethod
    def read_register(self, address: int) -> int: ...

    @abstractmethod
    def write_register(self, address: int, value: int) -> None: ...

    def write_registers(self, values: dict[int, int]) -> None:
        for address, value in values.items():
            self.write_register(address, value)

    def find(self, name: str | int) -> Item:
        return self.map.registers.find(str(name), self.name)

    def read(self, name: str | int) -> int:
        """The code in a register or field."""
        return self.find(name).gather(self.read_register)

    def quantity(self, name: str) -> float:
        """A field in its engineering unit, or its code if it has none."""
        scale, code = self.find(name).field.scale, self.read(name)
        return scale.convert(code) if scale else code

    def write(self, name: str | int, value: Value) -> None:
        """Write a code, a label or a quantity such as "1.5A". The register's other fields stay."""
        item = self.find(name)
        code, values = item.encode(value), {}
        for address, shift, mask, lsb in item.parts:
            others = ~(mask << shift) & ((1 << self.map.registers.width) - 1)
            register = self.map.registers.by_address.get(address)
            merge = others and register and register.access not in (WRITE_SETS, WRITE_CLEARS)
            kept = (self.read_register(address) & others) if merge else 0
            values[address] = kept | (((code >> lsb) & mask) << shift)
        self.write_registers(values)

    def flags(self, register: str) -> list[str]:
        """The names of a register's fields that are not 0."""
        found = self.map.registers.by_address[self.find(register).parts[0].address]
        return [name for name, code in found.layout.split(self.read_register(found.address)).items() if code]

    def dump(self) -> list[dict[str, Any]]:
        """Every register with its decoded fields."""
        registers = self.map.registers
        return describe_map(registers, {address: self.read_register(address) for address in registers.by_address})
