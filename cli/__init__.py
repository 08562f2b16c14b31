"""The `dlpemu` command. Commands parse, call and print; the work is done in the layers below."""

import os
import sys

import click

# Importing a module adds its commands.
from dlpemu.cli import bench, controller, faults, reference, registers, running, serving, snapshots, traces  # noqa: F401
from dlpemu.cli.group import cli
from dlpemu.common.errors import DlpemuError
from dlpemu.common.values import printable


def main() -> None:
    """Exit codes: 0 done, 1 failed, 2 wrong usage. An error is one line."""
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


def _fail(message: str, code: int) -> None:
    click.echo(f"dlpemu: {printable(message)}", err=True)
    sys.exit(code)
