"""From a scenario with a sweep line to the list of runs."""

import hashlib
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from itertools import takewhile
from random import Random
from typing import NamedTuple

from dlpemu.common.errors import DlpemuError, unknown
from dlpemu.common.values import SECOND, TYPICAL, parse_duration, show_time
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.host.runs.referee import Referee
from dlpemu.host.runs.scenarios.parser import AT_EXIT, Scenario, Step
from dlpemu.host.runs.verdict import FAILED
from dlpemu.host.testing.campaign.moments import Moment, Moments, Transaction
from dlpemu.host.testing.campaign.runs import Outcome, Setup, board_for, clean_run

MAX_MOMENTS = 1000
_TIME_TO_RECOVER = 10 * SECOND  # beyond twice the clean run and the scenario's own times, before we call it a hang


class Trial(NamedTuple):
    """One fault at one moment."""

    number: int
    fault: str
    column: int  # the moment's place in its row, from 0
    moment: str
    statements: tuple[str, str]  # that take the sweep's place


@dataclass
class Plan:
    scenario: Scenario
    setup: Setup
    faults: dict[str, str]  # each one's cause
    buses: dict[str, str]  # of those that are a bus's
    moments: Moments
    digest: str  # the same for the same campaign, wherever it is planned
    first: int = 0  # the number of its first run, after those of the corners before it

    def trials(self) -> Iterator[Trial]:
        number = self.first
        for fault in self.faults:
            if fault in self.buses:
                row = [_on_bus(fault, each) for each in self.moments.on_buses.get(self.buses[fault], ())]
            else:
                row = [self._in_time(fault, moment) for moment in self.moments.in_time]
            for column, (label, delay, inject) in enumerate(row):
                yield Trial(number, fault, column, label, (f"after {_exactly(delay)}", inject))
                number += 1

    def _in_time(self, fault: str, moment: Moment) -> tuple[str, int, str]:
        assert self.scenario.sweep
        lasting = self.scenario.sweep.lasting
        inject = f"inject {fault}" if lasting is None else f"inject {fault} for {_exactly(lasting)}"
        return f"+{show_time(moment.delay)}, {moment.label}", moment.delay, inject


def make_plans(scenario: Scenario, setup: Setup, corners: Sequence[str], most: int, executor: Executor) -> list[Plan]:
    """Each corner has a clean run and moments of its own, since its times differ."""
    plans, first = [], 0
    for corner in corners:
        at_corner = replace(setup, board_options=setup.board_options | {"corner": corner})
        plans.append(replace(make_plan(scenario, at_corner, most, executor), first=first))
        first += sum(1 for _ in plans[-1].trials())
    return plans


def make_plan(scenario: Scenario, setup: Setup, most: int, executor: Executor) -> Plan:
    sweep = scenario.sweep
    if not sweep:
        raise DlpemuError(
            f"{scenario.origin} has no sweep line, such as `sweep * for 200ms within 1s`; use `run` for it"
        )
    with closing(board_for(setup, scenario)) as circuit:
        faults = _chosen_faults(scenario, sweep, circuit)
        buses = {fault: fault.rpartition(".")[0] for fault in faults if fault not in circuit.causes}
        Referee(circuit, scenario.replacing_sweep(), setup.strict, beside_program=True)  # which checks every name

    def run_clean(window: int, times: int) -> list[tuple[Outcome, Moments, list[str]]]:
        waiting = scenario.replacing_sweep(f"after {window}ns")
        runs = [executor.submit(clean_run, setup, waiting, sweep.line, most) for _ in range(times)]
        results = [run.result() for run in runs]
        for outcome, _, _ in results:
            _refuse_if_failed(outcome, setup)
        return results

    after = _time_after(scenario, sweep)
    window = sweep.within
    if window is None:  # as long as leaves the later steps their time before the program ends
        ((outcome, moments, _),) = run_clean(0, times=1)
        window = outcome.report["start"] + outcome.lasted - moments.start - after - 1
        if window <= 0:
            why = "the program ends too soon after it to leave the later steps their time"
            raise DlpemuError(f"{scenario.origin}:{sweep.line}: {why}; give the sweep a `within`, or a later --until")
    (outcome, moments, milestones), (_, _, again) = run_clean(window, times=2)
    if milestones != again:
        time = min(int(each.split()[0]) for each in set(milestones) ^ set(again))
        why = "its threads may race, or it may use random numbers or a peer outside it"
        raise DlpemuError(f"the clean run differs when it is repeated, first at {show_time(time)}: {why}")
    if setup.launch.until is None:
        limit = 2 * outcome.lasted + after + (sweep.lasting or 0) + _TIME_TO_RECOVER
        setup = replace(setup, launch=replace(setup.launch, until=limit), until_means_a_hang=True)
    steps = [step.text for step in scenario.steps]
    facts = (steps, sorted(scenario.allowed), sorted(scenario.forbidden), setup.strict, faults, moments, milestones[-1])
    return Plan(scenario, setup, faults, buses, moments, hashlib.sha256(repr(facts).encode()).hexdigest()[:16])


