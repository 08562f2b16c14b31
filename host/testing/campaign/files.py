"""A campaign's folder: report.html, report.json, junit.xml, and a scenario for each kind of failure."""

import json
import re
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

from dlpemu.common.errors import DlpemuError, reason
from dlpemu.common.files import MIB, read_json, write_whole
from dlpemu.common.values import printable
from dlpemu.host.runs.scenarios.parser import parse
from dlpemu.host.runs.verdict import FAILED, PASSED, Check, Verdict
from dlpemu.host.testing.campaign.conductor import repeat_command
from dlpemu.host.testing.campaign.page import page
from dlpemu.host.testing.campaign.results import Results, corner_note
from dlpemu.host.testing.junit import begin_junit, write_junit

_OURS = re.compile(r"failure-\d+\.scenario|report\.(html|json)")
_LARGEST_REPORT = 64 * MIB


def begin(folder: Path) -> None:
    """So that a campaign that ends in an error leaves no earlier one's results behind."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in folder.iterdir():
            if _OURS.fullmatch(path.name):
                path.unlink()
    except OSError as error:
        raise DlpemuError(f"cannot write in {folder}: {reason(error)}") from None
    begin_junit(folder / "junit.xml")


def write(folder: Path, results: Results) -> None:
    for name, failure in results.groups().values():
        notes = [failure.cause, failure.reason, repeat_command(results, failure, folder / name)]
        comments = "".join(f"# {printable(note)}\n" for note in notes)  # below, so that lines keep their numbers
        write_whole(folder / name, f"{parse(failure.scenario, name).text(folder)}\n{comments}")
    write_whole(folder / "report.json", json.dumps(results.as_json()) + "\n")
    write_whole(folder / "report.html", page(results))
    write_junit(folder / "junit.xml", _suites(results))


def read(place: Path) -> Results:
    path = place / "report.json" if place.is_dir() else place
    data = read_json(path, _LARGEST_REPORT, "campaign report")
    try:
        return Results.from_json(data)
    except DlpemuError as error:
        raise DlpemuError(f"{path}: {error}") from None


def _suites(results: Results) -> Iterator[Verdict]:
    """One for each fault and corner, with a test case for each moment."""
    groups = results.groups()
    for fault, runs in groupby(sorted(results.runs), key=lambda run: run.fault + corner_note(run.corner)):
        checks = []
        for run in runs:
            message = f"{run.failure}; {groups[run.failure][0]} repeats one like it" if run.failure else ""
            checks.append(Check(run.moment, FAILED if run.failure else PASSED, message))
        yield Verdict(name=fault, checks=tuple(checks))
    if results.interrupted:
        check = Check("the campaign", FAILED, f"only {len(results.runs)} of its {results.planned} runs were made")
        yield Verdict(name=results.name, checks=(check,))
