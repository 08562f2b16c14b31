"""The host's own transactions, whole, and those that led up to each violation."""

from collections import deque
from collections.abc import Callable

from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.events import ChannelTraffic, Event, Transaction
from dlpemu.emulator.core.findings import VIOLATION, Finding
from dlpemu.emulator.core.frames import FrameJoiner

SHOWN = 8  # lines before a violation
MAX_EXPLAINED = 100  # violations that get them
_REMEMBERED = 256  # transactions, of which most are polls


class HostTraffic:
    """Tells its listeners of each transaction that no chip made, once chip select has risen."""

    def __init__(self, circuit: Circuit) -> None:
        self.listeners: list[Callable[[Transaction], None]] = []
        self._circuit = circuit
        self._joiner = FrameJoiner()
        circuit.taps.append(self._tap)

    def close(self) -> None:
        self._circuit.taps.remove(self._tap)

    def _tap(self, event: Event) -> None:
        if isinstance(event, Transaction) and not event.by and (whole := self._joiner.join(event)):
            for listener in self.listeners:
                listener(whole)


class LeadUps:
    """The host's traffic on buses and channels before each violation first came. It is decoded only on demand."""

    def __init__(self, circuit: Circuit, traffic: HostTraffic) -> None:
        self._circuit = circuit
        self._recent: deque[Event] = deque(maxlen=_REMEMBERED)
        self._before: dict[tuple[str, ...], list[Event]] = {}
        self._fresh: list[Finding] = []  # violations since the last transaction ended
        self._bus_rules = {rule for bus in circuit.buses.values() for rule in bus.RULES}
        traffic.listeners.append(self._on_transaction)
        circuit.findings.listeners.append(self._on_finding)
        if circuit.channels:
            from dlpemu.host.traces.narrator import is_notable

            self._is_notable = is_notable
            circuit.taps.append(self._on_event)

    def close(self) -> None:
        self._circuit.findings.listeners.remove(self._on_finding)
        if self._circuit.channels:
            self._circuit.taps.remove(self._on_event)

    def lines(self, violation: Finding) -> list[str]:
        """A run of like transactions is one line."""
        if not (events := self._before.get(violation.key)):
            return []
        from dlpemu.host.traces.folding import fold

        lines = list(fold(self._circuit.describe(), events))
        return [str(line) for line in lines[-SHOWN:]]

    def _on_finding(self, entry: Finding) -> None:
        if entry.kind == VIOLATION and entry.key not in self._before and len(self._before) < MAX_EXPLAINED:
            self._before[entry.key] = list(self._recent)
            self._fresh.append(entry)

    def _on_event(self, event: Event) -> None:
        if isinstance(event, ChannelTraffic) and self._is_notable(event):
            self._recent.append(event)

    def _on_transaction(self, event: Transaction) -> None:
        self._recent.append(event)
        while self._fresh:
            violation = self._fresh.pop()
            # A wrong rate or mode is found before the first bit, and others may be found in mid-frame.
            under_way = event.start < violation.time or event.time == violation.time
            if under_way or violation.rule in self._bus_rules:
                self._before[violation.key].append(event)
