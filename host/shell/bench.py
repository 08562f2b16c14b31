"""Commands that stand for the bench: supplies, probes, a heat gun and the clock."""

import click

from dlpemu.common.errors import choose
from dlpemu.common.values import Report, show_time
from dlpemu.host.client.board import Board
from dlpemu.host.shell import show
from dlpemu.host.shell.completion import name_argument
from dlpemu.host.shell.options import NEGATIVE_VALUES, joined, reports, with_board


def _show_time(report: Report) -> None:
    show.line(show_time(report["time"]))


@click.command()
@name_argument
@reports(show.value)
@with_board
def get(board: Board, name: str) -> Report:
    """Read a pin, rail, temperature or state."""
    return board.call("get", name=name)


@click.command("set", context_settings=NEGATIVE_VALUES)
@name_argument
@click.argument("value", nargs=-1, required=True)
@click.option("--over", metavar="TIME", help="Ramp there in a straight line, over this much board time.")
@reports(None)
@with_board
def set_(board: Board, name: str, value: tuple[str, ...], over: str | None) -> Report:
    """Set a pin, supply or temperature: high, 3.3V, 900 mV, -40C.

    A rail that the board drives is held at VALUE until it is set to `auto`.
    """
    return board.call("set", name=name, value=joined(value), **({} if over is None else {"over": over}))


@click.command(context_settings=NEGATIVE_VALUES)
@click.argument("duration", nargs=-1, required=True)
@reports(_show_time)
@with_board
def advance(board: Board, duration: tuple[str, ...]) -> Report:
    """Move board time on at once: 50ms, 10us, 1h."""
    return board.call("advance", duration=joined(duration))


@click.command(context_settings=NEGATIVE_VALUES)
@name_argument
@click.argument("value", metavar="[COMPARISON] VALUE", nargs=-1, required=True)
@click.option("--timeout", default="1s", show_default=True, help="In board time.")
@reports(_show_time)
@with_board
def wait(board: Board, name: str, value: tuple[str, ...], timeout: str) -> Report:
    """Let board time run until NAME has VALUE; fail if it does not."""
    comparison = "=="
    if value[0].startswith(("=", "!", "<", ">")):
        comparison, value = value[0], value[1:]
    return board.call("wait", name=name, comparison=comparison, value=joined(value), timeout=timeout)


@click.command()
@click.argument("chips", nargs=-1)
@reports(show.status)
@with_board
def status(board: Board, chips: tuple[str, ...]) -> Report:
    """Show the state, pins and rails of every chip, or of CHIPS."""
    report = board.call("status")
    names = [choose("chip", chip, report["chips"]) for chip in chips] or report["chips"]
    return report | {"chips": {name: report["chips"][name] for name in names}}


@click.command()
@click.option("--clear", is_flag=True, help="Forget them afterwards.")
@reports(show.findings)
@with_board
def findings(board: Board, clear: bool) -> Report:
    """List broken data sheet rules, and the assumptions that the host relied on."""
    return board.call("findings", clear=clear)
