"""Telling whether a fault made any difference: running checksums of what the host and the chips did."""

from bisect import bisect_left
from typing import NamedTuple
from zlib import crc32

from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.events import Action, Event, Found, SetSignal, SignalChange, Transaction
from dlpemu.emulator.core.findings import NOTICE

_MOST = 200_000  # events; a run with more is taken to differ


class Print(NamedTuple):
    """All that happened before some time."""

    events: int
    without_replies: int
    with_replies: int


class Fingerprint:
    def __init__(self, circuit: Circuit) -> None:
        # Strobes and the traffic between chips show only while the board is being stepped, which any fault causes.
        self.ignored = {signal.name for signal in circuit.signals.values() if not signal.wakes_pollers}
        self.ignored -= {f"{chip}.brightness" for chip in circuit.chips}  # which is no strobe, and is what people see
        self._times: list[int] = []
        self._prints = [Print(0, 0, 0)]

    def observe(self, event: Event) -> None:
        reply = b""
        if isinstance(event, Transaction):
            if event.by:
                return
            deed, reply = f"{event.time} {event.port} {event.sent.hex()}", event.received
        elif isinstance(event, SignalChange):
            if event.name in self.ignored:
                return
            deed = f"{event.time} {event.name} {event.value}"
        elif _is_the_benchs(event) or (isinstance(event, Found) and event.kind == NOTICE):
            return
        else:
            deed = repr(event)
        if len(self._times) < _MOST:
            count, without_replies, with_replies = self._prints[-1]
            data = deed.encode()
            self._times.append(event.time)
            self._prints.append(Print(count + 1, crc32(data, without_replies), crc32(data + reply, with_replies)))

    def before(self, time: int) -> Print | None:
        index = bisect_left(self._times, time)
        return self._prints[index] if index < _MOST else None

    def equals(self, other: Print | None, time: int, with_replies: bool) -> bool:
        """Tell whether another run did the same before this time. A bus's fault changes replies by itself."""
        own = self.before(time)
        if not (own and other):
            return False
        return own == other if with_replies else own[:2] == other[:2]


def _is_the_benchs(event: Event) -> bool:
    return isinstance(event, Action) and not (isinstance(event, SetSignal) and event.who)
