"""Unedited programs: the device nodes, the program clock and campaigns."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import DLPEMU, ROOT, Figure, Measure, Row, interleave, one_core, run, timed

_TEN_HERTZ = """
import spidev, time
spi = spidev.SpiDev(0, 0)
for _ in range(3000):
    assert spi.xfer2([0xC0, 0x7B, 0x00, 0x93, 0, 0, 0, 0, 0])[4] == 0x41
    time.sleep(0.1)
"""
_SWEEP = """version 2
board hud
sweep * for 200ms within 300ms
at exit: expect dlpc230.error_count < 99
"""
_DRIVE = """version 2
send body HudRequest Ignition=Run Brightness=75% every 10ms
expect heard body HudStatus Showing=1 within 1s
after 298s
expect heard body HudStatus Showing=1 Codes=0 within 11ms
"""
# It gives the most memory that it or a worker had, in kB.
_CAMPAIGN = """import resource, sys, dlpemu.cli
assert dlpemu.cli.cli(sys.argv[1:], standalone_mode=False) == 0
print(max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)))"""


@contextmanager
def built(source: Path) -> Iterator[Path]:
    with TemporaryDirectory() as folder:
        run("cc", "-O2", "-Wall", "-Wextra", "-Werror", source, "-o", f"{folder}/host")
        yield Path(folder, "host")


def nodes() -> Iterator[Figure]:
    with one_core(), built(ROOT / "benchmarks/host.c") as host:

        def ioctl(*command: str) -> Measure:
            return lambda: float(subprocess.check_output([*command, "--", host, "ioctl"]))

        library, supervisor = interleave(
            11,
            ioctl(DLPEMU, "run", "pico"),
            ioctl(DLPEMU, "run", "pico", "--supervise"),
        )
    yield Figure("An SPI ioctl through the library", "µs", library)
    yield Figure("An SPI ioctl through the supervisor", "µs", supervisor)


def program_clock() -> Iterator[Row | Figure]:
    def whole_run(*program: object) -> Measure:
        return timed(
            partial(run, DLPEMU, "run", "hud", "--quiet", "--strict", "--clock", "program", "--", *program), scale=1
        )

    with one_core(), built(ROOT / "benchmarks/host.c") as host:
        polling, update = interleave(3, whole_run(sys.executable, "-c", _TEN_HERTZ), whole_run(host, "update"))
    yield Row("A Python host that polls at 10 Hz for 300 s", "s", polling, "real time", [300] * 3, at_least=100)
    yield Figure("A 1 MiB update by a C host that sleeps between polls", "s", update, at_most=10)


def channels() -> Iterator[Row]:
    with one_core(), built(ROOT / "examples/hud/hud.c") as host:
        (scenario := host.with_name("drive.scenario")).write_text(_DRIVE)
        options = ["--quiet", "--strict", "--clock", "program", "--scenario", scenario, "--until", "300s"]
        drive = partial(run, DLPEMU, "run", ROOT / "examples/hud/car.toml", *options, "--", host)
        (ours,) = interleave(3, timed(drive, scale=1))
    yield Row("The HUD host with a 10 ms CAN frame each way, for 300 s", "s", ours, "real time", [300] * 3, at_least=50)


def campaign() -> Iterator[Row | Figure]:
    with one_core(), built(ROOT / "examples/hud/hud.c") as host:
        (scenario := host.with_name("sweep.scenario")).write_text(_SWEEP)

        def measure(moments: int) -> tuple[float, float]:
            options = ["--out", host.parent, "--until", "2s", "--jobs", "1", "--moments", str(moments)]
            command = [sys.executable, "-c", _CAMPAIGN, "campaign", scenario, *options, "--", host]
            printed: list[bytes] = []
            seconds = timed(lambda: printed.append(subprocess.check_output(list(map(os.fspath, command)))), scale=1)()
            runs = json.loads(host.with_name("report.json").read_text())["planned"]
            return 1e3 * seconds / runs, int(printed[0].split()[-1]) * 1024 / 1e6

        (_, small), (each, large) = measure(1), measure(10)
    yield Figure("A campaign's run of the HUD host, two board seconds", "ms", [each], at_most=200)
    yield Row("Its memory at ten times the runs", "MB", [large], "a tenth of them", [small], at_most=1.1)


BENCHMARKS = (nodes, program_clock, channels, campaign)
