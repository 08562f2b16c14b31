"""A GPIO chip's lines (drivers/gpio/gpiolib.c): who has each, its direction, its level and its edges."""

from collections.abc import Callable
from typing import NamedTuple

from dlpemu.common.errors import DlpemuError, StateError
from dlpemu.common.values import US
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.findings import NOTICE
from dlpemu.emulator.core.nodes import GpioLine, GpioNode
from dlpemu.emulator.masters.linux.file import Failure
from dlpemu.protocols.linux.gpio import Changed, Flag
from dlpemu.protocols.linux.ioctl import Errno

DIRECTIONS = Flag.INPUT | Flag.OUTPUT
EDGES = Flag.EDGE_RISING | Flag.EDGE_FALLING
_DRIVES = Flag.OPEN_DRAIN | Flag.OPEN_SOURCE
_BIASES = Flag.BIAS_PULL_UP | Flag.BIAS_PULL_DOWN | Flag.BIAS_DISABLED
_KNOWN = int(DIRECTIONS | EDGES | _DRIVES | _BIASES | Flag.ACTIVE_LOW | Flag.EVENT_CLOCK_REALTIME)


class Settings(NamedTuple):
    flags: int
    active: bool = False  # an output's first value
    debounce_us: int = 0

    def check(self) -> None:
        flags = self.flags
        if flags & Flag.EVENT_CLOCK_HTE:
            raise Failure(Errno.EOPNOTSUPP)
        contradictions = (
            flags & ~_KNOWN,
            flags & Flag.INPUT and flags & Flag.OUTPUT,
            flags & Flag.OPEN_DRAIN and flags & Flag.OPEN_SOURCE,
            (flags & EDGES or self.debounce_us) and not flags & Flag.INPUT,
            flags & _DRIVES and not flags & Flag.OUTPUT,
            flags & _BIASES and not flags & DIRECTIONS,
            (flags & _BIASES).bit_count() > 1,
        )
        if any(contradictions):
            raise Failure(Errno.EINVAL)


class Line:
    def __init__(self, circuit: Circuit, chip: str, offset: int, wiring: GpioLine) -> None:
        self._circuit = circuit
        self._chip = chip
        self.offset = offset
        self.name = wiring.name
        self._pin = circuit.signal(wiring.pin) if wiring.pin else None
        self.consumer = ""  # none while the line is free
        self.flags: int = Flag.INPUT
        self.debounce_us = 0
        self.info_watchers: list[Callable[[Line, Changed], None]] = []
        self._on_edge: Callable[[Line, bool], None] | None = None
        self._seen = self._level = 0  # the pin as it was last, and after debouncing
        self._debouncer = circuit.clock.scratch_timer(self._settle)
        if self._pin:
            self._pin.watchers.insert(0, self._notice)  # before the chips react, so that causes come before effects
            circuit.restore_listeners.append(self._notice)
            self._seen = self._level = self._pin.value

    @property
    def active(self) -> bool:
        return bool(self._level) != bool(self.flags & Flag.ACTIVE_LOW)

    def claim(self, consumer: str, on_edge: Callable[["Line", bool], None]) -> None:
        if self.consumer:
            raise Failure(Errno.EBUSY)
        self.consumer, self._on_edge = consumer or "?", on_edge
        if self._pin:
            self._circuit.host_uses += 1
        else:  # often a wrong offset in the board file
            message = f"Line {self.offset} is wired to nothing, so it only reads back what it was set to."
            self._circuit.findings.record(NOTICE, self._chip, "unwired", message, "assumed")

    def free(self) -> None:
        """Release the line. It keeps its direction and its level, as on most SoCs."""
        self.consumer, self._on_edge = "", None
        self.flags, self.debounce_us = self.flags & DIRECTIONS, 0
        self.announce(Changed.RELEASED)

    def reset(self) -> None:
        """Make it a free input, as it is when the host boots."""
        self.free()
        self.flags = Flag.INPUT
        if not self._pin:
            self._level = 0

    def configure(self, settings: Settings) -> None:
        flags = settings.flags
        if flags & Flag.OUTPUT:
            self._drive(settings.active != bool(flags & Flag.ACTIVE_LOW))
        elif not self._pin and flags & (Flag.BIAS_PULL_UP | Flag.BIAS_PULL_DOWN):
            self._level = int(bool(flags & Flag.BIAS_PULL_UP))
        self.flags = flags if flags & DIRECTIONS else flags | (self.flags & DIRECTIONS)
        self.debounce_us = settings.debounce_us

    def set(self, active: bool) -> None:
        self._drive(active != bool(self.flags & Flag.ACTIVE_LOW))

    def announce(self, change: Changed) -> None:
        for watcher in self.info_watchers:
            watcher(self, change)

    def _drive(self, high: bool) -> None:
        if not self._pin:
            self._level = int(high)
            return
        try:
            self._circuit.set(self._pin.name, int(high), by_host=True)
        except StateError:
            raise
        except DlpemuError as error:
            raise Failure(Errno.EINVAL, str(error)) from None

    def _notice(self) -> None:
        if self._pin and self._pin.value != self._seen:
            self._seen = self._pin.value
            if self.debounce_us:
                self._debouncer.start(self.debounce_us * US)
            else:
                self._settle()

    def _settle(self) -> None:
        if self._level != self._seen:
            self._level = self._seen
            if self._on_edge and self.flags & (Flag.EDGE_RISING if self.active else Flag.EDGE_FALLING):
                self._on_edge(self, self.active)


class GpioChip:
    def __init__(self, circuit: Circuit, name: str, node: GpioNode) -> None:
        self.name = name
        self.label = node.label
        self.base = node.base or 0
        self.lines = [Line(circuit, name, offset, wiring) for offset, wiring in enumerate(node.lines)]

    def line(self, offset: int) -> Line:
        if offset >= len(self.lines):
            raise Failure(Errno.EINVAL)
        return self.lines[offset]
