"""What the chips did about an injected fault, and how long the host took to read about it."""

from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.events import Event, InjectFault, SetSignal, SignalChange, Transaction
from dlpemu.emulator.core.frames import FrameJoiner
from dlpemu.host.traces.narrator import Narrator

# The pins by which a chip tells that something is wrong, with the level that says so.
_ALARMS = {"HOST_IRQ": 1, "INT_Z": 0, "PARK_Z": 0, "RESET_Z": 0}
_MOST = 12


class Reactions:
    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        self._narrator: Narrator | None = None
        self._joiner = FrameJoiner()
        self.injected_at: int | None = None
        self._read_at: int | None = None
        self._seen: dict[str, None] = {}
        self._host_has_acted = False  # after which a reset or a park is its doing

    def observe(self, event: Event) -> None:
        if self.injected_at is None:
            if isinstance(event, InjectFault):
                self.injected_at = event.time
        elif isinstance(event, SetSignal) and event.name.endswith(".PROJ_ON") and not event.value:
            self._host_has_acted = True
        elif isinstance(event, SignalChange):
            self._on_signal(event)
        elif isinstance(event, Transaction) and not event.by and self._seen and self._read_at is None:
            self._narrator = self._narrator or Narrator(self._circuit.describe())
            whole = self._joiner.join(event)
            if whole and (decoded := self._narrator.decode(whole)) and decoded.reads_errors:
                self._read_at = event.time

    @property
    def read_after(self) -> int | None:
        return None if self.injected_at is None or self._read_at is None else self._read_at - self.injected_at

    @property
    def seen(self) -> list[str]:
        return list(self._seen)[:_MOST]

    def _on_signal(self, event: SignalChange) -> None:
        chip, _, name = event.name.partition(".")
        if name == "last_error" and event.value != "NONE":
            self._seen[f"{chip} logs {event.value}"] = None
        elif not self._host_has_acted and _ALARMS.get(name) == event.value:
            self._seen[f"{chip} {'raises' if event.value else 'lowers'} {name}"] = None
