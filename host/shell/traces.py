"""Commands that show a board's traffic: live, or from a trace or a capture."""

import json
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dlpemu.common.errors import DlpemuError, reason
from dlpemu.common.files import read_json
from dlpemu.common.values import EVERY_CORNER, TYPICAL, Report, parse_duration, show_duration, show_time
from dlpemu.host.client.board import Board
from dlpemu.host.shell import captures, show
from dlpemu.host.shell.options import PATH, Decorated, json_option, overlay_option, reports, with_board
from dlpemu.host.shell.serving import panel_port_option
from dlpemu.protocols.link import MAX_CALL

if TYPE_CHECKING:
    from dlpemu.emulator.core.events import Event

_MOST_SHOWN = 50
only_option = click.option("--only", multiple=True, metavar="NAME", help="A chip, port or signal; * is a wildcard.")


def _log_options(command: Decorated) -> Decorated:
    every = click.option(
        "--all", "everything", is_flag=True, help="Also pins, rails, repeated frames and the chips' traffic."
    )
    return only_option(every(json_option(command)))


def _matcher(only: tuple[str, ...]) -> Callable[[str], bool]:
    patterns = [pattern.lower() + end for pattern in only for end in ("", ".*")]
    return lambda name: not only or any(fnmatchcase(name.lower(), pattern) for pattern in patterns)


def _tell(notes: Iterable[str]) -> None:
    for note in notes:
        show.line(f"dlpemu: {note}", err=True)


def _print_log(
    description: Mapping[str, Any],
    events: Iterable["Event"],
    only: tuple[str, ...],
    everything: bool,
    as_json: bool,
    no_fold: bool,
) -> None:
    from dlpemu.emulator.core.event_json import to_json
    from dlpemu.host.traces.folding import fold
    from dlpemu.host.traces.narrator import Narrator, as_line, is_notable

    narrator, wanted = Narrator(description), _matcher(only)
    if not (everything or only):
        events = filter(is_notable, events)
    if as_json or no_fold:
        for event in events:
            told = narrator.tell(event)
            if told and wanted(told[0]):
                click.echo(json.dumps(to_json(event) | {"text": told[1]}) if as_json else as_line(event, told))
    else:
        for line in fold(description, events, wanted):
            click.echo(str(line))


@click.command()
@_log_options
@with_board
def watch(board: Board, **options: Any) -> None:
    """Print the served board's transactions, states and findings as they happen."""
    from dlpemu.emulator.core.event_json import from_json

    board.call("watch")
    show.line(f"Watching {board.description['board']}. Ctrl-C stops it.", err=True)
    events = map(from_json, iter(lambda: board.next_event(None) or {}, {}))
    _print_log(board.description, filter(None, events), no_fold=True, **options)


class _ShowsByDefault(click.Group):
    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        return super().resolve_command(ctx, args if args[0] in self.commands else ["show", *args])


@click.group(cls=_ShowsByDefault, context_settings={"ignore_unknown_options": True})
def trace() -> None:
    """Show, view or replay a trace or an analyser's capture, or export or compare traces. FILE alone is shown."""


@trace.command("show")
@click.argument("file", type=PATH)
@_log_options
@click.option("--no-fold", is_flag=True, help="Give each repeated poll a line of its own, as --json does.")
@captures.decoding_options
def show_(file: Path, only: tuple[str, ...], everything: bool, as_json: bool, no_fold: bool, **options: Any) -> None:
    """Print a trace or a capture, decoded by name."""
    from dlpemu.host.traces.reader import Trace, is_trace
    from dlpemu.host.traces.story import opening

    if is_trace(file):
        with Trace(file).blaming() as found:
            for line in () if as_json or only else opening(found):
                click.echo(line)
            _print_log(found.description, found, only, everything, as_json, no_fold)
    else:
        with captures.as_events(file, **options) as (description, events, notes):
            _tell(notes)
            _print_log(description, events, only, everything, as_json, no_fold)


@trace.command()
@click.argument("file", type=PATH)
@panel_port_option
@captures.decoding_options
def view(file: Path, panel_port: int, **options: Any) -> None:
    """Open a trace or a capture in the panel, until interrupted."""
    from dlpemu.host.shell.viewing import view_events
    from dlpemu.host.traces.reader import Trace, is_trace, ramps_in

    if is_trace(file):
        with Trace(file).blaming() as found:
            start = found.snapshot["time"], found.levels(), ramps_in(found.snapshot)
            view_events(file.name, found.description, found, panel_port, start, found.blaming)
    else:
        with captures.as_events(file, **options) as (description, events, notes):
            view_events(file.name, description, events, panel_port, notes=[f"{note}." for note in notes])


