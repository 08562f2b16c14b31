"""Finding, in a clean run, the moments at which a fault is worth injecting."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import NamedTuple, TypeVar

from dlpemu.common.values import US
from dlpemu.emulator.core import events
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.events import Event, FileChange, FlashErase, FlashOperation, SignalChange
from dlpemu.emulator.core.frames import FrameJoiner
from dlpemu.host.traces.narrator import Narrator
from dlpemu.protocols.can import CanFrame
from dlpemu.protocols.decoding import Decoded

T = TypeVar("T")
MOST_REMEMBERED = 200_000  # events of each kind; past that, a long run's moments are only spread evenly
MOST_WRITES = 1000  # that each get a moment


class Moment(NamedTuple):
    delay: int  # ns after the sweep's line is reached
    label: str


class Transaction(NamedTuple):
    delay: int
    nth: int  # of those that come after that instant
    number: int  # since the sweep's line, from 1
    sent: int  # bytes
    received: int


@dataclass
class Moments:
    start: int  # board time
    in_time: list[Moment]
    on_buses: dict[str, list[Transaction]]
    in_writes: list[Moment] = field(default_factory=list)  # to what outlasts a loss of power, for the host's own faults


class MomentFinder:
    def __init__(self, circuit: Circuit) -> None:
        self._narrator = Narrator(circuit.describe())
        self._states: list[tuple[int, str]] = []
        self._commands: list[tuple[int, int, str]] = []  # when it was sent, and last seen to be under way
        self._writes: list[tuple[int, str]] = []  # the middle of each
        self._on_buses: dict[str, list[tuple[int, bool, int, int]]] = defaultdict(list)
        self._joiner = FrameJoiner(longest=1 << 24)  # a fault may strike any byte of a frame
        self._clock = circuit.clock
        # By channel, the bench's messages: when, whether a cycle sent it, and the message.
        self._on_channels: dict[str, list[tuple[int, bool, bytes | CanFrame]]] = {name: [] for name in circuit.channels}
        for name, channel in circuit.channels.items():
            channel.send_listeners.append(partial(self._note_message, name))

    def observe(self, event: Event) -> None:
        if isinstance(event, SignalChange) and event.name.endswith(".state") and len(self._states) < MOST_REMEMBERED:
            self._states.append((event.time, f"{event.name.partition('.')[0]} enters {event.value}"))
        elif isinstance(event, FileChange | FlashOperation) and len(self._writes) < MOST_REMEMBERED:
            self._writes.append(((event.start + event.time) // 2, _describe_write(event)))
        elif isinstance(event, events.Transaction) and (whole := self._joiner.join(event)):
            if len(seen := self._on_buses[whole.port]) < MOST_REMEMBERED:
                seen.append((whole.start, bool(whole.by), len(whole.sent), len(whole.received)))
            if not whole.by and len(self._commands) < MOST_REMEMBERED and (decoded := self._narrator.decode(whole)):
                self._note_command(whole.time, whole.port, decoded)

    def moments(self, start: int, end: int, most: int) -> Moments:
        firsts = {label: (sent + busy) // 2 + US for sent, busy, label in reversed(self._commands) if sent >= start}
        marked = {time: label for label, time in firsts.items()} | dict(self._states)
        times = sorted(time for time in marked if start <= time <= end)
        times = sorted({start, *spread(times, most - 1 - max(1, most // 4))})  # which leaves room for some in between
        while len(times) < most:
            gap, before = max((later - earlier, earlier) for earlier, later in pairwise([*times, end]))
            if gap < 2 * US:
                break
            times = sorted([*times, before + gap // 2 // US * US])
        labels = {start: "the start"} | marked
        in_time = [Moment(time - start, labels.get(time, "in between")) for time in times]
        on_buses = {port: self._transactions(port, start, end, most) for port in self._on_buses}
        on_buses |= {name: self._messages(name, start, end, most) for name in self._on_channels}
        in_writes = [Moment(time - start, label) for time, label in self._writes if start <= time <= end]
        return Moments(start, in_time, on_buses, spread(in_writes, MOST_WRITES))

    def _note_message(self, channel: str, message: bytes | CanFrame) -> None:
        if len(seen := self._on_channels[channel]) < MOST_REMEMBERED:
            seen.append((self._clock.now, self._clock.firing < len(self._clock.named), message))

    def _messages(self, channel: str, start: int, end: int, most: int) -> list[Transaction]:
        """Pick some of the messages in the sweep's time, and each new one that the later steps send."""
        found: list[Transaction] = []
        news, repeated = [], set()
        for time, is_cyclic, message in self._on_channels[channel]:
            # A cycle's frame comes before a step of the same instant. At the start, a step's came before the sweep.
            if time > start:
                delay = min(time - is_cyclic, end) - start
                nth = found[-1].nth + 1 if found and found[-1].delay == delay else 1
                size = len(message if isinstance(message, bytes) else message.data)
                found.append(Transaction(delay, nth, len(found) + 1, size, 0))
                if delay == end - start and not (is_cyclic and message in repeated):
                    news.append(found[-1])
            repeated.add(message)
        within = [each for each in found if each.delay < end - start]
        news = spread(news, most // 2 if within else most)
        return spread(within, most - len(news)) + news

    def _note_command(self, time: int, port: str, decoded: Decoded) -> None:
        if decoded.shows_work_under_way and self._commands:
            sent, _, label = self._commands[-1]
            self._commands[-1] = sent, time, label
        elif decoded.kind:
            self._commands.append((time, time, f"{port.partition('.')[0]} {decoded.kind}"))

    def _transactions(self, port: str, start: int, end: int, most: int) -> list[Transaction]:
        """The first, the second and so on. If there are too many, half of the number is spread over the rest."""
        found: list[Transaction] = []
        for time, is_internal, sent, received in self._on_buses[port]:
            # A chip's own come before a scenario's step of the same instant, and several share one instant.
            delay = time - start - (1 if is_internal else 0)
            if delay >= 0 and time <= end:
                nth = found[-1].nth + 1 if found and found[-1].delay == delay else 1
                found.append(Transaction(delay, nth, len(found) + 1, sent, received))
        first = (most + 1) // 2
        return found[:first] + spread(found[first:], most - first)


def _describe_write(write: FileChange | FlashOperation) -> str:
    if isinstance(write, FileChange):
        return f"before the host {write.change}s a file"
    return f"as the flash is {'erased' if isinstance(write, FlashErase) else 'written'} at 0x{write.address:08X}"


def spread(items: Sequence[T], most: int) -> list[T]:
    """Choose so many, evenly."""
    if len(items) <= most:
        return list(items)
    return [items[(2 * n + 1) * len(items) // (2 * most)] for n in range(max(0, most))]
