"""Firmware that resets itself.

A reset costs far more wall time than a few instructions do, so firmware that resets at once would hardly move the
board's time. After many such resets in a row, each is therefore made to last a small part of the time since the first.
"""

from dlpemu.common.values import MS
from dlpemu.emulator.masters.mcu.peripheral import Soc

_SHORT_LIFE, _MOST_AT_FULL_RATE, _PART_OF_THE_TIME = 10 * MS, 32, 16


class Resets:
    def __init__(self, soc: Soc) -> None:
        self._soc = soc
        self._timer = soc.clock.scratch_timer(self._start)
        self._started_at = self._first_at = self._in_a_row = 0

    def on_request(self) -> None:
        soc = self._soc
        if not soc.reset_cause:
            soc.warning("self-reset", f"the firmware reset the {soc.part.name} at {soc.here()}", "dlpemu's own rule")
        soc.request_reset("software")

    def on_reset(self) -> None:
        now = self._soc.clock.now
        if now - self._started_at >= _SHORT_LIFE:
            self._in_a_row, self._first_at = 0, now
        self._in_a_row += 1
        self._started_at = now
        if self._in_a_row > _MOST_AT_FULL_RATE:
            message = f"after {_MOST_AT_FULL_RATE} resets in quick succession, each lasts longer than on the part"
            self._soc.notice("reset-loop", message)
            self._soc.cpu.halt(self, True)
            self._timer.start(max(MS, (now - self._first_at) // _PART_OF_THE_TIME))

    def _start(self) -> None:
        self._started_at = self._soc.clock.now
        self._soc.cpu.halt(self, False)
