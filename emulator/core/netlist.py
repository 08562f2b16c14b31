"""What the chips of one board declare as they are built. A chip sees this much of the board, and no other chip."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from dlpemu.emulator.core.bus import Bus
from dlpemu.emulator.core.channels.channel import Channel
from dlpemu.emulator.core.hub import Hub
from dlpemu.emulator.core.outlet import Outlet
from dlpemu.emulator.core.saved import Saved
from dlpemu.emulator.core.signals import Signal
from dlpemu.emulator.core.wires import Wire

if TYPE_CHECKING:  # SQLite loads only for a board with a state folder
    from dlpemu.emulator.core.store import Store

AnyChannel = Channel[Any]


class Cause(NamedTuple):
    """A chip's fault: while it is injected, `signal` is forced to `value`."""

    doc: str
    signal: Signal[Any]
    value: Any


class Netlist(Hub):
    def __init__(self, store: "Store | None") -> None:
        super().__init__()
        self.store = store
        self.signals: dict[str, Signal[Any]] = {}  # by lower-case name
        self.aliases: dict[str, Signal[Any]] = {}
        self.buses: dict[str, Bus] = {}  # two names share a bus where the board joins them
        self.channels: dict[str, AnyChannel] = {}
        self.outlets: dict[str, Outlet] = {}
        self.wires: dict[str, Wire] = {}  # by the name of the signal that each drives
        self.causes: dict[str, Cause] = {}
        self.injected: dict[str, int | None] = {}  # the chip faults so far, each with the time when it was cleared
        self.follows: dict[str, Signal[Any]] = {}  # by a signal's name: the one that it is wired to, or fails with
        self.switches: dict[str, Callable[[], int | None]] = {}  # by a reset output's name: see switched_off_at()
        self.parts: dict[str, Saved] = {"findings": self.findings}  # what a snapshot holds

    def is_faulted(self, *signals: Signal[Any], within: int = 0) -> bool:
        """Tell whether an injected fault holds one of these or what it follows, or did `within` this long."""
        names = {name for signal in signals for name in self._upstream(signal)}
        for fault, cleared in self.injected.items():
            _, signal, value = self.causes[fault]
            holds = signal.forced == value if cleared is None else self.clock.now - cleared < within
            if holds and signal.name in names:
                return True
        return False

    def held_by(self, fault: str) -> set[str]:
        """Name the signal that a chip's fault forces, and all that follow it."""
        if fault not in self.causes:
            return set()
        forced = self.causes[fault].signal.name
        return {forced} | {name for name, source in self.follows.items() if forced in self._upstream(source)}

    def switched_off_at(self, reset: Signal[int]) -> int | None:
        """Return when the host switched off the chip that drives this reset input. None if it has not."""
        for name in self._upstream(reset):
            if name in self.switches:
                return self.switches[name]()
        return None if reset.value else self.clock.now  # the host drives it

    def _upstream(self, signal: Signal[Any]) -> list[str]:
        names = [signal.name]
        while (source := self.follows.get(names[-1])) and source.name not in names:
            names.append(source.name)
        return names

    @property
    def must_keep_polling(self) -> bool:
        """Periodic work may not sleep, for a signal is on a ramp or a fault is waiting for a transaction on its bus."""
        return bool(self.ramping) or self.awaits_chips_traffic

    @property
    def awaits_chips_traffic(self) -> bool:
        """A fault is armed on a bus that a chip drives."""
        return any(bus.faults and bus.driver for bus in self.buses.values())
