"""What the `trace` commands do with a logic analyser's capture: its options, and the report of its replay."""

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dlpemu.common.errors import DlpemuError
from dlpemu.common.values import Report, parse_duration, parse_quantity, show_bytes
from dlpemu.host.shell import show
from dlpemu.host.shell.options import overlay_option, together

if TYPE_CHECKING:
    from dlpemu.emulator.core.bus import Bus
    from dlpemu.emulator.core.circuit import Circuit
    from dlpemu.emulator.core.events import Event
    from dlpemu.host.traces.captures.capture import Capture

_MOST_PRINTED = 20  # lines for the later differences of a group


def _one_of(*names: str) -> "click.Choice[str]":
    return click.Choice(names, case_sensitive=False)


reading_options = together(
    click.option("--port", help="Capture: the port that was probed, such as dlpc230.spi."),
    click.option(
        "--channels",
        multiple=True,
        metavar="ROLE=NAME,...",
        help="Capture: which channel or column is mosi, miso, clock, select, scl, sda or time.",
    ),
    click.option("--analyser", "--analyzer", default="", metavar="NAME", help="Capture: which of several to read."),
    click.option("--mode", type=click.IntRange(0, 3), help="Capture of levels: the SPI mode."),
    click.option("--sample-rate", default="0", metavar="HZ", help="Capture: turns sample numbers into time."),
    click.option("--time-unit", type=_one_of("s", "ms", "us", "ns", "ps", "samples"), help="Capture: of its times."),
    click.option("--pause", default="0", metavar="TIME", help="Capture of bytes: a pause this long ends a frame."),
    click.option("--frame-length", type=click.IntRange(1), metavar="BYTES", help="Capture: of every SPI frame."),
    click.option("--radix", type=_one_of("hex", "decimal", "binary"), help="Capture: of bytes with no 0x."),
    click.option("--address-bits", type=click.IntRange(7, 8), help="Capture of I2C: 8 if they include the direction."),
    click.option("--gap", default="1ms", show_default=True, help="Capture with no times: the time between frames."),
)
decoding_options = together(
    click.option("--board", help="Capture: the board that has the port, if it is not one of ours."),
    overlay_option,
    reading_options,
)


def read(file: Path, circuit: "Circuit", bus: "Bus | None", **options: Any) -> "Capture":
    from dlpemu.host.traces.captures.capture import open_capture
    from dlpemu.host.traces.captures.channels import parse_channels
    from dlpemu.host.traces.captures.dialects.base import dialect_for
    from dlpemu.host.traces.captures.reading import Settings
    from dlpemu.host.traces.captures.transactions import I2C, SPI

    if bus and bus.kind not in (SPI, I2C):
        raise DlpemuError(f"a capture is of an SPI or I2C port, and {bus.name} is neither")
    given = {name: value for name, value in options.items() if value is not None}
    given["channels"], given["pause"] = parse_channels(given["channels"]), parse_duration(given["pause"])
    given["sample_rate"] = parse_quantity(given["sample_rate"], "Hz", "--sample-rate")
    if given["sample_rate"] and given["sample_rate"] < 1:
        raise DlpemuError("--sample-rate is 1 Hz or more")
    targets = circuit.describe()["targets"]
    on_buses = [targets.get(bus.name, {})] if bus else targets.values()
    addresses = frozenset(address for each in on_buses for address in each.values())
    if bus and bus.kind == SPI:
        given["dialect"] = dialect_for(circuit.chip(bus.name.partition(".")[0]), SPI)
    settings = Settings(port=bus.name if bus else "", bus=bus.kind if bus else "", addresses=addresses, **given)
    return open_capture(file, settings)


def what_was_read(capture: "Capture") -> list[str]:
    account = capture.account()
    return [account["text"], *account["notes"]]


@contextmanager
def as_events(
    file: Path, board: str | None, overlay: tuple[Path, ...], port: str | None, gap: str, **options: Any
) -> Iterator[tuple[Mapping[str, Any], Iterator["Event"], list[str]]]:
    """A description and events, as a trace has, and notes. The board only names the chips, and does not run."""
    from dlpemu.emulator.boards.loader import load_board
    from dlpemu.host.traces.captures.events import events, only_chips_on, without_port

    between = parse_duration(gap)
    with closing(load_board(board, overlay=overlay, cold=True)) as circuit:
        bus, description = circuit.bus(port) if port else None, circuit.describe()
        capture = read(file, circuit, bus, **options)
    with closing(capture):
        notes = what_was_read(capture)
        if bus:
            port = bus.name
        else:
            port, description, note = without_port(capture, description)
            notes.append(note)
        if capture.doubt:
            notes.append(f"the framing is in doubt: {capture.doubt}")
        yield only_chips_on(port, description) | {"board": "capture"}, events(capture, port, between), notes


def show_answers(difference: Report) -> None:
    first = max(0, difference["byte"] - 16)
    skipped = "... " if first else ""
    for key in ("recorded", "actual"):
        if difference["recorded"] or difference["actual"]:
            show.line(f"  {key:9}{skipped}{show_bytes(difference[key][first:], 32)}")


def show_replay(report: Report) -> None:
    count, groups, timing = report["compared"], report["differences"], report["timing"]
    which = "" if count == report["transactions"] else " compared"
    if groups:
        show.line(f"{report['differing']} of {count}{which} transactions differ")
    else:
        show.line(f"all {count}{which} transactions are identical" + (", but for timing" if timing else ""))
    if report["caveat"]:
        show.line(f"no overlay is offered for what may not be the chip's doing: {report['caveat']}")
    for note in report["notes"]:
        show.line(note)
    for group in groups:
        _show_group(group)
    if timing:
        show.line()
        show.line("Timing")
    for each in timing:
        show.line(f"  {each['text']} ({_times(each['count'])}; differing polls: {each['polls']})")
        _show_keys(each["overlay"])


def _show_group(group: Report) -> None:
    first = group["first"]
    show.line()
    show.line(f"{group['subject']} ({_times(group['count'])})")
    show.line(f"  {_place(first)}: {first['text']}")
    show.line(f"  chip     {first['transaction']}")
    show.line(f"  board    {first['board']}")
    show_answers(first)
    printed = 1
    runs = groupby(group["each"][1:], key=lambda each: (each["transaction"], each["text"].partition(": ")[2]))
    for _, ((decoded, what), run) in zip(range(_MOST_PRINTED), runs, strict=False):
        alike = list(run)
        printed += len(alike)
        repeats = f"  [{len(alike)} times, until {_place(alike[-1])}]" if alike[1:] else ""
        show.line(f"  {_place(alike[0])}: {what}: {decoded}{repeats}")
    if printed < group["count"]:
        listed = "; --json lists more" if printed < len(group["each"]) else ""
        show.line(f"  and {group['count'] - printed} more{listed}")
    for violation in group["violations"]:
        show.line(f"  before it, the board found {violation}")
    if group["advice"]:
        show.line(f"  {group['advice']}")
    _show_keys(group["overlay"])


def _show_keys(keys: list[str]) -> None:
    for key in keys:
        show.line(f"  overlay  {key}")


def _place(difference: Report) -> str:
    return (f"line {difference['line']}, " if difference["line"] else "") + f"transaction {difference['number']}"


def _times(count: int) -> str:
    return "once" if count == 1 else f"{count} times"
