"""--clock program gives one trace, also on a busy machine."""

import os
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from dlpemu.common.values import MS, SECOND
from dlpemu.host.runs.runner import run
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
    traces = set()
    for _ in range(RUNS):
        assert run(spec).passed
        traces.add(spec.trace.read_text())
    assert len(traces) == 1 and traces.pop().count('"spi"') >= 12
    assert "log" not in script or (folder / "log").read_text() == "shutting down\n" * 3
