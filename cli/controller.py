"""Commands for the DLPC230-Q1, which takes op-codes instead of register accesses."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from dlpemu.cli import show
from dlpemu.cli.group import NEGATIVE_VALUES, chip_names, cli, completing, joined, reports, with_board
from dlpemu.common.errors import DlpemuError, choose
from dlpemu.common.files import MIB, read_bytes
from dlpemu.host.board import Board, Report

if TYPE_CHECKING:
    from dlpemu.host.dlpc230 import Dlpc230

chip_argument = click.argument("chip", shell_complete=chip_names)


def _driver(board: Board, chip: str) -> "Dlpc230":
    """On the port and with the check byte that the straps chose."""
    from dlpemu.host.dlpc230 import Dlpc230

    chips = board.call("status")["chips"]
    details = chips[name := choose("chip", chip, chips)]
    if "host_port" not in details:
        raise DlpemuError(f"{name} takes no commands; use peek and poke, or xfer")
    if details["state"] == "OFF":
        raise DlpemuError(f"{name} is held in reset; set PROJ_ON high, and wait until it is in STANDBY")
    return Dlpc230(getattr(board, details["host_port"])(f"{name}.{details['host_port']}"), checksum=details["checksum"])


def _command_names(board: Board) -> list[str]:
    from dlpemu.host.driver import board_maps

    return [name for chip_map in board_maps(board).values() if chip_map.errors for name in chip_map.commands]


@cli.command(context_settings=NEGATIVE_VALUES)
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
    dlpemu cmd dlpc230 short_status
    """
    from dlpemu.regmaps.commands import find_command, parse_fields
    from dlpemu.regmaps.describe import describe_reply

    driver, fields = _driver(board, chip), parse_fields(joined(words).split())
    command = find_command(driver.map.commands, name, read=not fields, or_other=True)
    if command.reply:
        return describe_reply(command, driver.read(command.name, **fields))
    if not fields and command.request.size:
        raise click.UsageError(f"{command.name} takes {', '.join(command.request.fields)}.")
    driver.write(command.name, **fields)
    return describe_reply(command, {})


def _show_errors(report: Report) -> None:
    for text in [f"{error['text']}  {error['source']}" for error in report["errors"]] or ["no errors"]:
        show.line(text)


@cli.command()
@click.argument("chip", default="dlpc230", shell_complete=chip_names)
@click.option("--clear", is_flag=True, help="Then clear it, and Short Status.")
@reports(_show_errors)
@with_board
def errors(board: Board, chip: str, clear: bool) -> Report:
    """Read the controller's Error History."""
    driver = _driver(board, chip)
    report = {"errors": driver.errors()}
    if clear:
        driver.clear_errors()
    return report


@cli.command()
@chip_argument
@click.argument("image", type=click.Path(path_type=Path))
@reports(lambda report: show.line(f"{report['bytes']} bytes written and verified; a reset starts them"))
@with_board
def program(board: Board, chip: str, image: Path) -> Report:
    """Erase, write and verify the flash through the controller."""
    from rich.console import Console
    from rich.progress import Progress

    data, driver = read_bytes(image, 16 * MIB), _driver(board, chip)
    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task("Programming", total=len(data))
        driver.program_flash(data, lambda count: bar.advance(task, count))
    return {"bytes": len(data)}
