"""Comparing two traces by what the host sent. When it did so, and how often it polled, are told apart."""

import zlib
from array import array
from collections import Counter
from collections.abc import Iterator
from difflib import SequenceMatcher
from typing import NamedTuple

from dlpemu.common.errors import DlpemuError
from dlpemu.common.values import Report, show_bytes
from dlpemu.emulator.core.events import CanTraffic, ChannelTraffic, Event, SetSignal, Transaction
from dlpemu.emulator.core.frames import FrameJoiner
from dlpemu.host.traces.narrator import Narrator
from dlpemu.host.traces.reader import Trace
from dlpemu.protocols.decoding import Call, Decoded, RegisterFrame, describe_payload

POLL = 4  # a read that comes this often in either trace is a poll
MOST_ALIGNED = 5000  # of what lies between the first difference and the last; past that, all of it is given
_MOST_REMEMBERED = 65_536


class Deed(NamedTuple):
    """Something that the host sent, without its tag, its check bytes and the answer."""

    subject: str
    text: str
    may_be_a_poll: bool = False
    is_repeat: bool = False  # a cyclic CAN frame that is as the last one was

    def __str__(self) -> str:
        return f"{self.subject} {self.text}"


class _Deeds:
    """All that one trace's host sent."""

    def __init__(self, trace: Trace) -> None:
        self._narrator = Narrator(trace.description)
        self._known: dict[object, Deed | None] = {}
        self._joiner = FrameJoiner()
        self.start = trace.snapshot["time"]
        self.deeds: list[Deed] = []
        self.times = array("q")
        with trace.blaming():
            for event in trace:
                if deed := self._deed(event):
                    self.deeds.append(deed)
                    self.times.append(event.time)
        self.counts = Counter(self.deeds)

    def without(self, polls: set[Deed]) -> tuple[list[Deed], list[int]]:
        kept = [index for index, deed in enumerate(self.deeds) if deed not in polls]
        return [self.deeds[index] for index in kept], [self.times[index] for index in kept]

    def _deed(self, event: Event) -> Deed | None:
        if isinstance(event, SetSignal) and event.who:
            return Deed(event.name, f"set {event.value}")
        if isinstance(event, ChannelTraffic) and event.who == "host":
            is_repeat = isinstance(event, CanTraffic) and event.repeat
            return Deed(event.channel, self._narrator.content(event), is_repeat=is_repeat)
        if not isinstance(event, Transaction) or event.by or not (whole := self._joiner.join(event)):
            return None
        key = whole.port, whole.sent, getattr(whole, "messages", None), getattr(whole, "nak", None)
        if key not in self._known:
            if len(self._known) > _MOST_REMEMBERED:
                self._known.clear()
            decoded = self._narrator.decode(whole)
            self._known[key] = _on_a_bus(self._narrator.chip_of(whole) or whole.port, decoded) if decoded else None
        return self._known[key]


def _on_a_bus(subject: str, decoded: Decoded) -> Deed:
    if isinstance(decoded, RegisterFrame):
        if decoded.is_write:
            return Deed(subject, decoded.words())
        more = f" and {len(decoded.accesses) - 1} more" if decoded.accesses[1:] else ""
        return Deed(subject, decoded.kind + more, may_be_a_poll=True)
    calls = [request for request in decoded.requests if isinstance(request, Call)]
    if not calls:  # a read that follows its request, or a frame that no chip takes
        return Deed(subject, f"{decoded.kind} {show_bytes(decoded.sent, 64)}".strip(), may_be_a_poll=not decoded.sent)
    command, payload = calls[-1]  # of a pre-fetch, the read inside it
    text = f"{command.name} {describe_payload(command.request, payload)}".strip()
    if len(payload) > 8:  # the words leave the rest of long data out
        text += f" (CRC {zlib.crc32(payload):08X})"
    return Deed(subject, text, may_be_a_poll=command.reply is not None)


def compare(first: Trace, second: Trace) -> Report:
    old, new = _Deeds(first), _Deeds(second)
    if not (old.deeds or new.deeds):
        raise DlpemuError("the host sent nothing in either trace, so there is nothing to compare")
    every = {**old.counts, **new.counts}
    polls = {deed for deed in every if deed.may_be_a_poll and max(old.counts[deed], new.counts[deed]) >= POLL}
    polls |= {deed for deed in every if deed.is_repeat}
    (a, a_times), (b, b_times) = old.without(polls), new.without(polls)
    differences: list[Report] = []
    shift: Report | None = None
    for tag, a_from, a_to, b_from, b_to in _align(a, b):
        if tag != "equal":
            differences += [{"only_in": "a", "time": a_times[i], "text": str(a[i])} for i in range(a_from, a_to)]
            differences += [{"only_in": "b", "time": b_times[i], "text": str(b[i])} for i in range(b_from, b_to)]
            continue
        for i, j in zip(range(a_from, a_to), range(b_from, b_to), strict=True):
            later = (b_times[j] - new.start) - (a_times[i] - old.start)
            if later and (not shift or abs(later) > abs(shift["later"])):
                shift = {"later": later, "time": a_times[i], "text": str(a[i])}
    counts = [(deed, old.counts[deed], new.counts[deed]) for deed in every if deed in polls]
    for deed, in_a, in_b in counts:
        if not (in_a and in_b) and not deed.is_repeat:  # a poll that one host never makes
            side, whose = ("a", old) if in_a else ("b", new)
            time = whose.times[whose.deeds.index(deed)]
            differences.append({"only_in": side, "time": time, "text": f"{deed} [{in_a or in_b} times]"})
    return {
        "same": not differences,
        "compared": max(len(a), len(b)),
        "differences": differences,
        "polls": [{"text": str(deed), "a": in_a, "b": in_b} for deed, in_a, in_b in counts if in_a != in_b],
        "largest_shift": shift,
    }


def _align(a: list[Deed], b: list[Deed]) -> Iterator[tuple[str, int, int, int, int]]:
    """Yield difflib's opcodes. The equal start and end are taken off first, as its work grows with the square."""
    shorter = min(len(a), len(b))
    head = next((index for index in range(shorter) if a[index] != b[index]), shorter)
    tail = next((index for index in range(shorter - head) if a[-1 - index] != b[-1 - index]), shorter - head)
    a_end, b_end = len(a) - tail, len(b) - tail
    yield "equal", 0, head, 0, head
    if max(a_end, b_end) - head > MOST_ALIGNED:
        yield "replace", head, a_end, head, b_end
    else:
        for tag, *places in SequenceMatcher(None, a[head:a_end], b[head:b_end], autojunk=False).get_opcodes():
            a_from, a_to, b_from, b_to = (head + place for place in places)
            yield tag, a_from, a_to, b_from, b_to
    yield "equal", a_end, len(a), b_end, len(b)
