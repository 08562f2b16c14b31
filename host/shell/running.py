"""The command that runs a program on a board of its own, and judges it."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from dlpemu.common.errors import DlpemuError
from dlpemu.common.values import Report, parse_duration
from dlpemu.host.shell import show
from dlpemu.host.shell.options import PATH, server_address, together
from dlpemu.host.shell.scenarios import junit_option, strict_option
from dlpemu.host.shell.serving import board_options, pty_option, start_board
from dlpemu.host.shell.viewing import RunPanel

if TYPE_CHECKING:
    from dlpemu.host.bridges.launch import Ending

_PRIVATE_ONLY = ("board", "clock", "cold", "state", "overlay", "corner", "trace", "scenario", "until", "ptys")


class TakesProgram(click.Command):
    """Click drops the `--`, which here tells BOARD from PROGRAM."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        split = args.index("--") if "--" in args else len(args)
        if not (args[split + 1 :] or ctx.resilient_parsing or set(args) & set(ctx.help_option_names)):
            raise click.UsageError(f"Give the program after --, as in `{ctx.command_path} -- python3 host.py`.", ctx)
        rest = super().parse_args(ctx, args[:split])
        ctx.params["program"] = args[split + 1 :]
        return rest

    def collect_usage_pieces(self, ctx: click.Context) -> list[str]:
        return [*super().collect_usage_pieces(ctx), "-- PROGRAM [ARGS]..."]


def _duration(context: click.Context, _: click.Parameter, text: str | None) -> int | None:
    try:
        return None if text is None else parse_duration(text)
    except DlpemuError as error:
        raise click.BadParameter(f"{error}.") from None


program_options = together(
    click.option("--until", callback=_duration, metavar="TIME", help="End the program after this much board time."),
    click.option("--timeout", callback=_duration, metavar="TIME", help="Fail after this much wall time."),
    click.option("--no-nodes", is_flag=True, help="Offer no device nodes; needs neither Linux nor a compiler."),
    click.option("--ftdi", metavar="PORT,...", help="Show libusb an FT232H, with these ports on its chip selects."),
    click.option("--sysroot", type=PATH, metavar="DIR", help="Where a cross-compiled program's libraries are."),
)


@click.command(cls=TakesProgram)
@board_options("real", "manual", "program")
@click.option("--connect", "address", metavar="HOST:PORT", help="Join a served board instead of starting one.")
@pty_option
@program_options
@click.option("--supervise", is_flag=True, help="Give the nodes by ptrace, which also sees static and Go children.")
@click.option("--gdb", type=click.IntRange(0, 0xFFFF), metavar="PORT", help="Have firmware wait for gdb; 0 takes any.")
@click.option("--scenario", metavar="FILE", help="Play this scenario beside the program.")
@strict_option
@junit_option
@click.option("--quiet", is_flag=True, help="Print the closing report only if a check failed.")
def run(
    address: str | None,
    ptys: list[tuple[str, Path]],
    until: int | None,
    timeout: int | None,
    no_nodes: bool,
    ftdi: str | None,
    sysroot: Path | None,
    supervise: bool,
    gdb: int | None,
    scenario: str | None,
    strict: bool,
    junit: Path | None,
    quiet: bool,
    panel: bool,
    panel_port: int,
    program: list[str],
    **options: Any,
) -> int:
    """Run a program on a private board, and exit as it does, or with 1 if a check fails.

    It and its children find the board at /dev/spidev*, /dev/i2c-* and /dev/gpiochip0, through
    `import cheetah_py`, and at $DLPEMU_CONNECT. With --clock program its sleeps take no wall
    time, and every run is the same.

    PROGRAM may be a microcontroller's ELF file, which runs in QEMU, wired as BOARD's [mcu] table says.
    """
    from dlpemu.emulator.server.background import serve_in_background
    from dlpemu.emulator.server.server import Server
    from dlpemu.host.bridges.environment import tcp_address
    from dlpemu.host.bridges.launch import Launch
    from dlpemu.host.bridges.mcu.elf import is_firmware
    from dlpemu.host.bridges.processes import SignalRelay, adopt_orphans
    from dlpemu.host.bridges.programs import Program, prepare
    from dlpemu.host.runs.referee import Referee, program_check
    from dlpemu.host.runs.scenarios.parser import read_scenario
    from dlpemu.host.runs.verdict import findings_since, verdict
    from dlpemu.host.testing.junit import begin_junit, write_junit

    panel = panel or bool(panel_port)
    launch = Launch(not no_nodes, supervise, options["clock"] == "program", sysroot, until, timeout, panel, ftdi)
    launch, runs_firmware = replace(launch, gdb=gdb), is_firmware(program[0])
    if runs_firmware:  # it is always in board time, which is held to the wall's for somebody who watches
        launch = replace(launch, is_paced=options["clock"] == "real" and (panel or _was_given("clock")))
    if launch.program_clock or runs_firmware:
        options["clock"] = "manual"  # until the program starts

    def run_on(board: Server | str, referee: Referee | None = None) -> "Ending":
        relay = SignalRelay()
        host = prepare(program, board, launch, **relay.child_options)
        if referee and isinstance(board, Server):
            with board.loop:
                referee.on_failure(host.end)
                if not isinstance(host, Program) and until is None:
                    referee.on_end(host.end_with_scenario)
        with relay, ExitStack() as stack:
            if shown:
                shown.open(board if isinstance(board, str) else board.addresses["control"])
            adopt_orphans()
            return host.run(on_start=stack.enter_context(relay.relaying(host.send_signal)))

    begin_junit(junit)
    name = scenario or program[0]
    if address := server_address(address):
        _refuse_private_options(runs_firmware)
        shown = RunPanel(address, panel_port) if panel else None
        findings_now = findings_since(tcp_address(address))
        ending = run_on(address)
        report = verdict(name, [program_check(ending)], findings_now() + ending.findings, strict)
    else:
        script = read_scenario(scenario) if scenario else None
        if script:
            options |= {"board": options["board"] or script.board, "cold": options["cold"] or script.cold}
        with ExitStack() as stack:
            circuit = start_board(stack, **options)
            shown = RunPanel(circuit, panel_port) if panel else None
            referee = Referee(circuit, script, strict, beside_program=True)
            with serve_in_background(circuit, ptys) as server:
                ending = run_on(server, referee)
            report = referee.finish(ending, name)
    if _is_worth_showing(report, ending, quiet):
        show.line(f"dlpemu: {'passed' if report['passed'] else 'FAILED'}  {name}", err=True)
        show.verdict(report, err=True)
    write_junit(junit, [report])
    return ending.exit_code or int(not report["passed"])


def _is_worth_showing(report: Report, ending: "Ending", quiet: bool) -> bool:
    """A program that was only run, and exited by itself, is left to its own words and exit code."""
    was_judged = len(report["checks"]) > 1 or bool(report.get("steps"))
    if not report["passed"] and (was_judged or ending.code < 0 or ending.detail):
        return True
    return not quiet and bool(len(report["checks"]) > 1 or report["findings"] or report.get("warnings"))


def _was_given(name: str) -> bool:
    return click.get_current_context().get_parameter_source(name) is ParameterSource.COMMANDLINE


def _refuse_private_options(runs_firmware: bool) -> None:
    for name in _PRIVATE_ONLY:
        if _was_given(name) and not (name == "until" and runs_firmware):
            given = "BOARD" if name == "board" else f"--{name.removesuffix('s')}"
            raise click.UsageError(f"{given} is for a private board, and --connect joins a served one.")
