"""Linux programs on a board with channels, and a scenario as the vehicle."""

import sys
import textwrap

from benches import bench_board
from hosts import PRELUDE
from support import shell

BOARD = """\
include = "bench.toml"

[serial.vehicle]
node = "{serial}"

[can.fast]
node = "can1"

[nodes."/dev/gpiochip1"]
0 = "bench.IGN"
1 = "bench.LAMP"
"""


def vehicle_board(folder, serial="/dev/ttyS1"):
    bench_board(folder)
    (folder / "ecu.toml").write_text(BOARD.format(serial=serial))
    return folder / "ecu.toml"


def run(folder, *arguments, scenario="", serial="/dev/ttyS1", **options):
    (folder / "drive.scenario").write_text(f"version 2\n{scenario}\n")
    steps = ["--scenario", folder / "drive.scenario"] if scenario else []
    return shell("run", vehicle_board(folder, serial), *steps, *arguments, **options)


def python(folder, code, *arguments, **options):
    """On the program clock. The code makes its own assertions."""
    command = [sys.executable, "-c", PRELUDE + textwrap.dedent(code)]
    return run(folder, "--clock", "program", *arguments, "--", *command, **options)
