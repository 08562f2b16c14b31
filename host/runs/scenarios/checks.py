"""The statements that wait for a condition, or check one."""

import re
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self, TypeVar

from dlpemu.common.comparisons import COMPARISONS
from dlpemu.common.errors import DlpemuError
from dlpemu.common.values import SECOND, show_duration
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.conditions import Condition
from dlpemu.emulator.core.findings import VIOLATION, WARNING
from dlpemu.host.runs.rules import as_rule, check_rule
from dlpemu.host.runs.scenarios import recovery
from dlpemu.host.runs.scenarios.heard import HeardOnChannel
from dlpemu.host.runs.scenarios.listener import Awaited
from dlpemu.host.runs.scenarios.pauses import AtExit
from dlpemu.host.runs.scenarios.sent import sent_condition
from dlpemu.host.runs.scenarios.stage import Disturbance, Progress, Resume, Stage, Watch
from dlpemu.host.runs.scenarios.step import Play, Step, statement

T = TypeVar("T")
_AND_STAYS = "and stays"
PATIENCE = 10 * SECOND  # for a wait that names no time, once no program is running
_COMPARISON = re.compile(r"\s*([=!<>]=|[<>=])\s*")


class Found:
    """The condition that the board has reported a violation, or a warning."""

    def __init__(self, circuit: Circuit, kind: str, rule: str) -> None:
        self._findings, self._kind, self.rule = circuit.findings, kind, as_rule(rule)
        check_rule(circuit.rules(), self.rule, (kind,))

    def holds(self) -> bool:
        return self.rule in self._rules()

    def actual(self) -> str:
        return ", ".join(self._rules()) or "none"

    def _rules(self) -> list[str]:
        return [entry.rule for entry in self._findings.entries.values() if entry.kind == self._kind]


class ConditionStep(Step):
    """A step whose words are a condition: on a signal or a register, on the findings, or on what the host sends."""

    LEAST_WORDS = 2

    @classmethod
    def tidy(cls, words: list[str]) -> list[str]:
        kind = words[0].lower() if words else ""
        if kind == "heard":
            return words
        if kind == "sent":
            return [word.rstrip(",") for word in _COMPARISON.sub(r"\1", " ".join(words)).split()]
        return _COMPARISON.sub(r" \1 ", " ".join(words), count=1).split()

    def condition(self, stage: Stage) -> Condition | Found | Awaited:
        name, *rest = self.words
        if name.lower() == "sent":
            return sent_condition(stage.listener, rest)
        if name.lower() == "heard":
            return HeardOnChannel(stage.listener, rest)
        if name.lower() in (VIOLATION, WARNING):
            return Found(stage.circuit, name.lower(), " ".join(rest))
        comparison = {"=": "==", "is": "==", "in": "=="}.get(rest[0].lower(), rest[0])
        if comparison in COMPARISONS:
            return Condition(stage.circuit, name, comparison, " ".join(rest[1:]))
        return Condition(stage.circuit, name, "==", " ".join(rest))


class WaitingStep(ConditionStep):
    """A step that goes on when its condition is met."""

    def check_form(self, earlier: Sequence[Step]) -> None:
        if (kind := self.words[0].lower()) in ("sent", "heard") and self.lasting is not None:
            raise DlpemuError(f"{kind} is an event, so it does not take 'for'")

    def prepare(self, stage: Stage) -> Play:
        condition, disturbance = self.condition(stage), stage.disturbance
        if isinstance(condition, Awaited):
            if stage.sent_after_exit is not None:
                stage.sent_after_exit.append(condition)
            return partial(self._await, stage, condition)
        if isinstance(condition, Found):
            stage.allowed.add(condition.rule)
            return partial(self.judge, stage, condition)
        if disturbance and self.within:
            disturbance.conditions.append(condition)
        return partial(self._judge_signal, stage, condition, disturbance)

    def judge(self, stage: Stage, condition: Condition | Found, was_true_before_fault: bool = False) -> Progress:
        raise NotImplementedError

    def _judge_signal(self, stage: Stage, condition: Condition, disturbance: Disturbance | None) -> Progress:
        stage.turn_to(condition)
        was_true_before_fault = bool(disturbance and condition in disturbance.true_before)
        yield from _along_ramps(stage, condition, self.judge(stage, condition, was_true_before_fault))
        stage.require_no_shutdown()

    def _await(self, stage: Stage, awaited: Awaited) -> Progress:
        deadline = stage.deadline
        if self.within is not None:
            deadline.start(self.within + 1)  # a frame that ends at the deadline is heard after the timers

        def is_late() -> bool:
            return self.within is not None and not deadline.running

        yield from stage.wait_until(lambda: awaited.holds() or is_late() or not stage.program_runs)
        if not (awaited.holds() or is_late()) and awaited.IN_FLIGHT and stage.beside_program:
            deadline.start(min(awaited.IN_FLIGHT, deadline.due - stage.clock.now))
            yield from stage.wait_until(lambda: awaited.holds() or not deadline.running)
        deadline.cancel()
        if awaited.holds():
            stage.require_no_shutdown()
            stage.held_at = stage.clock.now
        elif stage.program_runs:
            raise DlpemuError(f"after {show_duration(self.within or 0)} it was {awaited.actual()}")
        else:
            ended = "the program has ended, and " if stage.beside_program else ""
            raise DlpemuError(f"{ended}it was {awaited.actual()}")


