"""The condition `sent`: the host sent a command, or wrote a register.

A step counts what was sent from the instant at which the step before it ended, that instant included.
What has met one step is used up, so two like steps need two commands, and steps are met in their order.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from dlpemu.common.errors import DlpemuError, fold, quote, unknown
from dlpemu.common.values import parse_bytes, show_bytes, show_time
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.events import I2cTransfer, SpiFrame, Transaction
from dlpemu.emulator.core.i2c import I2cBus
from dlpemu.emulator.core.spi import SpiBus
from dlpemu.protocols.decoding import Call, Parser, Request, Write, parser_for
from dlpemu.regmaps.commands import find_command, parse_fields
from dlpemu.regmaps.registers import Item

_MOST_KEPT = 100_000  # transactions that wait for a step to look at them
_WHOLE = -1  # every bit


@dataclass
class Heard:
    request: Request
    time: int
    transaction: int  # its number
    used: int = 0  # the bits that have met a step: one write can set the fields of several steps


class Batch(NamedTuple):
    """What one transaction held."""

    source: str  # the chip that it went to
    heard: list[Heard]


Match = list[tuple[Heard, int]]  # with the bits of each that the step asks about


class Listener:
    """Keeps what the host has sent for as long as a step may count it.

    Only the step under way looks at it, so the work does not grow with the number of steps.
    """

    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        self._parsers: dict[str, Parser] = {}  # by chip
        self._recent: deque[Batch] = deque()  # their numbers follow each other
        self._older: dict[tuple[str, object], Heard] = {}  # the last of each kind, to explain a failure with
        self._transactions = 0
        self.active: Sent | None = None
        self.keeps_all = False  # whether a later step may count from before this instant
        self.since = circuit.clock.now  # what came before this time does not count
        self.first_transaction = 0  # nor does what came before this one

    def condition(self, words: Sequence[str]) -> "Sent":
        """Read CHIP COMMAND [FIELD=VALUE...], or the same with a register or a field."""
        chip_name, _, name = words[0].partition(".")
        chip, words = self._circuit.chip(chip_name), [name, *words[1:]] if name else words[1:]
        parser = self._parsers.get(chip.name) or parser_for(chip.type, chip.map)
        if type(parser) is Parser:
            raise DlpemuError(f"{chip.name} has no commands or registers that `sent` can tell from the wire")
        if not words:
            raise DlpemuError(f"name the command or register that is sent to {chip.name}")
        if not self._is_reachable(chip):
            raise DlpemuError(f"no host can reach {chip.name} on this board")
        self._parsers[chip.name] = parser
        is_command = not chip.map.registers or fold(words[0]) in chip.map.commands
        return (SentCommand if is_command else SentWrite)(self, chip, words)

    def hear(self, event: Transaction) -> None:
        if not self._parsers:
            return
        for chip, sent in self._frames(event):
            if sent and chip in self._parsers and (requests := self._parsers[chip].request(sent).requests):
                self._transactions += 1
                self._recent.append(Batch(chip, [Heard(each, event.time, self._transactions) for each in requests]))
        is_met = self.active is not None and self.active.holds()
        self._retire(self.since if self.keeps_all else event.time)
        if is_met and isinstance(bus := self._circuit.buses[event.port], SpiBus) and bus.owner is None:
            self._circuit.clock.flush()  # a read that took the bus's shortcut wakes no observer

    def older(self, source: str) -> list[Heard]:
        """Return the last of each kind that can no longer count, in their order."""
        self._retire(self.since)
        return sorted((heard for key, heard in self._older.items() if key[0] == source), key=lambda h: h.transaction)

    def after(self, transaction: int) -> Iterator[Batch]:
        first = self._transactions - len(self._recent) + 1
        return (self._recent[index] for index in range(max(0, transaction + 1 - first), len(self._recent)))

    def _retire(self, before: int) -> None:
        recent = self._recent
        while recent:
            source, heard = recent[0]
            if heard[0].time >= before and heard[0].transaction >= self.first_transaction and len(recent) < _MOST_KEPT:
                return
            recent.popleft()
            for each in heard:
                kind = each.request.command.name if isinstance(each.request, Call) else each.request.address
                self._older[source, kind] = each

    def _frames(self, event: Transaction) -> Iterator[tuple[str, bytes]]:
        if isinstance(event, SpiFrame):
            yield event.port.partition(".")[0], event.sent
        elif isinstance(event, I2cTransfer) and isinstance(bus := self._circuit.buses[event.port], I2cBus):
            for message in event.messages[: event.nak.message if event.nak else None]:
                for chip, target in bus.targets.items():
                    if target.address == message.address and not message.read:
                        yield chip, message.data

    def _is_reachable(self, chip: Chip) -> bool:
        return any(bus.exposed for name, bus in self._circuit.buses.items() if name.partition(".")[0] == chip.name)


class Sent:
    """A step's condition. It begins to listen when it is first asked."""

    def __init__(self, listener: Listener, chip: Chip) -> None:
        self._listener = listener
        self.chip = chip
        self._last: Heard | None = None  # with any values
        self._seen_up_to = 0  # a transaction's number
        self._is_met = False

    def holds(self) -> bool:
        listener = self._listener
        if self._is_met:
            return True
        if listener.active is not self:
            listener.active = self
            for heard in listener.older(self.chip.name):
                self._match([heard])
        for batch in listener.after(self._seen_up_to):
            self._seen_up_to = batch.heard[0].transaction
            match = self._match(batch.heard) if batch.source == self.chip.name else []
            if match and not any(self._why_not(heard, bits) for heard, bits in match):
                for heard, bits in match:
                    heard.used |= bits
                listener.first_transaction = self._seen_up_to
                listener.active, self._is_met = None, True
                break
        return self._is_met

    def actual(self) -> str:
        if self._last is None:
            return "not sent"
        why = self._why_not(self._last, _WHOLE)
        last = f"the last was {self._describe(self._last.request)} at {show_time(self._last.time)}"
        return f"not sent; {last}, {why}" if why else f"not sent; {last}"

    def _why_not(self, heard: Heard, bits: int) -> str:
        if heard.used & bits:
            return "which met an earlier step"
        if heard.time < self._listener.since or heard.transaction < self._listener.first_transaction:
            return "before this step began"
        return ""

    def _match(self, heard: list[Heard]) -> Match:
        raise NotImplementedError

    def _describe(self, request: Request) -> str:
        raise NotImplementedError


