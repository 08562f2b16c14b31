"""What has come in on a channel, on its way from the board's time into the firmware's."""

from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

from dlpemu.emulator.masters.mcu.peripheral import Soc

T = TypeVar("T")
_CATCHING_UP = 0.9  # of the time that an item takes on the wire


class Inbox(Generic[T]):
    """Hands items over in order, and hardly faster than the wire carries them.

    What a shell or a panel sends while QEMU runs ahead comes in a bunch, which must not look like an overrun.
    """

    def __init__(self, soc: Soc, deliver: Callable[[T], None]) -> None:
        self._soc, self._clock, self._deliver = soc, soc.clock, deliver
        self._timer = soc.clock.scratch_timer(self._hand_over)
        self._items: deque[tuple[T, int, int]] = deque()  # with when each came, and the time that it took
        self._last = 0

    def put(self, item: T, duration: int) -> None:
        self._items.append((item, self._soc.cpu_time, duration))
        if not self._timer.running:
            self._wait()

    def _wait(self) -> None:
        _, came, duration = self._items[0]
        self._timer.start(max(came, self._last + _CATCHING_UP * duration, self._clock.now) - self._clock.now)

    def _hand_over(self) -> None:
        item, _, _ = self._items.popleft()
        self._last = self._clock.now
        if self._items:
            self._wait()
        self._deliver(item)
