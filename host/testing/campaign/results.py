"""What a campaign has found. It is the content of report.json, and two parts of it can be merged."""

import re
import sys
from collections import Counter
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from dlpemu.common.errors import DlpemuError
from dlpemu.common.files import check_version
from dlpemu.common.quoting import for_the_shell
from dlpemu.common.values import TYPICAL, Report
from dlpemu.host.runs.verdict import Check
from dlpemu.host.testing.coverage import Coverage

FORMAT, VERSION = "dlpemu campaign", 1
_PARTICULARS = re.compile(r"^at \d+\.\d+ s: |(?<![\w.])-?\d[\w.]*(?: [mµn]?[sVA]\b)?")
Group = tuple[str, str]  # a kind of failure, and the fault that brought it


class Run(NamedTuple):
    number: int
    fault: str
    column: int
    moment: str
    failure: str  # its kind; none if it passed
    read_after: int | None  # ns from the fault until the host read about it
    held_after: int | None  # and until the scenario's checks held
    corner: str = TYPICAL
    steps: tuple[str, ...] = ()  # that take the sweep's place
    reason: str = ""  # the failed check, with its own times and values
    no_effect: bool = False  # it passed, and neither the chips nor the host did other than with no fault
    gave_up: bool = False  # it passed, but exited, where with no fault it runs until --until
    warnings: tuple[str, ...] = ()  # the rules of those that it drew, if it passed


class Control(NamedTuple):
    """A run in which the host was frozen from the fault on."""

    fault: str
    moment: str
    passed: bool


@dataclass
class Failure:
    """The first run of a group of like ones."""

    number: int
    fault: str
    moment: str
    reason: str
    scenario: str  # text, whose board's path is absolute
    details: list[str]
    output: str
    corner: str = TYPICAL

    @property
    def cause(self) -> str:
        return f"{self.fault} at {self.moment}{corner_note(self.corner)}"


