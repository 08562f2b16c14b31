"""Commands that start a board."""

import json
import signal
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import click

from dlpemu.common.files import write_whole
from dlpemu.host.shell import show
from dlpemu.host.shell.options import PATH, Decorated, corner_option, overlay_option, together
from dlpemu.protocols.link import DEFAULT_PORT


def _split_ptys(context: click.Context, _: click.Parameter, values: tuple[str, ...]) -> list[tuple[str, Path]]:
    pairs = [value.partition("=") for value in values]
    if not all(port and path for port, _, path in pairs):
        raise click.BadParameter("give PORT=PATH, such as dlpa3000.spi=./pico.")
    return [(port, Path(path)) for port, _, path in pairs]


panel_port_option = click.option(
    "--panel-port", type=click.IntRange(0, 0xFFFF), default=0, metavar="N", help="The panel's port."
)
pty_option = click.option(
    "--pty",
    "ptys",
    multiple=True,
    metavar="PORT=PATH",
    callback=_split_ptys,
    help="Offer a port or a channel on a pty.",
)


def board_options(*clocks: str) -> Callable[[Decorated], Decorated]:
    """What every command that starts a board takes."""
    return together(
        click.argument("board", required=False),
        click.option("--clock", type=click.Choice(clocks, case_sensitive=False), default="real", show_default=True),
        click.option("--cold", is_flag=True, help="Start with PROJ_ON low."),
        click.option("--state", type=PATH, metavar="DIR", help="Keep flash and EEPROM here."),
        overlay_option,
        corner_option,
        click.option("--trace", type=PATH, metavar="FILE", help="Record transactions, pins, states and findings here."),
        click.option("--panel", is_flag=True, help="Show the board live in a browser."),
        panel_port_option,
    )


def start_panel(stack: ExitStack, address: str, port: int) -> str:
    from dlpemu.host.panel.server import serve_panel

    return stack.enter_context(serve_panel(address, port))


@click.command()
@board_options("real", "manual")
@click.option("--port", type=click.IntRange(0, 0xFFFF), default=DEFAULT_PORT, help="Control port; 0 takes free ones.")
@click.option("--bind", default="127.0.0.1", metavar="ADDR", show_default=True, help="Address to listen on.")
@pty_option
@click.option("--serprog", type=click.IntRange(0, 0xFFFF), metavar="PORT", help="Offer the flash to flashrom here.")
@click.option("--ready-file", type=PATH, metavar="FILE", help="Write the addresses here, as JSON, once ready.")
def serve(
    port: int,
    bind: str,
    panel: bool,
    panel_port: int,
    ptys: list[tuple[str, Path]],
    serprog: int | None,
    ready_file: Path | None,
    trace: Path | None,
    **options: Any,
) -> None:
    """Serve a board until interrupted.

    BOARD is a built-in board's name, or a board file.
    """
    from dlpemu.emulator.boards.loader import load_board
    from dlpemu.emulator.server.server import Server

    with ExitStack() as stack:
        circuit = stack.enter_context(closing(load_board(**options)))
        if trace:
            from dlpemu.emulator.core.trace import recording

            stack.enter_context(recording(circuit, trace))
        server = stack.enter_context(closing(Server(circuit, bind, port)))
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: server.stop())
        for name, path in ptys:
            server.add_pty(name, path)
        if serprog is not None:
            server.add_serprog(serprog)
        if not server.is_local:
            show.line(f"dlpemu: warning: the ports have no authentication, and {bind} is not loopback", err=True)
        if panel or panel_port:
            next_port = port + len(circuit.ports) + len(circuit.channels) + 1 if port else 0
            server.addresses["panel"] = start_panel(stack, server.addresses["control"], panel_port or next_port)
        show.addresses(circuit.name, options["clock"], server.addresses)
        if ready_file:
            write_whole(ready_file, json.dumps(server.addresses) + "\n")
            if ready_file.is_file() and not ready_file.is_symlink():  # a stale one would announce the next server
                stack.callback(ready_file.unlink, missing_ok=True)
        server.run()
