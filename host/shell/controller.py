"""Commands for a display controller, which takes op-codes instead of register accesses."""

import sys
from pathlib import Path

import click

from dlpemu.common.files import MIB, read_bytes
from dlpemu.common.values import Report
from dlpemu.host.client.board import Board
from dlpemu.host.shell import show
from dlpemu.host.shell.completion import chip_names, completing
from dlpemu.host.shell.options import NEGATIVE_VALUES, PATH, joined, reports, with_board

chip_argument = click.argument("chip", shell_complete=chip_names)


def _command_names(board: Board) -> list[str]:
    from dlpemu.host.drivers.transport import board_maps

    return [name for chip_map in board_maps(board).values() if chip_map.controller for name in chip_map.commands]


@click.command(context_settings=NEGATIVE_VALUES)
@chip_argument
@click.argument("name", shell_complete=completing(_command_names))
@click.argument("words", metavar="[FIELD=VALUE]...", nargs=-1)
@reports(show.reply)
@with_board
def cmd(board: Board, chip: str, name: str, words: tuple[str, ...]) -> Report:
    """Send a command by TI's procedure, and print its reply.

    With no fields, a setting's name reads it. `dlpemu regs dlpc230` lists the commands.

    \b
    dlpemu cmd dlpc230 operating_mode mode=display
    dlpemu cmd dlpc3433 short_status
    """
    from dlpemu.host.drivers.controller import send_words

    return send_words(board, chip, name, joined(words).split())


def _show_errors(report: Report) -> None:
    for text in [f"{error['text']}  {error['source']}" for error in report["errors"]] or ["no errors"]:
        show.line(text)


@click.command()
@click.argument("chip", default="", shell_complete=chip_names)
@click.option("--clear", is_flag=True, help="Then clear them, and Short Status.")
@reports(_show_errors)
@with_board
def errors(board: Board, chip: str, clear: bool) -> Report:
    """Read the controller's errors: a DLPC230's Error History, or a DLPC3433's status, which that clears."""
    from dlpemu.host.drivers.controller import driver_for

    driver = driver_for(board, chip)
    report = {"errors": driver.errors()}
    if clear:
        driver.clear_errors()
    return report


@click.command()
@chip_argument
@click.argument("image", type=PATH)
@reports(lambda report: show.line(f"{report['bytes']} bytes written and verified; a reset starts them"))
@with_board
def program(board: Board, chip: str, image: Path) -> Report:
    """Erase, write and verify the flash through the controller."""
    from rich.console import Console
    from rich.progress import Progress

    from dlpemu.host.drivers.controller import driver_for

    data, driver = read_bytes(image, 16 * MIB), driver_for(board, chip)
    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task("Programming", total=len(data))
        driver.program_flash(data, lambda count: bar.advance(task, count))
    return {"bytes": len(data)}
