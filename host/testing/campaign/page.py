"""report.html: one page, with no script and nothing fetched from elsewhere. page.html is its template."""

import shlex
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from dlpemu.common.values import TYPICAL, printable, show_duration
from dlpemu.host.testing.campaign.conductor import repeat_command
from dlpemu.host.testing.campaign.results import Failure, Results, Run


class Row(NamedTuple):
    fault: str
    cells: list[Run | None]
    read_after: str
    held_after: str
    reactions: list[str]


class Grid(NamedTuple):
    title: str
    is_on_buses: bool
    headings: list[str]
    rows: list[Row]


class Kind(NamedTuple):
    """A kind of failure."""

    file: str
    first: Failure
    runs: int
    command: str


def page(results: Results) -> str:
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    counts, groups = Counter(run.failure for run in results.runs), results.groups()
    tried = dict.fromkeys(run.fault for run in sorted(results.runs))
    return templates.get_template("page.html").render(
        results=results,
        program=shlex.join(results.command),
        grids=[grid for corner in results.corners for grid in _grids(results, corner)],
        numbers={key: number for number, key in enumerate(groups, 1)},
        failures=[
            Kind(file, first, counts[key], repeat_command(results, first, file))
            for key, (file, first) in groups.items()
        ],
        unnoticed=[f"{fault}: {results.faults[fault]}" for fault in tried if not results.reactions.get(fault)],
    )


def _grids(results: Results, corner: str) -> Iterator[Grid]:
    where = "" if results.corners == [TYPICAL] else f", at the {corner} corner"
    for is_on_buses in (False, True):
        by_fault: dict[str, dict[int, Run]] = defaultdict(dict)
        for run in sorted(results.runs):
            if run.corner == corner and (run.fault in results.bus_faults) == is_on_buses:
                by_fault[run.fault][run.column] = run
        moments = {column: run.moment for runs in by_fault.values() for column, run in runs.items()}
        columns = range(max(moments, default=-1) + 1)
        rows = [
            Row(
                fault,
                cells=[runs.get(column) for column in columns],
                read_after=_worst(run.read_after for run in runs.values()),
                held_after=_worst(run.held_after for run in runs.values()),
                reactions=results.reactions.get(fault, []),
            )
            for fault, runs in by_fault.items()
        ]
        headings = ["" if is_on_buses else moments.get(column, "") for column in columns]
        if rows:
            yield Grid(f"Faults of the {'buses' if is_on_buses else 'chips'}{where}", is_on_buses, headings, rows)


def _worst(times: Iterable[int | None]) -> str:
    worst = max((time for time in times if time is not None), default=None)
    return "" if worst is None else show_duration(round(worst, -5) or worst)
