"""The `dlpemu` command: its entry point, and the list of its commands. They are written in host/shell/."""

import gc
import io
import os
import sys
from importlib import import_module

import click

from dlpemu.common.errors import DlpemuError
from dlpemu.common.values import printable
from dlpemu.host.shell.options import connect_option

COMMANDS = {
    # Start a board
    "serve": "serving.serve",
    "run": "running.run",
    "campaign": "campaigns.campaign",
    "merge": "campaigns.merge",
    "repeat": "campaigns.repeat",
    "test": "scenarios.test",
    # Be the host
    "peek": "registers.peek",
    "poke": "registers.poke",
    "dump": "registers.dump",
    "xfer": "registers.xfer",
    "adc": "registers.adc",
    "cmd": "controller.cmd",
    "errors": "controller.errors",
    "program": "controller.program",
    # Be the bench
    "get": "bench.get",
    "set": "bench.set_",
    "send": "channels.send",
    "stop": "channels.stop",
    "advance": "bench.advance",
    "wait": "bench.wait",
    "status": "bench.status",
    "findings": "bench.findings",
    "fault": "faults.fault",
    "snapshot": "snapshots.snapshot",
    # See the traffic
    "watch": "traces.watch",
    "trace": "traces.trace",
    "coverage": "coverage.coverage",
    # Look things up, with no board
    "regs": "reference.regs",
    "decode": "reference.decode",
    "export": "reference.export",
    "overlay": "overlays.overlay",
    "completion": "completion.completion",
}


class _Commands(click.Group):
    """Imports only the command that is asked for, as scripts call `dlpemu` hundreds of times."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        for name in [cmd_name] if cmd_name in COMMANDS else COMMANDS:  # after a typo, Click suggests the nearest
            module, function = COMMANDS[name].split(".")
            self.add_command(getattr(import_module(f"dlpemu.host.shell.{module}"), function))
        return super().get_command(ctx, cmd_name)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="dlpemu", message="dlpemu %(version)s")
@connect_option
def cli(address: str | None) -> None:
    """Emulate TI's DLP chips behind virtual SPI and I2C buses.

    Start a board with `dlpemu serve`, then talk to it from another shell.
    """
    gc.set_threshold(10_000)  # imports and boards make many objects and no garbage; Python's 700 costs a tenth of a run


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
