"""The options and ways of printing that commands share."""

import functools
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from dlpemu.common.values import EVERY_CORNER, TYPICAL, printable
from dlpemu.host.client.board import DEFAULT_ADDRESS, connect

Decorated = Callable[..., Any]
PATH = click.Path(path_type=Path)
NEGATIVE_VALUES = {"ignore_unknown_options": True, "help_option_names": ["--help"]}  # -40C and -1Fh are values
_CONNECT_HELP = f"The server: HOST:PORT, or a pty's path. Else $DLPEMU_CONNECT, else {DEFAULT_ADDRESS}."

connect_option = click.option("--connect", "address", metavar="HOST:PORT", help=_CONNECT_HELP)
overlay_option = click.option("--overlay", type=PATH, multiple=True, metavar="FILE", help="Correct the chips' maps.")
corner_option = click.option(
    "--corner",
    type=click.Choice(EVERY_CORNER, case_sensitive=False),
    default=TYPICAL,
    help="The data sheets' ranges at this end, or the controllers' assumed times at a quarter or four times.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


def together(*options: Callable[[Decorated], Decorated]) -> Callable[[Decorated], Decorated]:
    def decorate(command: Decorated) -> Decorated:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def server_address(address: str | None) -> str | None:
    return address or click.get_current_context().find_root().params["address"]


def with_board(command: Decorated) -> Decorated:
    """Give a command --connect, and pass it the served board."""

    @connect_option
    @functools.wraps(command)
    def connected(address: str | None, **arguments: Any) -> Any:
        with connect(server_address(address)) as board:
            return command(board, **arguments)

    return connected


def reports(
    show: Callable[[Any], None] | None, failed: Callable[[Any], bool] = lambda report: False
) -> Callable[[Decorated], Decorated]:
    """The command returns a report, which is printed as JSON or by `show`."""

    def decorate(command: Decorated) -> Decorated:
        @json_option
        @functools.wraps(command)
        def reporting(*positional: Any, as_json: bool, **arguments: Any) -> int:
            report = command(*positional, **arguments)
            for warning in report.get("warnings", ()):
                click.echo(f"dlpemu: {printable(warning)}", err=True)
            if as_json:
                click.echo(json.dumps(report, default=bytes.hex))
            elif show:
                show(report)
            return int(failed(report))

        return reporting

    return decorate


def joined(words: tuple[str, ...]) -> str:
    """A value typed as several words, such as `900 mV`."""
    if option := next((word for word in words if word.startswith("--")), None):
        raise click.NoSuchOption(option, ctx=click.get_current_context())
    return " ".join(words)
