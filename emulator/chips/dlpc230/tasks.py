"""The firmware's one thread, and the base of the blocks that give it work.

Work is a list of steps, each a name and plain arguments, so that a snapshot can hold it half done.
A step returns how long the thread then waits, and may put further steps in front of the rest.
"""

from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any

from dlpemu.emulator.core.saved import Saved

if TYPE_CHECKING:
    from dlpemu.emulator.chips.dlpc230.chip import Dlpc230

Step = list[Any]
Values = dict[str, Any]


class Refused(Exception):
    """A command failed, with this error. `why` is given if the host broke a rule, which may be a guess of ours."""

    def __init__(self, error: str, why: str = "", assumed: bool = False) -> None:
        self.error, self.why, self.assumed = error, why, assumed


class Block(Saved):
    """A part of the controller. The thread finds its methods by their names:

    check_COMMAND may refuse a command, on_COMMAND carries it out, and step_NAME is a step.
    """

    def __init__(self, chip: "Dlpc230") -> None:
        self.chip, self.clock, self.options = chip, chip.clock, chip.options
        chip.blocks.append(chip.keep(type(self).__name__.lower(), self))
        self.build()
        self.reset()

    def build(self) -> None:
        """Declare pins and timers."""

    def reset(self) -> None:
        """Give every saved attribute its value at reset."""

    def then(self, *steps: Step) -> None:
        """Do these next."""
        self.chip.tasks.steps[:0] = steps


@cache
def _homes(kinds: tuple[type, ...]) -> dict[str, int]:
    prefixes = ("check_", "on_", "step_")
    return {name: n for n, kind in enumerate(kinds) for name in vars(kind) if name.startswith(prefixes)}


class Tasks(Block):
    SAVED = ("steps", "stalled")

    def build(self) -> None:
        self.steps: list[Step] = []
        self._cancels = 0
        self._timer = self.chip.timer("thread", self._run)
        self.hung = self.chip.breakable("processor_hung", "the firmware stops, until a reset")

    def reset(self) -> None:
        self.cancel()
        self.stalled = False
        self.hung.force(None)

    def find(self, name: str) -> Callable[..., Any] | None:
        blocks = self.chip.blocks
        home = _homes(tuple(map(type, blocks))).get(name)
        return None if home is None else getattr(blocks[home], name)

    def add(self, *steps: Step) -> None:
        """Do these after whatever is under way."""
        if not (self.steps or self._timer.running):
            self._timer.start(0)
        self.steps += steps

    def cancel(self) -> None:
        self._cancels += 1
        self.steps.clear()
        self._timer.cancel()

    def update(self) -> None:
        if self.stalled and not self.hung.value:
            self.stalled = False
            self._timer.start(0)

    def _run(self) -> None:
        cancels = self._cancels
        while self.steps:
            if self.hung.value:
                self.stalled = True
                return
            name, *arguments = self.steps.pop(0)
            step = self.find(f"step_{name}")
            assert step, name
            try:
                delay = step(*arguments)
            except Refused as refusal:
                self.chip.host_port.fail(refusal)
                continue
            if cancels != self._cancels:  # a reset or a shutdown came from within the step
                return
            if delay:
                self._timer.start(delay)
                return
        self.chip.monitor.wake()

    def step_wait(self, delay: int) -> int:
        return delay
