"""Commands that break things."""

import click

from dlpemu.common.errors import unknown
from dlpemu.common.values import Report
from dlpemu.host.client.board import Board
from dlpemu.host.shell import show
from dlpemu.host.shell.completion import completing
from dlpemu.host.shell.options import reports, with_board

_fault_names = completing(lambda board: [fault["name"] for fault in board.faults()])


@click.group()
def fault() -> None:
    """Break a part or a bus, and mend it."""


def _show_faults(report: Report) -> None:
    rows = [(each["name"], "active" if each["active"] else "", each["doc"]) for each in report["faults"]]
    if rows:
        show.table(("Fault", "", "Cause"), rows)
    else:
        show.line("no faults")


@fault.command("list")
@click.argument("part", metavar="[TEXT]", default="")
@click.option("--active", is_flag=True, help="Only those that are injected.")
@reports(_show_faults)
@with_board
def list_(board: Board, part: str, active: bool) -> Report:
    """List the faults of the board, or those with TEXT in their names."""
    faults = board.faults()
    found = [each for each in faults if part.lower() in each["name"].lower()]
    if not found:
        raise unknown("fault", part, [*board.description["chips"], *(each["name"] for each in faults)])
    return {"faults": [each for each in found if each["active"] or not active]}


@fault.command()
@click.argument("name", shell_complete=_fault_names)
@click.option("--once", is_flag=True, help="Bus: affect the next transaction only.")
@click.option("--nth", metavar="N", help="Bus: affect the Nth transaction from now only.")
@click.option("--rate", metavar="SHARE", help="Bus: affect this share of them, such as 5%.")
@click.option("--seed", metavar="N", help="Bus: the same seed picks the same ones.")
@click.option("--byte", metavar="N", help="Bus: the byte to flip or cut at, from 0. [default: 1]")
@click.option("--bit", metavar="N", help="Bus: the bit to flip. [default: by the seed]")
@click.option("--level", metavar="LEVEL", help="Bus: the level that the line sticks at. [default: high]")
@click.option("--delay", metavar="TIME", help="Channel: how late a message is. [default: 100ms]")
@reports(None)
@with_board
def inject(board: Board, name: str, **options: str) -> Report:
    """Inject a fault. It lasts until it is cleared, or spent."""
    return board.call("inject", fault=name, options={key: value for key, value in options.items() if value})


@fault.command()
@click.argument("name", default="", shell_complete=_fault_names)
@reports(None)
@with_board
def clear(board: Board, name: str) -> Report:
    """Clear a fault, or all of them."""
    return board.call("clear", fault=name)
