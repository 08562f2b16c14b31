"""--clock program gives one trace, also on a busy machine."""

import os
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from dlpemu.common.values import MS, SECOND
from dlpemu.host.runs.runner import run
from dlpemu.host.runs.scenarios.parser import parse
from dlpemu.host.runs.spec import RunSpec
from hosts import built, has_nodes
from support import PATIENCE

pytestmark = [*has_nodes, pytest.mark.slow]

RUNS = 20
SCRIPTS = [
    "exec ./repeats threads",
    "exec ./repeats slow-threads",
    "exec ./repeats timerfd-threads",
    "exec ./repeats slow-timerfd-threads",
    "exec ./repeats pty",
    "exec ./repeats tcp",
    "./repeats until | tee log",
    "./repeats until > log & ./repeats until > /dev/null",
]


def the_one_trace(spec):
    """Make the run again and again. Each must pass, and give the same trace."""
    traces = set()
    for _ in range(RUNS):
        assert run(spec).passed
        traces.add(spec.trace.read_text())
    assert len(traces) == 1
    return traces.pop()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return built(Path(__file__).with_name("repeats.c"), tmp_path_factory.mktemp("repeats"), "cc", "-pthread").parent


@pytest.fixture
def busy_machine():
    with ExitStack() as stack:
        for _ in range(min(2, os.cpu_count())):
            stack.callback(stack.enter_context(subprocess.Popen(["sh", "-c", "while :; do :; done"])).kill)
        yield


@pytest.mark.parametrize("script", SCRIPTS)
def test_twenty_runs_give_one_trace(folder, busy_machine, script):
    spec = RunSpec(
        command=("sh", "-c", script),
        folder=folder,
        board="pico",
        clock="program",
        pty=(("dlpa3000.spi", folder / "link"),),
        until=100 * MS,
        timeout=PATIENCE * SECOND,
        trace=folder / "trace",
    )
    assert the_one_trace(spec).count('"spi"') >= 12
    assert "log" not in script or (folder / "log").read_text() == "shutting down\n" * 3


@pytest.mark.parametrize(("node", "how"), [("/dev/ttyS1", "poll"), ("/dev/ttyS1", "threads"), ("stdio", "threads")])
def test_twenty_runs_with_channels_give_one_trace(tmp_path, write, busy_machine, node, how):
    program = built(Path(__file__).with_name("gateway.c"), tmp_path, "cc", "-pthread")
    texts = "".join(f'at {at}us: send pc "DIM 30\\n"\n' for at in range(1, 40_000, 3_100))
    spec = RunSpec(
        command=(str(program), how),
        board=str(write("b.toml", f'include = "pico"\n[serial.pc]\nnode = "{node}"\n[can.body]\nnode = "can0"')),
        scenario=parse(f"version 2\nsend body 0x100 01 every 2ms\n{texts}", "gateway.scenario"),
        clock="program",
        until=50 * MS,
        timeout=PATIENCE * SECOND,
        trace=tmp_path / "trace",
    )
    assert the_one_trace(spec).count('"spi"') >= 70
