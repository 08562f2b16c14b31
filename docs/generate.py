"""Writes the pages that come from the chips' maps and from runs. `make docs` runs it; a test holds them current."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from dlpemu.host import Board, Dlpc230, open_board
from dlpemu.regmaps import catalog
from dlpemu.regmaps.chipmap import ChipMap
from dlpemu.regmaps.commands import Command, Payload
from dlpemu.regmaps.layout import Field
from dlpemu.regmaps.provenance import Source

CONTROLLERS = {  # by page: the chip, and what its table needs explained
    "dlpc230-commands.md": (
        "dlpc230",
        "A command is allowed in Standby, Display and Calibration unless its modes are listed; most modes are assumed. "
        "A held setting takes effect on leaving Standby or at the next `source_select`.",
    ),
    "dlpc343x-commands.md": (
        "dlpc3433",
        '"Documented in part" means that some or all of it is documented only for another DLPC34xx.',
    ),
}
GENERATED = "<!-- Written by generate.py from regmaps/. -->"
FROM_RUNS = "<!-- The rest is written by generate.py, from runs. -->"
# For each board: the state that a fault meets, the writes that lead there, and the signals that are watched.
BENCHES = {
    "hud": ("in Display", {}, ("dlpc230.HOST_IRQ", "dlpc230.brightness")),
    "pmic": ("with the DMD ready", {"VOFFSET_EN": 1, "DMD_ENABLE": 7, "DMD_READY": 1}, ("tps99002s.INT_Z",)),
    "projector": ("showing its splash screen", {}, ("dlpc3433.HOST_IRQ", "dlpc3433.showing")),
    "pico": ("with the DMD on and LED 1 selected", {"DMD_EN": 1, "ILLUM_EN": 1, "SW1_IDAC": 200}, ("dlpa3000.INT_Z",)),
}
STATUS_REGISTERS = {"tps99000": "STATUS", "tps99002s": "STATUS", "dlpa3000": "MAIN_STATUS"}


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows))


def assumptions() -> list[str]:
    def corrections(key: str) -> str:
        return ", ".join(part if "board file" in part else f"`{part}`" for part in key.split(", ") if part)

    parts = [
        "# Assumptions",
        "What we chose where TI's documents are silent or contradict themselves. The last column is the key, under "
        "the chip's table in an [overlay](overlays.md), that corrects it. The first is the rule that "
        "`dlpemu findings` shows in a notice; not every assumption gives one. Where the last column is empty, "
        "the choice is one of logic, which no overlay changes. `dlpemu overlay template BOARD` lists each assumed "
        "number with its present value.",
        "On every SPI port, a chip that is driven in a wrong mode sees MOSI one bit late.",
    ]
    families: dict[str, list[ChipMap]] = {}
    for chip, family in catalog.FAMILIES.items():
        families.setdefault(family, []).append(catalog.chip_map(chip))
    for maps in families.values():
        title, found = " and ".join(each.part for each in maps), maps[0].assumptions.items()
        rows = ((f"`{topic}`", each.text, corrections(each.key)) for topic, each in found)
        if found:
            parts += [f"## {title}", table(("Topic", "Assumed", "Corrected by"), rows)]
    return parts


def commands(chip: str, about: str) -> list[str]:
    controller = catalog.chip_map(chip)
    rules = controller.controller
    assert rules

    def meaning(field: Field) -> str:
        return str(field.scale or ", ".join(f"{code} {label}" for label, code in field.enum.items()))

    def fields(payload: Payload | None) -> str:
        if not payload:
            return ""
        words = [
            f"`{name}` ({meaning(each)})" if meaning(each) else f"`{name}`" for name, each in payload.fields.items()
        ]
        if payload.data:
            words.append("`data`")
        if payload.records:
            words.append(f"`records` of {fields(payload.records)}")
        return " ".join(words)

    def kind(source: Source) -> str:
        return f"{source.kind} in part" if source.is_partial else source.kind

    def notes(command: Command) -> str:
        modes = ", ".join(command.modes).title() if command.modes != rules.usual_modes else ""
        product = f"`{command.products[0]}` only" if command.products != rules.products else ""
        return "; ".join(filter(None, (modes, product, "held" * bool(command.held))))

    def row(c: Command) -> Sequence[str]:
        what = (f"{c.opcode:02X}", f"`{c.name}`", c.doc, fields(c.request), fields(c.reply), notes(c))
        return (*what, kind(c.opcode_source), kind(c.layout_source))

    errors = ((e.code, f"`{e.name}`", e.category, e.text, e.source) for e in controller.errors.values())
    has_codes = "errors" in controller.overlay_tables
    return [
        f"# {controller.part} commands",
        f"The names are ours. `dlpemu regs {chip}.NAME` gives a command's fields with their widths in bits, "
        f"lowest first, and its limits, labels and sources. {about}",
        table(
            ("Op", "Command", "Does", "Takes", "Gives", "Notes", "Op-code is", "Layout is"),
            map(row, controller.commands.values()),
        ),
        *(["## Error codes", table(("Code", "Name", "Category", "Meaning", "Source"), errors)] if has_codes else []),
    ]


def prepare(board: Board, name: str) -> None:
    first_chip = next(iter(board.description["chips"]))
    if name == "hud":
        Dlpc230(board.spi("dlpc230.spi")).write("operating_mode", mode="display")
    if name == "pico":
        board.set("dlpa3000.CH_SEL_0", 1)
    for field, value in BENCHES[name][1].items():
        board.poke(f"{first_chip}.{field}", value)
        board.advance("5ms")
    board.advance("500ms")


def flags(board: Board, chip: str) -> list[str]:
    if chip not in STATUS_REGISTERS:
        return []
    fields = board.call("get", name=f"{chip}.{STATUS_REGISTERS[chip]}")["fields"]
    return [field["name"] for field in fields if field["value"] and field["name"] != "STATE_CHANGE"]


def effects(board: Board, fault: str, chips: Sequence[str]) -> list[str]:
    """What each chip does in the second after the fault."""
    flags_before = {chip: flags(board, chip) for chip in chips}
    board.inject(fault)
    board.advance("1s")
    changes = list(iter(board.next_change, None))
    cells = []
    for chip in chips:
        paths: dict[str, list[str]] = {}
        for change in changes:
            owner, _, signal = change.name.partition(".")
            if owner == chip:
                paths.setdefault(signal, []).append(str(change.value).removesuffix(".0"))
        states = paths.pop("state", [])
        words = [" → ".join(states[:5] + ["…"] * (len(states) > 5))]
        words += [f"{signal} {path[-1]}" for signal, path in paths.items()]
        words += [f"`{error['name']}`" for error in board.call("status")["chips"][chip].get("errors", [])]
        words += [f"`{flag}`" for flag in flags(board, chip) if flag not in flags_before[chip]]
        cells.append(", ".join(dict.fromkeys(filter(None, words))))
    return cells


def fault_tables() -> list[str]:
    parts = []
    for name, (state, _, signals) in BENCHES.items():
        with open_board(name) as board:
            prepare(board, name)
            start = board.snapshot()
            with_states = [chip for chip, status in board.call("status")["chips"].items() if status["state"]]
            chips = [chip for chip in with_states if chip not in ("flash", "eeprom")]
            for signal in (*signals, *(f"{chip}.state" for chip in chips)):
                board.subscribe(signal)
            rows, unnoticed = [], []
            for fault in (each["name"] for each in board.faults() if each["name"].count(".") == 1):
                board.restore(start)
                list(iter(board.next_change, None))
                if any(cells := effects(board, fault, chips)):
                    board.clear(fault)
                    board.advance("1s")
                    rows.append((f"`{fault}`", *cells, board.get(f"{chips[0]}.state")))
                else:
                    unnoticed.append(f"`{fault}`")
        header = ("Fault", *(f"`{chip}`" for chip in chips), f"`{chips[0]}` once cleared")
        parts += [f"### `{name}`, {state}", table(header, rows)]
        parts.append(f"None of these shows here: {', '.join(unnoticed)}.")
    return parts


def pages() -> dict[Path, str]:
    made = {"assumptions.md": assumptions(), **{page: commands(*about) for page, about in CONTROLLERS.items()}}
    texts = {Path(__file__).with_name(name): "\n\n".join([*parts, GENERATED]) + "\n" for name, parts in made.items()}
    faults = Path(__file__).with_name("faults.md")
    by_hand = faults.read_text(encoding="utf-8").partition(FROM_RUNS)[0]
    return texts | {faults: by_hand + "\n\n".join([FROM_RUNS, *fault_tables()]) + "\n"}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
