"""Handing a plan's runs to an executor, and collecting what comes back."""

import shlex
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import replace
from itertools import islice
from pathlib import Path

from dlpemu.common.values import TYPICAL
from dlpemu.emulator.core.findings import NOTICE, VIOLATION, WARNING
from dlpemu.host.runs.scenarios.parser import Scenario
from dlpemu.host.runs.spec import RunSpec, run_command
from dlpemu.host.runs.verdict import Verdict
from dlpemu.host.testing.campaign.plan import Plan, Trial, later_steps
from dlpemu.host.testing.campaign.reactions import Reactions
from dlpemu.host.testing.campaign.results import Failure, Results, Run, group_key
from dlpemu.host.testing.campaign.runs import observed_run

Tried = tuple[Run, Failure | None, list[str], list[str]]  # as Results.add takes it


def no_results(plans: Sequence[Plan]) -> Results:
    plan, met = plans[0], {trial.fault for each in plans for trial in each.trials()}
    return Results(
        name=plan.scenario.origin,
        command=list(plan.spec.command),
        run_options=replace(plan.spec, corner=TYPICAL).options(),
        digest="-".join(each.digest for each in plans),
        planned=sum(1 for each in plans for _ in each.trials()),
        faults=plan.faults,
        bus_faults=list(plan.buses),
        unmet=[fault for fault in plan.faults if fault not in met],
        corners=[each.spec.corner for each in plans],
    )


def conduct(
    trials: Iterator[tuple[Plan, Trial]], executor: Executor, at_once: int, results: Results, on_run: Callable[[], None]
) -> None:
    """Only a few are submitted at a time, so that memory does not grow with their number."""
    under_way: set[Future[Tried]] = set()
    try:
        while True:
            for plan, trial in islice(trials, at_once - len(under_way)):
                under_way.add(executor.submit(try_one, plan.spec, plan.scenario, trial))
            if not under_way:
                return
            done, under_way = wait(under_way, return_when=FIRST_COMPLETED)
            for future in done:
                results.add(*future.result())
                on_run()
    finally:
        for future in under_way:
            future.cancel()


def try_one(spec: RunSpec, swept: Scenario, trial: Trial) -> Tried:
    scenario = swept.replacing_sweep(*trial.statements)
    observed = observed_run(replace(spec, scenario=scenario), Reactions)
    verdict, seen = observed.verdict, observed.observer.summary()
    failure, key, held_after = None, "", None
    if cause := verdict.cause:
        details = [*map(str, verdict.failures), *verdict.describe_findings((VIOLATION, WARNING))]
        key = group_key(cause)
        failure = Failure(
            trial.number, trial.fault, trial.moment, str(cause), scenario.text(), details, observed.output, spec.corner
        )
    elif seen["injected_at"] is not None:
        held_after = _held_after(swept, verdict, seen["injected_at"])
    notices = [f"{each.chip}: {each.message}" for each in verdict.findings if each.kind == NOTICE]
    run = Run(trial.number, trial.fault, trial.column, trial.moment, key, seen["read_after"], held_after, spec.corner)
    return run, failure, seen["reactions"], notices


def _held_after(swept: Scenario, verdict: Verdict, injected_at: int) -> int | None:
    """Return the time until the last check that had to wait came true; not the time for which it then had to last."""
    checks = {(step.line, step.text): step for step in later_steps(swept) if step.IS_CHECK}
    times: list[int] = []
    for timing in verdict.steps:
        if step := checks.get((timing.line, timing.text)):
            held_at = timing.ended - (step.lasting or 0)
            if held_at > timing.began or not times:
                times.append(held_at - injected_at)
    return max(times, default=None)


def repeat_command(results: Results, failure: Failure, scenario: Path | str) -> str:
    corner = [] if results.corners == [TYPICAL] else ["--corner", failure.corner]
    return shlex.join(run_command([*results.run_options, *corner], scenario, results.command))
