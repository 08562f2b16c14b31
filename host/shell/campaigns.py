"""Commands that run a fault campaign, merge its shards, and repeat one of its runs."""

import os
import re
import signal
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dlpemu.common.errors import DlpemuError
from dlpemu.common.files import remove_stale, write_whole
from dlpemu.common.quoting import CHANGE_FOLDER, for_the_shell
from dlpemu.common.values import CORNERS, EVERY_CORNER, SECOND, TYPICAL
from dlpemu.host.shell import show
from dlpemu.host.shell.options import PATH, overlay_option
from dlpemu.host.shell.results import WritesResults
from dlpemu.host.shell.running import TakesProgram, gdb_option, lcov_option, program_options, run
from dlpemu.host.shell.scenarios import strict_option

if TYPE_CHECKING:
    from dlpemu.host.testing.campaign.results import Results

_USUAL_TIMEOUT = 60 * SECOND
_out_option = click.option("--out", type=PATH, required=True, metavar="DIR", help="Write the reports here.")


def _shard(context: click.Context, _: click.Parameter, text: str) -> tuple[int, int]:
    found = re.fullmatch(r"(\d{1,6})/(\d{1,6})", text, re.ASCII)
    if not found or not 1 <= int(found[1]) <= int(found[2]):
        raise click.BadParameter("give K/N, with K from 1 to N.")
    return int(found[1]), int(found[2])


@click.command(cls=TakesProgram)
@click.argument("file", metavar="FILE.scenario")
@_out_option
@strict_option
@program_options
@click.option(
    "--clock",
    type=click.Choice(("program", "manual"), case_sensitive=False),
    default="program",
    show_default=True,
    help="manual is for a host that waits through the C client or Board; with --no-nodes it runs on any system.",
)
@click.option("--board", help="Use this board, whichever the scenario names.")
@overlay_option
@click.option(
    "--corner",
    "corners",
    type=click.Choice((*EVERY_CORNER, "all"), case_sensitive=False),
    multiple=True,
    default=[TYPICAL],
    help="Make every run at this corner. Repeat it for several; all is min, typical and max.",
)
@click.option("--moments", type=click.IntRange(1, 1000), default=16, show_default=True, help="Runs for each fault.")
@click.option("--jobs", type=click.IntRange(1, 1024), help="Runs at a time. [default: the cores]")
@click.option("--shard", default="1/1", callback=_shard, metavar="K/N", help="Make only the Kth of every N runs.")
@click.option("--scheduler", metavar="ADDRESS", help="Make the runs on this Dask scheduler's workers.")
@lcov_option
def campaign(
    file: str,
    out: Path,
    timeout: int | None,
    sysroot: Path | None,
    board: str | None,
    overlay: tuple[Path, ...],
    corners: tuple[str, ...],
    moments: int,
    jobs: int | None,
    shard: tuple[int, int],
    scheduler: str | None,
    program: list[str],
    **options: Any,
) -> int:
    """Run a program once for each fault and moment of a scenario's sweep line; exit with 1 if any run fails.

    Each run has a --timeout of 60s unless you give one. PROGRAM may be firmware.
    """
    from dlpemu.host.runs.scenarios.parser import read_scenario
    from dlpemu.host.runs.spec import RunSpec
    from dlpemu.host.testing.campaign import executors, files
    from dlpemu.host.testing.campaign.conductor import Tried, conduct, no_results, run_controls
    from dlpemu.host.testing.campaign.plan import make_plans

    files.begin(out)
    if options["lcov"]:
        remove_stale(options["lcov"])
    scenario = read_scenario(file)
    scenario = replace(scenario, board=_anchored(scenario.board))
    spec = RunSpec(
        command=tuple(program),
        folder=Path.cwd(),
        board=_anchored(board),
        no_stdin=True,
        overlay=tuple(path.absolute() for path in overlay),
        sysroot=sysroot and sysroot.absolute(),
        timeout=timeout or _USUAL_TIMEOUT,
        **options,
    )
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # as a CI job is cancelled
    results = None
    runs_by_line: Counter[Any] = Counter()
    try:
        place = executors.on_dask(scheduler) if scheduler else executors.on_this_machine(jobs or _cores())
        with place as (executor, workers):
            chosen = [each for each in EVERY_CORNER if each in corners or ("all" in corners and each in CORNERS)]
            plans = make_plans(scenario, spec, chosen, moments, executor)
            results = no_results(plans)
            if not results.planned:
                raise DlpemuError("there is nothing to run: nobody used the swept faults' buses during the sweep")
            which, of = shard
            mine = ((plan, trial) for plan in plans for trial in plan.trials() if trial.number % of == which - 1)
            with _progress(len(range(which - 1, results.planned, of))) as advance:

                def on_run(tried: Tried) -> None:
                    runs_by_line.update(tried.lines)
                    advance()

                conduct(mine, executor, 2 * workers, results, on_run)
            results.controls = run_controls(plans[0], executor)
    except (KeyboardInterrupt, DlpemuError):
        if results and results.planned:
            results.interrupted = True
            files.write(out, results)
            _summarise(results, out)
        raise
    files.write(out, results)
    has_failed = _summarise(results, out)
    if spec.lcov:
        from dlpemu.host.bridges.mcu.lines import write_lcov

        write_lcov(spec.lcov, program[0], runs_by_line)
    return int(has_failed)


