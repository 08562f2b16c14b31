"""Handing a plan's runs to an executor, and collecting what comes back."""

import hashlib
import shutil
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

from dlpemu.common.values import TYPICAL
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.events import Event, InjectFault, SignalChange, Transaction
from dlpemu.emulator.core.findings import NOTICE, VIOLATION, WARNING
from dlpemu.host.bridges.launch import Why
from dlpemu.host.runs.scenarios.parser import Scenario
from dlpemu.host.runs.spec import RunSpec
from dlpemu.host.runs.verdict import Verdict
from dlpemu.host.testing.campaign.fingerprint import Fingerprint, Print
from dlpemu.host.testing.campaign.moments import spread
from dlpemu.host.testing.campaign.plan import Plan, Trial, later_steps
from dlpemu.host.testing.campaign.reactions import Reactions
from dlpemu.host.testing.campaign.results import Control, Failure, Results, Run, group_key
from dlpemu.host.testing.campaign.runs import observed_run
from dlpemu.host.testing.coverage import Coverage, Item, Meetings

MOST_CONTROLS = 8


class Tried(NamedTuple):
    run: Run
    failure: Failure | None
    reactions: list[str]
    assumptions: list[str]
    compared_until: int  # a board time
    fingerprint: Print | None  # of all before that
    met: set[Item]
    lines: frozenset[Any]  # of a firmware's source, that ran


def no_results(plans: Sequence[Plan]) -> Results:
    plan, met = plans[0], {trial.fault for each in plans for trial in each.trials()}
    return Results(
        name=plan.scenario.origin,
        command=list(plan.spec.command),
        run_options=replace(plan.spec, corner=TYPICAL, lcov=None).options(),
        digest="-".join(each.digest for each in plans),
        planned=sum(1 for each in plans for _ in each.trials()),
        faults=plan.faults,
        bus_faults=list(plan.buses),
        unmet=[fault for fault in plan.faults if fault not in met],
        corners=[each.spec.corner for each in plans],
        coverage=Coverage(plan.known),
        program=_identify(plan.spec),
        folder=str(plan.spec.folder),
        scenario=plan.scenario.text(),
        options_by_corner={each.spec.corner: replace(each.spec, lcov=None).options() for each in plans},
    )


def _identify(spec: RunSpec) -> list[str]:
    """Tell a program by what its files hold, as each machine may keep them in a folder of its own."""
    words = list(spec.command)
    for index, word in enumerate(spec.command):
        path = spec.path(word if index else shutil.which(word) or word)
        with suppress(OSError, ValueError):
            if path.is_file():
                with path.open("rb") as file:
                    words[index] = hashlib.file_digest(file, "sha256").hexdigest()[:16]
    return words


def conduct(
    trials: Iterator[tuple[Plan, Trial]],
    executor: Executor,
    at_once: int,
    results: Results,
    on_run: Callable[[Tried], None],
) -> None:
    """Submit only a few at a time, so that memory does not grow with their number."""
    under_way: dict[Future[Tried], Plan] = {}
    try:
        while True:
            for plan, trial in islice(trials, at_once - len(under_way)):
                under_way[executor.submit(try_one, plan.spec, plan.scenario, trial, plan.clean_end)] = plan
            if not under_way:
                return
            for future in wait(under_way, return_when=FIRST_COMPLETED).done:
                plan, tried = under_way.pop(future), future.result()
                with_replies = tried.run.fault not in plan.buses
                is_same = plan.fingerprint.equals(tried.fingerprint, tried.compared_until, with_replies)
                run = tried.run._replace(no_effect=is_same and not tried.failure)
                results.add(run, tried.failure, tried.reactions, tried.assumptions)
                results.coverage.met |= tried.met
                on_run(tried)
    finally:
        for future in under_way:
            future.cancel()


def run_controls(plan: Plan, executor: Executor) -> list[Control]:
    """Freeze the host from the fault on, until the scenario notices that once.

    Each control is at its fault's last moment: a host that is frozen before it has started fails too easily.
    """
    controls = []
    for trial in spread(list({trial.fault: trial for trial in plan.trials()}.values()), MOST_CONTROLS):
        spec = replace(plan.spec, scenario=plan.scenario.replacing_sweep(*trial.statements, "freeze"))
        controls.append(Control(trial.fault, trial.moment, executor.submit(_passes, spec).result()))
        if not controls[-1].passed:
            break
    return controls


def _passes(spec: RunSpec) -> bool:
    return observed_run(spec, Reactions).verdict.passed


class _Observer:
    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        self.reactions = Reactions(circuit)
        self.fingerprint = Fingerprint(circuit)
        self.meetings = Meetings.on_board(circuit)
        self._strobes = {name for name in self.fingerprint.ignored if not circuit.signal(name).choices}

    def observe(self, event: Event) -> None:
        # Most events are strobes and the chips' own traffic, which none of the three counts.
        if isinstance(event, SignalChange):
            if event.name in self._strobes:
                return
        elif isinstance(event, Transaction) and event.by:
            return
        if isinstance(event, InjectFault):  # the fault's own signal is no effect of it
            self.fingerprint.ignored |= self._circuit.held_by(event.fault)
        self.reactions.observe(event)
        self.fingerprint.observe(event)
        self.meetings.observe(event)


def try_one(spec: RunSpec, swept: Scenario, trial: Trial, clean_end: int) -> Tried:
    scenario = swept.replacing_sweep(*trial.statements)
    observed = observed_run(replace(spec, scenario=scenario), _Observer)
    verdict, reactions, cause = observed.verdict, observed.observer.reactions, observed.verdict.cause
    failure = None
    if cause:
        details = [*map(str, verdict.failures), *verdict.describe_findings((VIOLATION, WARNING))]
        failure = Failure(
            trial.number, trial.fault, trial.moment, str(cause), scenario.text(), details, observed.output, spec.corner
        )
    run = Run(
        number=trial.number,
        fault=trial.fault,
        column=trial.column,
        moment=trial.moment,
        failure=group_key(cause) if cause else "",
        read_after=reactions.read_after,
        held_after=None if cause else _held_after(swept, verdict, reactions.injected_at),
        corner=spec.corner,
        steps=trial.statements,
        reason=str(cause or ""),
    )
    if not cause:
        is_endless = spec.until is not None and clean_end - verdict.start >= spec.until
        run = run._replace(
            gave_up=is_endless and verdict.ending is not None and verdict.ending.why is Why.EXITED,
            warnings=tuple(sorted({each.rule for each in verdict.findings if each.kind == WARNING})),
        )
    notices = [f"{each.chip}: {each.message}" for each in verdict.findings if each.kind == NOTICE]
    end = min(clean_end, verdict.start + verdict.lasted)
    has_met_the_fault = reactions.injected_at is not None and reactions.injected_at < end
    fingerprint = observed.observer.fingerprint.before(end) if has_met_the_fault else None
    lines = verdict.ending.lines if verdict.ending else frozenset()
    return Tried(run, failure, reactions.seen, notices, end, fingerprint, observed.observer.meetings.met, lines)


def _held_after(swept: Scenario, verdict: Verdict, injected_at: int | None) -> int | None:
    """Return the time until the last check that had to wait came true for good."""
    checks = {(step.line, step.text) for step in later_steps(swept) if step.IS_CHECK}
    times: list[int] = []
    for step in verdict.steps:
        if injected_at is None or step.held_at is None or (step.line, step.text) not in checks:
            continue
        if step.held_at > step.began or not times:
            times.append(step.held_at - injected_at)
    return max(times, default=None)