@dataclass
class Results:
    name: str
    command: list[str]
    run_options: list[str]  # with which `dlpemu run` repeats a run at the first corner, but for --corner
    digest: str
    planned: int
    faults: dict[str, str]  # each one's cause
    bus_faults: list[str]
    unmet: list[str]  # faults of buses that nobody used
    runs: list[Run] = field(default_factory=list)
    failures: dict[Group, Failure] = field(default_factory=dict)
    reactions: dict[str, list[str]] = field(default_factory=dict)  # by fault, at any corner
    assumptions: list[str] = field(default_factory=list)
    interrupted: bool = False
    corners: list[str] = field(default_factory=lambda: [TYPICAL])
    # The reports of dlpemu 0.1 lack the rest.
    program: list[str] = field(default_factory=list)  # the command, with a digest in place of each file's name
    folder: str = ""  # the working folder
    scenario: str = ""  # text, with its sweep
    options_by_corner: dict[str, list[str]] = field(default_factory=dict)
    reactions_by_corner: dict[str, dict[str, list[str]]] = field(default_factory=dict)
    controls: list[Control] = field(default_factory=list)
    coverage: Coverage = field(default_factory=Coverage)

    @property
    def failed(self) -> int:
        return sum(1 for run in self.runs if run.failure)

    @property
    def no_effect(self) -> int:
        return sum(1 for run in self.runs if run.no_effect)

    @property
    def is_blind(self) -> bool:
        """Whether the scenario passed a frozen host each time."""
        return bool(self.controls) and all(control.passed for control in self.controls)

    def caveats(self) -> list[str]:
        """Say what the passes do not show. The console, the page and JUnit all give these."""
        caveats = []
        if not self.runs and not self.interrupted:
            caveats.append(f"This shard is empty: none of the campaign's {self.planned} runs falls to it.")
        if self.is_blind:
            caveats.append(
                "This scenario cannot tell a dead host from a good one: it also passed each of"
                f" {len(self.controls)} control runs in which the host was frozen from the fault on."
            )
        if self.no_effect:
            caveats.append(
                f"In {self.no_effect} of the runs that passed, the fault had no effect:"
                " neither the chips nor the host did anything different."
            )
        if gave_up := [run for run in self.runs if run.gave_up]:
            caveats.append(
                f"The program exited by itself in {_some(gave_up)} that passed."
                " With no fault it runs until it is told to end."
            )
        for rule in sorted({rule for run in self.runs for rule in run.warnings}):
            drew_it = [run for run in self.runs if rule in run.warnings]
            caveats.append(f"The warning {rule} was given in {_some(drew_it)} that passed.")
        if self.unmet:
            caveats.append(f"Faults that were never tried, as nothing used their bus in the sweep: {len(self.unmet)}.")
        return caveats

    def add(self, run: Run, failure: Failure | None, reactions: list[str], assumptions: list[str]) -> None:
        """Take in one run. Any order gives the same result."""
        self.runs.append(run._replace(failure=sys.intern(run.failure)))
        if failure:
            self._add_failure((run.failure, run.fault), failure)
        self._add_reactions(run.corner, {run.fault: reactions})
        self.assumptions = sorted({*self.assumptions, *assumptions})

    def conflict(self, other: "Results") -> str:
        """Say why the two are not parts of one campaign, if they are not."""
        if self.program and other.program and self.program != other.program:
            if self.command == other.command:
                return f"they ran different programs: two builds of {for_the_shell(self.command)}"
            return f"they ran different programs: {for_the_shell(self.command)} and {for_the_shell(other.command)}"
        if (other.digest, other.corners) != (self.digest, self.corners):
            return "they are not parts of one campaign: the scenario, the options or the clean run differ"
        known = {run.number: run for run in self.runs}
        for run in other.runs:
            if run.number in known and known[run.number].failure != run.failure:
                results = " in one and ".join(each.failure or "passed" for each in (known[run.number], run))
                return f"both have run {run.number}, with different results: {results} in the other"
        if not (self.program and other.program) and self.command != other.command:
            return f"they ran different programs: {for_the_shell(self.command)} and {for_the_shell(other.command)}"
        return ""

    def merge(self, other: "Results") -> None:
        known = {run.number for run in self.runs}
        self.runs += [run for run in other.runs if run.number not in known]
        for group, failure in other.failures.items():
            self._add_failure(group, failure)
        for corner, reactions in (other.reactions_by_corner or {"": other.reactions}).items():
            self._add_reactions(corner, reactions)
        self.assumptions = sorted({*self.assumptions, *other.assumptions})
        self.coverage.merge(other.coverage)
        self.controls = max(self.controls, other.controls, key=len)
        self.interrupted = len(self.runs) < self.planned

    def groups(self) -> dict[Group, tuple[str, Failure]]:
        """Return each group's file name and first run, in the order of those runs."""
        ordered = sorted(self.failures.items(), key=lambda item: item[1].number)
        return {group: (f"failure-{n}.scenario", failure) for n, (group, failure) in enumerate(ordered, 1)}

    def group_of(self, run: Run) -> Group:
        """Find a failed run's group. dlpemu 0.1 kept one for each kind of failure, whatever the fault."""
        own = run.failure, run.fault
        return own if own in self.failures else next(group for group in self.failures if group[0] == run.failure)

    def reactions_at(self, corner: str) -> dict[str, list[str]]:
        return self.reactions_by_corner.get(corner, self.reactions)

    def options_at(self, corner: str) -> list[str]:
        if corner in self.options_by_corner:
            return self.options_by_corner[corner]
        return [*self.run_options, *(() if corner == TYPICAL else ("--corner", corner))]

    def as_json(self) -> Report:
        """Key each group by its kind of failure, with the fault too where several brought that kind."""
        shared = Counter(kind for kind, _ in self.failures)
        keys = {(kind, fault): kind if shared[kind] == 1 else f"{kind} ({fault})" for kind, fault in self.failures}
        data = vars(self) | {"controls": [control._asdict() for control in self.controls]}
        data["coverage"] = self.coverage.as_json()
        data["runs"] = [
            run._asdict() | {"failure": keys[self.group_of(run)] if run.failure else ""} for run in sorted(self.runs)
        ]
        data["failures"] = {
            keys[group]: {"file": name, "kind": group[0], **asdict(failure)}
            for group, (name, failure) in self.groups().items()
        }
        data["reactions"] = dict(sorted(self.reactions.items()))
        data["reactions_by_corner"] = {
            corner: dict(sorted(reactions.items())) for corner, reactions in sorted(self.reactions_by_corner.items())
        }
        passed = not (self.failed or self.interrupted)
        return {"format": FORMAT, "version": VERSION, "passed": passed, "caveats": self.caveats(), **data}

    @classmethod
    def from_json(cls, data: Any) -> "Results":
        if data.get("format") != FORMAT:
            raise DlpemuError("this is not a campaign's report")
        check_version(data.get("version"), VERSION, "campaign report")
        try:
            results = cls(**{name: data[name] for name in cls.__dataclass_fields__ if name in data})
            kinds = {"": ""} | {key: each.get("kind", key) for key, each in data["failures"].items()}
            results.runs = [
                Run(
                    **run
                    | {"failure": kinds[run["failure"]]}
                    | {key: tuple(run.get(key, ())) for key in ("steps", "warnings")}
                )
                for run in data["runs"]
            ]
            kept = Failure.__dataclass_fields__
            results.failures = {
                (kinds[key], each["fault"]): Failure(**{name: each[name] for name in kept if name in each})
                for key, each in data["failures"].items()
            }
            results.controls = [Control(**control) for control in data.get("controls", ())]
            results.coverage = Coverage.from_json(data.get("coverage", {}))
        except (AttributeError, KeyError, TypeError):
            raise DlpemuError("the campaign's report is damaged") from None
        return results

    def _add_failure(self, group: Group, failure: Failure) -> None:
        if group not in self.failures or failure.number < self.failures[group].number:
            self.failures[group] = failure

    def _add_reactions(self, corner: str, reactions: dict[str, list[str]]) -> None:
        for known in (self.reactions, *([self.reactions_by_corner.setdefault(corner, {})] if corner else [])):
            for fault, seen in reactions.items():
                known[fault] = sorted({*known.get(fault, ()), *seen})


def _some(runs: list[Run]) -> str:
    first = min(run.number for run in runs)
    return f"{len(runs)} runs (the first is number {first})" if runs[1:] else f"one run (number {first})"


def corner_note(corner: str) -> str:
    return "" if corner == TYPICAL else f" ({corner} corner)"


def group_key(check: Check) -> str:
    """Name a failure's kind. Two are alike if they differ only in times and measured values, but not exit codes."""
    message = check.message
    if not check.is_exact:
        message = _PARTICULARS.sub(lambda found: "" if found[0].startswith("at ") else "N", message)
    return f"{check.name}: {message}"
