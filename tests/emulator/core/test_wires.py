"""Wires with a gain, an offset and a lag. Expected values are the textbook's, or from a numerical integration."""

import random
from math import exp, log

import pytest

from dlpemu.common.values import MS, SECOND
from dlpemu.emulator.boards.loader import load_board
from dlpemu.emulator.core import snapshot
from dlpemu.emulator.core.trace import recording
from dlpemu.host import DlpemuError, open_board
from support import rules, shell

BENCH = 'include = "pico"\n[bench]\nLOAD = "0 A"\nSINK = "0 C"\nCASE = "0 C"\nFAN = "low"\n[wires]\n'
HEAT = 'bench.SINK = { from = "bench.LOAD", gain = 10, offset = "25 C", lag = "2 s" }\n'


@pytest.fixture
def wired(write):
    return lambda wires: write("b.toml", BENCH + wires)


def test_a_gain_and_an_offset_follow_steps_and_ramps(make_board, wired):
    board = make_board(wired('"dlpa3000.ACMPR_IN_1" = { FROM = "bench.LOAD", gain = 0.1, offset = "500 mV" }'))
    assert board.get("dlpa3000.ACMPR_IN_1") == 0.5
    board.set("bench.LOAD", 7)
    assert board.get("dlpa3000.ACMPR_IN_1") == 1.2
    start = board.time
    board.set("bench.LOAD", 1, over="6s")
    board.wait("dlpa3000.ACMPR_IN_1", "1V", "6s")
    assert board.time - start == pytest.approx(2)


def test_a_pin_counts_as_0_or_1(make_board, wired):
    board = make_board(wired('bench.SINK = { from = "bench.FAN", gain = -20, offset = 70 }'))
    board.set("bench.FAN", "high")
    assert board.get("bench.SINK") == 50


def test_a_step_covers_63_percent_in_each_lag_and_arrives(make_board, wired):
    board = make_board(wired(HEAT))
    start = board.time
    board.set("bench.LOAD", 6)
    assert board.get("bench.SINK") == 25
    board.wait("bench.SINK", 55, "5s", comparison=">")
    assert board.time - start == pytest.approx(2 * log(2), abs=1e-3)
    board.wait("bench.SINK", 25 + 60 * (1 - exp(-3)), "10s")
    assert board.time - start == pytest.approx(6, abs=0.01)
    board.wait("bench.SINK", 85, "20s")


def test_a_chip_sees_the_curve_cross_its_rating(make_board, wired):
    board = make_board(wired('dlpa3000.SYSPWR = { from = "bench.LOAD", gain = 1, offset = 12, lag = 1 }'))
    board.set("bench.LOAD", 20)  # towards 32 V, so it passes the 22 V of table 6.1 half way
    board.advance(log(2) - 0.001)
    assert "absolute-maximum" not in rules(board)
    board.advance(0.002)
    assert "absolute-maximum" in rules(board)


@pytest.mark.parametrize("seed", range(6))
def test_any_steps_and_ramps_agree_with_a_numerical_integration(wired, seed):
    dice = random.Random(seed)
    circuit = load_board(wired(HEAT + 'bench.CASE = { from = "bench.SINK", lag = "500 ms" }'))
    load, sink, case = (circuit.signal(f"bench.{name}") for name in ("LOAD", "SINK", "CASE"))
    first = second = 25.0
    for _ in range(8):
        circuit.set("bench.LOAD", dice.uniform(0, 6), over=dice.choice((0, 0, 50, 700, 9000)) * MS)
        for _ in range(dice.choice((1, 30, 700))):
            goal, before = 25 + 10 * load.value_at(circuit.clock.now + MS), first
            circuit.clock.skip(2 * MS)
            first += (goal - first) * (1 - exp(-0.002 / 2))
            second += ((first + before) / 2 - second) * (1 - exp(-0.002 / 0.5))
            assert abs(sink.value - first) < 60 * 2e-4
            assert abs(case.value - second) < 60 * 4e-4


def test_a_step_takes_few_events_and_a_settled_wire_none(wired):
    circuit = load_board(wired(HEAT))
    assert not circuit.clock.armed
    events = []
    circuit.taps.append(events.append)
    circuit.set("bench.LOAD", 6)
    circuit.clock.skip(25 * SECOND)
    assert len(events) < 160
    assert (circuit.signal("bench.SINK").value, circuit.clock.armed, circuit.ramping) == (85, {}, set())


