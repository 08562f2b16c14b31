"""Registers, and the lookup from a name to the bits that it stands for."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import cache, cached_property
from typing import NamedTuple

from construct import Construct

from dlpemu.common.errors import DlpemuError, unknown
from dlpemu.common.values import Value, to_integer
from dlpemu.regmaps.layout import Field, Layout
from dlpemu.regmaps.provenance import ASSUMED, Source

READ_ONLY, READ_WRITE, WRITE_ONLY, WRITE_SETS, WRITE_CLEARS = "R", "R/W", "W", "W1S", "W1C"


class Register:
    """One row of a data sheet's register map."""

    def __init__(
        self,
        address: int,
        name: str,
        *parts: Construct,
        reset: int = 0,
        access: str = READ_WRITE,
        source: Source = ASSUMED,
        write_address: int | None = None,
    ) -> None:
        self.address = address
        self.name = name
        self.reset = reset
        self.access = access
        self.source = source
        self.write_address = write_address  # for a chip that writes through another pointer than it reads
        self.layout = Layout(*parts)


class Part(NamedTuple):
    address: int
    shift: int
    mask: int
    lsb: int


class Item(NamedTuple):
    """What a name stands for: a register, a field, or a value that spans registers."""

    field: Field
    width: int
    parts: tuple[Part, ...]
    source: Source
    is_register: bool = False

    def gather(self, read: Callable[[int], int]) -> int:
        code = 0
        for address, shift, mask, lsb in self.parts:
            code |= ((read(address) >> shift) & mask) << lsb
        if self.field.signed and code >> (self.width - 1):
            return code - (1 << self.width)
        return code

    def encode(self, value: Value) -> int:
        return self.field.encode(value, self.width)


class RegisterMap:
    def __init__(self, registers: Iterable[Register] = (), *, width: int = 8, size: int = 128) -> None:
        self.width = width
        self.size = size
        self.by_address: dict[int, Register] = {}
        self.by_name: dict[str, Register] = {}
        self.items: dict[str, Item] = {}
        for register in sorted(registers, key=lambda register: register.address):
            self._add(register)
        for register in self:
            whole = self._whole(register.address, register.name, register.source)
            self.items.setdefault(register.name, whole)  # a register's only field may share its name

    def __iter__(self) -> Iterator[Register]:
        return iter(self.by_address.values())

    def __len__(self) -> int:
        return len(self.by_address)

    @cached_property
    def places(self) -> dict[str, tuple[int, int, int]]:
        """The address, shift and mask of each name that is unsigned and lies in one register, as most do."""
        plain = {name: item.parts[0] for name, item in self.items.items() if len(item.parts) == 1}
        return {n: (p.address, p.shift, p.mask) for n, p in plain.items() if not (self.items[n].field.signed or p.lsb)}

    @cached_property
    def to_quantity(self) -> dict[str, Callable[[int], float]]:
        """From a code to its engineering unit, by name. Each answer is worked out once."""
        return {name: cache(item.field.scale.convert) if item.field.scale else int for name, item in self.items.items()}

    def at_reset(self, name: str) -> int:
        return self.items[name].gather(lambda address: self.by_address[address].reset)

    def quantity_at_reset(self, name: str) -> float:
        return self.to_quantity[name](self.at_reset(name))

    def masks(self, names: Iterable[str]) -> dict[int, int]:
        """Where these fields sit: their bits, by address."""
        found: dict[int, int] = {}
        for name in names:
            for address, shift, mask, _ in self.items[name].parts:
                found[address] = found.get(address, 0) | (mask << shift)
        return found

    def knows(self, name: str) -> bool:
        return name.upper() in self.items or _address(name) is not None

    def find(self, name: str, chip: str = "") -> Item:
        """Look up an address, a register name or a field name, in any letter case."""
        if item := self.items.get(name) or self.items.get(name.strip().upper()):
            return item
        prefix = f"{chip}." if chip else ""
        address = _address(name)
        if address is None:
            raise unknown("register or field", prefix + name, (prefix + known for known in self.items))
        if not 0 <= address < self.size:
            raise DlpemuError(f"{prefix}{name} is past the last address, 0x{self.size - 1:02X}")
        if register := self.by_address.get(address):
            return self._whole(address, register.name, register.source)
        return self._whole(address, f"0x{address:02X}", Source("assumed", "unlisted address"))

    def _whole(self, address: int, name: str, source: Source) -> Item:
        part = Part(address, 0, (1 << self.width) - 1, 0)
        return Item(Field(name, self.width), self.width, (part,), source, is_register=True)

    def _add(self, register: Register) -> None:
        if other := self.by_address.get(register.address) or self.by_name.get(register.name):
            both = f"{other.name} (0x{other.address:02X}) and {register.name} (0x{register.address:02X})"
            raise DlpemuError(f"registers {both} clash")
        self.by_address[register.address] = self.by_name[register.name] = register
        for name, field in register.layout.fields.items():
            part = Part(register.address, *register.layout.slots[name], field.lsb)
            item = Item(field, field.width, (part,), field.source or register.source)
            if earlier := self.items.get(name):
                if any(other.lsb == field.lsb for other in earlier.parts):
                    raise DlpemuError(f"two registers have a field named {name}")
                item = earlier._replace(width=earlier.width + field.width, parts=(*earlier.parts, part))
            self.items[name] = item


def _address(name: str) -> int | None:
    return to_integer(name) if re.fullmatch(r"[0-9]\w*|[0-9a-f]+h", name.strip().lower()) else None
