"""From a scenario with a sweep line to the list of runs."""

import hashlib
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from itertools import takewhile
from random import Random
from typing import NamedTuple

from dlpemu.common.errors import DlpemuError, unknown
from dlpemu.common.values import SECOND, show_time, spell_duration
from dlpemu.emulator.core import host
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.host.bridges.launch import Why
from dlpemu.host.runs.referee import Referee
from dlpemu.host.runs.runner import private_board
from dlpemu.host.runs.scenarios.parser import Scenario
from dlpemu.host.runs.scenarios.pauses import AtExit
from dlpemu.host.runs.scenarios.step import Step
from dlpemu.host.runs.spec import RunSpec
from dlpemu.host.testing.campaign.clean import CleanRuns, refuse_if_untouched
from dlpemu.host.testing.campaign.fingerprint import Fingerprint
from dlpemu.host.testing.campaign.moments import Moment, Moments, Transaction
from dlpemu.host.testing.campaign.runs import CleanRun
from dlpemu.host.testing.coverage import Coverage, Item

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
    spec: RunSpec  # of every run, but for its scenario
    faults: dict[str, str]  # each one's cause
    buses: dict[str, str]  # of those that are a bus's
    moments: Moments
    digest: str  # the same for the same campaign, wherever it is planned
    fingerprint: Fingerprint  # of the clean run
    clean_end: int  # the board time at which that ended, or was asked to
    known: dict[Item, bool]  # all that the runs could meet
    of_the_host: tuple[str, ...] = ()  # the faults that are also injected at each write
    first: int = 0  # the number of its first run, after those of the corners before it

    def trials(self) -> Iterator[Trial]:
        number = self.first
        for fault in self.faults:
            if fault in self.buses:
                row = [_on_bus(fault, each) for each in self.moments.on_buses.get(self.buses[fault], ())]
            else:
                in_writes = self.moments.in_writes if fault in self.of_the_host else []
                row = [self._in_time(fault, moment) for moment in sorted([*self.moments.in_time, *in_writes])]
            for column, (label, delay, inject) in enumerate(row):
                yield Trial(number, fault, column, label, (f"after {spell_duration(delay)}", inject))
                number += 1

    def _in_time(self, fault: str, moment: Moment) -> tuple[str, int, str]:
        assert self.scenario.sweep
        lasting = self.scenario.sweep.lasting
        inject = f"inject {fault}" if lasting is None else f"inject {fault} for {spell_duration(lasting)}"
        return f"+{show_time(moment.delay)}, {moment.label}", moment.delay, inject


def make_plans(scenario: Scenario, spec: RunSpec, corners: Sequence[str], most: int, executor: Executor) -> list[Plan]:
    """Give each corner a clean run and moments of its own, since its times differ."""
    plans, first = [], 0
    for corner in corners:
        plans.append(replace(make_plan(scenario, replace(spec, corner=corner), most, executor), first=first))
        first += sum(1 for _ in plans[-1].trials())
    return plans


def make_plan(scenario: Scenario, spec: RunSpec, most: int, executor: Executor) -> Plan:
    sweep = scenario.sweep
    if not sweep:
        raise DlpemuError(
            f"{scenario.origin} has no sweep line, such as `sweep * for 200ms within 1s`; use `run` for it"
        )
    without_sweep = replace(spec, scenario=scenario.replacing_sweep())
    with private_board(without_sweep) as circuit:
        faults = _chosen_faults(scenario, sweep, circuit)
        buses = {fault: fault.rpartition(".")[0] for fault in faults if fault not in circuit.causes}
        of_the_host = tuple(filter(circuit.is_the_hosts, faults))
        for name in circuit.channels:  # which is not of one message, and begins at a moment as a chip's fault does
            buses.pop(f"{name}.silent", None)
        known = Coverage.of_board(circuit).known
        Referee(circuit, without_sweep)  # which checks every name

    clean_runs = CleanRuns(scenario, spec, most, executor)
    after = sum(step.longest for step in later_steps(scenario))
    window = sweep.within
    if window is None:  # as long as leaves the later steps their time before the program ends
        (clean,) = clean_runs.make(0, times=1)
        window = _end_of(clean, spec) - clean.moments.start - after - 1
        if window <= 0:
            why = "the program ends too soon after it to leave the later steps their time"
            raise DlpemuError(f"{scenario.origin}:{sweep.line}: {why}; give the sweep a `within`, or a later --until")
    clean, again = clean_runs.make(window, times=2)
    if differences := set(clean.milestones) ^ set(again.milestones):
        why = "its threads may race, or it may use random numbers or a peer outside it"
        raise DlpemuError(
            f"the clean run differs when it is repeated, first at {show_time(min(differences)[0])}: {why}"
        )
    if spec.until is None:
        spec = replace(spec, deadline=2 * clean.verdict.lasted + after + (sweep.lasting or 0) + _TIME_TO_RECOVER)
    steps = [step.text for step in scenario.steps]
    rules = sorted(scenario.allowed), sorted(scenario.forbidden), spec.strict, sorted(spec.allow), spec.until
    digest = hashlib.sha256(repr((steps, *rules, faults, clean.moments, clean.milestones[-1])).encode())
    plan = Plan(
        scenario=clean_runs.with_lasting_checks(window),
        spec=spec,
        faults=faults,
        buses=buses,
        moments=clean.moments,
        digest=digest.hexdigest()[:16],
        fingerprint=clean.fingerprint,
        clean_end=_end_of(clean, spec),
        known=known,
        of_the_host=of_the_host,
    )
    if any(plan.trials()):
        refuse_if_untouched(clean.verdict)
    return plan


def later_steps(scenario: Scenario) -> list[Step]:
    """Return the steps between the sweep and the program's end."""
    assert scenario.sweep
    later = scenario.steps[scenario.steps.index(scenario.sweep) + 1 :]
    return list(takewhile(lambda step: not isinstance(step, AtExit), later))


def _end_of(clean: CleanRun, spec: RunSpec) -> int:
    """Return the board time at which the program exited, or was asked to."""
    ending = clean.verdict.ending
    was_asked = ending and ending.why is Why.UNTIL
    return clean.verdict.start + (spec.until if was_asked and spec.until is not None else clean.verdict.lasted)


def _chosen_faults(scenario: Scenario, sweep: Step, circuit: Circuit) -> dict[str, str]:
    known = {fault["name"]: fault["doc"] for fault in circuit.faults.report()}
    chosen = set()
    for word in sweep.words:
        pattern = word.lower().replace("-", "_").replace("[", "[[]")
        names = [name for name in known if pattern.startswith(f"{host.NAME}.") or not circuit.is_the_hosts(name)]
        if not (found := {name for name in names if fnmatchcase(name.lower(), pattern)}):
            raise DlpemuError(f"{scenario.origin}:{sweep.line}: {unknown('fault', word, known)}")
        chosen |= found
    return {name: doc for name, doc in known.items() if name in chosen}


def _on_bus(fault: str, transaction: Transaction) -> tuple[str, int, str]:
    """Which byte and bit it hits is drawn by lot, the same in every campaign."""
    lot = Random(f"{fault} {transaction.number}")
    match fault.rpartition(".")[2]:
        case "flip" | "corrupted":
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
