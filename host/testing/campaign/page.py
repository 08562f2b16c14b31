"""report.html: one page, with no script and nothing fetched from elsewhere. page.html is its template."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from dlpemu.common.quoting import for_the_shell
from dlpemu.common.values import TYPICAL, printable, show_duration
from dlpemu.host.testing.campaign.repeating import repeat_command
from dlpemu.host.testing.campaign.results import Failure, Results, Run


class Row(NamedTuple):
    fault: str
    cells: list[Run | None]
    read_after: str
    held_after: str
    reactions: list[str]


class Grid(NamedTuple):
    title: str
    is_on_a_bus: bool
    headings: list[str]
    rows: list[Row]


class Kind(NamedTuple):
    """A kind of failure."""

    file: str
    first: Failure
    runs: int


def page(results: Results, folder: Path) -> str:
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    groups = results.groups()
    numbers = {group: number for number, group in enumerate(groups, 1)}
    counts = Counter(results.group_of(run) for run in results.runs if run.failure)
    tried = dict.fromkeys(run.fault for run in sorted(results.runs))
    return templates.get_template("page.html").render(
        results=results,
        program=for_the_shell(results.command),
        grids=[grid for corner in results.corners for grid in _grids(results, corner)],
        failure_number=lambda run: numbers[results.group_of(run)],
        repeat_command=partial(repeat_command, folder),
        failures=[Kind(file, first, counts[group]) for group, (file, first) in groups.items()],
        unnoticed=[f"{fault}: {results.faults[fault]}" for fault in tried if not results.reactions.get(fault)],
    )


def _grids(results: Results, corner: str) -> Iterator[Grid]:
    """Make one for the chips' faults, and one for each bus, as each has moments of its own."""
    where = "" if results.corners == [TYPICAL] else f", at the {corner} corner"
    by_bus: dict[str, dict[str, dict[int, Run]]] = defaultdict(lambda: defaultdict(dict))
    for run in sorted(results.runs):
        if run.corner == corner:
            by_bus[run.fault.rpartition(".")[0] if run.fault in results.bus_faults else ""][run.fault][run.column] = run
    for bus, by_fault in by_bus.items():
        moments = {column: run.moment for runs in by_fault.values() for column, run in runs.items()}
        columns = range(max(moments) + 1)
        rows = [
            Row(
                fault,
                cells=[runs.get(column) for column in columns],
                read_after=_worst(run.read_after for run in runs.values()),
                held_after=_worst(run.held_after for run in runs.values()),
                reactions=results.reactions_at(corner).get(fault, []),
            )
            for fault, runs in by_fault.items()
        ]
        yield Grid(f"Faults of {bus or 'the chips'}{where}", bool(bus), [moments.get(n, "") for n in columns], rows)


def _worst(times: Iterable[int | None]) -> str:
    worst = max((time for time in times if time is not None), default=None)
    return "" if worst is None else show_duration(round(worst, -5) or worst)
