"""How a microcontroller is described, and the ones that dlpemu knows."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import NamedTuple

from construct import Construct

from dlpemu.common.errors import choose
from dlpemu.regmaps.layout import Field, reserved
from dlpemu.regmaps.provenance import Source
from dlpemu.regmaps.registers import READ_WRITE, Register, RegisterMap

# The module of this name in regmaps describes each, and that in emulator.masters models its peripherals.
PARTS = ("stm32f405",)
SPI, I2C, UART, CAN = "spi", "i2c", "uart", "can"  # the kinds of unit that a board file wires


class Other(NamedTuple):
    """A register that is not modelled."""

    name: str
    reset: int


class Block(NamedTuple):
    """A kind of peripheral: the registers that are modelled, and by offset the others."""

    kind: str  # empty if it is not modelled at all
    registers: RegisterMap
    others: Mapping[int, Other]
    size: int

    def mask(self, *fields: str) -> int:
        """Give the bits that these fields take in the one register that has them."""
        (bits,) = self.registers.masks(fields).values()
        return bits

    def field(self, name: str, word: int) -> int:
        """Take a field out of a value of its register, such as one that is being written."""
        _, shift, mask = self.registers.places[name]
        return (word >> shift) & mask


class Unit(NamedTuple):
    """One peripheral."""

    name: str
    base: int
    block: Block
    gate: tuple[str, int] | None = None  # its bus, and its bit among that bus's clock enables
    interrupts: tuple[int, ...] = ()
    resets: Mapping[str, int] = {}  # by register, where they differ from those of its block


@dataclass(frozen=True)
class Part:
    name: str
    manual: str
    machine: str  # QEMU's, which supplies the core and the memories
    machine_clock: str  # the name of that machine's system clock
    flash: range
    rams: tuple[range, ...]  # the machine has the first, and may lack the others
    windows: tuple[range, ...]  # the addresses that we answer, in place of QEMU's peripherals
    units: Mapping[str, Unit]
    other_interrupts: Mapping[int, str]  # by number: those that no unit has
    pins: tuple[str, ...]
    crystals: range  # Hz

    def units_of(self, kind: str) -> list[str]:
        return [name for name, unit in self.units.items() if unit.block.kind == kind]


def find_part(name: str) -> Part:
    part: Part = import_module(f"dlpemu.regmaps.{choose('part', name, PARTS)}").PART
    return part


def register(
    offset: int, name: str, source: Source, reset: int = 0, access: str = READ_WRITE, /, **bits: int | tuple[int, int]
) -> Register:
    """Declare a 32-bit register, with each field's place as a manual prints it: `SPE=6`, or `BR=(5, 3)`."""
    places = {field: (at, at) if isinstance(at, int) else at for field, at in bits.items()}
    parts: list[Construct] = []
    above = 32
    for field, (high, low) in sorted(places.items(), key=lambda item: item[1], reverse=True):
        if above - high > 1:
            parts.append(reserved(above - high - 1))
        parts.append(Field(field, high - low + 1))
        above = low
    if above:
        parts.append(reserved(above))
    return Register(offset, name, *parts, reset=reset, access=access, source=source)


def block(kind: str, *registers: Register, names: str = "", size: int = 0x400) -> Block:
    """Declare a kind of peripheral.

    `names` lists its words from offset 0: `-` skips one, `@40` goes on at that offset, and `CR=7F` gives a reset value
    other than 0. Numbers are in hex.
    """
    modelled = RegisterMap(registers, width=32, size=max((each.address for each in registers), default=0) + 1)
    others, offset = {}, 0
    for name in names.split():
        if name.startswith("@"):
            offset = int(name[1:], 16)
            continue
        if name != "-" and offset not in modelled.by_address:
            name, _, reset = name.partition("=")
            others[offset] = Other(name, int(reset or "0", 16))
        offset += 4
    return Block(kind, modelled, others, size)
