"""The statements that wait for a condition, or check one."""

import re
from collections.abc import Sequence
from functools import partial

from dlpemu.common.errors import DlpemuError
from dlpemu.common.values import SECOND, show_duration
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.conditions import COMPARISONS, Condition
from dlpemu.emulator.core.findings import VIOLATION, WARNING
from dlpemu.host.runs.rules import as_rule, check_rule
from dlpemu.host.runs.scenarios import recovery
from dlpemu.host.runs.scenarios.sent import Sent
from dlpemu.host.runs.scenarios.stage import Disturbance, Progress, Resume, Stage
from dlpemu.host.runs.scenarios.step import Play, Step, statement

PATIENCE = 10 * SECOND  # for a wait that names no time, once no program is running
_EQUALS = re.compile(r"\s*==?\s*")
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
    """A step whose words are a condition: on a signal or a register, on the findings, or on what the host sent."""

    LEAST_WORDS = 2

    @classmethod
    def tidy(cls, words: list[str]) -> list[str]:
        if words and words[0].lower() == "sent":
            return [word.rstrip(",") for word in _EQUALS.sub("=", " ".join(words)).split()]
        return _COMPARISON.sub(r" \1 ", " ".join(words), count=1).split()

    def check_form(self, earlier: Sequence[Step]) -> None:
        if self.words[0].lower() == "sent" and self.lasting is not None:
            raise DlpemuError("sent is an event, so it does not take 'for'")

    def prepare(self, stage: Stage) -> Play:
        name, *rest = self.words
        if name.lower() == "sent":
            sent = stage.listener.condition(rest)
            if stage.sent_after_exit is not None:
                stage.sent_after_exit.append(sent)
            return partial(self._await_sent, stage, sent)
        if name.lower() in (VIOLATION, WARNING):
            found = Found(stage.circuit, name.lower(), " ".join(rest))
            stage.allowed.add(found.rule)
            return partial(self.judge, stage, found)
        comparison = {"=": "==", "is": "=="}.get(rest[0].lower(), rest[0])
        if comparison in COMPARISONS:
            rest = rest[1:]
        else:
            comparison = "=="
        condition, disturbance = Condition(stage.circuit, name, comparison, " ".join(rest)), stage.disturbance
        if disturbance and self.within:
            disturbance.conditions.append(condition)
        return partial(self._judge_signal, stage, condition, disturbance)

    def judge(self, stage: Stage, condition: Condition | Found, was_true_before_fault: bool = False) -> Progress:
        raise NotImplementedError

    def _judge_signal(self, stage: Stage, condition: Condition, disturbance: Disturbance | None) -> Progress:
        """Nothing on the board need happen as a ramp passes the value, so a timer brings the step back then."""
        crossing = stage.clock.scratch_timer(lambda: None)
        stage.turn_to(condition.subject)
        try:
            for resume in self.judge(stage, condition, bool(disturbance and condition in disturbance.true_before)):
                condition.wake_at_crossing(crossing)
                yield resume
        finally:
            crossing.cancel()

    def _await_sent(self, stage: Stage, sent: Sent) -> Progress:
        if self.within is not None:
            stage.deadline.start(self.within + 1)  # a frame that ends at the deadline is heard after the timers
        while not sent.holds():
            if not stage.program_runs:
                ended = "the program has ended, and " if stage.beside_program else ""
                raise DlpemuError(f"{ended}it was {sent.actual()}")
            if self.within is not None and not stage.deadline.running:
                raise DlpemuError(f"after {show_duration(self.within)} it was {sent.actual()}")
            yield Resume.AFTER_ANY_CHANGE
        stage.deadline.cancel()
        stage.held_at = stage.clock.now


@statement("wait", "when", "once")
class Wait(ConditionStep):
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
class Expect(ConditionStep):
    """`expect CONDITION [within TIME] [for TIME]`

    The `within` runs on when the program ends, since the program's last act takes time to show.
    """

    CLAUSES = ("within", "for")
    IS_CHECK = True

    def judge(self, stage: Stage, condition: Condition | Found, was_true_before_fault: bool = False) -> Progress:
        within = self.within or 0
        until = stage.clock.now + within
        stage.deadline.start(within)
        is_recovery = was_true_before_fault and stage.program_runs and not stage.is_ending
        if is_recovery and isinstance(condition, Condition):
            yield from recovery.while_unbroken(stage, condition)
        yield from _by_the_deadline(stage, condition, within)
        if stage.held_at is None:
            stage.held_at = stage.clock.now
            if is_recovery and isinstance(condition, Condition):
                stage.watch = recovery.stays_true(stage, condition, until, within)
        if not self.lasting:
            return

        def is_settled() -> bool:
            return not (stage.deadline.running and condition.holds())

        stage.deadline.start(self.lasting)
        yield from stage.wait_beside_program(is_settled, condition.actual)
        yield from stage.wait_until(is_settled)
        if not condition.holds():
            raise DlpemuError(f"it did not last: it is {condition.actual()}")


def _by_the_deadline(stage: Stage, condition: Condition | Found, within: int) -> Progress:
    while not condition.holds():
        if not stage.deadline.running:
            late = f"after {show_duration(within)} " if within else ""
            raise DlpemuError(f"{late}it is {condition.actual()}")
        yield Resume.AFTER_ANY_CHANGE
    stage.deadline.cancel()
