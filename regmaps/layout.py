"""Bit layouts, declared once as Construct schemas.

Construct's parser is too slow for a bus, so a Layout derives shifts and masks from its schema and
works with those. A property test holds the two equal.
"""

from collections.abc import Callable, Mapping, Sequence
from math import floor
from typing import Any, Literal, NamedTuple

from construct import BitsInteger, BitStruct, ByteSwapped, Construct, Padding

from dlpemu.common.errors import DlpemuError, choose, quote
from dlpemu.common.values import Value, show_quantity, to_integer, to_quantity
from dlpemu.regmaps.provenance import Source


class Scale(NamedTuple):
    """What a code means in engineering units."""

    unit: str
    formula: Callable[[int], float]
    step: float = 0.0  # for each count, if it is linear
    start: float = 0.0
    span: float = 0.0  # if set, the top code stands for `start + span` however wide an overlay makes the field
    table: tuple[float, ...] = ()  # by code, if it is looked up; a higher code stands for the last
    rule: str = ""  # in words, if it is neither

    def convert(self, code: int) -> float:
        return round(self.formula(code), 12)  # 3 A, not 2.9999999999999996 A

    def __str__(self) -> str:
        if self.table:
            return "from code 0: " + ", ".join(show_quantity(value, self.unit) for value in self.table)
        if not self.step:
            return self.rule
        text = f"{show_quantity(self.step, self.unit)} a count"
        return f"{text} from {show_quantity(self.start, self.unit)}" if self.start else text


def linear(unit: str, step: float, start: float = 0.0) -> Scale:
    return Scale(unit, lambda code: start + code * step, step, start)


def full_scale(unit: str, span: float, top: int, start: float = 0.0) -> Scale:
    """Code `top` stands for `start + span`."""
    return linear(unit, span / top, start)._replace(span=span)


def lookup(unit: str, values: Sequence[float], factor: float = 1.0) -> Scale:
    table = tuple(round(value * factor, 12) for value in values)
    return Scale(unit, lambda code: table[min(code, len(table) - 1)], table=table)


def from_one(unit: str, step: float, offset: int) -> Scale:
    """Make the scale on which code 0 is off, and any other stands for `code + offset` steps."""
    rule = f"(code + {offset}) × {show_quantity(step, unit)}; 0 is off"
    return Scale(unit, lambda code: (code + offset) * step if code else 0.0, rule=rule)


def numbered(*labels: str) -> dict[str, int]:
    return {label: code for code, label in enumerate(labels)}


