"""The command that plays scenarios with no program."""

import gc
import json
from pathlib import Path
from typing import Any

import click

from dlpemu.common.files import remove_stale
from dlpemu.host.shell import show
from dlpemu.host.shell.options import PATH, corner_option, json_option, overlay_option, together
from dlpemu.host.shell.results import WritesResults

strict_option = together(
    click.option("--strict", is_flag=True, help="Fail on any violation that is not allowed."),
    click.option("--allow", multiple=True, metavar="RULE", help="Let this rule be broken. Repeat it for several."),
)
junit_option = click.option("--junit", type=PATH, metavar="FILE", help="Write the result as JUnit XML.")


@click.command(cls=WritesResults)
@click.argument("files", metavar="FILE...", nargs=-1)
@click.option("--board", help="Use this board, whichever the scenarios name.")
@overlay_option
@corner_option
@strict_option
@junit_option
@click.option("--trace", type=PATH, metavar="FILE", help="Record the one scenario's run here.")
@click.option("--list", "listing", is_flag=True, help="List the shipped scenarios, whose names FILE also takes.")
@json_option
def test(files: tuple[str, ...], junit: Path | None, listing: bool, as_json: bool, **options: Any) -> int:
    """Play each scenario on a fresh board, on the manual clock."""
    from dlpemu.host.runs.runner import run
    from dlpemu.host.runs.scenarios.parser import read_scenario, shipped
    from dlpemu.host.runs.spec import RunSpec
    from dlpemu.host.testing.junit import begin_junit, write_junit

    if listing:
        click.echo(json.dumps({"shipped": shipped()}) if as_json else "\n".join(shipped()))
        return 0
    gc.freeze()  # so that Python does not take all the modules apart at exit, which takes a tenth of a short run
    begin_junit(junit)
    if not files or (options["trace"] and len(files) > 1):
        raise click.UsageError("--trace records one scenario." if files else "Missing argument 'FILE...'.")
    if options["trace"]:
        remove_stale(options["trace"])
    specs = [RunSpec(scenario=read_scenario(name), **options) for name in files]
    verdicts = [run(spec) for spec in specs]
    write_junit(junit, verdicts)
    passed = all(verdict.passed for verdict in verdicts)
    if as_json:
        click.echo(json.dumps({"passed": passed, "scenarios": [verdict.as_json() for verdict in verdicts]}))
    else:
        for verdict in verdicts:
            show.verdict(verdict)
    return int(not passed)
