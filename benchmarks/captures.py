"""Captures at ten times the size, and `trace vcd`. Times are CPU time."""

import resource
import subprocess
import sys
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import DLPEMU, Figure, Row, interleave, one_core, run, server

from dlpemu.host import Dlpc230, connect

_NOISE = 1.1
# It gives the most that it had resident, in kB.
_REPLAY = """import sys, dlpemu.cli
assert dlpemu.cli.cli(["trace", "replay", *sys.argv[1:]], standalone_mode=False) == 0
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))"""
# A read of a DLPA3000's CHIP_ID, as MISO, clock and select in each microsecond. MOSI stays low.
_READ = [(0, 0, 1), *((int(bit), clock, 0) for bit in f"{0xD3:016b}" for clock in (0, 1)), (0, 0, 1)]


def _bytes(path: Path, reads: int) -> None:
    with path.open("w") as file:
        file.write("Time [s],Packet ID,MOSI,MISO\n")
        for n in range(reads):
            file.write(f"{n / 1e3:.15f},0,0x00,0x00\n{n / 1e3 + 8e-6:.15f},0,0x00,0xD3\n")


def _levels(path: Path, reads: int) -> None:
    with path.open("w") as file:
        file.write("Time [s],MOSI,MISO,Clock,Enable\n")
        for n in range(reads):
            for step, (miso, clock, select) in enumerate(_READ):
                file.write(f"{n / 1e3 + step / 1e6:.9f},0,{miso},{clock},{select}\n")


def _session(path: Path, reads: int) -> None:
    millisecond = b"".join(bytes([miso | clock << 1 | select << 2]) * 10 for miso, clock, select in _READ)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        names = "probe1=MISO\nprobe2=CLK\nprobe3=CS\nprobe4=MOSI"
        archive.writestr("metadata", f"[device 1]\ncapturefile=logic-1\nsamplerate=10 MHz\nunitsize=1\n{names}")
        for part in range(reads // 100):
            archive.writestr(f"logic-1-{part + 1}", millisecond.ljust(10_000, b"\4") * 100)


def _cpu_time(work: Callable[[], object]) -> float:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    work()
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def _replay(path: Path, memory: list[float]) -> None:
    command = [sys.executable, "-c", _REPLAY, str(path), "--board", "pico", "--port", "dlpa3000.spi"]
    memory.append(int(subprocess.check_output(command, stderr=subprocess.DEVNULL).split()[-1]) * 1024 / 1e6)


def captures() -> Iterator[Row]:
    forms = {
        "Replaying 400,000 rows of bytes": (_bytes, 200_000),
        "Replaying 70 MB of rows of levels": (_levels, 100_000),
        "Replaying a sigrok session of 500 million samples": (_session, 50_000),
    }
    for name, (make, reads) in forms.items():
        with one_core(), TemporaryDirectory() as folder:
            memory: dict[Path, list[float]] = {Path(folder, "large"): [], Path(folder, "small"): []}
            for path, count in zip(memory, (reads, reads // 10), strict=True):
                make(path, count)
            large, small = ([_cpu_time(partial(_replay, *pair))] for pair in memory.items())
        yield Row(name, "s", large, "a tenth of it", small, at_most=10 * _NOISE)
        large, small = memory.values()
        yield Row("Its peak memory", "MB", large, "a tenth of it", small, at_most=_NOISE)


def vcd() -> Iterator[Figure]:
    with one_core(), TemporaryDirectory() as name:
        folder = Path(name)
        with (
            server("hud", "--clock", "manual", "--trace", f"{folder}/commands") as (_, ready),
            connect(ready["control"]) as board,
        ):
            controller = Dlpc230(board.spi("dlpc230.spi"))
            controller.write("operating_mode", mode="display")
            for level in range(9000):
                controller.write("dimming", level=level)
        export = partial(run, DLPEMU, "trace", "vcd", folder / "commands", folder / "out.vcd")
        (exporting,) = interleave(3, partial(_cpu_time, export))
        yield Figure("`trace vcd` of 9,000 dimming commands, with the chips' own traffic", "s", exporting)

        with (
            server("pico", "--clock", "manual", "--trace", f"{folder}/reads") as (_, ready),
            connect(ready["control"]) as board,
        ):
            for _ in range(2):
                board.spi("dlpa3000.spi").transfer(b"\0\0")
                board.advance(10)
        run(DLPEMU, "trace", "vcd", folder / "reads", folder / "out.vcd")
        decoder = "spi:clk=dlpa3000_spi_sclk:miso=dlpa3000_spi_miso:cs=dlpa3000_spi_cs"
        decode = partial(run, "sigrok-cli", "-i", folder / "out.vcd", "-P", decoder)
        (decoding,) = interleave(3, partial(_cpu_time, decode))
        yield Figure("sigrok-cli decoding our VCD of two reads 10 s apart", "s", decoding)


BENCHMARKS = (captures, vcd)
