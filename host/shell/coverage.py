"""The command that says what a host was tested against."""

import textwrap
from pathlib import Path

import click

from dlpemu.common.errors import DlpemuError
from dlpemu.common.values import Report
from dlpemu.host.shell import show
from dlpemu.host.shell.options import PATH, reports


def _show(report: Report) -> None:
    for owner, kinds in report["coverage"].items():
        for kind, lists in kinds.items():
            show.line(f"{owner} {kind}: {len(lists['met'])} of {len(lists['met']) + len(lists['not_met'])} met")
            sure = [name for name in lists["met"] if name not in lists["guessed"]]
            for title, names in (("met", sure), ("met, on a guess", lists["guessed"]), ("not met", lists["not_met"])):
                for line in textwrap.wrap(", ".join(names), 100, break_on_hyphens=False):
                    show.line(f"  {title:16} {line}")
                    title = ""


@click.command()
@click.argument("places", metavar="TRACE|DIR...", type=PATH, nargs=-1, required=True)
@reports(_show)
def coverage(places: tuple[Path, ...]) -> Report:
    """List the commands, registers, states, error codes and faults that traces and campaigns met, and did not."""
    from dlpemu.host.testing.campaign import files
    from dlpemu.host.testing.coverage import Coverage, of_trace
    from dlpemu.host.traces.reader import Trace

    total, warnings = Coverage(), []
    for place in places:
        if place.is_dir() or place.name == "report.json":
            part = files.read(place).coverage
            if not part.known:
                raise DlpemuError(f"{place} is from dlpemu 0.1, which kept no coverage; run the campaign again")
        else:
            part, notes = of_trace(Trace(place))
            warnings += notes
        total.merge(part)
    return {"coverage": total.as_json(), "warnings": warnings}
