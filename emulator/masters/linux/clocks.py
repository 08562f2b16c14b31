"""The host's CLOCK_MONOTONIC and CLOCK_REALTIME, as board time plus a constant. Every edge is stamped from them."""

import time

from dlpemu.emulator.core.clock import Clock


class HostClocks:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.set(time.monotonic_ns(), time.time_ns())

    def set(self, monotonic: int, realtime: int) -> None:
        self._monotonic_offset, self._realtime_offset = monotonic - self._clock.now, realtime - self._clock.now

    def monotonic(self) -> int:
        return max(0, self._clock.now + self._monotonic_offset)  # a restored snapshot can take board time far back

    def realtime(self) -> int:
        return self._clock.now + self._realtime_offset