@statement("wait", "when", "once")
class Wait(WaitingStep):
    """`when CONDITION [within TIME]`"""

    CLAUSES = ("within",)

    def judge(self, stage: Stage, condition: Condition | Found, was_true_before_fault: bool = False) -> Progress:
        deadline = stage.deadline
        if self.within is None:
            yield from stage.wait_beside_program(condition.holds, condition.actual)
            deadline.start(PATIENCE)
        else:
            deadline.start(self.within)
            yield from stage.wait_beside_program(lambda: condition.holds() or not deadline.running, condition.actual)
        yield from _by_the_deadline(stage, condition, PATIENCE if self.within is None else self.within)


@statement("expect")
@dataclass(frozen=True)
class Expect(WaitingStep):
    """`expect CONDITION [within TIME] [for TIME] [and stays]`

    The `within` runs on when the program ends, since the program's last act takes time to show.
    """

    stays: bool = False  # it is judged as a recovery, whether or not it was true when a fault came

    CLAUSES = ("within", "for")
    IS_CHECK = True

    @classmethod
    def parse(cls, line: int, text: str, verb: str, words: list[str]) -> Self:
        if " ".join(words[-2:]).lower() != _AND_STAYS:
            return super().parse(line, text, verb, words)
        step = super().parse(line, text, verb, words[:-2])
        if not step.may_stay:
            raise DlpemuError(f"`{_AND_STAYS}` is for a signal or a register, with a `within`")
        return replace(step, stays=True)

    @property
    def may_stay(self) -> bool:
        return bool(self.within) and self.words[0].lower() not in ("sent", "heard", VIOLATION, WARNING)

    def staying(self) -> Self:
        return self if self.stays else replace(self, text=f"{self.text} {_AND_STAYS}", stays=True)

    @property
    def name(self) -> str:
        return super().name.removesuffix(f" {_AND_STAYS}")  # which a campaign may have added

    def judge(self, stage: Stage, condition: Condition | Found, was_true_before_fault: bool = False) -> Progress:
        within = self.within or 0
        until = stage.clock.now + within
        stage.deadline.start(within)
        is_recovery = (self.stays or was_true_before_fault) and stage.program_runs and not stage.is_ending
        if is_recovery and isinstance(condition, Condition):
            yield from recovery.while_unbroken(stage, condition)
        yield from _by_the_deadline(stage, condition, within)
        if stage.held_at is None:
            stage.held_at = stage.clock.now
            if is_recovery and isinstance(condition, Condition):
                may_exit = not (self.stays or stage.runs_until_asked)
                watch = recovery.stays_true(stage, condition, until, within, may_exit)
                stage.watch = _along_ramps(stage, condition, watch)
        if not self.lasting:
            return

        def is_settled() -> bool:
            return not (stage.deadline.running and condition.holds())

        stage.deadline.start(self.lasting)
        yield from stage.wait_beside_program(is_settled, condition.actual)
        yield from stage.wait_until(is_settled)
        if not condition.holds():
            raise DlpemuError(f"it did not last: it is {condition.actual()}")


@statement("never")
class Never(ConditionStep):
    """`never CONDITION [for TIME]`: watch for it beside the later steps, and fail at the instant when it is met."""

    CLAUSES = ("for",)
    IS_CHECK = True

    def check_form(self, earlier: Sequence[Step]) -> None:
        kind = self.words[0].lower()
        if kind in ("sent", "heard") and any(isinstance(step, AtExit) for step in earlier):
            raise DlpemuError(f"`never {kind}` cannot fail once the program has ended: put it before `at exit`")

    def prepare(self, stage: Stage) -> Play:
        condition = self.condition(stage)

        def play() -> None:
            stage.require_program()
            watch = self._watch(stage, condition)
            stage.watch = _along_ramps(stage, condition, watch) if isinstance(condition, Condition) else watch

        return play

    def _watch(self, stage: Stage, condition: Condition | Found | Awaited) -> Watch:
        end = None if self.lasting is None else stage.keep_going_until(stage.clock.now + self.lasting)
        is_for_the_program = stage.beside_program and not stage.is_past_exit
        if isinstance(condition, Awaited):
            stage.listener.forbidden.append(condition)
        try:
            while True:
                if isinstance(condition, Awaited):
                    if condition.sighting:
                        raise DlpemuError(condition.sighting)
                elif condition.holds():
                    raise DlpemuError(f"it is {condition.actual()}")
                if stage.is_over if end is None else not end.running:
                    return None
                if end and is_for_the_program and not stage.program_runs and stage.version > 1:
                    raise DlpemuError("the program ended before this step's time was up")
                yield Resume.AFTER_ANY_CHANGE
        finally:
            if end:
                end.cancel()
            if isinstance(condition, Awaited):
                stage.listener.forbidden.remove(condition)


def _along_ramps(stage: Stage, condition: Condition, work: Generator[Resume, None, T]) -> Generator[Resume, None, T]:
    """Bring the work back when a ramp passes the condition's value, as nothing on the board need happen then."""
    crossing = stage.clock.scratch_timer(lambda: None)
    try:
        while True:
            resume = next(work)
            condition.wake_at_crossing(crossing)
            yield resume
    except StopIteration as done:
        result: T = done.value
        return result
    finally:
        work.close()
        crossing.cancel()


def _by_the_deadline(stage: Stage, condition: Condition | Found, within: int) -> Progress:
    while not condition.holds():
        if not stage.deadline.running:
            late = f"after {show_duration(within)} " if within else ""
            raise DlpemuError(f"{late}it is {condition.actual()}")
        yield Resume.AFTER_ANY_CHANGE
    stage.deadline.cancel()
