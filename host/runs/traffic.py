"""The host's own transactions, whole, and those that led up to each violation."""

from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.findings import VIOLATION
from dlpemu.emulator.core.hub import Event
from dlpemu.host.traces.folding import fold
from dlpemu.host.traces.narrator import TRANSACTIONS

SHOWN = 8  # lines before a violation
MAX_EXPLAINED = 100  # violations that get them
_REMEMBERED = 256  # transactions, of which most are polls
_LONGEST = 8192  # hex digits kept of a frame that comes in pieces


class HostTraffic:
    """Tells its listeners of each transaction that no chip made, once chip select has risen."""

    def __init__(self, circuit: Circuit) -> None:
        self.listeners: list[Callable[[Event], None]] = []
        self._circuit = circuit
        self._held: dict[str, Event] = {}  # by port
        circuit.taps.append(self._tap)

    def close(self) -> None:
        self._circuit.taps.remove(self._tap)

    def _tap(self, event: Event) -> None:
        if "by" in event or event["type"] not in TRANSACTIONS:
            return
        if earlier := self._held.pop(event["port"], None):
            joined = {key: (earlier[key] + event[key])[:_LONGEST] for key in ("sent", "received")}
            event = event | joined | {"start": earlier["start"]}
        if event.get("hold"):
            self._held[event["port"]] = event
            return
        for listener in self.listeners:
            listener(event)


class LeadUps:
    """What the host did before each violation first came. Nothing is decoded until it is asked for."""

    def __init__(self, circuit: Circuit, traffic: HostTraffic) -> None:
        self._circuit = circuit
        self._recent: deque[Event] = deque(maxlen=_REMEMBERED)
        self._before: dict[tuple[str, ...], list[Event]] = {}
        self._fresh: list[Mapping[str, Any]] = []  # violations since the last transaction ended
        self._bus_rules = {rule for bus in circuit.buses.values() for rule in bus.RULES}
        traffic.listeners.append(self._on_transaction)
        circuit.findings.listeners.append(self._on_finding)

    def close(self) -> None:
        self._circuit.findings.listeners.remove(self._on_finding)

    def lines(self, violation: Mapping[str, Any]) -> list[str]:
        """A run of like transactions is one line."""
        lines = list(fold(self._circuit.describe(), self._before.get(_key(violation), ())))
        return [str(line) for line in lines[-SHOWN:]]

    def _on_finding(self, entry: Mapping[str, Any]) -> None:
        if entry["kind"] == VIOLATION and _key(entry) not in self._before and len(self._before) < MAX_EXPLAINED:
            self._before[_key(entry)] = list(self._recent)
            self._fresh.append(entry)

    def _on_transaction(self, event: Event) -> None:
        self._recent.append(event)
        while self._fresh:
            violation = self._fresh.pop()
            # A wrong rate or mode is found before the first bit, and others may be found in mid-frame.
            under_way = event["start"] < violation["time"] or event["time"] == violation["time"]
            if under_way or violation["rule"] in self._bus_rules:
                self._before[_key(violation)].append(event)


def _key(finding: Mapping[str, Any]) -> tuple[str, ...]:
    return finding["chip"], finding["rule"], finding["message"]