@trace.command()
@click.argument("file", type=PATH)
@click.argument("output", type=PATH)
@only_option
@click.option("--analog", is_flag=True, help="Add rails and states, which GTKWave shows and PulseView cannot read.")
@click.option(
    "--timescale",
    type=click.Choice(("1ns", "10ns", "100ns", "1us"), case_sensitive=False),
    help="Else the finest with which sigrok opens the file quickly.",
)
def vcd(file: Path, output: Path, only: tuple[str, ...], analog: bool, timescale: str | None) -> None:
    """Export pins and bus waveforms for PulseView and GTKWave."""
    from dlpemu.host.traces.reader import Trace
    from dlpemu.host.traces.vcd import write_vcd

    with Trace(file).blaming() as found:
        if output.exists() and output.samefile(file):
            raise DlpemuError("the output would overwrite the trace")
        try:
            with output.open("w", encoding="utf-8", newline="\n") as stream:
                notes = write_vcd(found, stream, _matcher(only), analog, parse_duration(timescale or "0"))
        except OSError as error:
            raise DlpemuError(f"cannot write {output}: {reason(error)}") from None
    _tell(notes)


def _show_diff(report: Report) -> None:
    differences = report["differences"]
    for each in differences[:_MOST_SHOWN]:
        show.line(f"{'-' if each['only_in'] == 'a' else '+'} {show_time(each['time']):>14}  {each['text']}")
    if more := len(differences[_MOST_SHOWN:]):
        show.line(f"... and {more} more, which --json gives")
    if differences:
        show.line("the hosts differ: - is only in A, and + only in B")
    else:
        show.line(f"the hosts sent the same, in the same order: {report['compared']} messages, apart from polls")
    for poll in report["polls"]:
        show.line(f"polls: {poll['text']}: {poll['a']} in A, {poll['b']} in B")
    if shift := report["largest_shift"]:
        by = f"{show_duration(abs(shift['later']))} {'later' if shift['later'] > 0 else 'earlier'}"
        show.line(f"timing: the largest shift is of {shift['text']}, at {show_time(shift['time'])} in A and {by} in B")


@trace.command()
@click.argument("first", metavar="A", type=PATH)
@click.argument("second", metavar="B", type=PATH)
@reports(_show_diff, failed=lambda report: not report["same"])
def diff(first: Path, second: Path) -> Report:
    """Compare two traces by what the host sent; fail if they differ in more than timing and the number of polls."""
    from dlpemu.host.traces.comparing import compare
    from dlpemu.host.traces.reader import Trace

    return compare(Trace(first), Trace(second))


def _show_replay(report: Report) -> None:
    if "capture" in report:
        captures.show_replay(report)
    elif difference := report["difference"]:
        show.line(f"line {difference['line']}, transaction {report['transactions']}: {difference['text']}")
        show.line(f"  {difference['transaction']}")
        captures.show_answers(difference)
        if "last_on_channels" in difference:
            show.line(f"  the last message before it: {difference['last_on_channels']}")
    else:
        show.line(f"all {report['transactions']} transactions are identical")
        if "on_channels" in report:
            show.line(f"not compared: {report['on_channels']} messages on channels, which no chip answers")


@trace.command()
@click.argument("file", type=PATH)
@click.option("--board", help="Use this board instead of the one that a trace brings.")
@overlay_option
@click.option("--corner", type=click.Choice(EVERY_CORNER, case_sensitive=False), help="Else the trace's, or typical.")
@click.option("--snapshot", "start", type=PATH, metavar="FILE", help="Start from this state.")
@captures.reading_options
@reports(_show_replay, failed=lambda report: not report["identical"])
def replay(
    file: Path,
    board: str | None,
    overlay: tuple[Path, ...],
    corner: str | None,
    start: Path | None,
    port: str | None,
    gap: str,
    **options: Any,
) -> Report:
    """Play a trace or a logic analyser's capture on a fresh board; fail if the board answers differently."""
    from dlpemu.emulator.boards.loader import load_board, rebuild_board
    from dlpemu.emulator.core.snapshot import fits, restore
    from dlpemu.host.traces.captures.replay import replay_capture
    from dlpemu.host.traces.reader import Trace, is_trace
    from dlpemu.host.traces.replay import replay_trace

    found = Trace(file) if is_trace(file) else None
    if not (found or port):
        raise click.UsageError(f"{file} is not a dlpemu trace; for a capture, name the port with --port.")
    if found and overlay and not board:
        raise click.UsageError("A trace brings its own board, so --overlay needs --board.")
    recorded = str(found.definition.get("corner", TYPICAL)) if found else TYPICAL
    corner = corner or recorded
    if found and corner != recorded and not board:
        raise click.UsageError(f"A trace brings its own board, at the {recorded} corner, so --corner needs --board.")
    own = None if board else found
    with closing(
        rebuild_board(own.definition) if own else load_board(board, overlay=overlay, corner=corner)
    ) as circuit:
        if start:
            restore(circuit, read_json(start, MAX_CALL, "snapshot"))
        elif found and (own or fits(circuit, found.snapshot)):
            restore(circuit, found.snapshot)
        if found:
            return replay_trace(found, circuit)
        bus, between = circuit.port(port or ""), parse_duration(gap)
        with closing(captures.read(file, circuit, bus, **options)) as capture:
            _tell(captures.what_was_read(capture))
            return replay_capture(capture, circuit, bus, between)
