"""The command that runs a program on a board of its own, and judges it."""

import gc
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from dlpemu.common.errors import DlpemuError
from dlpemu.common.files import remove_stale
from dlpemu.common.values import parse_duration
from dlpemu.host.shell import show
from dlpemu.host.shell.options import PATH, server_address, together
from dlpemu.host.shell.results import WritesResults
from dlpemu.host.shell.scenarios import junit_option, strict_option
from dlpemu.host.shell.serving import board_options, pty_option

if TYPE_CHECKING:
    from dlpemu.host.runs.verdict import Verdict

_IN_BOARD_TIME = ("until", "deadline")  # which firmware keeps on any board
_PRIVATE_ONLY = ("board", "clock", "cold", "state", "overlay", "corner", "trace", "scenario", "ptys", *_IN_BOARD_TIME)


class TakesProgram(WritesResults):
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
gdb_option = click.option(
    "--gdb", type=click.IntRange(0, 0xFFFF), metavar="PORT", help="Have the host wait for gdb; 0 takes any."
)
lcov_option = click.option("--lcov", type=PATH, metavar="FILE", help="Write which lines of firmware ran, for genhtml.")


@click.command(cls=TakesProgram)
@board_options("real", "manual", "program")
@click.option("--connect", "address", metavar="HOST:PORT", help="Join a served board instead of starting one.")
@pty_option
@program_options
@click.option("--deadline", callback=_duration, metavar="TIME", help="Fail after this much board time.")
@click.option("--no-stdin", is_flag=True, help="Give the program no standard input, as a campaign does.")
@click.option("--supervise", is_flag=True, help="Give the nodes by ptrace, which also sees static and Go children.")
@gdb_option
@lcov_option
@click.option("--scenario", metavar="FILE", help="Play this scenario beside the program.")
@strict_option
@junit_option
@click.option("--quiet", is_flag=True, help="Print the closing report only if a check failed.")
def run(
    address: str | None,
    clock: str,
    ptys: list[tuple[str, Path]],
    scenario: str | None,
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
    from dlpemu.host.runs import runner
    from dlpemu.host.runs.scenarios.parser import read_scenario
    from dlpemu.host.runs.spec import RunSpec
    from dlpemu.host.shell.terminal import AtTheTerminal
    from dlpemu.host.testing.junit import begin_junit, write_junit

    gc.freeze()  # so that Python does not take all the modules apart at exit, which takes a tenth of a short run
    begin_junit(junit)
    for output in filter(None, (options["trace"], options["lcov"])):
        remove_stale(output)
    if address := server_address(address):
        _refuse_private_options(program[0])
    spec = RunSpec(
        command=tuple(program),
        scenario=read_scenario(scenario) if scenario else None,
        connect=address,
        clock=clock if _was_given("clock") else None,
        pty=tuple(ptys),
        panel=panel or bool(panel_port),
        **options,
    )
    verdict = runner.run(spec, AtTheTerminal(panel_port if spec.panel else None))
    assert verdict.ending
    if _is_worth_showing(verdict, quiet):
        show.verdict(verdict, "dlpemu: ", err=True)
    write_junit(junit, [verdict])
    if spec.lcov:
        from dlpemu.host.bridges.mcu.lines import write_lcov

        write_lcov(spec.lcov, program[0], dict.fromkeys(verdict.ending.lines, 1))
    if verdict.ending.cancelled_by and not (spec.strict or spec.scenario):
        return verdict.ending.exit_code  # nobody asked for a verdict
    return verdict.ending.exit_code or int(not verdict.passed)


def _is_worth_showing(verdict: "Verdict", quiet: bool) -> bool:
    """Leave a program that was only run, and exited by itself, to its own words and exit code."""
    from dlpemu.host.runs.conduct import UNTOUCHED

    assert verdict.ending
    has_checks = len(verdict.checks) > 1
    if not verdict.passed and (has_checks or verdict.steps or verdict.ending.code < 0 or verdict.ending.detail):
        return True
    findings = [finding for finding in verdict.findings if finding.rule != UNTOUCHED or verdict.steps]
    return not quiet and bool(has_checks or findings or verdict.warnings)


def _was_given(name: str) -> bool:
    return click.get_current_context().get_parameter_source(name) is ParameterSource.COMMANDLINE


def _refuse_private_options(program: str) -> None:
    from dlpemu.host.bridges.mcu.elf import is_firmware

    for name in _PRIVATE_ONLY:
        if _was_given(name) and not (name in _IN_BOARD_TIME and is_firmware(program)):
            given = "BOARD" if name == "board" else f"--{name.removesuffix('s')}"
            raise click.UsageError(f"{given} is for a private board, and --connect joins a served one.")