@click.command(cls=WritesResults)
@click.argument("shards", metavar="SHARD...", type=PATH, nargs=-1, required=True)
@_out_option
def merge(shards: tuple[Path, ...], out: Path) -> int:
    """Merge the folders of a campaign's shards; exit with 1 if a run failed or is missing."""
    from dlpemu.host.testing.campaign import files

    files.begin(out, keep_data=(out / "report.json").resolve() in map(_report, shards))
    parts = [files.read(shard) for shard in shards]
    for (one, first), (other, second) in combinations(zip(shards, parts, strict=True), 2):
        if conflict := first.conflict(second):
            raise DlpemuError(f"cannot merge {one} and {other}: {conflict}")
    for part in parts:
        parts[0].merge(part)
    files.write(out, parts[0])
    return int(_summarise(parts[0], out))


def _report(shard: Path) -> Path:
    return (shard / "report.json" if shard.is_dir() else shard).resolve()


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.argument("number", type=int)
@click.option("--trace", type=PATH, metavar="FILE", help="Record the run here.")
@click.option("--panel", is_flag=True, help="Show the board in a browser.")
@gdb_option
@click.pass_context
def repeat(context: click.Context, folder: Path, number: int, trace: Path | None, panel: bool, gdb: int | None) -> int:
    """Make one run of a campaign again, by its number in the report, and exit as `run` does."""
    import tempfile

    from dlpemu.host.runs.spec import run_command
    from dlpemu.host.testing.campaign import files
    from dlpemu.host.testing.campaign.repeating import find_run, scenario_of

    results = files.read(folder)
    chosen = find_run(results, number)
    home = (folder if folder.is_dir() else folder.parent).absolute()
    if not os.access(home, os.W_OK):
        home = Path(tempfile.mkdtemp(prefix="dlpemu-"))
    scenario = home / f"run-{number}.scenario"
    write_whole(scenario, scenario_of(results, chosen).text(home))
    options = list(results.options_at(chosen.corner))
    if (panel or gdb is not None) and "--timeout" in options:  # somebody will be looking
        del options[options.index("--timeout") : options.index("--timeout") + 2]
    options += ["--trace", str(trace.absolute())] if trace else []
    options += ["--panel"] if panel else []
    options += [] if gdb is None else ["--gdb", str(gdb)]
    words = run_command(options, scenario, results.command)
    command = for_the_shell(words)
    if os.path.isdir(results.folder) and not os.path.samefile(results.folder, os.curdir):
        command = f"{for_the_shell([CHANGE_FOLDER, results.folder])} && {command}"
        os.chdir(results.folder)
    click.echo(command)
    with run.make_context("run", words[2:], parent=context.parent) as running:
        return int(run.invoke(running))


def _summarise(results: "Results", out: Path) -> bool:
    """Print the outcome, and return whether anything is wrong."""
    from dlpemu.host.testing.campaign.repeating import repeat_command

    counts = Counter(results.group_of(each) for each in results.runs if each.failure)
    for group, (_, failure) in results.groups().items():
        how_many = "1 run," if counts[group] == 1 else f"{counts[group]} runs, the first"
        show.line(f"FAILED  {failure.reason}")
        show.line(f"        {how_many} with {failure.cause}. To repeat it:")
        show.line(f"        {repeat_command(out, failure.number)}")
    for caveat in results.caveats():
        show.line(f"NOTE    {caveat}")
    made = len(results.runs)
    missing = f", {results.planned - made} not made" if made < results.planned else ""
    passed = made - results.failed
    show.line(f"{made} runs: {passed} passed, {results.failed} failed{missing}. See {out / 'report.html'}")
    return bool(results.failed or results.interrupted)


def _anchored(board: str | None) -> str | None:
    """Workers may be in another folder."""
    return os.path.abspath(board) if board and not board.isalnum() and os.path.isfile(board) else board


@contextmanager
def _progress(runs: int) -> Iterator[Callable[[], None]]:
    """Show a bar, on a terminal only. Yield what to call after each run."""
    if not sys.stderr.isatty():
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Running", total=runs)
        yield lambda: bar.advance(task)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
