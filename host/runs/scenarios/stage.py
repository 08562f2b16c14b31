"""What the steps of one scenario share while it plays: the board, and whether the program still runs.

A step before `at exit` is unmet if the program ends before the step does. That fails in version 2.
Version 1 plays it on the board alone, and warns.
"""

from collections.abc import Callable, Generator
from enum import Enum

from dlpemu.common.errors import DlpemuError
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.clock import Timer
from dlpemu.host.runs.scenarios.sent import Listener, Sent
from dlpemu.host.runs.verdict import Check


class Resume(Enum):
    """When a step that is under way wants to go on."""

    AFTER_ANY_CHANGE = "as soon as anything has happened on the board"
    OUTSIDE_TIMERS = "from outside any timer, as a host's bytes move the clock"


Progress = Generator[Resume, None, None]
Undo = Callable[[], object]


class Stage:
    def __init__(self, circuit: Circuit, version: int, allowed: frozenset[str], beside_program: bool) -> None:
        self.circuit = circuit
        self.clock = circuit.clock
        self.version = version
        self.allowed = set(allowed)  # and each rule that a step expects
        self.beside_program = beside_program
        self.program_runs = beside_program
        self.is_past_exit = False  # whether `at exit` has been played
        self.has_failed = False
        self.start = self.clock.now
        self.deadline = self.clock.scratch_timer(lambda: None)  # of the step under way
        self.listener = Listener(circuit)
        self.sent_after_exit: list[Sent] | None = None  # the conditions of the steps after `at exit`
        self.step_name = ""  # of the step under way
        self.checks: list[Check] = []
        self.warnings: list[str] = []
        self.last_checks: list[Callable[[], None]] = []  # made when all is over
        self.on_end_of_program: Callable[[], None] = lambda: None
        self._undoing: dict[str, Timer] = {}  # by the signal or fault

    @property
    def is_late(self) -> bool:
        """Whether the program has ended, and the step under way was meant for it."""
        return self.beside_program and not self.program_runs and not self.is_past_exit

    @property
    def has_more_to_undo(self) -> bool:
        return any(timer.running for timer in self._undoing.values())

    def end_program(self) -> None:
        """Tell the board that the host has ended. Only the first call does anything."""
        tell, self.on_end_of_program = self.on_end_of_program, lambda: None
        tell()

    def wait_until(self, is_done: Callable[[], bool]) -> Progress:
        while not is_done():
            yield Resume.AFTER_ANY_CHANGE

    def wait_beside_program(self, is_done: Callable[[], bool], actual: Callable[[], str] | None = None) -> Progress:
        """Wait while the program runs. The step is unmet if the program ends first."""
        yield from self.wait_until(lambda: not self.program_runs or is_done())
        if not self.program_runs and not is_done():
            self.require_program(actual)

    def require_program(self, actual: Callable[[], str] | None = None) -> None:
        """Fail the step under way if it comes too late for the program."""
        if not self.is_late:
            return
        if self.version > 1:
            state = f"; it is {actual()}" if actual else ""
            raise DlpemuError(f"the program ended before this step was met{state}")
        self.warnings.append(f"{self.step_name}: it was played after the program had exited; in version 2 that fails")

    def undo_after(self, lasting: int | None, subject: str, undo: Undo) -> None:
        """Serve a step's `for`. One that overlaps an earlier `for` takes it over, and goes back to the first value."""
        timer = self._undoing.pop(subject, None)
        if timer and timer.running:
            timer.cancel()
            undo = timer.callback
        if lasting is not None:
            self._undoing[subject] = self.clock.scratch_timer(undo)
            self._undoing[subject].start(lasting)
