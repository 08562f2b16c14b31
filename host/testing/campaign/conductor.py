"""Handing a plan's runs to an executor, and collecting what comes back."""

import os
import shlex
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from itertools import islice
from pathlib import Path

from dlpemu.common.values import TYPICAL, Report
from dlpemu.emulator.core.findings import NOTICE
from dlpemu.host.runs.scenarios.parser import Scenario
from dlpemu.host.runs.verdict import FAILED, describe_findings
from dlpemu.host.testing.campaign.plan import Plan, Trial, later_steps
from dlpemu.host.testing.campaign.results import Failure, Results, Run, group_key
from dlpemu.host.testing.campaign.runs import Setup, faulty_run

Tried = tuple[Run, Failure | None, list[str], list[str]]  # as Results.add takes it


def no_results(plans: Sequence[Plan]) -> Results:
    plan, met = plans[0], {trial.fault for each in plans for trial in each.trials()}
    return Results(
        name=plan.scenario.origin,
        command=list(plan.setup.command),
        run_options=_run_options(plan.setup),
        digest="-".join(each.digest for each in plans),
        planned=sum(1 for each in plans for _ in each.trials()),
        faults=plan.faults,
        bus_faults=list(plan.buses),
        unmet=[fault for fault in plan.faults if fault not in met],
        corners=[each.setup.corner for each in plans],
    )


def conduct(
    trials: Iterator[tuple[Plan, Trial]], executor: Executor, at_once: int, results: Results, on_run: Callable[[], None]
) -> None:
    """Only a few are submitted at a time, so that memory does not grow with their number."""
    under_way: set[Future[Tried]] = set()
    try:
        while True:
            for plan, trial in islice(trials, at_once - len(under_way)):
                under_way.add(executor.submit(try_one, plan.setup, plan.scenario, trial))
            if not under_way:
                return
            done, under_way = wait(under_way, return_when=FIRST_COMPLETED)
            for future in done:
                results.add(*future.result())
                on_run()
    finally:
        for future in under_way:
            future.cancel()


def try_one(setup: Setup, swept: Scenario, trial: Trial) -> Tried:
    scenario = swept.replacing_sweep(*trial.statements)
    outcome, seen = faulty_run(setup, scenario)
    report = outcome.report
    failed = [check for check in report["checks"] if check["result"] == FAILED]
    failure, key, held_after = None, "", None
    if failed:
        # The steps that a program left unmet follow from its end, so that is the reason if there is one.
        first = next((check for check in failed if check["name"] == "the program"), failed[0])
        details = [f"{check['name']}: {check['message']}" for check in failed]
        details += describe_findings(report | {"findings": [f for f in report["findings"] if f["kind"] != NOTICE]})
        reason, key = f"{first['name']}: {first['message']}", group_key(first)
        failure = Failure(
            trial.number, trial.fault, trial.moment, reason, scenario.text(), details, outcome.output, setup.corner
        )
    elif seen["injected_at"] is not None:
        held_after = _held_after(swept, report, seen["injected_at"])
    notices = [f"{each['chip']}: {each['message']}" for each in report["findings"] if each["kind"] == NOTICE]
    run = Run(trial.number, trial.fault, trial.column, trial.moment, key, seen["read_after"], held_after, setup.corner)
    return run, failure, seen["reactions"], notices


def _held_after(swept: Scenario, report: Report, injected_at: int) -> int | None:
    """Until the last check that had to wait came true; not the time for which it then had to last."""
    checks = {(step.line, step.text): step for step in later_steps(swept) if step.verb == "expect"}
    times: list[int] = []
    for timing in report["steps"]:
        if step := checks.get((timing["line"], timing["text"])):
            held_at = timing["ended"] - (step.lasting or 0)
            if held_at > timing["began"] or not times:
                times.append(held_at - injected_at)
    return max(times, default=None)


def _run_options(setup: Setup) -> list[str]:
    launch, board = setup.launch, setup.board_options
    options = [os.fspath(board["board"])] if board.get("board") else []
    options += ["--clock", "program"]
    if launch.until is not None and not setup.until_means_a_hang:
        options += ["--until", f"{launch.until / 1e9:.12g}s"]
    if launch.timeout is not None:
        options += ["--timeout", f"{launch.timeout / 1e9:.12g}s"]
    if setup.strict:
        options.append("--strict")
    if not launch.nodes:
        options.append("--no-nodes")
    if launch.sysroot:
        options += ["--sysroot", str(launch.sysroot)]
    for overlay in board.get("overlay") or ():
        options += ["--overlay", os.fspath(overlay)]
    return options


def repeat_command(results: Results, failure: Failure, scenario: Path | str) -> str:
    corner = [] if results.corners == [TYPICAL] else ["--corner", failure.corner]
    return shlex.join(
        ["dlpemu", "run", *results.run_options, *corner, "--scenario", str(scenario), "--", *results.command]
    )