class SentCommand(Sent):
    def __init__(self, listener: Listener, chip: Chip, words: Sequence[str]) -> None:
        super().__init__(listener, chip)
        self._command = find_command(chip.map.commands, words[0], read=False, or_other=True)
        request, fields = self._command.request, parse_fields(words[1:])
        request.encode(fields)  # refuses a wrong name or value
        given = {fold(name): value for name, value in fields.items()}
        self._values: dict[str, object] = {}  # in the form that decoding gives
        for name, field in request.fields.items():
            if fold(name) in given:
                code = field.encode(given[fold(name)])
                self._values[name] = field.label(code) or code
        if request.data and "data" in given:
            self._values["data"] = parse_bytes(given["data"])

    def _match(self, heard: list[Heard]) -> Match:
        for each in heard:
            if isinstance(each.request, Call) and each.request.command is self._command:
                self._last, values = each, self._command.request.decode(each.request.payload)
                if all(values.get(name, 0) == value for name, value in self._values.items()):
                    return [(each, _WHOLE)]
        return []

    def _describe(self, request: Request) -> str:
        assert isinstance(request, Call)
        values = self._command.request.decode(request.payload).items()
        words = (f"{name}={show_bytes(value, 8) if isinstance(value, bytes) else value}" for name, value in values)
        return " ".join([self._command.name, *words])


class SentWrite(Sent):
    """A value that spans registers is sent once all of them are, in one frame or several."""

    def __init__(self, listener: Listener, chip: Chip, words: Sequence[str]) -> None:
        super().__init__(listener, chip)
        self._values = _wanted_values(chip, words)
        self._bits: dict[int, int] = {}  # by address
        for item, _ in self._values:
            for part in item.parts:
                self._bits[part.address] = self._bits.get(part.address, 0) | (part.mask << part.shift)
        self._latest: dict[int, Heard] = {}
        self._written: dict[int, int] = {}

    def _match(self, heard: list[Heard]) -> Match:
        for each in heard:
            if isinstance(each.request, Write) and each.request.address in self._bits:
                self._last = self._latest[each.request.address] = each
                self._written[each.request.address] = each.request.value
        is_new = bool(heard and self._last and self._last.transaction == heard[0].transaction)
        if not is_new or len(self._written) < len(self._bits):
            return []
        if any(code not in (None, item.gather(self._written.__getitem__)) for item, code in self._values):
            return []
        return [(self._latest[address], bits) for address, bits in self._bits.items()]

    def _describe(self, request: Request) -> str:
        name = self.chip.map.registers.find
        return " ".join(f"{name(str(address)).field.name}=0x{value:02X}" for address, value in self._written.items())


def _wanted_values(chip: Chip, words: Sequence[str]) -> list[tuple[Item, int | None]]:
    """From NAME, NAME VALUE, NAME=VALUE... or REGISTER FIELD=VALUE... None stands for any value."""
    registers = chip.map.registers

    def find(name: str) -> Item:
        if chip.map.commands and not registers.knows(name):
            raise unknown("command or register", name, [*chip.map.commands, *registers.items])
        return registers.find(name, chip.name)

    if "=" in words[0]:
        return [(find(name), find(name).encode(value)) for name, value in parse_fields(words).items()]
    named = find(words[0])
    if not words[1:]:
        return [(named, None)]
    if "=" not in words[1]:
        return [(named, named.encode(" ".join(words[1:])))]
    values: list[tuple[Item, int | None]] = []
    for name, value in parse_fields(words[1:]).items():
        item = named if fold(name) == "value" else find(name)
        if not {part.address for part in item.parts} & {part.address for part in named.parts}:
            raise DlpemuError(f"{quote(name)} is not a field of {named.field.name}")
        values.append((item, item.encode(value)))
    return values
