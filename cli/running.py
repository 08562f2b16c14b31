"""Commands for host code that is not to be edited."""

from contextlib import ExitStack, closing
from pathlib import Path

import click
from click.core import ParameterSource

from dlpemu.cli.group import cli, reports, server_address
from dlpemu.cli.serving import board_options
from dlpemu.common.values import printable
from dlpemu.host.board import Report

_PRIVATE_ONLY = ("board", "clock", "cold", "state")


class _TakesProgram(click.Command):
    """Click drops the `--`, which here tells BOARD from PROGRAM."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        split = args.index("--") if "--" in args else len(args)
        if not (args[split + 1 :] or ctx.resilient_parsing or set(args) & set(ctx.help_option_names)):
            raise click.UsageError("Give the program after --, as in `dlpemu run -- python3 host.py`.", ctx)
        rest = super().parse_args(ctx, args[:split])
        ctx.params["program"] = args[split + 1 :]
        return rest

    def collect_usage_pieces(self, ctx: click.Context) -> list[str]:
        return [*super().collect_usage_pieces(ctx), "-- PROGRAM [ARGS]..."]


@cli.command(cls=_TakesProgram)
@board_options
@click.option("--connect", "address", metavar="HOST:PORT", help="Join a served board instead of starting one.")
@click.option("--no-nodes", is_flag=True, help="Offer no device nodes; needs neither Linux nor a compiler.")
@click.pass_context
def run(
    context: click.Context,
    board: str | None,
    clock: str,
    cold: bool,
    state: Path | None,
    address: str | None,
    no_nodes: bool,
    program: list[str],
) -> int:
    """Run a program on a private board, and exit as it does.

    It and its children find the board at /dev/spidev*, /dev/i2c-* and /dev/gpiochip0, through
    `import cheetah_py`, and at $DLPEMU_CONNECT.
    """
    from dlpemu.emulator.boards.loader import load_board
    from dlpemu.emulator.server.background import serve_in_background
    from dlpemu.host.environment import environment
    from dlpemu.host.programs import run_program

    with ExitStack() as stack:
        if address := server_address(address):
            for name in _PRIVATE_ONLY:
                if context.get_parameter_source(name) is ParameterSource.COMMANDLINE:
                    given = "BOARD" if name == "board" else f"--{name}"
                    raise click.UsageError(f"{given} is for a private board, and --connect joins a served one.")
        else:
            circuit = stack.enter_context(closing(load_board(board, clock=clock, cold=cold, state=state)))
            address = str(stack.enter_context(serve_in_background(circuit)).addresses["control"])
        return run_program(program, environment(address, nodes=not no_nodes))


@cli.command()
@click.argument("folder", type=click.Path(path_type=Path), default=".")
@click.option("--chip", "chips", multiple=True, metavar="TYPE", help="Only this chip's map; may be repeated.")
@reports(lambda report: click.echo("\n".join(map(printable, report["files"]))))
def export(folder: Path, chips: tuple[str, ...]) -> Report:
    """Write the C client and a header of the chips' maps into FOLDER.

    dlpemu.h speaks the link protocol. dlpemu_chips.h has registers, fields, op-codes and error codes.
    """
    from dlpemu.host import c
    from dlpemu.regmaps import catalog

    maps = {name: catalog.chip_map(name) for name in map(catalog.chip_type, chips or catalog.FAMILIES)}
    return {"files": [str(path) for path in c.export(folder, maps)]}
