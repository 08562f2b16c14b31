"""A campaign's runs with no fault: they must pass, and they show what each later check is about."""

from concurrent.futures import Executor
from dataclasses import replace

from dlpemu.common.errors import DlpemuError
from dlpemu.common.values import TYPICAL, spell_duration
from dlpemu.emulator.core.findings import VIOLATION
from dlpemu.host.bridges.launch import Why
from dlpemu.host.runs.conduct import UNTOUCHED
from dlpemu.host.runs.scenarios.checks import Expect, WaitingStep
from dlpemu.host.runs.scenarios.parser import Scenario
from dlpemu.host.runs.scenarios.pauses import Advance, AtExit
from dlpemu.host.runs.spec import RunSpec
from dlpemu.host.runs.verdict import THE_PROGRAM, Verdict
from dlpemu.host.testing.campaign.runs import CleanRun, clean_run


class CleanRuns:
    """In these, a pause as long as the sweep's window takes the sweep's place."""

    def __init__(self, scenario: Scenario, spec: RunSpec, most_moments: int, executor: Executor) -> None:
        assert scenario.sweep
        self._scenario = scenario
        self._sweep_at = scenario.steps.index(scenario.sweep)
        self._spec = spec
        self._most_moments = most_moments
        self._executor = executor

    def make(self, window: int, times: int) -> list[CleanRun]:
        """Make so many, and refuse the campaign if one fails."""
        waiting = _waiting(self._scenario, window)
        runs = self._make(waiting, times)
        if calmer := _without_reactions(waiting, self._sweep_at, runs[0].verdict):
            runs = self._make(calmer, times)
        return [_passed(run, self._spec) for run in runs]

    def with_lasting_checks(self, window: int) -> Scenario:
        """Add `and stays` to each later check that, with no fault, comes true for good.

        If the fault comes while the host is still starting, such a check may be met for a moment and then lost.
        """
        steps, marked = list(self._scenario.steps), {}
        for index in range(self._sweep_at + 1, len(steps)):
            if isinstance(step := steps[index], AtExit):
                break
            if isinstance(step, Expect) and step.may_stay:
                marked[index] = step.staying()
        if not marked:
            return self._scenario
        trial = replace(self._scenario, steps=[marked.get(index, step) for index, step in enumerate(steps)])
        verdict = self._make(_waiting(trial, window), times=1)[0].verdict
        first_failed = min((check.step or 0 for check in verdict.failures), default=len(steps))
        if verdict.passed or first_failed in marked:
            for timing in verdict.steps:
                if timing.index in marked and timing.index < first_failed and timing.held_at is not None:
                    steps[timing.index] = marked[timing.index]
        return replace(self._scenario, steps=steps)

    def _make(self, scenario: Scenario, times: int) -> list[CleanRun]:
        spec = replace(self._spec, scenario=scenario)
        runs = [self._executor.submit(clean_run, spec, self._sweep_at, self._most_moments) for _ in range(times)]
        return [run.result() for run in runs]


def _waiting(scenario: Scenario, window: int) -> Scenario:
    return scenario.replacing_sweep(f"after {spell_duration(window)}")


def _without_reactions(scenario: Scenario, sweep_at: int, verdict: Verdict) -> Scenario | None:
    """Return the scenario for the clean run, if a check after the sweep awaits something that only a fault brings.

    A trouble code is such a thing. That check and the later ones become pauses, so that the run takes as long.
    """
    first = verdict.cause.step if verdict.cause else None
    if first is None or first <= sweep_at or not isinstance(step := scenario.steps[first], WaitingStep):
        return None
    if not (step.within or step.words[0].lower() in ("sent", "heard")):
        return None
    later = [
        Advance(step.line, step.text, (spell_duration(step.longest),)) if isinstance(step, WaitingStep) else step
        for step in scenario.steps[first:]
    ]
    return replace(scenario, steps=[*scenario.steps[:first], *later])


def _passed(clean: CleanRun, spec: RunSpec) -> CleanRun:
    """Refuse a campaign whose clean run fails."""
    verdict = clean.verdict
    if verdict.ending and verdict.ending.why is Why.TIMEOUT and spec.until is None:
        raise DlpemuError(
            "the clean run did not end in time; give --until for a program that never exits, or --timeout"
        )
    if cause := verdict.cause:
        if cause.name != THE_PROGRAM:
            refuse_if_untouched(verdict, only_if_strict=True)
        reasons = "; ".join(map(str, [cause] if cause.name == THE_PROGRAM else verdict.failures))
        if first := next((finding for finding in verdict.findings if finding.kind == VIOLATION), None):
            reasons += f" (the first violation: {first})"
        last_words = clean.output.strip().rpartition("\n")[2][:200]
        said = f" (its last words: {last_words})" if last_words else ""
        where = "" if spec.corner == TYPICAL else f" at the {spec.corner} corner"
        raise DlpemuError(f"the clean run, with no fault, fails{where}: {reasons}{said}")
    return clean


def refuse_if_untouched(verdict: Verdict, only_if_strict: bool = False) -> None:
    if UNTOUCHED in verdict.policy.allowed or (only_if_strict and not verdict.policy.strict):
        return
    if any(finding.rule == UNTOUCHED for finding in verdict.findings):
        why = "in the clean run the program never used a bus, a pin or a channel, so no fault would test it"
        raise DlpemuError(f"{UNTOUCHED}: {why}; if that is meant, give --allow {UNTOUCHED}")
