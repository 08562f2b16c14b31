"""The `dlpemu` command: its entry point, and the list of its commands. They are written in host/shell/."""

import io
import os
import sys

import click

from dlpemu.common.errors import DlpemuError
from dlpemu.common.values import printable
from dlpemu.host.shell import (
    bench,
    campaigns,
    channels,
    completion,
    controller,
    coverage,
    faults,
    overlays,
    reference,
    registers,
    running,
    scenarios,
    serving,
    snapshots,
    traces,
)
from dlpemu.host.shell.options import connect_option

COMMANDS = [
    # Start a board
    serving.serve,
    running.run,
    campaigns.campaign,
    campaigns.merge,
    campaigns.repeat,
    scenarios.test,
    # Be the host
    registers.peek,
    registers.poke,
    registers.dump,
    registers.xfer,
    registers.adc,
    controller.cmd,
    controller.errors,
    controller.program,
    # Be the bench
    bench.get,
    bench.set_,
    channels.send,
    channels.stop,
    bench.advance,
    bench.wait,
    bench.status,
    bench.findings,
    faults.fault,
    snapshots.snapshot,
    # See the traffic
    traces.watch,
    traces.trace,
    coverage.coverage,
    # Look things up, with no board
    reference.regs,
    reference.decode,
    reference.export,
    overlays.overlay,
    completion.completion,
]


@click.group(commands=COMMANDS, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="dlpemu", message="dlpemu %(version)s")
@connect_option
def cli(address: str | None) -> None:
    """Emulate TI's DLP chips behind virtual SPI and I2C buses.

    Start a board with `dlpemu serve`, then talk to it from another shell.
    """


def main() -> None:
    """Exit codes: 0 done, 1 failed, 2 wrong usage. An error is one line."""
    _let_no_output_fail()
    try:
        sys.exit(cli.main(prog_name="dlpemu", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(2)
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "dlpemu"
        _fail(f"{' '.join(error.format_message().split())} See `{command} --help`.", 2)
    except (DlpemuError, click.ClickException) as error:
        _fail(str(error), 1)
    except click.Abort:
        sys.exit(130)
    except OSError as error:  # standard output is closed or full
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        _fail(str(error), 1)


def _let_no_output_fail() -> None:
    """Write UTF-8 to files and pipes. A terminal, or $PYTHONIOENCODING, gets an escape for a letter that it lacks."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            is_chosen = stream.isatty() or os.environ.get("PYTHONIOENCODING")
            stream.reconfigure(encoding=None if is_chosen else "utf-8", errors="backslashreplace")


def _fail(message: str, code: int) -> None:
    click.echo(f"dlpemu: {printable(message)}", err=True)
    sys.exit(code)
