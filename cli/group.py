"""The root command, and the options and completions that commands share."""

import functools
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from dlpemu.common.errors import DlpemuError
from dlpemu.common.values import printable
from dlpemu.host.board import DEFAULT_ADDRESS, Board, connect, open_board

Decorated = Callable[..., Any]
PATH = click.Path(path_type=Path)
NEGATIVE_VALUES = {"ignore_unknown_options": True, "help_option_names": ["--help"]}  # -40C and -1Fh are values
_CONNECT_HELP = f"The server: HOST:PORT, or a pty's path. Else $DLPEMU_CONNECT, else {DEFAULT_ADDRESS}."

connect_option = click.option("--connect", "address", metavar="HOST:PORT", help=_CONNECT_HELP)
overlay_option = click.option("--overlay", type=PATH, multiple=True, metavar="FILE", help="Correct the chips' maps.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="dlpemu", message="dlpemu %(version)s")
@connect_option
def cli(address: str | None) -> None:
    """Emulate TI's DLP chips behind virtual SPI and I2C buses.

    Start a board with `dlpemu serve`, then talk to it from another shell.
    """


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


def completing(choices: Callable[[Board], Any]) -> Callable[[click.Context, click.Parameter, str], list[str]]:
    """Complete from the served board's names or, with no server, the default board's."""

    def complete(context: click.Context, _: click.Parameter, typed: str) -> list[str]:
        try:
            board = connect(context.params.get("address") or context.find_root().params.get("address"))
        except DlpemuError:
            board = open_board(cold=True)
        with board:
            return sorted(name for name in choices(board) if name.lower().startswith(typed.lower()))

    return complete


name_argument = click.argument("name", shell_complete=completing(lambda board: board.call("names")["names"]))
chip_names = completing(lambda board: board.description["chips"])
port_names = completing(lambda board: board.description["ports"])


@cli.command()
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
def completion(shell: str) -> None:
    """Print the script that completes commands and names.

    For bash: eval "$(dlpemu completion bash)"
    """
    from click.shell_completion import get_completion_class

    kind = get_completion_class(shell)
    assert kind
    click.echo(kind(cli, {}, "dlpemu", "_DLPEMU_COMPLETE").source())
