"""[bench] signals reach a Linux program's GPIO lines and a microcontroller's pins, in both directions."""

import sys

import pytest
from firmwares import can_run_firmware, case

from benches import bench_board
from hosts import has_nodes
from support import shell

SCENARIO = """version 2
expect bench.LAMP low for 2ms
set bench.IGN high
expect bench.LAMP high within 1ms
"""
PROGRAM = """
import gpiod, time
from gpiod.line import Direction, Edge, Value
settings = {0: gpiod.LineSettings(edge_detection=Edge.RISING), 1: gpiod.LineSettings(direction=Direction.OUTPUT)}
lines = gpiod.request_lines("/dev/gpiochip7", settings)
lines.read_edge_events()
lines.set_value(1, lines.get_value(0))
time.sleep(0.01)
"""


def run(tmp_path, wiring, scenario, *arguments):
    (tmp_path / "s.scenario").write_text(scenario)
    return shell("run", bench_board(tmp_path, wiring), "--scenario", tmp_path / "s.scenario", *arguments)


def test_gpio_lines(tmp_path):
    wiring = '[nodes]\n"/dev/gpiochip7" = ["bench.IGN", "bench.LAMP"]\n'
    done = run(tmp_path, wiring, SCENARIO, "--clock", "program", "--", sys.executable, "-c", PROGRAM)
    assert done.returncode == 0, done.stderr


@can_run_firmware
def test_mcu_pins(tmp_path):
    wiring = '[mcu]\npart = "stm32f405"\npins = {PB3 = "bench.IGN", PB5 = "bench.LAMP"}\n'
    done = run(tmp_path, wiring, SCENARIO, "--", case("lamp_follows_ignition"))
    assert done.returncode == 0, done.stderr
    done = run(tmp_path, wiring, SCENARIO.replace("IGN high", "IGN low"), "--", case("lamp_follows_ignition"))
    assert done.returncode == 1 and "bench.LAMP" in done.stderr


pytestmark = [*has_nodes, pytest.mark.slow]
