"""Ramps and corners as users reach them. Times are from the straight line, and the TPS99002S-Q1's 5.11 and 5.14."""

import json
import re

import pytest

from dlpemu.common.errors import DlpemuError
from dlpemu.host import Dlpc230, open_board
from dlpemu.host.drivers.transport import board_maps
from dlpemu.host.panel.excerpts import Excerpts
from dlpemu.host.panel.recording import Recording
from dlpemu.host.traces.reader import Trace, levels_in, ramps_in
from support import shell

VMAIN = "tps99002s.VMAIN"
DIP = f"""version 2
board pmic
set {VMAIN} 1 V over 10 ms for 20 ms
expect {VMAIN} > 1.9 V
wait {VMAIN} <= 1.5 V
expect {VMAIN} == 1.5 V
at 15 ms
expect {VMAIN} == 1 V
at 25 ms
expect {VMAIN} == 1.5 V
set {VMAIN} 2 V
xfer tps99002s.spi2 00 00 00 00
"""


def test_a_ramp_is_set_read_and_waited_for(make_board):
    board = make_board("pmic")
    start = board.time
    board.subscribe(VMAIN)
    board.set(VMAIN, "3 V", over="1 s")
    assert board.wait(VMAIN, 2.25, comparison=">=") - start == pytest.approx(0.25, abs=2e-9)
    assert board.call("get", name=VMAIN)["ramp"] == {"to": 3, "until": round((start + 1) * 1e9)}
    saved = board.snapshot()
    board.advance("1 s")
    assert board.next_change(1).value == board.get(VMAIN) == 3
    board.restore(saved)
    board.advance("250 ms")
    assert board.get(VMAIN) == pytest.approx(2.5)
    assert (levels_in(saved)[VMAIN], ramps_in(saved)[VMAIN].to) == (pytest.approx(2.25), 3)


def test_a_subscriber_hears_nothing_of_the_levels_on_the_way(make_board):
    board = make_board("pmic")
    board.subscribe(VMAIN)
    board.set(VMAIN, 1, over="1 ms")
    board.advance("2 ms")
    assert board.next_change(1).value == 1


@pytest.mark.parametrize("over", ["-1ms", "soon", "5 V"])
def test_a_bad_duration_changes_nothing(over):
    with open_board("pmic") as board:
        with pytest.raises(DlpemuError, match="duration"):
            board.set(VMAIN, 1, over=over)
        assert board.get(VMAIN) == 2


@pytest.mark.parametrize(("corner", "delay"), [("min", 52e-6), ("typical", 86e-6), ("max", 120e-6)])
def test_a_corner_moves_the_delay_to_park(make_board, corner, delay):
    board = make_board("pmic", corner=corner)
    start = board.time
    board.set(VMAIN, 0)
    assert board.wait("tps99002s.PARK_Z", 0) - start == pytest.approx(delay, abs=1e-9)


@pytest.mark.parametrize(("corner", "parks"), [("min", False), ("typical", False), ("max", True)])
def test_a_corner_moves_a_trip_level(corner, parks):
    with open_board("pmic", corner=corner) as board:
        board.set(VMAIN, 1.28)
        board.advance("200 us")
        assert board.get("tps99002s.PARK_Z") == (not parks)


@pytest.mark.parametrize("corner", ["min", "max"])
def test_every_chip_comes_up_at_each_corner(corner):
    with open_board("lab", corner=corner) as board:
        assert board.get("dlpc230.state") == "STANDBY"
        assert board.get("dlpa3000.RESET_Z") == board.get("tps99002s.RESET_Z") == 1
        assert board.violations() == []


@pytest.mark.dlpemu("pmic", corner="max")
def test_a_driver_allows_for_the_corner_s_times_but_knows_only_typical_gains(dlp_board):
    known = board_maps(dlp_board)["tps99002s"]
    assert (known.time("vmain_delay"), known.figure("adc_gain_vmain")) == (120_000, 0.559)


