"""Writes the pages that come from the chips' maps. `make docs` runs it, and a test holds the pages current."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from dlpemu.regmaps import catalog
from dlpemu.regmaps.commands import Command, Payload
from dlpemu.regmaps.dlpc230.commands import MAIN, PRODUCTS
from dlpemu.regmaps.provenance import Source

TITLES = {
    "dlpa3000": "DLPA3000",
    "tps99002s": "TPS99002S-Q1 and TPS99000-Q1",
    "dlpc230": "DLPC230-Q1",
    "dlp5532": "DLP5532-Q1",
    "flash": "Flash",
    "tmp411": "TMP411",
    "eeprom": "EEPROM",
}
GENERATED = "<!-- Written by generate.py from regmaps/. -->"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows))


def assumptions() -> list[str]:
    def corrections(key: str) -> str:
        return key if "board file" in key else ", ".join(f"`{part}`" for part in key.split(", ") if part)

    parts = [
        "# Assumptions",
        "What we chose where TI's documents are silent or contradict themselves. The last column is the key, under "
        "the chip's table in an [overlay](overlays.md), that corrects it. The first is the rule that "
        "`dlpemu findings` shows in a notice; not every assumption gives one.",
        "On every SPI port, a chip that is driven in a wrong mode sees MOSI one bit late.",
    ]
    for chip, title in TITLES.items():
        found = catalog.chip_map(chip).assumptions.items()
        rows = ((f"`{topic}`", each.text, corrections(each.key)) for topic, each in found)
        parts += [f"## {title}", table(("Topic", "Assumed", "Corrected by"), rows)]
    return parts


def commands() -> list[str]:
    def fields(payload: Payload | None) -> str:
        names = [*payload.fields, *["data"] * payload.data, *["records"] * bool(payload.records)] if payload else []
        return " ".join(f"`{name}`" for name in names)

    def kind(source: Source) -> str:
        return f"{source.kind} in part" if "assumed" in source.detail else source.kind

    def notes(command: Command) -> str:
        modes = ", ".join(command.modes).title() if command.modes != MAIN else ""
        product = f"`{command.products[0]}` only" if command.products != PRODUCTS else ""
        return "; ".join(filter(None, (modes, product, "held" * bool(command.held))))

    def row(c: Command) -> Sequence[str]:
        what = (f"{c.opcode:02X}", f"`{c.name}`", c.doc, fields(c.request), fields(c.reply), notes(c))
        return (*what, kind(c.opcode_source), kind(c.layout_source))

    controller = catalog.chip_map("dlpc230")
    errors = ((e.code, f"`{e.name}`", e.category, e.text, e.source) for e in controller.errors.values())
    return [
        "# DLPC230-Q1 commands",
        "The names are ours. `dlpemu regs dlpc230.NAME` gives a command's labels and sources. A command is allowed "
        "in Standby, Display and Calibration unless its modes are listed; most modes are assumed. A held setting "
        "takes effect on leaving Standby or at the next `source_select`.",
        table(
            ("Op", "Command", "Does", "Takes", "Gives", "Notes", "Op-code is", "Layout is"),
            map(row, controller.commands.values()),
        ),
        "## Error codes",
        table(("Code", "Name", "Category", "Meaning", "Source"), errors),
    ]


def pages() -> dict[Path, str]:
    made = {"assumptions.md": assumptions(), "dlpc230-commands.md": commands()}
    return {Path(__file__).with_name(name): "\n\n".join([*parts, GENERATED]) + "\n" for name, parts in made.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
