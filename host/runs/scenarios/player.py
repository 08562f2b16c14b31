"""Playing a scenario in board time.

The board's clock drives it: after anything happens, the player goes on as far as it can. So a step
acts at the very instant that its condition comes true, also beside a program on the real clock.

A step before `at exit` is unmet if the program ends before the step does. That fails in version 2.
Version 1 plays it on the board alone, and warns.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any

from dlpemu.common.errors import DlpemuError, StateError
from dlpemu.common.values import SECOND, show_duration, show_time
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.clock import Timer
from dlpemu.emulator.core.conditions import Condition
from dlpemu.emulator.core.events import Transaction
from dlpemu.host.drivers.controller import CommandError
from dlpemu.host.runs.rules import as_rule
from dlpemu.host.runs.scenarios.parser import AT_EXIT, HOST_VERBS, Scenario, Step
from dlpemu.host.runs.scenarios.sent import Listener, Sent
from dlpemu.host.runs.scenarios.steps import Found, Plan, plan
from dlpemu.host.runs.traffic import HostTraffic
from dlpemu.host.runs.verdict import FAILED, PASSED, SKIPPED, Check

PATIENCE = 10 * SECOND  # for a wait that names no time, once no program is running
_NEVER_CAME = "its transaction never came"

# A step under way. It yields False to wait for the board, and True to be called from outside any timer.
Progress = Generator[bool, None, None]


@dataclass
class Timing:
    line: int
    text: str
    began: int
    ended: int


class Player:
    def __init__(self, scenario: Scenario, circuit: Circuit, beside_program: bool) -> None:
        self._circuit, self._clock, self._listener, self._plans = circuit, circuit.clock, Listener(circuit), []
        for step in scenario.steps:
            try:
                self._plans.append(plan(step, circuit, self._listener))
            except DlpemuError as error:
                raise DlpemuError(f"{scenario.origin}:{step.line}: {error}") from None
        self.checks: list[Check] = []
        self.warnings: list[str] = []
        self.timings: list[Timing] = []
        self.allowed = scenario.allowed | {p.condition.rule for p in self._plans if isinstance(p.condition, Found)}
        self.has_failed = False
        self.on_failure: Callable[[], None] = lambda: None
        self.on_end: Callable[[], None] = lambda: None  # the last step is over, and the program still runs
        self._version = scenario.version
        self._beside_program = self._program_runs = beside_program
        self._is_past_exit = False  # whether `at exit` has been played
        self._end_of_program: Callable[[], None] = lambda: None
        self._undoing: dict[str, Timer] = {}
        self._bus_faults: list[tuple[Plan, dict[str, Any]]] = []  # with the bus's own count of transactions
        self._start, self._deadline = circuit.clock.now, circuit.clock.scratch_timer(lambda: None)
        self._crossing = circuit.clock.scratch_timer(lambda: None)
        self._progress: Progress | None = self._play()
        self._busy = self._wants_outside = False

    def start(self, traffic: HostTraffic) -> None:
        if any(isinstance(each.condition, Sent) for each in self._plans):
            traffic.listeners.append(self._hear)
        if self._plans:
            self._clock.observers.append(self._observe)
        self._observe()

    def finish(self, end_of_program: Callable[[], None]) -> None:
        """Run the board until the scenario is over. Nothing else may be driving it.

        With no program the scenario is the host, which ends at `at exit` or with its last step.
        """
        self._end_of_program = end_of_program
        if self._beside_program:
            self._observe()
            self._program_runs = False
            self._end_program()
        self._go_on()
        while self._progress:
            if not self._wants_outside:
                self._clock.run_to(max(self._clock.now, self._clock.next_due))
            self._go_on()
        if self._plans:
            self._clock.observers.remove(self._observe)
        if not self.has_failed:
            self._end_program()
        self._check_bus_faults()

    @property
    def is_over(self) -> bool:
        return self._progress is None

    @property
    def _is_late(self) -> bool:
        """The program has ended, and the step under way was meant for it."""
        return self._beside_program and not self._program_runs and not self._is_past_exit

    def _end_program(self) -> None:
        end, self._end_of_program = self._end_of_program, lambda: None
        end()

    def _hear(self, event: Transaction) -> None:
        if self._progress and (self._program_runs or not self._beside_program):
            self._listener.hear(event)

    def _observe(self) -> None:
        if not self._wants_outside:
            self._go_on()

    def _go_on(self) -> None:
        if self._progress and not self._busy:  # our own steps make the board call back
            self._busy = True
            try:
                self._wants_outside = next(self._progress)
            except StopIteration:
                self._progress = None
            finally:
                self._busy = False

    def _play(self) -> Progress:
        for each in self._plans:
            step = each.step
            if step.verb in HOST_VERBS and self._beside_program and not self._is_past_exit:
                self.checks.append(Check(_name(step), SKIPPED, "the program is the host"))
            elif not self.has_failed:
                yield from self._play_step(each)
            elif step.verb == "expect":
                self.checks.append(Check(_name(step), SKIPPED, "not reached"))
        self._deadline.cancel()
        while self._program_runs and any(timer.running for timer in self._undoing.values()):
            yield False
        if self._program_runs:
            self.on_end()

    def _play_step(self, each: Plan) -> Progress:
        step, began = each.step, self._clock.now
        try:
            yield from self._do(each)
        except StateError:
            raise
        except DlpemuError as error:
            self.checks.append(Check(_name(step), FAILED, f"at {show_time(self._clock.now)}: {error}"))
            self.has_failed = True
        else:
            if step.verb == "expect":
                self.checks.append(Check(_name(step), PASSED))
        self.timings.append(Timing(step.line, step.text, began, self._clock.now))
        if step.verb not in HOST_VERBS and not self._is_past_exit:  # a `sent` step sees the `cmd` before it
            self._listener.since = self._clock.now
        if self.has_failed and self._program_runs:
            self.on_failure()

    def _do(self, each: Plan) -> Progress:
        step = each.step
        if step.verb == AT_EXIT:
            yield from self._await_exit(each)
        elif each.act:
            if step.verb in HOST_VERBS:
                yield True  # a host's bytes move the clock, which no timer may do
            if self._is_late:
                self._unmet(each)
            self._act(each)
        elif isinstance(each.condition, Sent):
            yield from self._await_sent(each.condition, step.within)
        elif isinstance(each.condition, Condition):
            yield from self._check_signal(each, each.condition)
        elif each.condition:
            yield from self._check(each)
        else:
            left = each.duration
            if step.verb == "at":
                left -= self._clock.now - self._start
            if left < 0:
                raise DlpemuError(f"the scenario is already {show_duration(each.duration - left)} old")
            if not left:  # a timer would fire only after the program's first transaction had begun
                return
            self._deadline.start(left)
            yield from self._with_program(each, lambda: not self._deadline.running)
            while self._deadline.running:
                yield False

    def _with_program(self, each: Plan, is_done: Callable[[], bool]) -> Progress:
        """Wait while the program runs. The step is unmet if the program ends first."""
        while not is_done():
            if not self._program_runs:
                if self._is_late:
                    self._unmet(each)
                return
            yield False

    def _unmet(self, each: Plan) -> None:
        if self._version > 1:
            state = f"; it is {each.condition.actual()}" if each.condition else ""
            raise DlpemuError(f"the program ended before this step was met{state}")
        self.warnings.append(f"{_name(each.step)}: it was played after the program had exited; in version 2 that fails")

    def _await_exit(self, exit_step: Plan) -> Progress:
        """Meanwhile the later `sent` steps are met in their order, so nothing has to be stored for them."""
        for later in self._plans[self._plans.index(exit_step) :]:
            while self._program_runs and isinstance(later.condition, Sent) and not later.condition.holds():
                yield False
        while self._program_runs:
            yield False
        if not self._beside_program:
            yield True  # until finish() has been called
        self._end_program()
        self._is_past_exit = True

    def _await_sent(self, condition: Sent, within: int | None) -> Progress:
        if within is not None:
            self._deadline.start(within + 1)  # a frame that ends at the deadline is heard after the timers
        while not condition.holds():
            if not self._program_runs:
                ended = "the program has ended, and " if self._beside_program else ""
                raise DlpemuError(f"{ended}it was {condition.actual()}")
            if within is not None and not self._deadline.running:
                raise DlpemuError(f"after {show_duration(within)} it was {condition.actual()}")
            yield False
        self._deadline.cancel()

    def _act(self, each: Plan) -> None:
        assert each.act
        try:
            undo = each.act()
        except CommandError as error:
            if as_rule(error.errors[-1]["name"]) in self.allowed:
                return
            raise
        port, _, kind = each.subject.rpartition(".")
        if each.step.verb == "inject" and (bus := self._circuit.buses.get(port)) and kind in bus.faults:
            self._bus_faults.append((each, bus.faults[kind]))
        # A step that overlaps an earlier `for` takes it over, and still goes back to the first value.
        timer = self._undoing.pop(each.subject, None)
        if timer and timer.running:
            timer.cancel()
            undo = timer.callback
        if undo and each.step.lasting is not None:
            timer = self._undoing[each.subject] = self._clock.scratch_timer(undo)
            timer.start(each.step.lasting)

    def _check_signal(self, each: Plan, condition: Condition) -> Progress:
        """Nothing on the board need happen as a ramp passes the value, so a timer brings the player back then."""
        try:
            for waiting in self._check(each):
                condition.wake_at_crossing(self._crossing)
                yield waiting
        finally:
            self._crossing.cancel()

    def _check(self, each: Plan) -> Progress:
        """An `expect` keeps its `within` when the program ends, since the program's last act takes time to show."""
        step, condition = each.step, each.condition
        assert condition
        within = step.within
        self._deadline.start(within or 0)
        if step.verb == "wait" and within is None:
            yield from self._with_program(each, condition.holds)
            self._deadline.start(within := PATIENCE)
        elif step.verb == "wait":
            yield from self._with_program(each, lambda: condition.holds() or not self._deadline.running)
        while not condition.holds():
            if not self._deadline.running:
                late = f"after {show_duration(within)} " if within else ""
                raise DlpemuError(f"{late}it is {condition.actual()}")
            yield False
        self._deadline.cancel()
        if step.lasting:
            self._deadline.start(step.lasting)
            yield from self._with_program(each, lambda: not (self._deadline.running and condition.holds()))
            while self._deadline.running and condition.holds():
                yield False
            if not condition.holds():
                raise DlpemuError(f"it did not last: it is {condition.actual()}")

    def _check_bus_faults(self) -> None:
        """A bus fault that struck no transaction has tested nothing."""
        for each, fault in self._bus_faults:
            if fault["seen"] >= max(1, fault["nth"]):
                continue
            fails = self._version > 1 and not self.has_failed
            if fails or fault["nth"]:
                self.checks.append(Check(f"inject {each.subject}", FAILED if fails else SKIPPED, _NEVER_CAME))
            if self._version == 1:
                self.warnings.append(f"{_name(each.step)}: {_NEVER_CAME}; in version 2 that fails")


def _name(step: Step) -> str:
    return f"line {step.line}: {step.text}"
