"""The command that plays scenarios with no program."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from dlpemu.common.values import Report
from dlpemu.host.shell import show
from dlpemu.host.shell.options import PATH, corner_option, overlay_option, reports
from dlpemu.host.shell.serving import start_board

strict_option = click.option("--strict", is_flag=True, help="Fail on any violation that a scenario does not allow.")
junit_option = click.option("--junit", type=PATH, metavar="FILE", help="Write the result as JUnit XML.")


def _show_tests(report: Report) -> None:
    for name in report.get("shipped", ()):
        show.line(name)
    for each in report.get("scenarios", ()):
        show.line(f"{'passed' if each['passed'] else 'FAILED'}  {each['name']}")
        show.verdict(each)


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1)
@click.option("--board", help="Use this board, whichever the scenarios name.")
@overlay_option
@corner_option
@strict_option
@junit_option
@click.option("--trace", type=PATH, metavar="FILE", help="Record the one scenario's run here.")
@click.option("--list", "listing", is_flag=True, help="List the shipped scenarios, whose names FILE also takes.")
@reports(_show_tests, failed=lambda report: not report.get("passed", True))
def test(
    files: tuple[str, ...], board: str | None, strict: bool, junit: Path | None, listing: bool, **options: Any
) -> Report:
    """Play each scenario on a fresh board, on the manual clock."""
    from dlpemu.host.runs.referee import Referee
    from dlpemu.host.runs.scenarios.parser import read_scenario, shipped
    from dlpemu.host.testing.junit import begin_junit, write_junit

    if listing:
        return {"shipped": shipped()}
    if not files or (options["trace"] and len(files) > 1):
        raise click.UsageError("--trace records one scenario." if files else "Missing argument 'FILE...'.")
    begin_junit(junit)
    verdicts = []
    for script in [read_scenario(name) for name in files]:
        with ExitStack() as stack:
            circuit = start_board(stack, board or script.board, cold=script.cold, **options)
            verdicts.append(Referee(circuit, script, strict, beside_program=False).finish())
    write_junit(junit, verdicts)
    return {"passed": all(each["passed"] for each in verdicts), "scenarios": verdicts}