def test_a_snapshot_is_refused_at_another_corner():
    with open_board("pmic", corner="min") as slow, open_board("pmic") as usual:
        slow.restore(slow.snapshot())
        with pytest.raises(DlpemuError, match=r"corner .min., and this board is at typical"):
            usual.restore(slow.snapshot())
    with pytest.raises(DlpemuError, match="unknown corner"):
        open_board("pmic", corner="worst")


def test_a_scenario_s_ramp_and_corner_go_through_a_trace(write, tmp_path):
    path, vcd = tmp_path / "dip.trace", tmp_path / "dip.vcd"
    done = shell("test", write("dip.scenario", DIP), "--corner", "max", "--trace", path, "--json")
    steps = json.loads(done.stdout)["scenarios"][0]["steps"]
    assert (done.returncode, steps[2]["ended"] - steps[0]["began"]) == (0, 5_000_000), done.stdout
    assert Trace(path).definition["corner"] == "max"

    told = shell("trace", path, "--all").stdout
    assert f"set {VMAIN} 1.0 over 10 ms" in told
    assert "= 2 V, ramping to 1 V over 10 ms" in told
    assert shell("trace", "replay", path).returncode == 0
    assert "needs --board" in shell("trace", "replay", path, "--corner", "min").stderr

    shell("trace", "vcd", path, vcd, "--analog", "--only", VMAIN)
    drawn = [float(value) for value in re.findall(r"^r(\S+)", vcd.read_text(), re.MULTILINE)]
    down, up = [2 - n / 100 for n in range(101)], [1 + n / 100 for n in range(1, 51)]
    assert drawn == pytest.approx([*down, *up, 2])

    recording = Recording(Trace(path).description)
    for event in Trace(path):
        recording.add(event)
    began = steps[0]["began"]
    points = Excerpts(recording).news()["points"][VMAIN]
    recording.close()
    assert points[:2] == [[began, 2, {"to": 1, "until": began + 10_000_000}], [began + 10_000_000, 1]]


@pytest.mark.parametrize(
    ("line", "said"),
    [
        (f"set {VMAIN} 2.5 over 10ms; expect {VMAIN} < 2.25 for 1s", "it did not last: it is 2.25 V"),
        ("set tps99002s.PROJ_ON low over 1ms", ":2: tps99002s.PROJ_ON cannot ramp"),
        (f"set {VMAIN} over 1ms", "is incomplete"),
    ],
)
def test_a_scenario_fails_at_the_crossing_or_is_refused(write, line, said):
    done = shell("test", write("bad.scenario", f"board pmic\n{line}\n"))
    assert done.returncode
    assert said in done.stdout + done.stderr


def start_up_seconds(board):
    board.set("tps99000.PROJ_ON", 1)
    board.wait("dlpc230.RESETZ", 1, "1s")
    start = board.time
    board.wait("dlpc230.state", "STANDBY", "2s")
    return board.time - start


@pytest.mark.parametrize(("corner", "factor"), [("fast", 0.25), ("typical", 1), ("slow", 4)])
def test_a_pace_multiplies_the_controllers_assumed_times_and_it_still_works(make_board, corner, factor):
    board = make_board("hud", corner=corner, cold=True)
    assert start_up_seconds(board) == pytest.approx(0.17 * factor, abs=0.001)
    controller = Dlpc230(board.spi("dlpc230.spi"))
    for mode in ("display", "standby", "display"):
        controller.write("operating_mode", mode=mode)
    controller.write("system_reset")
    board.advance("1s")
    assert (controller.errors(), board.violations()) == ([], [])


def test_a_pace_leaves_a_time_that_an_overlay_gives(make_board, tmp_path):
    (tmp_path / "ti.toml").write_text('version = 1\n[dlpc230.times]\nmain_start = "100 ms"\n')
    board = make_board("hud", corner="slow", cold=True, overlay=tmp_path / "ti.toml")
    assert start_up_seconds(board) == pytest.approx(4 * 0.02 + 0.1, abs=0.001)
