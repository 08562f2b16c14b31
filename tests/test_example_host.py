"""examples/hud: a real host on the board's time gives one result, however busy the machine is."""

import hashlib
import subprocess
import sys

import pytest
from firmwares import EXAMPLE as STM32
from firmwares import can_run_firmware

from dlpemu.emulator.core.trace import recording
from dlpemu.host.testing.rig import Rig
from hosts import built, has_nodes
from support import DLPEMU, PATIENCE, ROOT, shell

pytestmark = has_nodes

EXAMPLE = ROOT / "examples/hud"


@pytest.fixture(scope="module")
def hud(tmp_path_factory):
    return built(EXAMPLE / "hud.c", tmp_path_factory.mktemp("hud"), "cc", "-O2", "-Wall", "-Wextra", "-Werror")


def short_drive(folder, *command):
    """With an emergency shutdown and its recovery. Gives the trace's digest, and the rules that were broken."""
    rig = Rig("hud")
    faults = rig.circuit.faults
    rig.circuit.clock.scratch_timer(lambda: faults.inject("tps99000.photodiode_open", {})).start(150e6)
    rig.circuit.clock.scratch_timer(faults.clear).start(300e6)
    with recording(rig.circuit, folder / "trace"), rig.served(folder) as served:
        served.run(command, clock="program", until="0.8s", timeout=PATIENCE, check=True)
    digest = hashlib.sha256((folder / "trace").read_bytes()).hexdigest()
    return digest, {each.rule for each in rig.new_findings() if each.kind == "violation"}


@pytest.mark.slow
def test_it_passes_ten_minutes_on_the_road(hud):
    options = ["--clock", "program", "--until", "10min", "--strict", "--scenario", EXAMPLE / "drive.scenario"]
    done = subprocess.run([*DLPEMU, "run", *options, "--", hud], capture_output=True, text=True, timeout=5 * PATIENCE)
    assert done.returncode == 0 and "HOST_IRQ" in done.stdout, done.stderr


@pytest.mark.slow
def test_twenty_runs_give_one_trace_on_a_loaded_machine(hud, tmp_path):
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as load:
        try:
            runs = [short_drive(tmp_path, hud) for _ in range(20)]
        finally:
            load.kill()
    assert runs == [(runs[0][0], set())] * 20
    assert "HOST_IRQ" in (tmp_path / "trace").read_text().split("\n", 1)[1]


@pytest.mark.slow
def test_ignoring_busy_is_caught_every_time(hud, tmp_path):
    assert all("request-in-progress" in short_drive(tmp_path, hud, "--bug", "ignore-busy")[1] for _ in range(20))


def test_threads_that_are_due_together_run_in_one_order(tmp_path):
    code = """
import os, threading, time
def poll(address):
    node = os.open("/dev/spidev0.1", os.O_RDWR)
    time.sleep(0.01)
    for _ in range(10):
        time.sleep(0.01 - time.monotonic() % 0.01)
        os.write(node, bytes([address, 0, 0, 6 if address else 7]))
for address in (0, 1):
    threading.Thread(target=poll, args=(address,)).start()
    time.sleep(0.001)
"""
    assert len({short_drive(tmp_path, sys.executable, "-c", code)[0] for _ in range(5)}) == 1


def on_the_bus(*command, scenario="ignition.scenario", board=EXAMPLE / "car.toml", more=()):
    options = ["--clock", "program", "--until", "5s", "--strict", "--scenario", EXAMPLE / scenario, *more]
    return shell("run", board, *options, "--", *command)


def firmware(folder, *flags):
    subprocess.run(["make", "-s", "-C", STM32, f"BUILD={folder}", f"CFLAGS={' '.join(flags)}"], check=True)
    return folder / "hud.elf"


@pytest.mark.slow
def test_twenty_runs_on_the_vehicles_bus_give_one_trace(hud, tmp_path):
    traces = set()
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as load:
        try:
            for _ in range(20):
                done = on_the_bus(hud, more=["--trace", tmp_path / "trace"])
                assert done.returncode == 0, done.stderr
                traces.add((tmp_path / "trace").read_bytes())
        finally:
            load.kill()
    assert len(traces) == 1


@pytest.mark.slow
@can_run_firmware
def test_the_firmware_passes_the_same_scenario(tmp_path):
    done = on_the_bus(firmware(tmp_path), board=STM32 / "car.toml")
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("is_firmware", [False, pytest.param(True, marks=can_run_firmware)])
def test_a_campaign_fails_a_host_that_keeps_quiet(hud, tmp_path, is_firmware):
    good, quiet, options = [hud], [hud, "--bug", "keeps-quiet"], ["--until", "4s"]
    if is_firmware:
        good, quiet = [firmware(tmp_path / "good")], [firmware(tmp_path / "quiet", "-DKEEP_QUIET")]
        options = ["--board", STM32 / "car.toml"]
    words = ["campaign", EXAMPLE / "codes.scenario", "--strict", "--moments", 2, "--out", tmp_path, *options, "--"]
    done = shell(*words, *good)
    assert (done.returncode, "NOTE" in done.stdout) == (0, False), done.stdout + done.stderr
    done = shell(*words, *quiet)
    assert "6 runs: 0 passed, 6 failed" in done.stdout and "Codes>0 within 500ms" in done.stdout


@pytest.mark.dlpemu(EXAMPLE / "car.toml")
def test_a_test_talks_to_it(dlp_server, hud):
    board = dlp_server.board
    with dlp_server.start([hud], clock="program"):
        board.send("body", "HudRequest", Ignition="Run", Brightness=80, every="10ms")
        board.hear("body", "HudStatus", Showing=1, timeout="2s")
        board.send("body", "HudRequest", Brightness=30)
        board.wait("dlpc230.brightness", "31%", "200ms", comparison="<")
        board.inject("tps99000.photodiode_open")
        assert board.hear("body", "HudStatus", Codes=">0", timeout="500ms").signals["LastCode"] == 1927


def test_a_frozen_hosts_cyclic_frames_go_on(hud, write):
    """So a scenario that checks only those is told that it cannot see a hang."""
    steps = "send body HudRequest Ignition=Run every 10ms; when heard body HudStatus Showing=1; freeze; after 1s"
    scenario = write("s", f"version 2; {steps}; expect heard body HudStatus Showing=1 within 20ms")
    done = on_the_bus(hud, scenario=scenario)
    assert done.returncode == 0 and "the scenario froze it" in done.stderr, done.stderr
