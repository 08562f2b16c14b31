"""What the steps of one scenario share while it plays: the board, and whether the program still runs.

A step before `at exit` is unmet if the program ends before the step does. That fails in version 2.
Version 1 plays it on the board alone, and warns.
"""

from collections import Counter
from collections.abc import Callable, Generator
from enum import Enum

from dlpemu.common.errors import DlpemuError
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.clock import Timer
from dlpemu.emulator.core.conditions import Condition
from dlpemu.host.runs.scenarios.listener import Awaited, Listener
from dlpemu.host.runs.verdict import Check


class Resume(Enum):
    """When a step that is under way wants to go on."""

    AFTER_ANY_CHANGE = "as soon as anything has happened on the board"
    OUTSIDE_TIMERS = "from outside any timer, as a host's bytes move the clock"
    NEVER = "it is over"


Progress = Generator[Resume, None, None]
Watch = Generator[Resume, None, int | None]  # goes on after its step, and returns when its check came true
Undo = Callable[[], object]


class Disturbance:
    """A step that brings a fault, and the conditions of the later checks that are about surviving it."""

    def __init__(self) -> None:
        self.conditions: list[Condition] = []
        self.true_before: set[Condition] = set()


class Stage:
    def __init__(self, circuit: Circuit, version: int, allowed: frozenset[str], beside_program: bool) -> None:
        self.circuit = circuit
        self.clock = circuit.clock
        self.version = version
        self.start = self.clock.now
        self.listener = Listener(circuit)

        # What steps tell each other as they are prepared
        self.allowed = set(allowed)  # and each rule that a step expects
        self.sent_after_exit: list[Awaited] | None = None  # the conditions of the steps after `at exit`
        self.disturbance: Disturbance | None = None  # the last, unless a later step has changed the subject

        # The host
        self.beside_program = beside_program
        self.program_runs = beside_program
        self.runs_until_asked = False  # as the run has an --until
        self._uses_when_asked: int | None = None  # to end; from then on it may be switching the board off
        self.is_frozen = False
        self.on_freeze: Callable[[], None] = lambda: None
        self.on_end_of_program: Callable[[], None] = lambda: None

        # The step under way
        self.step_name = ""
        self.deadline = self.clock.scratch_timer(lambda: None)
        self.held_at: int | None = None  # when its condition came true
        self.watch: Watch | None = None  # what it leaves behind

        # The scenario
        self.is_past_exit = False  # whether `at exit` has been played
        self.is_over = False  # the last step and the program both
        self.has_failed = False
        self.injected_at: int | None = None  # the last fault
        self.last_step_ended: int | None = None
        self.checks: list[Check] = []  # that belong to no step
        self.warnings: list[str] = []
        self.last_checks: list[Callable[[], None]] = []  # made when all is over
        self._undoing: dict[str, Timer] = {}  # by the signal or fault
        self._watch_ends: list[Timer] = []
        self._turns: Counter[str] = Counter()

    def begin_step(self, name: str, keeps_what_was_sent: bool) -> None:
        self.step_name = name
        self.held_at = None
        self.listener.keeps_all = keeps_what_was_sent

    def end_step(self) -> Watch | None:
        """Have later steps count what is sent from now on, and return the watch that this one leaves."""
        if not self.listener.keeps_all and not self.is_past_exit:
            self.listener.since = self.clock.now
        watch, self.watch = self.watch, None
        return watch

    def disturbs(self) -> Callable[[], None]:
        """Declare the step that is being prepared a fault. Return what it must call just before it acts."""
        disturbance = self.disturbance = Disturbance()

        def note_what_is_true() -> None:
            self.turn_to()
            disturbance.true_before = {condition for condition in disturbance.conditions if condition.holds()}

        return note_what_is_true

    def turn_to(self, condition: Condition | None = None) -> None:
        """End the watches on recovery: all of them, or those that want this condition's signal to be otherwise."""
        self._turns.update([condition.subject, condition.text] if condition else [""])

    def turn_of(self, condition: Condition) -> int:
        return self._turns[""] + self._turns[condition.subject] - self._turns[condition.text]

    def keep_going_until(self, time: int) -> Timer:
        """Keep the scenario from ending before this time, for a watch."""
        timer = self.clock.scratch_timer(lambda: None)
        timer.start(time - self.clock.now)
        self._watch_ends = [each for each in self._watch_ends if each.running] + [timer]
        return timer

    def ask_to_end(self) -> None:
        self._uses_when_asked = self.circuit.host_uses

    @property
    def is_ending(self) -> bool:
        return self._uses_when_asked is not None

    def require_no_shutdown(self) -> None:
        """Fail the step under way if what met it may be the host's shutdown at --until, and not its own work."""
        has_begun = self.is_ending and self.circuit.host_uses != self._uses_when_asked
        if has_begun and self.beside_program and not self.is_past_exit and self.version > 1:
            raise DlpemuError(
                "it was met only once --until had made the program shut down; "
                "give a later --until, or put `at exit` before a check of the shutdown"
            )

    @property
    def is_late(self) -> bool:
        """Whether the program has ended, and the step under way was meant for it."""
        return self.beside_program and not self.program_runs and not self.is_past_exit

    @property
    def has_more_to_undo(self) -> bool:
        return any(timer.running for timer in self._undoing.values())

    @property
    def has_more_to_do(self) -> bool:
        """Whether the scenario goes on after its last step."""
        watches = any(timer.running for timer in self._watch_ends)
        return (self.program_runs and self.has_more_to_undo) or watches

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
