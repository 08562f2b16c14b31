"""A campaign's folder: report.html, report.json, junit.xml, and a scenario for each kind of failure."""

import json
import re
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

from dlpemu.common.errors import DlpemuError, reason
from dlpemu.common.files import MIB, read_json, remove_stale, write_whole
from dlpemu.common.quoting import for_the_shell
from dlpemu.common.values import printable
from dlpemu.host.runs.scenarios.parser import parse
from dlpemu.host.runs.spec import run_command
from dlpemu.host.runs.verdict import FAILED, PASSED, SKIPPED, Check, Verdict
from dlpemu.host.testing.campaign.page import page
from dlpemu.host.testing.campaign.repeating import repeat_command
from dlpemu.host.testing.campaign.results import Failure, Results, Run, corner_note
from dlpemu.host.testing.junit import begin_junit, write_junit

_OURS = re.compile(r"(failure|run)-\d+\.scenario|report\.(html|json)")
_LARGEST_REPORT = 64 * MIB


def begin(folder: Path, keep_data: bool = False) -> None:
    """Clear the folder, so that a command that ends in an error leaves no earlier one's results behind."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in folder.iterdir():
            if _OURS.fullmatch(path.name) and not (keep_data and path.name == "report.json"):
                remove_stale(path)
    except OSError as error:
        raise DlpemuError(f"cannot write in {folder}: {reason(error)}") from None
    begin_junit(folder / "junit.xml")


def write(folder: Path, results: Results) -> None:
    for name, failure in results.groups().values():
        notes = _notes(folder, name, results, failure)
        comments = "".join(f"# {printable(note)}\n" for note in notes)  # below, so that lines keep their numbers
        write_whole(folder / name, f"{parse(failure.scenario, name).text(folder)}\n{comments}")
    write_whole(folder / "report.json", json.dumps(results.as_json()) + "\n")
    write_whole(folder / "report.html", page(results, folder))
    write_junit(folder / "junit.xml", _suites(results, folder))


def read(place: Path) -> Results:
    path = place / "report.json" if place.is_dir() else place
    data = read_json(path, _LARGEST_REPORT, "campaign report")
    try:
        return Results.from_json(data)
    except DlpemuError as error:
        raise DlpemuError(f"{path}: {error}") from None


def _notes(folder: Path, name: str, results: Results, failure: Failure) -> list[str]:
    """End a failure's scenario with the commands that repeat it. One that needs several lines cannot stand there."""
    notes = [failure.cause, failure.reason, "To repeat it:", repeat_command(folder, failure.number)]
    plain = for_the_shell(run_command(results.options_at(failure.corner), folder.absolute() / name, results.command))
    return notes if "\n" in plain else [*notes, "or, from the campaign's working folder:", plain]


def _suites(results: Results, folder: Path) -> Iterator[Verdict]:
    """Make a suite for each fault and corner, with a case for each moment, and one for the campaign as a whole."""
    for fault, runs in groupby(sorted(results.runs), key=lambda run: run.fault + corner_note(run.corner)):
        yield Verdict(name=fault, checks=tuple(_case(run, folder) for run in runs))
    for fault in results.unmet:
        yield Verdict(name=fault, checks=(Check("never tried", SKIPPED, "nothing used its bus during the sweep"),))
    whole = [Check(f"caveat {number}", SKIPPED, caveat) for number, caveat in enumerate(results.caveats(), 1)]
    if results.interrupted:
        whole.append(Check("the campaign", FAILED, f"only {len(results.runs)} of its {results.planned} runs were made"))
    if whole:
        yield Verdict(name=results.name, checks=tuple(whole))


def _case(run: Run, folder: Path) -> Check:
    if run.failure:
        how = f"To repeat it: {repeat_command(folder, run.number)}"
        return Check(run.moment, FAILED, f"{run.reason or run.failure}. {how}")
    if run.no_effect:
        return Check(run.moment, SKIPPED, "the fault had no effect: neither chips nor host did anything different")
    return Check(run.moment, PASSED)
