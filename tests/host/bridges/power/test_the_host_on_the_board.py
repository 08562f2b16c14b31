"""The host as a part of the board: its table, and its place in snapshots, traces and campaigns."""

import json
import signal
import subprocess
from pathlib import Path

import pytest

from dlpemu.common.values import SECOND
from dlpemu.host import DlpemuError, open_board
from hosts import has_nodes
from support import DLPEMU, PATIENCE, serving, shell

pytestmark = has_nodes
BOARD = Path(__file__).parent / "board.toml"


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ('supply = "battery.V3"', "did you mean battery.V3P3"),
        ('supply = "tps99000.PROJ_ON"', "is not a voltage"),
        ('reset_below = "2 A"', "reset_below"),
        ('boot_time = "soon"', "soon"),
        ('watchdog = "/etc/passwd"', "like /dev/watchdog"),
        ('watchdog_timeout = "1500 ms"', "whole seconds"),
        ('suply = "battery.V3P3"', "did you mean supply"),
    ],
)
def test_a_wrong_key_is_refused_with_its_line(tmp_path, line, complaint):
    (tmp_path / "car.toml").write_text(f'include = "vehicle"\n[host]\n{line}\n')
    with pytest.raises(DlpemuError, match=f"car.toml:3: .*{complaint}"):
        open_board(tmp_path / "car.toml")


def test_a_board_with_no_program_has_no_host():
    with open_board("vehicle") as board:
        assert "host" not in board.description["chips"]
        assert not [fault for fault in board.faults() if fault["name"].startswith("host.")]


def test_a_chip_that_is_named_host_keeps_its_name(play, tmp_path):
    (tmp_path / "own.toml").write_text('[chips.host]\ntype = "dlpa3000"\n')
    done = play(["sleep", "1"], "expect host.state WAIT", board=tmp_path / "own.toml", strict=False)
    assert done.failures == []


def test_an_ideal_host_runs_on_and_the_run_says_so_once(play):
    crank = "set battery.VBAT 0V for 20ms; after 50ms; "
    done = play(["sleep", "1"], f"never host.state OFF; {2 * crank}", board="vehicle", strict=False)
    assert done.failures == [] and "\n".join(done.verdict.describe()).count("its supply is ideal") == 1
    done = play(["sleep", "1"], "set battery.VBAT 0V for 1ms", board="vehicle", strict=False)
    assert "ideal" not in "".join(done.verdict.describe())


def test_a_host_that_dlpemu_does_not_run_is_said_not_to_restart():
    with open_board(BOARD) as board:
        board.spi("dlpa3000.spi").transfer(b"\0\0")
        board.set("bench.VDD", "1V")
        assert board.get("host.state") == "OFF"
        assert "not-restarted" in [finding["rule"] for finding in board.findings()]
    with serving(BOARD) as server:
        done = shell("run", "--connect", server.addresses["control"], "--", "true")
        assert done.returncode == 1 and "only a private board can stop and restart" in done.stderr


@pytest.mark.dlpemu("pico")
def test_a_snapshot_is_of_the_board_alone(dlp_server, ecu):
    board, before = dlp_server.board, dlp_server.board.snapshot()
    with dlp_server.start(ecu(), clock="program"):
        board.advance("5ms")
        board.inject("host.power_loss")
        during = board.snapshot()
        board.restore(before)
        assert board.get("host.state") == "OFF"
        board.clear()
        board.wait("host.boots", 2, "1s")
    with open_board("pico") as other:
        other.restore(during)
        assert other.get("dlpa3000.PROJ_ON") == 0


@pytest.mark.slow
def test_a_trace_shows_it_repeats_and_replays(play, ecu, tmp_path):
    traces = [tmp_path / "first", tmp_path / "second"]
    for trace in traces:
        play(ecu("long", "store"), "at 20ms; inject host.power_loss for 10ms", trace=trace)
    assert traces[0].read_bytes() == traces[1].read_bytes()
    shown = " ".join(shell("trace", "show", traces[0]).stdout.split())
    assert "host.state = OFF" in shown and "host.boots = 2" in shown and "renames a file" in shown
    assert shell("trace", "replay", traces[0]).returncode == 0
    assert shell("trace", "vcd", "--analog", traces[0], tmp_path / "vcd").returncode == 0
    assert "boots" in (tmp_path / "vcd").read_text()


def test_a_host_that_stays_off_meets_the_timeout(play, ecu):
    done = play(ecu(), "inject host.power_loss; after 1h", clock="real", until=None, timeout=SECOND // 10)
    assert "the program: it was still running after 100 ms of wall time" in "\n".join(done.failures)


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["host.power_loss", "host.hang"])
def test_sigterm_ends_a_run_whose_host_cannot_take_it(fault, tmp_path):
    script = f"{' '.join(DLPEMU)} fault inject {fault}; sleep 10"
    command = [*DLPEMU, "run", "pico", "--trace", "/dev/stdout", "--", "sh", "-c", script]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        next(line for line in process.stdout if '"name":"host.state"' in line)
        process.send_signal(signal.SIGTERM)
        assert process.wait(PATIENCE) == 128 + signal.SIGTERM


def campaign(folder, steps, command):
    (folder / "test.scenario").write_text(f"version 2\nboard {BOARD}\n" + steps.replace("; ", "\n"))
    options = ["--until", "2s", "--moments", 1, "--out", folder / "out"]
    done = shell("campaign", folder / "test.scenario", *options, "--", *command)
    assert (folder / "out/report.json").exists(), done.stderr
    return done.stdout, json.loads((folder / "out/report.json").read_text())


@pytest.mark.slow
@pytest.mark.parametrize(("modes", "failures"), [((), 0), (("in_place",), 2)])
def test_a_campaign_cuts_the_power_before_each_write(ecu, tmp_path, modes, failures):
    steps = "after 5ms; sweep host.power_loss for 10ms within 100ms; expect sent dlpa3000 SW1_IDAC_LSB within 1s"
    said, _ = campaign(tmp_path, steps, ecu("store", "writes", *modes))
    runs = 1 + 2 * (2 if modes else 3)
    assert f"{runs} runs: {runs - failures} passed, {failures} failed" in said and "NOTE" not in said


@pytest.mark.slow
def test_only_a_pattern_that_names_the_host_matches_its_faults(ecu, tmp_path):
    steps = "after 5ms; sweep {} within 1ms"
    assert "host." not in json.dumps(campaign(tmp_path, steps.format("*h*g*"), ecu())[1]["faults"])
    assert list(campaign(tmp_path, steps.format("host.*"), ecu())[1]["faults"]) == ["host.power_loss", "host.hang"]


@pytest.mark.slow
@pytest.mark.parametrize(("check", "can_fail"), [("host.state RUNNING", False), ("sent dlpa3000 SW1_IDAC_LSB", True)])
def test_the_control_shows_whether_a_sweep_of_the_power_tests_the_program(ecu, tmp_path, check, can_fail):
    steps = f"after 5ms; sweep host.power_loss for 10ms within 1ms; expect {check} within 1s"
    said, _ = campaign(tmp_path, steps, ecu("writes"))
    assert "1 passed" in said and ("NOTE" in said) != can_fail
