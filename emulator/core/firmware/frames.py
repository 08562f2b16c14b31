"""Work that a controller does once a frame, and that sleeps while the board is steady.

Once a whole frame has passed in which nothing changed, the next can bring nothing new either. So the job sleeps
until a signal changes, and wakes on the same grid of frames.
"""

from typing import Any, ClassVar

from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware.block import Block


class FrameJob(Block):
    SAVED: ClassVar[tuple[str, ...]] = ("changed",)

    def __init__(self, chip: Chip) -> None:
        super().__init__(chip)
        self.timer = chip.timer("frame", self.on_frame)

    def reset(self) -> None:
        self.changed = False  # since the last frame began
        self.timer.cancel()
        self.listen()

    def load(self, state: dict[str, Any]) -> None:
        super().load(state)
        self.listen()

    def wake(self) -> None:
        raise NotImplementedError

    def on_frame(self) -> None:
        raise NotImplementedError

    def listen(self) -> None:
        """Have the next change on the board call wake()."""
        if self.wake not in self.chip.circuit.sleeping_pollers:
            self.chip.circuit.sleeping_pollers.append(self.wake)

    def start_on_the_grid(self, frame_time: int) -> bool:
        """Set the timer for the start of a frame. Return whether that is this very instant."""
        elapsed = self.clock.now % frame_time
        due_now = not elapsed and self.clock.firing < self.timer.rank
        self.timer.start(0 if due_now else frame_time - elapsed)
        return due_now