def later_steps(scenario: Scenario) -> list[Step]:
    """Those between the sweep and the program's end."""
    assert scenario.sweep
    return list(
        takewhile(lambda step: step.verb != AT_EXIT, scenario.steps[scenario.steps.index(scenario.sweep) + 1 :])
    )


def _time_after(scenario: Scenario, sweep: Step) -> int:
    """The longest that the later steps can take."""
    return sum(
        parse_duration(" ".join(step.words)) if step.verb == "advance" else (step.within or 0) + (step.lasting or 0)
        for step in later_steps(scenario)
    )


def _chosen_faults(scenario: Scenario, sweep: Step, circuit: Circuit) -> dict[str, str]:
    known = {fault["name"]: fault["doc"] for fault in circuit.faults.report()}
    chosen = set()
    for word in sweep.words:
        pattern = word.lower().replace("-", "_").replace("[", "[[]")
        if not (found := {name for name in known if fnmatchcase(name.lower(), pattern)}):
            raise DlpemuError(f"{scenario.origin}:{sweep.line}: {unknown('fault', word, known)}")
        chosen |= found
    return {name: doc for name, doc in known.items() if name in chosen}


def _refuse_if_failed(outcome: Outcome, setup: Setup) -> None:
    if outcome.timed_out and setup.launch.until is None:
        raise DlpemuError(
            "the clean run did not end in time; give --until for a program that never exits, or --timeout"
        )
    failed = [check for check in outcome.report["checks"] if check["result"] == FAILED]
    if failed:
        # The steps that a program left unmet follow from its end, so that is the reason if there is one.
        causes = [check for check in failed if check["name"] == "the program"] or failed
        reasons = "; ".join(f"{check['name']}: {check['message']}" for check in causes)
        last_words = outcome.output.strip().rpartition("\n")[2][:200]
        said = f" (its last words: {last_words})" if last_words else ""
        where = "" if setup.corner == TYPICAL else f" at the {setup.corner} corner"
        raise DlpemuError(f"the clean run, with no fault, fails{where}: {reasons}{said}")


def _on_bus(fault: str, transaction: Transaction) -> tuple[str, int, str]:
    """Which byte and bit it hits is drawn by lot, the same in every campaign."""
    lot = Random(f"{fault} {transaction.number}")
    match fault.rpartition(".")[2]:
        case "flip":
            options = f" byte={lot.randrange(transaction.sent or 1)} bit={lot.randrange(8)}"
        case "flip_reply":
            options = f" byte={lot.randrange(transaction.received or 1)} bit={lot.randrange(8)}"
        case "cut":
            options = f" byte={lot.randrange(transaction.sent or 1)}"
        case "stuck":
            options = f" level={lot.choice(('low', 'high'))}"
        case _:
            options = ""
    return f"transaction {transaction.number}", transaction.delay, f"inject {fault} nth={transaction.nth}{options}"


def _exactly(nanoseconds: int) -> str:
    for unit, size in (("s", SECOND), ("ms", 1_000_000), ("us", 1000)):
        if nanoseconds % size == 0:
            return f"{nanoseconds // size}{unit}"
    return f"{nanoseconds}ns"
