"""Reports as people read them."""

import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import click

from dlpemu.common.values import Report, printable, show_bytes, show_quantity, show_time
from dlpemu.emulator.core.findings import describe_finding

if TYPE_CHECKING:
    from dlpemu.host.runs.verdict import Verdict


def line(text: str = "", err: bool = False) -> None:
    click.echo(printable(text), err=err)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    grid = Table(*header, box=None, pad_edge=False)
    for column in grid.columns:
        column.overflow = "fold"
    for row in rows:
        grid.add_row(*(Text(printable(str(cell))) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else 1000)  # a pipe gets whole lines
    with console.capture() as captured:
        console.print(grid)
    click.echo("\n".join(row.rstrip() for row in captured.get().splitlines()))


def code(item: Report) -> str:
    whole = "fields" in item or item["width"] >= 8
    return f"0x{item['value']:0{(item['width'] + 3) // 4}X}" if whole and item["value"] >= 0 else str(item["value"])


def level(signal: Report) -> str:
    value = signal["value"]
    if signal["kind"] == "pin":
        text = f"{value} ({'high' if value else 'low'})"
    else:
        text = show_quantity(value, signal["unit"]) if signal["kind"] == "analog" else str(value)
    return f"{text}, forced" if signal["forced"] else text


def about(field: Report) -> str:
    """An older server gives no units."""
    return "; ".join(filter(None, (field["doc"], field.get("units"))))


def value(report: Report) -> None:
    if "kind" in report:
        line(f"{report['name']} = {level(report)}")
        return
    meaning = f" ({report['meaning']})" if report["meaning"] else ""
    line(f"{report['name']} = {code(report)}{meaning}  {report['source']}")
    fields = report.get("fields", ())
    width = max((len(field["name"]) for field in fields), default=0)
    for field in fields:
        note = field["source"] if field["source"] != report["source"] else ""
        words = "  ".join(filter(None, (field["meaning"], about(field), note)))
        line(f"  {field['bits']:>5}  {field['name']:{width}} = {code(field):4}  {words}".rstrip())


def registers(report: Report) -> None:
    def rows(register: Report) -> Iterable[Sequence[object]]:
        yield f"0x{register['address']:02X}", register["name"], code(register), register["access"], register["source"]
        for field in register["fields"]:
            note = f" [{field['source']}]" if field["source"] != register["source"] else ""
            yield f"  {field['bits']}", f"  {field['name']}", code(field), field["meaning"], about(field) + note

    header = ("Address", "Name", "Value", "Meaning", "Source")
    table(header, (row for register in report["registers"] for row in rows(register)))


def chip_map(report: Report) -> None:
    def names(fields: list[Report], size: int) -> str:
        words, end = [], 0
        for field in sorted(fields, key=lambda field: field["offset"]):
            if field["offset"] > end:
                words.append(f"reserved:{field['offset'] - end}")
            words.append(name(field))
            end = field["offset"] + field["width"]
        if 8 * size > end:
            words.append(f"reserved:{8 * size - end}")
        return " ".join(words)

    def name(field: Report) -> str:
        text = f"{field['name']}:{field['width']}" if field["width"] else str(field["name"])
        if field["enum"]:
            return f"{text}=" + "|".join(f"{label}({code})" for label, code in field["enum"].items())
        return f"{text} ({about(field)})" if about(field) else text

    def figure(each: Report) -> Sequence[object]:
        unit = "" if each["unit"] == "count" else each["unit"]
        amounts = (
            "" if each[key] is None else show_quantity(each[key], unit) for key in ("value", "minimum", "maximum")
        )
        return each["name"], *amounts, each["doc"], each["source"]

    def rows(command: Report) -> Iterable[Sequence[object]]:
        sources = f"op-code {command['opcode_source']}, layout {command['layout_source']}"
        yield f"0x{command['opcode']:02X}", command["name"], command["doc"], sources
        for verb, key in (("takes", "request"), ("gives", "reply"), ("each record", "records")):
            if command[key]:
                yield "", f"  {verb}", names(command[key], command["sizes"][key]), ""

    if report["registers"]:
        registers(report)
    if report["commands"]:
        table(("Op-code", "Command", "Meaning", "Source"), (row for each in report["commands"] for row in rows(each)))
    if report["errors"]:
        table(
            ("Code", "Error", "Meaning", "Source"),
            ((e["code"], e["name"], e["text"], e["source"]) for e in report["errors"]),
        )
    if not (report["registers"] or report["commands"]):
        line(f"{report['chip']} has no registers or commands")
    if report.get("figures"):
        table(("Time or threshold", "Value", "Min", "Max", "Meaning", "Source"), map(figure, report["figures"]))


def reply(report: Report) -> None:
    for name, value in report["values"].items():
        meaning = f" ({report['meanings'][name]})" if name in report["meanings"] else ""
        if isinstance(value, list):
            for number, record in enumerate(value):
                line(f"{number}: {' '.join(f'{key}={item}' for key, item in record.items())}")
        else:
            line(f"{name} = {show_bytes(value) if isinstance(value, bytes) else value}{meaning}")


def status(report: Report) -> None:
    counts = f"{report['violations']} violations, {report['notices']} notices"
    if report.get("warnings_found"):
        counts += f", {report['warnings_found']} warnings"
    line(f"{report['board']} at {show_time(report['time'])} on the {report['clock']} clock: {counts}")
    for name, chip in report["chips"].items():
        line()
        line(f"{name} ({chip['part']}) {chip['state']}".rstrip())
        cells = [
            f"{s['name'].partition('.')[2]} {s['value'] if s['kind'] == 'pin' else level(s)}" for s in chip["signals"]
        ]
        width = max(map(len, cells), default=0) + 3
        columns = max(1, 100 // width)
        for at in range(0, len(cells), columns):
            line("  " + "".join(cell.ljust(width) for cell in cells[at : at + columns]).rstrip())
        for error in chip.get("errors", ()):
            line(f"  error: {error['text']}")


def findings(report: Report) -> None:
    for text in [describe_finding(entry) for entry in report["findings"]] or ["no findings"]:
        line(text)


def verdict(result: "Verdict", prefix: str = "", err: bool = False) -> None:
    line(f"{prefix}{'passed' if result.passed else 'FAILED'}  {result.name}", err)
    for text in result.describe():
        line(f"  {text}", err)


def addresses(board: str, clock: str, served: Report) -> None:
    rows = [(name, address) for name, address in served.items() if isinstance(address, str)]
    ptys = [(port, path) for path, port in served.get("ptys", {}).items()]
    rows[1:1] = [*served["ports"].items(), *served.get("channels", {}).items(), *ptys]
    line(f"Serving {board} on the {clock} clock. Ctrl-C stops it.")
    for name, address in rows:
        line(f"  {name:18} {address}")
