"""Commands that start a board."""

import json
import signal
from contextlib import ExitStack, closing
from pathlib import Path

import click

from dlpemu.cli import show
from dlpemu.cli.group import Decorated, cli
from dlpemu.common.files import write_whole
from dlpemu.protocols.link import DEFAULT_PORT

_PATH = click.Path(path_type=Path)


def _split_ptys(context: click.Context, _: click.Parameter, values: tuple[str, ...]) -> list[tuple[str, Path]]:
    pairs = [value.partition("=") for value in values]
    if not all(port and path for port, _, path in pairs):
        raise click.BadParameter("give PORT=PATH, such as dlpa3000.spi=./pico.")
    return [(port, Path(path)) for port, _, path in pairs]


_BOARD_OPTIONS = (
    click.argument("board", required=False),
    click.option(
        "--clock", type=click.Choice(["real", "manual"], case_sensitive=False), default="real", show_default=True
    ),
    click.option("--cold", is_flag=True, help="Start with PROJ_ON low."),
    click.option("--state", type=_PATH, metavar="DIR", help="Keep flash and EEPROM here."),
)


def board_options(command: Decorated) -> Decorated:
    """What every command that starts a board takes."""
    for option in reversed(_BOARD_OPTIONS):
        command = option(command)
    return command


@cli.command()
@board_options
@click.option("--port", type=click.IntRange(0, 0xFFFF), default=DEFAULT_PORT, help="Control port; 0 takes free ones.")
@click.option("--bind", default="127.0.0.1", metavar="ADDR", show_default=True, help="Address to listen on.")
@click.option("--pty", "ptys", multiple=True, metavar="PORT=PATH", callback=_split_ptys, help="Offer a port on a pty.")
@click.option("--serprog", type=click.IntRange(0, 0xFFFF), metavar="PORT", help="Offer the flash to flashrom here.")
@click.option("--ready-file", type=_PATH, metavar="FILE", help="Write the addresses here, as JSON, once ready.")
def serve(
    board: str | None,
    port: int,
    bind: str,
    clock: str,
    cold: bool,
    state: Path | None,
    ptys: list[tuple[str, Path]],
    serprog: int | None,
    ready_file: Path | None,
) -> None:
    """Serve a board until interrupted.

    BOARD is a built-in board's name, or a board file.
    """
    from dlpemu.emulator.boards.loader import load_board
    from dlpemu.emulator.server.server import Server

    with ExitStack() as stack:
        circuit = stack.enter_context(closing(load_board(board, clock=clock, cold=cold, state=state)))
        server = stack.enter_context(closing(Server(circuit, bind, port)))
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: server.stop())
        for name, path in ptys:
            server.add_pty(name, path)
        if serprog is not None:
            server.add_serprog(serprog)
        if not server.is_local:
            show.line(f"dlpemu: warning: the ports have no authentication, and {bind} is not loopback", err=True)
        show.addresses(circuit.name, clock, server.addresses)
        if ready_file:
            write_whole(ready_file, json.dumps(server.addresses) + "\n")
            if ready_file.is_file() and not ready_file.is_symlink():  # a stale one would announce the next server
                stack.callback(ready_file.unlink, missing_ok=True)
        server.run()
