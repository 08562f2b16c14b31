"""The one matcher of what the host sends: to a chip for `sent`, and on a channel for `heard`.

A step counts what came from the instant at which the step before it ended, that instant included.
What has met one step is used up, so two like steps need two messages, and steps are met in their order.
"""

from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

from dlpemu.emulator.core.channels.channel import Heard
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.events import I2cTransfer, SpiFrame, Transaction
from dlpemu.emulator.core.i2c import I2cBus
from dlpemu.emulator.core.netlist import AnyChannel
from dlpemu.emulator.core.spi import SpiBus
from dlpemu.protocols.can import CanFrame
from dlpemu.protocols.decoding import Call, Parser

_MOST_KEPT = 100_000  # transactions that wait for a step to look at them


@dataclass
class Entry:
    """One thing that the host sent: a command, a register's write, a CAN frame or some bytes of a serial line."""

    content: Any
    time: int
    transaction: int  # its number
    used: int = 0  # the bits that have met a step: one write can set the fields of several steps


class Batch(NamedTuple):
    """What one transaction held."""

    source: str  # the chip that it went to, or the channel
    entries: list[Entry]


Match = list[tuple[Entry, int]]  # with the bits of each that the step asks about


class Listener:
    """Keeps what the host has sent for as long as a step may count it.

    Only the step under way looks at it, and each `never`, so the work does not grow with the number of steps.
    """

    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        self.parsers: dict[str, Parser] = {}  # of the chips that a step asks about
        self.active: Awaited | None = None
        self.forbidden: list[Awaited] = []
        self.keeps_all = False  # whether a later step may count from before this instant
        self.since = circuit.clock.now  # what came before this time does not count
        self.first_transaction = 0  # nor does what came before this one
        self._channels: dict[str, Callable[[Heard], None]] = {}
        self._recent: deque[Batch] = deque()  # their numbers follow each other
        self._older: dict[tuple[str, Hashable], Entry] = {}  # the last of each kind, to explain a failure with
        self._transactions = 0

    def listen_to(self, channel: AnyChannel) -> None:
        self._channels.setdefault(channel.name, partial(self._on_channel, channel.name))

    def open(self) -> None:
        for name, listener in self._channels.items():
            self.circuit.channels[name].listeners.append(listener)

    def close(self) -> None:
        while self._channels:
            name, listener = self._channels.popitem()
            if listener in self.circuit.channels[name].listeners:
                self.circuit.channels[name].listeners.remove(listener)

    def on_transaction(self, event: Transaction) -> None:
        if not self.parsers:
            return
        has_news = False
        for chip, sent in self._frames(event):
            if sent and chip in self.parsers and (requests := self.parsers[chip].request(sent).requests):
                has_news |= self._add(chip, requests, event.time)
        if has_news and isinstance(bus := self.circuit.buses[event.port], SpiBus) and bus.owner is None:
            self.circuit.clock.flush()  # a read that took the bus's shortcut wakes no observer

    def older(self, source: str) -> list[Entry]:
        """Return the last of each kind that can no longer count, in their order."""
        self._retire(self.since)
        found = (entry for key, entry in self._older.items() if key[0] == source)
        return sorted(found, key=lambda entry: entry.transaction)

    def after(self, transaction: int) -> Iterator[Batch]:
        first = self._transactions - len(self._recent) + 1
        return (self._recent[index] for index in range(max(0, transaction + 1 - first), len(self._recent)))

    def _on_channel(self, name: str, heard: Heard) -> None:
        self._add(name, [heard], heard.time)

    def _add(self, source: str, contents: Sequence[object], time: int) -> bool:
        """Return whether a step has something to act on."""
        self._transactions += 1
        batch = Batch(source, [Entry(content, time, self._transactions) for content in contents])
        self._recent.append(batch)
        has_news = self.active is not None and self.active.holds()
        for awaited in self.forbidden:
            has_news |= awaited.notice(batch)
        self._retire(self.since if self.keeps_all else time)
        return has_news

    def _retire(self, before: int) -> None:
        recent = self._recent
        while recent:
            source, entries = recent[0]
            may_count = entries[0].time >= before and entries[0].transaction >= self.first_transaction
            if may_count and len(recent) < _MOST_KEPT:
                return
            recent.popleft()
            for entry in entries:
                self._older[source, _kind(entry.content)] = entry

    def _frames(self, event: Transaction) -> Iterator[tuple[str, bytes]]:
        if isinstance(event, SpiFrame):
            yield event.port.partition(".")[0], event.sent
        elif isinstance(event, I2cTransfer) and isinstance(bus := self.circuit.buses[event.port], I2cBus):
            for message in event.messages[: event.nak.message if event.nak else None]:
                for chip, target in bus.targets.items():
                    if target.address == message.address and not message.read:
                        yield chip, message.data


def _kind(content: Any) -> Hashable:
    if isinstance(content, Heard):
        return content.message.key if isinstance(content.message, CanFrame) else None
    return content.command.name if isinstance(content, Call) else int(content.address)


class Awaited:
    """A step's condition on what the host sends. It begins to listen when it is first asked."""

    VERB: ClassVar[str]
    IN_FLIGHT: ClassVar[int] = 0  # the time for which more may still come after the program has ended

    def __init__(self, listener: Listener, source: str) -> None:
        self._listener = listener
        self._source = source
        self._last: Entry | None = None  # the last of its kind, with any values
        self._seen_up_to = 0  # a transaction's number
        self._is_met = False
        self.sighting = ""  # for `never`: the first match, in words

    def holds(self) -> bool:
        listener = self._listener
        if self._is_met:
            return True
        if listener.active is not self:
            listener.active = self
            for entry in listener.older(self._source):
                self._recall(entry)
        for batch in listener.after(self._seen_up_to):
            self._seen_up_to = batch.entries[0].transaction
            for match in self._matches(batch.entries) if batch.source == self._source else ():
                if not any(self._why_not(entry, bits) for entry, bits in match):
                    for entry, bits in match:
                        entry.used |= bits
                    listener.first_transaction = self._seen_up_to
                    listener.active, self._is_met = None, True
                    return True
        return False

    def notice(self, batch: Batch) -> bool:
        """Note a match for `never`, which uses nothing up."""
        if batch.source == self._source and self._matches(batch.entries) and not self.sighting:
            self.sighting = f"the host sent {self._describe_last()}"
        return bool(self.sighting)

    def actual(self) -> str:
        if self._last is None:
            return f"not {self.VERB}"
        why = self._why_not(self._last, -1)
        return f"not {self.VERB}; the last was {self._describe_last()}" + (f", {why}" if why else "")

    def _why_not(self, entry: Entry, bits: int) -> str:
        if entry.used & bits:
            return "which met an earlier step"
        if entry.time < self._listener.since or entry.transaction < self._listener.first_transaction:
            return "before this step began"
        return ""

    def _recall(self, entry: Entry) -> None:
        """Learn of something that no longer counts, so as to name it in a failure."""
        self._matches([entry])

    def _matches(self, entries: list[Entry]) -> list[Match]:
        """Take one transaction's entries, and set `_last`."""
        raise NotImplementedError

    def _describe_last(self) -> str:
        """Say what `_last` was, and when."""
        raise NotImplementedError
