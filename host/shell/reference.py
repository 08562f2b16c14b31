"""Commands that explain a chip, with no server."""

from itertools import takewhile
from pathlib import Path

import click

from dlpemu.common.values import Report
from dlpemu.host.shell import show
from dlpemu.host.shell.completion import chip_names
from dlpemu.host.shell.options import NEGATIVE_VALUES, PATH, joined, overlay_option, reports


def _show_map(report: Report) -> None:
    if "chips" in report:
        show.table(("Chip", "Part"), report["chips"].items())
    elif "registers" in report:
        show.chip_map(report)
    else:
        show.value(report)
        if report["units"] and "fields" not in report:
            show.line(f"  {show.about(report)}")


@click.command()
@click.argument("name", required=False, shell_complete=chip_names)
@overlay_option
@reports(_show_map)
def regs(name: str | None, overlay: tuple[Path, ...]) -> Report:
    """Show a chip's map at reset, or one CHIP.NAME. Needs no server."""
    from dlpemu.host.shell.lookup import describe

    return describe(name, overlay)


class _TakesReply(click.Command):
    """The reply may be typed as the request is, in several words."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        start = next((n + 1 for n, word in enumerate(args) if word in ("--reply", "--miso")), len(args))
        reply = list(takewhile(lambda word: not word.startswith("-"), args[start:]))
        if reply:
            args = [*args[:start], " ".join(reply), *args[start + len(reply) :]]
        return super().parse_args(ctx, args)


@click.command(cls=_TakesReply, context_settings=NEGATIVE_VALUES)
@click.argument("name", metavar="CHIP.NAME|PORT")
@click.argument("words", metavar="VALUE|HEX...", nargs=-1, required=True)
@click.option("--reply", "--miso", default="", metavar="HEX...", help="The bytes that came back.")
@overlay_option
@reports(lambda report: show.line(report["text"]) if "text" in report else show.value(report))
def decode(name: str, words: tuple[str, ...], reply: str, overlay: tuple[Path, ...]) -> Report:
    """Explain a register's value or a captured frame. Needs no server.

    \b
    dlpemu decode dlpa3000.0x0C 0x12
    dlpemu decode dlpa3000.spi 0C 00 --reply 00 12
    """
    from dlpemu.host.shell.lookup import decode

    return decode(name, joined(words), reply, overlay)


def _show_files(report: Report) -> None:
    for path in report["files"]:
        show.line(path)


@click.command()
@click.argument("folder", type=PATH, default=".")
@click.option("--chip", "chips", multiple=True, metavar="TYPE", help="Only this chip's map; may be repeated.")
@overlay_option
@reports(_show_files)
def export(folder: Path, chips: tuple[str, ...], overlay: tuple[Path, ...]) -> Report:
    """Write the C client and a header of the chips' maps into FOLDER.

    dlpemu.h speaks the link protocol, and dlpemu_posix.h carries it over TCP or a pty;
    on Windows, dlpemu_winsock.h does. dlpemu_chips.h has registers, fields, op-codes and error codes.
    """
    from dlpemu.host.bridges import c
    from dlpemu.regmaps import catalog

    maps = {name: catalog.overlaid(name, overlay) for name in map(catalog.chip_type, chips or catalog.FAMILIES)}
    return {"files": [str(path) for path in c.export(folder, maps)]}
