"""What every part of one board shares: the clock, the findings, and whoever is listening."""

from collections.abc import Callable

from dlpemu.emulator.core.clock import Clock
from dlpemu.emulator.core.events import Event, Found
from dlpemu.emulator.core.findings import Finding, Findings


class Hub:
    def __init__(self) -> None:
        self.clock = Clock()
        self.findings = Findings(lambda: self.clock.now, self._announce)
        self.taps: list[Callable[[Event], None]] = []  # with none, nothing is recorded and nothing costs
        self.host_uses = 0  # counts each time that a host uses a bus, a pin or a channel
        self.sleeping_pollers: list[Callable[[], None]] = []
        self.ramping: set[str] = set()  # the names of the signals that are on a ramp
        self.restore_listeners: list[Callable[[], None]] = []  # a restored snapshot tells no signal's watchers

    def emit(self, event: Event) -> None:
        for tap in tuple(self.taps):
            tap(event)

    def wake_pollers(self) -> None:
        """Have periodic work that went to sleep look again, as something has changed."""
        pollers, self.sleeping_pollers = self.sleeping_pollers, []
        for wake in pollers:
            wake()

    def _announce(self, finding: Finding) -> None:
        if self.taps:
            self.emit(Found(self.clock.now, finding.kind, finding.chip, finding.rule, finding.message, finding.source))