def test_wires_start_at_rest_whatever_their_order(wired):
    with open_board(wired('bench.CASE = { from = "bench.SINK", lag = 9 }\n' + HEAT + "[set]\nbench.LOAD = 2")) as board:
        assert (board.get("bench.SINK"), board.get("bench.CASE")) == (45, 45)


def test_the_curve_goes_on_under_a_forced_value(make_board, wired):
    board = make_board(wired(HEAT))
    board.set("bench.SINK", -5)
    board.set("bench.LOAD", 6)
    board.advance("2s")
    assert board.get("bench.SINK") == -5
    board.set("bench.SINK", "auto")
    assert board.get("bench.SINK") == pytest.approx(25 + 60 * (1 - exp(-1)), abs=0.012)


@pytest.mark.parametrize("taken_at", [0, 1, 700 * MS, 5 * SECOND])
def test_a_snapshot_holds_the_curve(wired, taken_at):
    first, second = load_board(wired(HEAT)), load_board(wired(HEAT))
    first.set("bench.LOAD", 6, over=SECOND)
    first.clock.skip(taken_at)
    second.set("bench.LOAD", 1)
    snapshot.restore(second, snapshot.take(first))
    for circuit in (first, second):
        circuit.clock.skip(3 * SECOND)
    assert snapshot.take(second) == snapshot.take(first)


def test_a_snapshot_from_before_the_wire_finds_it_at_rest(wired):
    with open_board(wired("")) as plain, open_board(wired(HEAT)) as board:
        plain.set("bench.LOAD", 3)
        board.set("bench.LOAD", 6)
        board.restore(plain.snapshot())
        assert board.get("bench.SINK") == 55


def test_a_trace_replays_on_the_curve(wired, tmp_path):
    circuit = load_board(wired('dlpa3000.SYSPWR = { from = "bench.LOAD", gain = -1, offset = 12, lag = 1 }'))
    spi, answers = circuit.bus("dlpa3000.spi").master(), set()
    circuit.set("bench.LOAD", 11)
    circuit.clock.skip(100 * MS)
    with recording(circuit, tmp_path / "sag.jsonl"):
        for _ in range(40):
            circuit.clock.skip(100 * MS)
            answers.add(spi.transfer(bytes([0x0C, 0])))
    assert len(answers) > 1  # the main status has seen the supply sag
    assert "40 transactions are identical" in shell("trace", "replay", tmp_path / "sag.jsonl").stdout


def test_feedback_through_a_chip_settles_with_a_lag_and_is_refused_without(write):
    text = 'include = "pico"\n[chips.battery]\n[wires]\nbattery.VBAT = { from = "battery.SENSE", gain = -6, offset = 20'
    with pytest.raises(DlpemuError, match="give the wire a lag"):
        load_board(write("b.toml", text + " }"))
    circuit = load_board(write("b.toml", text + ', lag = "1 s" }'))
    circuit.clock.skip(60 * SECOND)
    assert (circuit.signal("battery.VBAT").value, circuit.clock.armed) == (pytest.approx(10), {})


def test_a_later_file_restates_a_wire(wired, write):
    wired(HEAT)
    with open_board(write("c.toml", 'include = "b.toml"\n[wires]\n' + HEAT.replace("25 C", "60 C"))) as board:
        assert board.get("bench.SINK") == 60


@pytest.mark.parametrize(
    ("wire", "cause"),
    [
        ("bench.SINK = { gain = 2 }", 'needs from = "SIGNAL"'),
        ('bench.SINK = { from = "bench.LOAD", gian = 2 }', "gain"),
        ('bench.SINK = { from = "bench.LOAD", lag = "1 s" }', "needs a gain"),
        ('bench.SINK = { from = "bench.LOAD", gain = nan }', "gain takes a number"),
        ('bench.SINK = { from = "bench.CASE", offset = "1 V" }', "offset takes a number in °C"),
        ('bench.SINK = { from = "bench.CASE", lag = "-1 s" }', "a duration is between"),
        ('bench.SINK = { from = "bench.SINK", lag = 1 }', "wired back to itself"),
        ('bench.SINK = { from = "dlpa3000.state", gain = 1 }', "is not a number"),
        ('bench.FAN = { from = "dlpa3000.INT_Z", lag = 1 }', "only a voltage"),
        ('dlpa3000.ILED = { from = "bench.LOAD", gain = 1 }', "not a free input"),
    ],
)
def test_a_bad_wire_is_named_with_its_line(wired, wire, cause):
    with pytest.raises(DlpemuError, match=rf"b\.toml:8: .*{cause}"):
        load_board(wired(wire))
