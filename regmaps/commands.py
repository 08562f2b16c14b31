"""Commands and error codes, for chips that take op-codes instead of register accesses."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

from construct import Construct

from dlpemu.common.errors import DlpemuError, choose, fold, quote, unknown
from dlpemu.common.values import Value, parse_bytes
from dlpemu.regmaps.binding import Conversion, conversions
from dlpemu.regmaps.layout import Field, Layout
from dlpemu.regmaps.provenance import ASSUMED, Source

Values = dict[str, Any]


class Payload(Layout):
    """Fields, lowest bits first, then optionally raw `data` or a run of `records`.

    Fields that end on a byte boundary together make a word. `order` is that of each word's bytes.
    """

    def __init__(
        self,
        *parts: Construct,
        data: bool = False,
        records: "Payload | None" = None,
        order: Literal["big", "little"] = "little",
    ) -> None:
        super().__init__(*(parts if order == "little" else _top_bits_first(parts)), order=order)
        self.listed = parts
        self.data = data
        self.records = records
        self.optional = [name for name, each in self.fields.items() if each.optional]
        self._enumerated = [name for name, each in self.fields.items() if each.enum]
        self.short_size = self.size - sum(self.fields[name].width for name in self.optional) // 8

    def fits(self, length: int) -> bool:
        return length in (self.size, self.short_size) or (length > self.size and bool(self.data or self.records))

    def restated_as(self, new: "Payload") -> "Payload":
        """Carry a subclass's rule for lengths over to an overlay's payload, if its fields lie where they did."""
        if type(self) is Payload or new.slots != self.slots:
            return new
        return type(self)(*new.listed, order=new.order)

    def lengths(self, payload: bytes) -> list[int]:
        """List the lengths that a payload which begins like this one may have, before any data or records."""
        return sorted({self.short_size, self.size})

    def is_whole(self, payload: bytes) -> bool:
        return self.fits(len(payload))

    def codes(self, payload: bytes) -> dict[str, int]:
        """Optional fields that were not sent are left out."""
        if self.optional and len(payload) < self.size:
            codes = self.unpack(payload.ljust(self.size, b"\0"))
            return {name: code for name, code in codes.items() if name not in self.optional}
        return self.unpack(payload)

    def build(self, codes: Mapping[str, int]) -> bytes:
        """Optional fields are sent only if one of them is not 0."""
        if self.optional and not any(codes.get(name) for name in self.optional):
            return self.pack(codes)[: self.short_size]
        return self.pack(codes)

    def decode(self, payload: bytes) -> Values:
        """Field values, with an enumerated code as its label."""
        values: Values = self.codes(payload)
        for name in self._enumerated:
            if name in values:
                values[name] = self.fields[name].label(values[name]) or values[name]
        rest = payload[self.size :]
        if self.data:
            values["data"] = rest
        elif self.records:
            size = self.records.size
            values["records"] = [self.records.decode(rest[at : at + size]) for at in range(0, len(rest), size)]
        return values

    def encode(self, values: Mapping[str, Any]) -> bytes:
        """Takes numbers, labels and quantities. A field that is left out is 0."""
        codes, rest = {}, b""
        names = list(self.fields)
        if self.data:
            names.append("data")
        if self.records:
            names.append("records")
        for given, value in values.items():
            if not names:
                raise DlpemuError("this command takes no fields")
            name = given if given in names else choose("field", given, names)
            if name == "data":
                rest = parse_bytes(value) if isinstance(value, str) else bytes(value)
            elif name == "records" and self.records:
                rest = b"".join(map(self.records.encode, value))
            else:
                codes[name] = self.fields[name].encode(value)
        return self.build(codes) + rest


def _top_bits_first(parts: Iterable[Construct]) -> list[Construct]:
    done: list[Construct] = []
    word: list[Construct] = []
    for part in parts:
        word.insert(0, part)
        if sum(each.sizeof() for each in word) % 8 == 0:
            done, word = done + word, []
    return done + word


class Binding:
    """Between a payload on the wire and the values that the behaviour knows, which are in the built-in units."""

    def __init__(self, wire: Payload, built_in: Mapping[str, Field], records: Payload | None = None) -> None:
        self._wire = wire
        self._conversions: dict[str, Conversion] = conversions(wire.fields, built_in)
        self._records = Binding(wire.records, records.fields if records else {}) if wire.records else None

    def convert(self, values: Values) -> Values:
        """From the wire's units."""
        return values | {n: each.to_built_in(values[n]) for n, each in self._conversions.items() if n in values}

    def code(self, name: str, value: float) -> int:
        """To the wire's units. A value that does not fit its field saturates."""
        conversion = self._conversions.get(name)
        return self._wire.fields[name].saturate(conversion.to_code(value) if conversion else value)

    def encode(self, values: Mapping[str, Any]) -> bytes:
        """A value that the payload has no field for is not sent."""
        codes = {}
        for name, each in self._wire.fields.items():
            value = values.get(name)
            if isinstance(value, str):
                codes[name] = each.enum.get(value, 0)
            elif value is not None:
                codes[name] = self.code(name, value)
        if self._wire.data:
            return self._wire.build(codes) + bytes.fromhex(values.get("data", ""))
        rest = b"".join(map(self._records.encode, values.get("records", ()))) if self._records else b""
        return self._wire.build(codes) + rest