class Field(BitsInteger):  # type: ignore[misc]
    """A named run of bits, with its meaning."""

    def __init__(
        self,
        name: str,
        width: int = 1,
        docs: str = "",
        *,
        enum: Mapping[str, int] | None = None,
        scale: Scale | None = None,
        signed: bool = False,
        limits: tuple[int, int] | None = None,
        lsb: int = 0,
        source: Source | None = None,
        optional: bool = False,
    ) -> None:
        super().__init__(width, signed=signed)
        self.name = name
        self.width = width
        self.docs = docs
        self.enum = dict(enum or {})
        self.scale = scale
        self.limits = limits
        self.lsb = lsb  # for part of a value that spans registers: its lowest bit's place in that value
        self.source = source  # where it differs from the register's or command's
        self.optional = optional  # a payload may end before it
        low = -(1 << (width - 1)) if signed else 0
        self.extent = low, low + (1 << width) - 1  # the least and the greatest code that its bits can hold

    @property
    def units(self) -> str:
        """The field's sign, scale and limits in words."""
        limits = f"{self.limits[0]} to {self.limits[1]}" if self.limits else ""
        if self.scale and self.scale.table:
            limits = ""  # its length says it
        return ", ".join(filter(None, ("signed" if self.signed else "", str(self.scale or ""), limits)))

    def counts(self, quantity: float) -> float:
        """The code, not yet rounded, for a quantity on its linear scale."""
        assert self.scale
        return (quantity - self.scale.start) / self.scale.step

    def saturate(self, code: float) -> int:
        low, high = self.extent
        return round(code) if low <= code <= high else max(low, min(high, round(code)))

    def label(self, code: int) -> str:
        for label, value in self.enum.items():
            if value == code:
                return label
        return ""

    def meaning(self, code: int) -> str:
        return show_quantity(self.scale.convert(code), self.scale.unit) if self.scale else self.label(code)

    def allows(self, code: int) -> bool:
        if self.limits:
            return self.limits[0] <= code <= self.limits[1]
        return not self.enum or code in self.enum.values()

    def encode(self, value: Value, width: int | None = None) -> int:
        """The code for a number, a label or a quantity. `width` is that of a value spanning registers."""
        width = width or self.width
        low = -(1 << (width - 1)) if self.signed else 0
        high = low + (1 << width) - 1
        if isinstance(value, str) and value in self.enum:
            code: int | None = self.enum[value]
        else:
            labels = {label.lower(): code for label, code in self.enum.items()}
            code = labels.get(str(value).strip().lower(), to_integer(value))
        if code is None and self.enum:
            code = self.enum[choose(f"value of {self.name}", str(value), self.enum)]
        if code is None and self.scale and isinstance(value, str) and not value[-1:].isdigit():
            code = self._nearest(value, self.scale, *(self.limits or (low, high)))
        if code is None:
            units = f" or a value in {self.scale.unit}" if self.scale and self.scale.unit else ""
            hint = "" if to_integer(f"0x{value}") is None else "; hex needs 0x"
            raise DlpemuError(f"{self.name} takes a whole number{units}, not {quote(value)}{hint}")
        if not low <= code <= high:
            bits = f"{width} bits" if width > 1 else f"{width} bit"
            raise DlpemuError(f"{quote(value)} does not fit {self.name} ({bits}: {low} to {high})")
        return code

    def _nearest(self, text: str, scale: Scale, low: int, high: int) -> int | None:
        wanted = to_quantity(text, scale.unit)
        if wanted is None:
            return None
        codes: Sequence[int] = range(low, high + 1)
        if scale.step:  # which may have too many codes to try
            below = max(low, min(high, floor((wanted - scale.start) / scale.step)))
            codes = (low, below, min(high, below + 1), high)
        values = [scale.convert(code) for code in codes]
        least, most = min(values), max(values)
        slack = (most - least) / 1000
        if not least - slack <= wanted <= most + slack:
            span = f"{show_quantity(least, scale.unit)} to {show_quantity(most, scale.unit)}"
            raise DlpemuError(f"{quote(text)} is outside the range of {self.name} ({span})")
        return min(codes, key=lambda code: abs(scale.convert(code) - wanted))


def reserved(width: int) -> Construct:
    return Padding(width)


class Layout:
    """Fields in wire order: top bit first if big-endian, lowest bit of the first byte first if little."""

    def __init__(self, *parts: Construct, order: Literal["big", "little"] = "big") -> None:
        self.parts = parts
        self.order = order
        top_first = parts if order == "big" else parts[::-1]
        bits = BitStruct(*top_first)
        self.schema = bits if order == "big" else ByteSwapped(bits)
        self.fields: dict[str, Field] = {part.name: part for part in parts if isinstance(part, Field)}
        shifts, width = {}, 0
        for part in reversed(top_first):
            shifts[part.name] = width
            width += part.sizeof()
        if width % 8:
            raise ValueError(f"a layout must fill whole bytes, not {width} bits")
        self.size: int = width // 8
        self.slots: dict[str, tuple[int, int]] = {
            name: (shifts[name], (1 << field.width) - 1) for name, field in self.fields.items()
        }
        self._places = [(name, shift, mask) for name, (shift, mask) in self.slots.items()]
        self.mask = sum(mask << shift for shift, mask in self.slots.values())
        self._signed = [name for name, field in self.fields.items() if field.signed]

    def split(self, word: int) -> dict[str, int]:
        values = {name: (word >> shift) & mask for name, shift, mask in self._places}
        for name in self._signed:
            mask = self.slots[name][1]
            if values[name] > (mask >> 1):
                values[name] -= mask + 1
        return values

    def join(self, values: Mapping[str, Any]) -> int:
        word, slots = 0, self.slots
        for name, value in values.items():
            if name in slots:
                shift, mask = slots[name]
                word |= (value & mask) << shift
        return word

    def unpack(self, data: bytes) -> dict[str, int]:
        return self.split(int.from_bytes(data[: self.size], self.order))

    def pack(self, values: Mapping[str, Any]) -> bytes:
        return self.join(values).to_bytes(self.size, self.order)

    def bits(self, name: str) -> str:
        """A field's place as a data sheet prints it: 7:4, or 3."""
        shift, mask = self.slots[name]
        top = shift + mask.bit_length() - 1
        return f"{top}:{shift}" if top != shift else str(shift)
