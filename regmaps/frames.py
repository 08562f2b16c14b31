"""A frame on a wire as a list of fields, first bit first, with its fixed bits and its parity bits.

A field's name says what it is: `reserved...` is not looked at, `parity...` is a parity bit, one with a
`value` is fixed, and any other carries the value of its name. NAME_high and NAME_low are two parts of NAME.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from dlpemu.regmaps.layout import Field, Layout
from dlpemu.regmaps.provenance import ASSUMED, Source


class Bits(NamedTuple):
    name: str
    width: int = 1
    value: int | None = None
    covers: tuple[str, ...] = ()  # of a parity bit: the fields that it is taken over
    sense: str = ""  # of a parity bit: odd or even, where it is not the usual one
    codes: Mapping[str, int] = {}

    @property
    def is_parity(self) -> bool:
        return self.name.startswith("parity")

    @property
    def is_reserved(self) -> bool:
        return self.name.startswith("reserved")

    @property
    def carries(self) -> str:
        """The value that it holds all or part of, if any."""
        if self.is_parity or self.is_reserved or self.value is not None:
            return ""
        return self.name.removesuffix("_high").removesuffix("_low")


class Parity(NamedTuple):
    bit: int  # as a mask
    covered: int
    odd: bool


class Frame:
    """All masks are worked out here, once."""

    def __init__(self, *parts: Bits, source: Source = ASSUMED, sense: str = "odd") -> None:
        self.parts = {part.name: part for part in parts}
        self.source = source
        self.sense = sense
        self.layout = Layout(*(Field(part.name, part.width) for part in parts))
        self.size = self.layout.size
        self.widths: dict[str, int] = {}
        self._pieces: list[tuple[str, int, int, int]] = []  # the value, its shift and mask here, its lowest bit
        for part in sorted(parts, key=lambda part: part.name.endswith("_high")):
            if name := part.carries:
                self._add_piece(name, *self.layout.slots[part.name])
                self.widths[name] = self.widths.get(name, 0) + part.width
        self.fixed = self.layout.join({part.name: part.value or 0 for part in parts})
        self.fixed_mask = self.mask(*(part.name for part in parts if part.value is not None and not part.is_reserved))
        self.parities = [
            Parity(self.mask(part.name), self.mask(*part.covers), (part.sense or sense) == "odd")
            for part in parts
            if part.is_parity
        ]

    def _add_piece(self, name: str, shift: int, mask: int) -> None:
        lsb = self.widths.get(name, 0)
        low_part = (name, shift - lsb, (1 << lsb) - 1, 0)
        if low_part in self._pieces:  # the two lie side by side, so they move as one
            self._pieces.remove(low_part)
            shift, mask, lsb = shift - lsb, (mask << lsb) | low_part[2], 0
        self._pieces.append((name, shift, mask, lsb))

    def with_sense(self, sense: str) -> "Frame":
        return Frame(*self.parts.values(), source=self.source, sense=sense)

    def mask(self, *names: str) -> int:
        """The bits of these fields or values."""
        return self.layout.join({key: -1 for key, part in self.parts.items() if key in names or part.carries in names})

    def pack(self, **values: int) -> bytes:
        word = self.fixed
        for name, shift, mask, lsb in self._pieces:
            word |= ((values.get(name, 0) >> lsb) & mask) << shift
        for bit, covered, odd in self.parities:
            if ((word & covered).bit_count() & 1) != odd:
                word |= bit
        return word.to_bytes(self.size)

    def getter(self, name: str) -> Callable[[int], int]:
        """What takes one value out of a word, faster than split()."""
        pieces = [piece for piece in self._pieces if piece[0] == name]
        if len(pieces) != 1:
            return lambda word: self.split(word).get(name, 0)
        _, shift, mask, _ = pieces[0]
        return lambda word: (word >> shift) & mask

    def flips(self, name: str, lsb: int) -> list[int]:
        """For each byte at this place in a value: the bits that differ from a frame with 0 there, parity included.

        Parity is a sum of bits, so the flips of several bytes combine by exclusive or.
        """
        zero = self.word(self.pack())
        return [self.word(self.pack(**{name: byte << lsb})) ^ zero for byte in range(256)]

    def word(self, data: bytes) -> int:
        """Bytes that are missing count as 0, and those past the frame's end are left out."""
        return int.from_bytes(data if len(data) == self.size else data[: self.size].ljust(self.size, b"\0"))

    def split(self, word: int) -> dict[str, int]:
        values: dict[str, int] = {}
        for name, shift, mask, lsb in self._pieces:
            piece = (word >> shift) & mask
            values[name] = values[name] | (piece << lsb) if lsb else piece
        return values

    def wrong_parity(self, word: int) -> int:
        """The parity bits that are wrong, as a mask."""
        wrong = 0
        for bit, covered, odd in self.parities:
            if ((word & (covered | bit)).bit_count() & 1) != odd:
                wrong |= bit
        return wrong

    def wrong_fixed(self, word: int) -> int:
        return (word ^ self.fixed) & self.fixed_mask

    def start(self, mask: int) -> int:
        """How many bits go on the wire before the first of these."""
        return 8 * self.size - mask.bit_length()

    def end(self, mask: int) -> int:
        """How many bits have gone once the last of these has."""
        return self.start(mask & -mask) + 1