NOTHING = Payload()


@dataclass(frozen=True)
class Command:
    name: str
    opcode: int
    doc: str
    request: Payload = NOTHING
    reply: Payload | None = None  # a command with a reply is a read
    opcode_source: Source = ASSUMED
    layout_source: Source = ASSUMED
    modes: tuple[str, ...] = ()
    products: tuple[str, ...] = ()
    held: str = ""  # when it takes effect, in the controller's own terms; "source" is at the next Source Select
    batch: bool = True
    setting: str = ""  # the stored value that this command writes or reads back
    default: Mapping[str, Value] = field(default_factory=dict)  # its fields until they are written
    only_stored: tuple[str, ...] = ()  # the fields of its request that the behaviour can do without
    modes_source: Source = ASSUMED
    # What an overlay leaves: the command that the behaviour was written for, and values for the fields it now lacks.
    built_in: "Command | None" = None
    added: bool = False  # by an overlay, so it has no behaviour but to store and give its fields
    constants: Mapping[str, Any] = field(default_factory=dict)

    @property
    def source(self) -> Source:
        """The weaker of the op-code's and the layout's."""
        order = ("assumed", "overlay", "observed", "documented")
        return min(self.opcode_source, self.layout_source, key=lambda source: order.index(source.kind))

    @cached_property
    def guesses(self) -> str:
        sources = {"op-code": self.opcode_source, "layout": self.layout_source}
        return " and ".join(what for what, source in sources.items() if source.kind == "assumed")

    @cached_property
    def takes(self) -> Binding:
        return Binding(self.request, (self.built_in or self).request.fields)

    @cached_property
    def gives(self) -> Binding:
        known = (self.built_in or self).reply or NOTHING
        return Binding(self.reply or NOTHING, known.fields, known.records)

    @cached_property
    def extras(self) -> Values:
        """The fields of its reply that the behaviour knows nothing of, at their defaults."""
        known = {} if self.added else ((self.built_in or self).reply or NOTHING).fields
        fields = (self.reply or NOTHING).fields
        return {n: each.encode(self.default.get(n, 0)) for n, each in fields.items() if n not in known}

    @cached_property
    def at_reset(self) -> Values:
        known = self.built_in.at_reset if self.built_in else {}
        fields = self.request.fields
        first_labels = {name: next(iter(each.enum)) for name, each in fields.items() if each.enum}
        stated = {name: value for name, value in self.default.items() if name in fields}
        values = self.takes.convert(self.request.decode(self.request.encode(first_labels | stated)))
        values.pop("data", None)
        return known | {n: v for n, v in values.items() if n in stated or n not in known} | dict(self.constants)

    @cached_property
    def implied(self) -> Values:
        """The parameters of a read that can have only one value, and so need not be given."""
        fields = self.request.fields if self.reply else {}
        return {name: next(iter(each.enum)) for name, each in fields.items() if len(each.enum) == 1}

    def understand(self, payload: bytes) -> Values:
        """A request as the behaviour knows it."""
        values = self.request.decode(payload)
        return {**self.constants, **self.takes.convert(values)} if self.built_in else values


class CommandSet(NamedTuple):
    """A controller's own rules for its commands and errors, which an overlay works within."""

    built_in: Mapping[str, Command]  # as the behaviour knows them
    framing: tuple[str, ...]  # the commands that hardware and procedures rest on, which can only be renumbered
    hosts_own: tuple[str, ...]  # their whole effect is on what the host has yet to read, or on its update of the flash
    modes: tuple[str, ...]
    usual_modes: tuple[str, ...]  # of a command that does not list its own
    products: tuple[str, ...]
    where: Mapping[str, str]  # by an overlay's table: where to look in TI's documents
    options: Mapping[str, str]  # what each of the map's options chooses
    error_categories: tuple[str, ...] = ()  # the first is that of an error which an overlay adds


class ErrorCode(NamedTuple):
    name: str
    code: int
    category: str
    text: str
    source: Source = ASSUMED
    added: bool = False  # by an overlay, so only an injected fault raises it
    fatal: bool = False  # an added error is an emergency shutdown


def find_command(commands: Mapping[str, Command], name: str, *, read: bool, or_other: bool = False) -> Command:
    """A read may be named without its `read_`. With `or_other`, the direction is only a preference."""
    key = fold(name)
    found = [commands[each] for each in (key, f"read_{key}") if each in commands]
    if not found:
        raise unknown("command", name, commands)
    command = min(found, key=lambda command: bool(command.reply) != read)
    if bool(command.reply) != read and not or_other:
        raise DlpemuError(f"{command.name} is not a {'read' if read else 'write'}")
    return command


def parse_fields(words: Iterable[str]) -> Values:
    """FIELD=VALUE words. A word with no = goes on with the value before it, as in `timeout=50 ms`."""
    fields: Values = {}
    for word in words:
        name, equals, value = word.partition("=")
        if equals:
            fields[name] = value
        elif fields:
            fields[next(reversed(fields))] += f" {word}"
        else:
            raise DlpemuError(f"{quote(word)} is not FIELD=VALUE")
    return fields
