"""The messages and signals of a CAN bus, as plain data that a trace can carry. emulator/boards reads the DBC file."""

import struct
from collections.abc import Iterable, Mapping
from functools import cached_property
from math import isfinite
from typing import Any, Self

from msgspec import Struct, ValidationError, convert, to_builtins

from dlpemu.common.errors import DlpemuError, choose, fold, quote, unknown
from dlpemu.common.values import Value, to_integer, to_quantity
from dlpemu.protocols.can import CanFrame

Raw = int | float  # a signal as its bits spell it, before scale and offset
_FLOATS = {32: struct.Struct("<f"), 64: struct.Struct("<d")}


class CanSignal(Struct, frozen=True, omit_defaults=True):
    name: str
    shift: int  # of its lowest bit, in the message's data read as one number
    bits: int
    big_endian: bool = False
    signed: bool = False
    is_float: bool = False
    scale: float = 1
    offset: float = 0
    limits: tuple[float, float] | None = None
    unit: str = ""
    labels: dict[str, int] = {}
    initial: Raw = 0
    multiplexer: str = ""  # the signal that says whether this one is in the frame
    pages: tuple[int, ...] = ()  # the values with which it says so

    def __post_init__(self) -> None:
        if not (0 < self.bits <= 512 and 0 <= self.shift < 512):
            raise ValueError(f"{self.name} lies outside any frame")

    def read(self, data: bytes) -> Raw:
        code = (int.from_bytes(data, "big" if self.big_endian else "little") >> self.shift) & ((1 << self.bits) - 1)
        if self.is_float:
            return float(_FLOATS[self.bits].unpack(code.to_bytes(self.bits // 8, "little"))[0])
        return code - (1 << self.bits) if self.signed and code >> (self.bits - 1) else code

    def write(self, data: bytes, raw: Raw) -> bytes:
        code = int.from_bytes(_FLOATS[self.bits].pack(raw), "little") if self.is_float else int(raw)
        mask = ((1 << self.bits) - 1) << self.shift
        whole = int.from_bytes(data, "big" if self.big_endian else "little") & ~mask | (code << self.shift) & mask
        return whole.to_bytes(len(data), "big" if self.big_endian else "little")

    def physical(self, raw: Raw) -> float:
        if (self.scale, self.offset) == (1, 0):
            return raw
        return float(f"{raw * self.scale + self.offset:.12g}")

    def number(self, value: Value) -> float:
        """Return the physical value that a user means by a label, a number, or a number with the unit."""
        if (raw := self._labelled(value)) is not None:
            return self.physical(raw)
        text = str(value).strip()
        if self.unit and text.lower().endswith(self.unit.lower()):
            text = text[: -len(self.unit)]
        number = to_integer(text)
        if number is not None:
            return number
        quantity = to_quantity(text, "") if text[-1:].isdigit() else to_quantity(value, self.unit)
        if quantity is not None:
            return quantity
        if self.labels and not text[:1].isdigit():
            raise unknown(f"value of {self.name}", str(value), self.labels)
        raise DlpemuError(f"{self.name} takes a number{f' in {self.unit}' if self.unit else ''}, not {quote(value)}")

    def encode(self, value: Value) -> Raw:
        """Return the nearest raw value. A label may lie outside the limits, as `not available` often does."""
        if (labelled := self._labelled(value)) is not None:
            return labelled
        number = self.number(value)
        low, high = self._range()
        if not low <= number <= high:
            raise DlpemuError(
                f"{self.name} takes {low:.12g} to {high:.12g} {self.unit}".rstrip() + f", not {quote(value)}"
            )
        raw = number if (self.scale, self.offset) == (1, 0) else (number - self.offset) / self.scale
        return self.read(self.write(bytes(64), raw)) if self.is_float else round(raw)

    def show(self, raw: Raw) -> str:
        if label := next((label for label, code in self.labels.items() if code == raw), ""):
            return label
        number = self.physical(raw)
        return f"{number if isinstance(number, int) else format(number, '.7g' if self.is_float else '.12g')}{self.unit}"

    def _labelled(self, value: Value) -> int | None:
        if not isinstance(value, str) or to_quantity(value, "") is not None:
            return None
        return next((code for label, code in self.labels.items() if fold(label) == fold(value.replace(" ", "_"))), None)

    def _range(self) -> tuple[float, float]:
        half = 1 << (self.bits - 1)
        raws = (-3e38, 3e38) if self.is_float else (-half, half - 1) if self.signed else (0, 2 * half - 1)
        low, high = sorted(map(self.physical, raws))
        if self.limits and all(map(isfinite, self.limits)) and self.limits[0] <= high and low <= self.limits[1]:
            return max(low, self.limits[0]), min(high, self.limits[1])
        return low, high


class CanMessage(Struct, frozen=True, omit_defaults=True):
    name: str
    id: int
    length: int
    signals: tuple[CanSignal, ...]  # a multiplexer comes before those that it selects
    extended: bool = False
    fd: bool = False

    @property
    def key(self) -> tuple[int, bool]:
        return self.id, self.extended

    def signal(self, name: str) -> CanSignal:
        by_name = {signal.name: signal for signal in self.signals}
        return by_name.get(name) or by_name[choose(f"signal of {self.name}", name, by_name)]

    def decode(self, data: bytes) -> dict[str, Raw]:
        """Return the signals that are in the frame. A frame that is too short has none."""
        values: dict[str, Raw] = {}
        for signal in self.signals if len(data) >= self.length else ():
            if not signal.multiplexer or values.get(signal.multiplexer) in signal.pages:
                values[signal.name] = signal.read(data[: self.length])
        return values

    def with_multiplexers(self, given: Mapping[str, Raw]) -> dict[str, Raw]:
        """Add the values of the multiplexers that put these signals in the frame."""
        values = dict(given)
        for signal in reversed(self.signals):
            if signal.name not in values or not signal.multiplexer:
                continue
            if values.setdefault(signal.multiplexer, signal.pages[0]) not in signal.pages:
                pages = " or ".join(map(str, signal.pages))
                raise DlpemuError(f"{signal.name} is in {self.name} only when {signal.multiplexer} is {pages}")
        return values

    def encode(self, given: Mapping[str, Raw], earlier: bytes = b"") -> bytes:
        """Build the data. A signal that is not given stays as in the `earlier` data, or has its initial value."""
        wanted, data = self.decode(earlier) | dict(given), bytes(self.length)
        written: dict[str, Raw] = {}
        for signal in self.signals:
            if not signal.multiplexer or written.get(signal.multiplexer) in signal.pages:
                written[signal.name] = wanted.get(signal.name, signal.initial)
                data = signal.write(data, written[signal.name])
        for signal in self.signals:  # where a file lets signals overlap, those that were named win
            if signal.name in given:
                data = signal.write(data, given[signal.name])
        return data

    def show(self, data: bytes) -> str:
        values = self.decode(data)
        words = (f"{each.name}={each.show(values[each.name])}" for each in self.signals if each.name in values)
        return " ".join([self.name, *words])


class Database:
    def __init__(self, messages: Iterable[CanMessage] = ()) -> None:
        self.by_name = {message.name: message for message in messages}
        self.by_key = {message.key: message for message in self.by_name.values()}

    @classmethod
    def from_json(cls, messages: Any) -> Self:
        try:
            return cls(convert(messages, list[CanMessage]))
        except ValidationError as error:
            raise ValueError(error) from None

    @cached_property
    def as_json(self) -> Any:
        return to_builtins(list(self.by_name.values()))

    def message(self, name: str) -> CanMessage:
        return self.by_name.get(name) or self.by_name[choose("message", name, self.by_name)]

    def show(self, frame: CanFrame) -> str:
        """Put a frame into words: by name if it is known, and else as its ID and bytes."""
        message = self.by_key.get(frame.key)
        if not message:
            return str(frame)
        if frame.remote or not message.signals or len(frame.data) < message.length:
            short = f" ({message.length} bytes are expected)" if len(frame.data) < message.length else ""
            return f"{message.name} {frame}{short}"
        return message.show(frame.data)
