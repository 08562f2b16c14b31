"""What SPI, I2C and AD3 have in common: a name, a clock rate, and masters that spend board time."""

from math import ceil
from typing import Any

from dlpemu.common.errors import DlpemuError
from dlpemu.common.values import SECOND, show_quantity
from dlpemu.emulator.core.bus_faults import Disturbance, next_disturbance
from dlpemu.emulator.core.events import Transaction
from dlpemu.emulator.core.findings import VIOLATION
from dlpemu.emulator.core.hub import Hub

_SLOWEST_HZ = 10_000  # a slower frame could span days of board time in one turn of the server


class Bus:
    kind = ""
    RULES: tuple[str, ...] = ()  # the violations that its masters can commit

    def __init__(self, hub: Hub, name: str, *, hz: int, max_hz: int, source: str) -> None:
        self.hub, self.name, self.source = hub, name, source
        self.hz, self.min_hz, self.max_hz = hz, 0, max_hz  # `hz` serves a master that names no rate
        self.driver = ""  # the chip on the board that is this bus's master, if one is
        self.exposed = True  # whether hosts can reach it
        self.faults: dict[str, dict[str, Any]] = {}  # those that are armed, by kind
        self.struck_at = -1  # when the last transaction that a fault hit began

    def master(self, *, internal: bool = False) -> Any:
        raise NotImplementedError

    def violation(self, rule: str, message: str) -> None:
        self.hub.findings.record(VIOLATION, self.name.partition(".")[0], rule, message, self.source)


class Master:
    """A host's bytes take board time on the manual clock. A chip's own (internal) take none."""

    def __init__(self, bus: Bus, internal: bool, bits_per_byte: int) -> None:
        self.bus, self.clock, self.internal, self._bits = bus, bus.hub.clock, internal, bits_per_byte
        self.mode = self.hz = 0  # until configured, it does whatever suits the chip
        self.byte_time = self._byte_time(bus.hz)
        self.disturbance: Disturbance | None = None  # the faults that hit the transaction under way
        self.is_cut_off = False  # its host has lost power, so no further byte is clocked

    def configure(self, mode: int, hz: int) -> None:
        if hz < 0:
            raise DlpemuError(f"a clock rate cannot be {hz} Hz")
        self.retune(mode, hz)

    def retune(self, mode: int, hz: int) -> None:
        """Set the mode and the rate unchecked. A rate of 0 undoes configure()."""
        self.mode, self.hz, self.byte_time = mode, hz, self._byte_time(hz or self.bus.hz)

    def release(self) -> None:
        """Let go of the bus, as the client has gone."""

    def begin(self) -> None:
        self.disturbance = next_disturbance(self.bus.faults) if self.bus.faults else None
        if self.disturbance:
            self.bus.struck_at = self.clock.now

    @property
    def is_not_the_hosts_doing(self) -> bool:
        """What the chip finds wrong with this transaction is not the host's doing."""
        return self.internal or self.is_cut_off or (self.disturbance is not None and self.disturbance.alters_request)

    def check_rate(self) -> None:
        bus = self.bus
        if self.hz and not bus.min_hz <= self.hz <= bus.max_hz:
            rate, low, high = (show_quantity(hz, "Hz") for hz in (self.hz, bus.min_hz, bus.max_hz))
            allowed = f"{low} to {high}" if bus.min_hz else f"at most {high}"
            bus.violation(f"{bus.kind}-rate", f"{bus.name} was clocked at {rate}; it takes {allowed}")

    def finish(self) -> None:
        if not self.internal:
            self.bus.hub.host_uses += 1
            if self.bus.driver:  # the host may have changed a part that the driver polls
                self.bus.hub.wake_pollers()
            clock = self.clock
            if clock.observers or clock.next_due <= clock.now:
                clock.flush()

    def circumstances(self) -> dict[str, Any]:
        """Return the optional fields of the event for the transaction under way."""
        fields: dict[str, Any] = {"mode": self.mode, "hz": self.hz} if self.hz else {}
        if self.disturbance:
            fields["fault"] = tuple(self.disturbance.faults)
        if self.internal:
            fields["by"] = self.bus.driver
        return fields

    def log(self, event: Transaction) -> None:
        self.bus.hub.emit(event)

    def _byte_time(self, hz: int) -> int:
        if self.internal or self.clock.real:
            return 0
        return ceil(self._bits * SECOND / max(hz, _SLOWEST_HZ))
