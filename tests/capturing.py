"""What the tests of captures share: the `trace` commands in this process, and traffic laid out as analysers save it."""

import json
from typing import NamedTuple

from click.testing import CliRunner

from dlpemu.cli import cli
from dlpemu.common.errors import DlpemuError
from support import ROOT

FILES = ROOT / "tests/host/traces/captures/files"
PICO = ("--board", "pico", "--port", "dlpa3000.spi")
HUD_I2C = ("--board", FILES / "hud-i2c.toml", "--port", "dlpc230.i2c")
# In seconds. Most of the files hold these.
FRAMES = [(0.001, "00 00", "00 D3"), (0.002, "84 55", "00 00"), (0.003, "04 00", "00 55")]


class Result(NamedTuple):
    status: int
    out: str
    err: str


def trace(*arguments):
    result = CliRunner().invoke(cli, ["trace", *map(str, arguments)], standalone_mode=False)
    if isinstance(result.exception, DlpemuError):
        return Result(1, result.stdout, f"{result.stderr}refused: {result.exception}")
    assert result.exception is None, result.exc_info
    return Result(result.return_value or 0, result.stdout, result.stderr)


def shown(path, *options):
    """The events of `trace FILE --json`."""
    result = trace(path, "--json", "--board", "pico", *options)
    assert result.status == 0, result.err
    return [json.loads(line) for line in result.out.splitlines()]


def frames_in(path, *options):
    """As FRAMES has them, to the nearest 100 µs."""
    return [
        (round(event["time"] / 1e9, 4), *(bytes.fromhex(event[key]).hex(" ").upper() for key in ("sent", "received")))
        for event in shown(path, *options)
    ]


def replayed(path, *options):
    result = trace("replay", path, "--json", *options)
    assert result.out, result.err
    report = json.loads(result.out)
    assert result.status == (not report["identical"])
    return report


def refusal(path, *options):
    result = trace("replay", path, *(options or PICO))
    assert (result.status, result.out) == (1, "")
    return result.err.partition("refused: ")[2]


def byte_rows(frames, step=8e-6):
    """The number of each byte's frame, its time, MOSI and MISO."""
    for number, (time, mosi, miso) in enumerate(frames):
        for at, pair in enumerate(zip(bytes.fromhex(mosi), bytes.fromhex(miso), strict=True)):
            yield number, time + at * step, *pair


def as_frames(frames):
    return "Time [s],MOSI,MISO\n" + "".join(f"{time:.9f},{mosi},{miso}\n" for time, mosi, miso in frames)


def as_packets(frames, ids=str, step=8e-6):
    rows = (f"{time:.9f},{ids(n)},0x{mosi:02X},0x{miso:02X}\n" for n, time, mosi, miso in byte_rows(frames, step))
    return "Time [s],Packet ID,MOSI,MISO\n" + "".join(rows)


def as_table(frames):
    rows = ['name,type,start_time,duration,"mosi","miso"']
    for frame in frames:
        results = [
            f'"SPI","result",{time:.9f},4e-07,0x{mosi:02X},0x{miso:02X}' for _, time, mosi, miso in byte_rows([frame])
        ]
        rows += [f'"SPI","enable",{frame[0]},2e-09,,', *results, f'"SPI","disable",{frame[0] + 5e-4:.9f},2e-09,,']
    return "\n".join(rows)


def spi_levels(frames, mode=0):
    """The microsecond of each change, and MOSI, MISO, clock and select."""
    idle, late = divmod(mode, 2)
    yield 0, 0, 0, idle, 1
    for time, mosi, miso in frames:
        bits = zip(*("".join(f"{byte:08b}" for byte in bytes.fromhex(line)) for line in (mosi, miso)), strict=True)
        steps = [(int(out), int(back), idle ^ late ^ edge, 0) for out, back in bits for edge in (0, 1)]
        for n, levels in enumerate([(0, 0, idle, 0), *steps, (*steps[-1][:2], idle, 0), (0, 0, idle, 1)]):
            yield round(time * 1e6) + n, *levels


def as_levels(frames, mode=0, names="MOSI,MISO,Clock,Enable"):
    rows = (f"{time / 1e6:.6f},{','.join(map(str, levels))}\n" for time, *levels in spi_levels(frames, mode))
    return f"Time [s],{names}\n" + "".join(rows)


def as_i2c_table(transactions):
    """Each is its time and its messages, such as `50 w 00 10`, `50 r FF` or `50 w NAK`."""
    rows = ['name,type,start_time,duration,"ack","address","read","data"']
    for time, *messages in transactions:
        cells = []
        for message in messages:
            address, direction, *data = message.removesuffix("NAK").split()
            acks = [True] * len(data) + [not (message.endswith("NAK") or (direction == "r" and data))]
            cells += [("start", ",,,"), ("address", f"{acks[0]},0x{address},{direction == 'r'},".lower())]
            cells += [("data", f"{str(ack).lower()},,,0x{byte}") for byte, ack in zip(data, acks[1:], strict=True)]
        cells.append(("stop", ",,,"))
        rows += [f'"I2C","{kind}",{time + n * 1e-5:.9f},1e-08,{rest}' for n, (kind, rest) in enumerate(cells)]
    return "\n".join(rows)
