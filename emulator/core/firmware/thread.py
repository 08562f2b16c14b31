"""A thread of the firmware.

Work is a queue of steps, each a method and plain arguments, so that a snapshot can hold it half done.
A step returns how long the thread then waits, and may put further steps in front of the rest.
"""

from collections.abc import Callable, Iterable
from typing import Any, TypeVarTuple

from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware.block import Block, Refused
from dlpemu.emulator.core.firmware.marks import collect, name_of_step, step
from dlpemu.emulator.core.signals import Signal

Arguments = TypeVarTuple("Arguments")
END_OF_COMMAND = "finish"  # the name of the step that ends a command, whether or not it was refused


class Step:
    """A call to make later, as in `Step(self.step_rails, 2)`. The arguments are numbers or text."""

    __slots__ = ("action", "arguments", "name")

    def __init__(self, action: Callable[[*Arguments], int | None], *arguments: *Arguments) -> None:
        self.action: Callable[..., int | None] = action
        self.arguments: tuple[object, ...] = arguments
        self.name = name_of_step(action)


class Thread(Block):
    SAVED = ("stalled", "only_reads")  # and the steps
    when_refused: Callable[[Refused], None]
    when_idle: Callable[[], None]

    def __init__(self, chip: Chip, hung: Signal[int], name: str = "thread") -> None:
        super().__init__(chip)
        self._hung = hung
        self._now: list[Step] = []  # the rest of the command under way
        self._later: list[Step] = []  # what follows, even if that command is refused
        self._actions: dict[str, Callable[..., int | None]] = {}
        self._cancels = 0
        self._timer = chip.timer(name, self._run)

    def learn_steps(self, blocks: Iterable[Block]) -> None:
        self._actions = collect("step", blocks)

    def reset(self) -> None:
        self.cancel()
        self.stalled = False
        self._hung.force(None)

    def save(self) -> dict[str, Any]:
        return {"steps": [[each.name, *each.arguments] for each in self._now + self._later], **super().save()}

    def forget(self) -> None:
        self.only_reads = False

    def load(self, state: dict[str, Any]) -> None:
        super().load({name: value for name, value in state.items() if name != "steps"})
        if "steps" in state:
            steps = [Step(self._actions[name], *arguments) for name, *arguments in state["steps"]]
            end = next((n for n, each in enumerate(steps) if each.name == END_OF_COMMAND), 0)
            self._now, self._later = steps[:end], steps[end:]

    @property
    def busy(self) -> bool:
        return bool(self._now or self._later)

    @property
    def resumes_at(self) -> int | None:
        """The end of the wait that it is in, be that its last step."""
        return self._timer.due if self._timer.running else None

    def wait(self, delay: int) -> Step:
        return Step(self.step_wait, delay)

    def then(self, *steps: Step) -> None:
        """Do these next, as part of the command under way."""
        self._now[:0] = steps

    def end_command_with(self, last: Step) -> None:
        self._later.insert(0, last)

    def add(self, *steps: Step, may_be_a_read: bool = False) -> None:
        """Do these after whatever is under way."""
        is_idle = not (self.busy or self._timer.running)
        if is_idle:
            self._timer.start(0)
        self.only_reads = may_be_a_read and is_idle
        self._later += steps

    def drop_rest_of_command(self) -> None:
        self._now.clear()

    def cancel(self) -> None:
        self._cancels += 1
        self.only_reads = False  # the work under way changes nothing, so the periodic checks need not wake after it
        self._now.clear()
        self._later.clear()
        self._timer.cancel()

    def update(self) -> None:
        if self.stalled and not self._hung.value:
            self.stalled = False
            self._timer.start(0)

    def _run(self) -> None:
        cancels = self._cancels
        while queue := self._now or self._later:
            if self._hung.value:
                self.stalled = True
                return
            due = queue.pop(0)
            try:
                delay = due.action(*due.arguments)
            except Refused as refusal:
                self.drop_rest_of_command()
                self.when_refused(refusal)
                continue
            if cancels != self._cancels:  # a reset or a shutdown came from within the step
                return
            if delay:
                self._timer.start(delay)
                return
        if not self.only_reads:
            self.when_idle()

    @step("wait")
    def step_wait(self, delay: int) -> int:
        return delay
