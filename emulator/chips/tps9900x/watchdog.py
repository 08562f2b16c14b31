"""A windowed watchdog (section 6.3.7.1).

It is fed by edges on its pin, or by a pulse train that is given as a rate. A train whose next pulse
can bring nothing new is not stepped through: its pulses are skipped until something changes.
"""

from typing import NamedTuple

from dlpemu.common.values import SECOND
from dlpemu.emulator.chips.tps9900x.status import Status
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.saved import Saved

_NO_EDGE = -1
_SLOWEST_HZ, _FASTEST_HZ = 1e-3, 1e6  # of the trains that the emulator makes


class _Fields(NamedTuple):
    enable: str
    opens: str
    closes: str
    error: str


_FIELDS = {
    "WD1": _Fields("WD1_EN", "WD1_OPEN", "WD1_CLOSE", "WD1_ERROR"),
    "WD2": _Fields("WD2_EN", "WD2_OPEN", "WD2_CLOSE", "WD2_ERROR"),
}


class Watchdog(Saved):
    SAVED = ("settings", "period", "train_start", "last_edge", "coasting", "failed")

    def __init__(self, chip: Chip, status: Status, name: str) -> None:
        self._chip = chip
        self._status = status
        self._fields = _FIELDS[name]
        self._clock = chip.clock
        self._closes_width = chip.map.registers.items[self._fields.closes].width
        self.settings: list[int] = []
        self.period = self.train_start = 0
        self.last_edge = _NO_EDGE
        self.coasting = False  # pulses are being skipped; the name is fixed by the snapshot format
        self.failed = False
        self._pin = chip.input_pin(name)
        self._pin.watchers.append(self._on_pin)
        self._rate = chip.input(f"{name}_rate", 0, "Hz")
        self._deadline = chip.timer(f"{name}_deadline", self._fail)
        self._pulse = chip.timer(f"{name}_pulse", self._on_pulse)

    def update(self) -> None:
        regs, fields = self._chip.regs, self._fields
        period = round(SECOND / min(self._rate.value, _FASTEST_HZ)) if self._rate.value >= _SLOWEST_HZ else 0
        window = (regs[fields.opens] << self._closes_width) | regs[fields.closes]
        settings = [regs[fields.enable], window, regs[fields.error], regs["PARK_MASK"], period]
        if settings == self.settings:
            return
        self._stop_skipping()
        self.settings, self.failed = settings, self.failed and bool(regs[fields.error])
        if period != self.period:
            self.period, self.train_start = period, self._clock.now
        if not regs[fields.enable]:
            self.last_edge = _NO_EDGE
        self._arm()

    def _window(self) -> tuple[int, int]:
        return self._chip.regs.duration(self._fields.opens), self._chip.regs.duration(self._fields.closes)

    def _latest_pulse(self) -> int:
        return self._clock.now - (self._clock.now - self.train_start) % self.period

    def _stop_skipping(self) -> None:
        if self.coasting:
            self.coasting, self.last_edge = False, self._latest_pulse()

    def _arm(self) -> None:
        now = self._clock.now
        self._pulse.cancel()
        self._deadline.cancel()
        if self.period and self.settings[0]:
            self._pulse.start(self._latest_pulse() + self.period - now)
        if self.last_edge != _NO_EDGE:
            self._deadline.start(max(0, self.last_edge + self._window()[1] - now))

    def _on_pin(self) -> None:
        if self._pin.value and self.settings[0]:
            self._stop_skipping()
            self._edge()

    def _on_pulse(self) -> None:
        self._edge()
        opens, closes = self._window()
        if self._pulse.running and (opens <= self.period < closes or self.failed):
            self.coasting = True
            self._pulse.cancel()
            self._deadline.cancel()

    def _edge(self) -> None:
        early = self.last_edge != _NO_EDGE and self._clock.now - self.last_edge < self._window()[0]
        self.last_edge = self._clock.now
        self._arm()
        if early:
            self._fail(self._clock.now)

    def _fail(self, last_edge: int = _NO_EDGE) -> None:
        self.failed = True
        self.last_edge = last_edge
        self._status.flag(self._fields.error)
