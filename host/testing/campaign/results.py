"""What a campaign has found. It is the content of report.json, and two parts of it can be merged."""

import re
import sys
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from dlpemu.common.errors import DlpemuError
from dlpemu.common.files import check_version
from dlpemu.common.values import TYPICAL, Report
from dlpemu.host.runs.verdict import Check

FORMAT, VERSION = "dlpemu campaign", 1
_PARTICULARS = re.compile(r"^at \d+\.\d+ s: |(?<![\w.])-?\d[\w.]*(?: [mµn]?[sVA]\b)?")


class Run(NamedTuple):
    number: int
    fault: str
    column: int
    moment: str
    failure: str  # the key of its group; none if it passed
    read_after: int | None  # ns from the fault until the host read about it
    held_after: int | None  # and until the scenario's checks held
    corner: str = TYPICAL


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
    run_options: list[str]  # with which `dlpemu run` repeats a run
    digest: str
    planned: int
    faults: dict[str, str]  # each one's cause
    bus_faults: list[str]
    unmet: list[str]  # faults of buses that nobody used
    runs: list[Run] = field(default_factory=list)
    failures: dict[str, Failure] = field(default_factory=dict)
    reactions: dict[str, list[str]] = field(default_factory=dict)  # by fault
    assumptions: list[str] = field(default_factory=list)
    interrupted: bool = False
    corners: list[str] = field(default_factory=lambda: [TYPICAL])

    @property
    def failed(self) -> int:
        return sum(1 for run in self.runs if run.failure)

    def add(self, run: Run, failure: Failure | None, reactions: list[str], assumptions: list[str]) -> None:
        """In any order, with the same result."""
        self.runs.append(run._replace(failure=sys.intern(run.failure)))
        self._take(run.failure, failure, {run.fault: reactions}, assumptions)

    def merge(self, other: "Results") -> None:
        if (other.digest, other.corners) != (self.digest, self.corners):
            raise DlpemuError("they are not parts of one campaign: the scenario, the options or the clean run differ")
        known = {run.number for run in self.runs}
        self.runs += [run for run in other.runs if run.number not in known]
        self._take("", None, other.reactions, other.assumptions)
        for key, failure in other.failures.items():
            self._take(key, failure, {}, [])
        self.interrupted = len(self.runs) < self.planned

    def groups(self) -> dict[str, tuple[str, Failure]]:
        """Each group's file name and first run, by its key, in the order of those runs."""
        ordered = sorted(self.failures.items(), key=lambda item: item[1].number)
        return {key: (f"failure-{n}.scenario", failure) for n, (key, failure) in enumerate(ordered, 1)}

    def as_json(self) -> Report:
        data = vars(self) | {"runs": [run._asdict() for run in sorted(self.runs)]}
        data["failures"] = {key: {"file": name, **asdict(failure)} for key, (name, failure) in self.groups().items()}
        data["reactions"] = dict(sorted(self.reactions.items()))
        passed = not (self.failed or self.interrupted)
        return {"format": FORMAT, "version": VERSION, "passed": passed, **data}

    @classmethod
    def from_json(cls, data: Any) -> "Results":
        if data.get("format") != FORMAT:
            raise DlpemuError("this is not a campaign's report")
        check_version(data.get("version"), VERSION, "campaign report")
        try:
            data = {"corners": [TYPICAL]} | data
            results = cls(**{name: data[name] for name in cls.__dataclass_fields__})
            results.runs = [Run(**run) for run in data["runs"]]
            kept = Failure.__dataclass_fields__
            results.failures = {
                key: Failure(**{n: each[n] for n in kept if n in each}) for key, each in data["failures"].items()
            }
        except (AttributeError, KeyError, TypeError):
            raise DlpemuError("the campaign's report is damaged") from None
        return results

    def _take(self, key: str, failure: Failure | None, reactions: dict[str, list[str]], assumptions: list[str]) -> None:
        if failure and (key not in self.failures or failure.number < self.failures[key].number):
            self.failures[key] = failure
        for fault, seen in reactions.items():
            self.reactions[fault] = sorted({*self.reactions.get(fault, ()), *seen})
        self.assumptions = sorted({*self.assumptions, *assumptions})


def corner_note(corner: str) -> str:
    return "" if corner == TYPICAL else f" ({corner} corner)"


def group_key(check: Check) -> str:
    """Failures are alike if they differ only in times and measured values. An exit code tells them apart."""
    message = check.message
    if "exited with" not in message:
        message = _PARTICULARS.sub(lambda found: "" if found[0].startswith("at ") else "N", message)
    return f"{check.name}: {message}"
