"""Playing a scenario in board time.

The board's clock drives it: after anything happens, the player goes on as far as it can. So a step
acts at the very instant that its condition comes true, also beside a program on the real clock.

One step is under way at a time. A step may leave a watch behind, which goes on beside the later steps.
"""

from collections.abc import Callable
from dataclasses import replace

from dlpemu.common.errors import DlpemuError, StateError
from dlpemu.common.values import show_time
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.events import Transaction
from dlpemu.emulator.core.run_events import StepBegan, StepFailed
from dlpemu.host.runs.scenarios.parser import Scenario
from dlpemu.host.runs.scenarios.stage import Progress, Resume, Stage, Watch
from dlpemu.host.runs.scenarios.step import Play, Step
from dlpemu.host.runs.traffic import HostTraffic
from dlpemu.host.runs.verdict import FAILED, PASSED, SKIPPED, Check, Timing


class Player:
    def __init__(self, scenario: Scenario, circuit: Circuit, allowed: frozenset[str], beside_program: bool) -> None:
        """Check every step against the board. Nothing is played until start()."""
        self.stage = Stage(circuit, scenario.version, allowed, beside_program)
        self.on_failure: Callable[[], None] = lambda: None
        self.on_end: Callable[[], None] = lambda: None  # the last step is over, and the program still runs
        self._clock = circuit.clock
        self._steps: list[tuple[Step, Play]] = []
        for step in scenario.steps:
            try:
                self._steps.append((step, step.prepare(self.stage)))
            except DlpemuError as error:
                raise DlpemuError(f"{scenario.origin}:{step.line}: {error}") from None
        # These three are by the step's index.
        self._checks: dict[int, Check] = {}
        self._timings: dict[int, Timing] = {}
        self._watches: dict[int, Watch] = {}
        self._progress: Progress | None = self._play()
        self._resume = Resume.AFTER_ANY_CHANGE
        self._is_busy = False

    @property
    def is_over(self) -> bool:
        return self._progress is None

    @property
    def checks(self) -> list[Check]:
        return [*(check for _, check in sorted(self._checks.items())), *self.stage.checks]

    @property
    def timings(self) -> list[Timing]:
        return list(self._timings.values())

    def start(self, traffic: HostTraffic) -> None:
        if self._steps:
            traffic.listeners.append(self._hear)
            self.stage.listener.open()
            self._clock.observers.append(self._observe)
        self._observe()

    def finish(self, end_of_program: Callable[[], None]) -> None:
        """Run the board until the scenario is over. Nothing else may be driving it.

        With no program the scenario is the host, which ends at `at exit` or with its last step.
        """
        stage = self.stage
        stage.on_end_of_program = end_of_program
        if stage.beside_program:
            self._observe()
            stage.program_runs = False
            stage.end_program()
        self._keep_watch()
        self._go_on()
        while self._progress:
            if self._resume is Resume.AFTER_ANY_CHANGE:
                self._clock.run_to(max(self._clock.now, self._clock.next_due))
            self._go_on()
        if not stage.has_failed:
            stage.end_program()
        stage.is_over = True
        self._keep_watch()
        for check in stage.last_checks:
            check()

    def close(self) -> None:
        self.stage.listener.close()
        if self._observe in self._clock.observers:
            self._clock.observers.remove(self._observe)

    def _hear(self, event: Transaction) -> None:
        if (self._progress or self._watches) and (self.stage.program_runs or not self.stage.beside_program):
            self.stage.listener.on_transaction(event)

    def _observe(self) -> None:
        if self._watches:
            self._keep_watch()  # also while a step is making the board call back
        if self._resume is Resume.AFTER_ANY_CHANGE:
            self._go_on()

    def _go_on(self) -> None:
        if self._is_busy:  # our own steps make the board call back
            return
        self._is_busy = True
        try:
            if self._progress:
                self._resume = next(self._progress, Resume.NEVER)
                if self._resume is Resume.NEVER:
                    self._progress, self._resume = None, Resume.AFTER_ANY_CHANGE
        finally:
            self._is_busy = False

    def _play(self) -> Progress:
        stage = self.stage
        for index, (step, play) in enumerate(self._steps):
            if step.IS_THE_HOSTS and stage.beside_program and not stage.is_past_exit:
                self._checks[index] = Check(step.name, SKIPPED, "the program is the host")
            elif not stage.has_failed:
                yield from self._play_step(index, step, play)
            elif step.IS_CHECK:
                self._checks[index] = Check(step.name, SKIPPED, "not reached")
        stage.deadline.cancel()
        stage.listener.keeps_all = False
        stage.last_step_ended = self._clock.now
        yield from stage.wait_until(lambda: stage.has_failed or not stage.has_more_to_do)
        if stage.program_runs:
            self.on_end()

    def _play_step(self, index: int, step: Step, play: Play) -> Progress:
        stage, began = self.stage, self._clock.now
        stage.circuit.emit(StepBegan(began, f"line {step.line}", step.text))
        stage.begin_step(step.name, keeps_what_was_sent=step.IS_THE_HOSTS or stage.is_past_exit)
        try:
            for resume in play() or ():
                yield resume
                if stage.has_failed:  # by an earlier step's watch
                    break
        except StateError:
            raise
        except DlpemuError as error:
            self._fail(index, error)
        else:
            if step.IS_CHECK:
                result = (SKIPPED, "not reached") if stage.has_failed else (PASSED, "")
                self._checks[index] = Check(step.name, *result)
        self._timings[index] = Timing(index, step.line, step.text, began, self._clock.now, stage.held_at)
        if watch := stage.end_step():
            self._watches[index] = watch
        if self._watches:
            self._keep_watch()

    def _keep_watch(self) -> None:
        for index, watch in list(self._watches.items()):
            if index not in self._watches:  # a failure has ended the host, which called back
                continue
            step = self._steps[index][0]
            try:
                if self.stage.has_failed:
                    self._checks[index] = Check(step.name, SKIPPED, "good so far, but another failure ended the run")
                    watch.close()
                else:
                    next(watch)
                    continue
            except StopIteration as done:
                self._timings[index] = replace(self._timings[index], held_at=done.value)
            except DlpemuError as error:
                self._timings[index] = replace(self._timings[index], ended=self._clock.now)
                del self._watches[index]
                self._fail(index, error)
            self._watches.pop(index, None)

    def _fail(self, index: int, error: DlpemuError) -> None:
        message = f"at {show_time(self._clock.now)}: {error}"
        self._checks[index] = Check(self._steps[index][0].name, FAILED, message, step=index, time=self._clock.now)
        self.stage.has_failed = True
        self.stage.circuit.emit(StepFailed(self._clock.now, self._steps[index][0].name, str(error)))
        if self.stage.program_runs:
            self.on_failure()
