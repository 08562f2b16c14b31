"""A transaction as typed data, from which its words are rendered.

Each chip has one `Parser`, which is `PARSER` in its module here. Decoding, a scenario's `sent`, the replay of
captures, campaigns and the excusing of findings all read its result, and none of them reads the words.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import ClassVar, NamedTuple

from dlpemu.common.values import show_bytes
from dlpemu.regmaps import catalog
from dlpemu.regmaps.chipmap import ChipMap
from dlpemu.regmaps.commands import NOTHING, Command, Payload, Values
from dlpemu.regmaps.describe import describe_item

_POLLS = 256  # requests that are parsed only once: one poll with each of its tags
_SHOWN = 16  # bytes


class Call(NamedTuple):
    command: Command
    payload: bytes


class Write(NamedTuple):
    address: int
    value: int


Request = Call | Write


class Access(NamedTuple):
    address: int
    value: int | None  # None where a read's answer was not seen
    at: int = 0  # the byte of the frame that carries the value


@dataclass(frozen=True, kw_only=True)
class Decoded:
    """Bytes that mean nothing to any parser. Each kind of frame that does has a subclass."""

    map: ChipMap
    sent: bytes
    received: bytes
    requests: tuple[Request, ...] = ()  # none if the frame is cut short, or has a wrong check byte or parity
    is_whole: bool = True  # False for what may be a piece of an SPI frame

    def words(self) -> str:
        return show_bytes(self.sent, _SHOWN) + (f" -> {show_bytes(self.received, _SHOWN)}" if self.received else "")

    def words_when_repeated(self) -> str:
        """Leave out what differs from one poll to the next, such as a tag."""
        return self.words()

    @property
    def gist(self) -> Hashable:
        """What is equal in two transactions if the second only repeats the first."""
        return self.sent, self.received

    @property
    def kind(self) -> str:
        """The command, or the access to a register, without its values."""
        return self.sent[:1].hex().upper()

    @property
    def shows_work_under_way(self) -> bool:
        """Whether this is a poll which finds that the last command has not ended."""
        return False

    @property
    def reads_errors(self) -> bool:
        """Whether the host asks what has gone wrong."""
        return any(isinstance(each, Call) and each.command.name in self.map.error_reads for each in self.requests)


@dataclass(frozen=True, kw_only=True)
class Malformed(Decoded):
    """A frame that is too short to ask anything."""

    flaw: str
    is_whole: bool = False

    def words(self) -> str:
        return self.flaw

    @property
    def kind(self) -> str:
        return self.flaw


@dataclass(frozen=True, kw_only=True)
class RegisterFrame(Decoded):
    """A read or a write of one register or several."""

    is_write: bool
    accesses: tuple[Access, ...]
    flaw: str = ""
    is_unanswered: bool = False

    def words(self) -> str:
        shown = self.accesses[: self.map.registers.size]
        notes = filter(None, (self.flaw, "no answer" if self.is_unanswered else ""))
        text = "; ".join(self._register(address, value) for address, value, _ in shown)
        return f"{self._verb} {text}" + "".join(f" ({note})" for note in notes)

    @property
    def kind(self) -> str:
        register = self.map.registers.by_address.get(self.accesses[0].address)
        return f"{self._verb} {register.name}" if register else self._verb

    @property
    def reads_errors(self) -> bool:
        registers = (self.map.registers.by_address.get(access.address) for access in self.accesses)
        return not self.is_write and any(each and each.name in self.map.error_reads for each in registers)

    @property
    def _verb(self) -> str:
        return "write" if self.is_write else "read"

    def _register(self, address: int, value: int | None) -> str:
        """Name a register, with its value and the fields that are not 0."""
        registers = self.map.registers
        if address >= registers.size:
            return f"0x{address:02X}"
        item = registers.find(str(address))
        if value is None:
            return item.field.name
        fields = [
            f"{field['name']}={field['value']}" + (f" {field['meaning']}" if field["meaning"] else "")
            for field in describe_item(registers, item, value).get("fields", ())
            if field["value"] and (field["meaning"] or field["width"] < registers.width)
        ]
        return f"{item.field.name}=0x{value:0{registers.width // 4}X}" + (f" [{', '.join(fields)}]" if fields else "")


class Parser:
    """The parser of a chip that has none of its own: it gives only bytes."""

    CHECK: ClassVar[str] = ""  # what its requests carry, if that tells them from any other chip's

    def __init__(self, chip_map: ChipMap) -> None:
        self.map = chip_map

    def parse(self, port: str, sent: bytes, received: bytes) -> Decoded:
        """Parse one transaction on `port` (spi, i2c, ...). `received` is empty if it was not captured."""
        return Decoded(map=self.map, sent=sent, received=received)

    @cached_property
    def request(self) -> Callable[[bytes], Decoded]:
        """The function that parses what the host sent, without the answer. It remembers the latest."""
        return lru_cache(_POLLS)(lambda sent: self.parse("", sent, b""))

    def is_its_own(self, sent: bytes) -> bool:
        """Tell whether a request carries that CHECK."""
        return False

    def resting_on(self, address: int) -> list[int]:
        """List the registers that a host may write wrongly once it has misread this one."""
        return [address]


def parser_for(chip_type: str, chip_map: ChipMap) -> Parser:
    kind: type[Parser] = catalog.provided(chip_type, "protocols", "PARSER") or Parser
    return kind(chip_map)


def describe_values(values: Values, payload: Payload = NOTHING) -> str:
    """Put a command's fields in words. With their `payload`, those that have a scale also show their quantity."""

    def word(name: str, value: object) -> object:
        if name in payload.fields and payload.fields[name].scale and isinstance(value, int):
            return f"{value} ({payload.fields[name].meaning(value)})"
        if isinstance(value, bytes):
            return show_bytes(value, 8)
        return len(value) if isinstance(value, list) else value

    return " ".join(f"{name}={word(name, value)}" for name, value in values.items())


def describe_payload(layout: Payload | None, data: bytes) -> str:
    """Put a payload in words: by its fields if it fits the layout, else as bytes."""
    return (
        describe_values(layout.decode(data), layout) if layout and layout.fits(len(data)) else show_bytes(data, _SHOWN)
    )
