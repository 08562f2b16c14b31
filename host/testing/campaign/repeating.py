"""The commands that make one of a campaign's runs again."""

import os
from pathlib import Path

from dlpemu.common.errors import DlpemuError
from dlpemu.common.quoting import for_the_shell
from dlpemu.host.runs.scenarios.parser import Scenario, parse
from dlpemu.host.testing.campaign.results import Results, Run


def find_run(results: Results, number: int) -> Run:
    if run := next((run for run in results.runs if run.number == number), None):
        return run
    if 0 <= number < results.planned:
        raise DlpemuError(f"run {number} is not in this report: it fell to another shard, or was never made")
    raise DlpemuError(f"there is no run {number}: the campaign's are numbered 0 to {results.planned - 1}")


def scenario_of(results: Results, run: Run) -> Scenario:
    if run.steps:
        return parse(results.scenario, results.name).replacing_sweep(*run.steps)
    if first := next((failure for failure in results.failures.values() if failure.number == run.number), None):
        return parse(first.scenario, results.name)
    raise DlpemuError("this report is from dlpemu 0.1, which kept only the first run of each kind of failure")


def repeat_command(folder: Path, number: int) -> str:
    """Return what repeats a run from any working folder."""
    return for_the_shell(["dlpemu", "repeat", os.path.abspath(folder), str(number)])
