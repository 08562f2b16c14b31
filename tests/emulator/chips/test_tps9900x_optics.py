"""LED efficiency and photodiode sensitivity. By hand: 600 µA for each amp of green, into 1.5 kV/A."""

import gzip
import json

import pytest

from dlpemu.host import Dlpc230, Tps9900x, open_board
from support import ROOT

T = "tps99002s."


@pytest.fixture
def board(make_board):
    return make_board("pmic")


@pytest.fixture
def green(board):
    """The loop holds TIA1 at 0.9 V, which takes 1 A of the 3 A that it may have."""
    tps = Tps9900x(board.spi(T + "spi1"), board.ad3(T + "ad3"))
    tps.power_dmd()
    settings = {"ILLUM_EN": 1, "ILIM_DAC_G": "1V", "PHOTO_DAC_G0": "0.9V", "PHOTO_FEEDBACK_EN": 1}
    for name, value in (settings | {"TIA1_EN": 1, "TIA1_GAIN": 1, "TIA2_EN": 1, "TIA2_GAIN": 1}).items():
        tps.write(name, value)
    board.set(T + "LED_SEL_1", 1)
    board.set(T + "D_EN", 1)
    tps.clear_faults()
    return tps


@pytest.mark.parametrize(
    ("name", "percent", "amps", "tia1", "tia2"),
    [
        ("R_efficiency", 50, 1, 0.9, 0.45),
        ("G_efficiency", 50, 2, 0.9, 0.45),
        ("G_efficiency", 25, 3, 0.675, 0.3375),
        ("G_efficiency", -5, 3, 0, 0),
        ("photodiode_sensitivity", 50, 2, 0.9, 0.9),
        ("photodiode_sensitivity", 0, 3, 0, 1.35),
    ],
)
def test_feedback_makes_up_for_a_loss_until_the_current_limit(board, green, name, percent, amps, tia1, tia2):
    board.set(T + name, f"{percent}%")
    assert [board.get(T + each) for each in ("ILED", "TIA1", "TIA2")] == pytest.approx([amps, tia1, tia2], rel=0.003)


def test_a_sample_in_mid_ramp_and_the_limit_at_its_end(board, green):
    start = board.time
    board.set(T + "G_efficiency", "0%", over="100s")
    board.advance("50s")
    assert green.adc("LS_SENSE")[0].volts == pytest.approx(0.020, rel=0.003)
    board.wait(T + "COMPOUT", 1, "50s")
    assert board.time - start == pytest.approx(66.7, abs=0.15)


def test_a_fading_photodiode_trips_over_brightness(board, green):
    green.write("OVERBRIGHT_DAC", "0.9V")
    green.write("OVERBRIGHT_EN", 1)
    start = board.time
    board.set(T + "photodiode_sensitivity", "40%", over="60s")
    board.wait(T + "EXCESSIVE_BRIGHTNESS", 1, "60s")
    assert board.time - start == pytest.approx(50, abs=0.5)


def test_a_hosts_calibration_reads_the_change_through_the_controller(make_board):
    board = make_board("hud")
    hud = Dlpc230(board.spi("dlpc230.spi"))
    hud.write("operating_mode", mode="calibration")
    board.advance("1s")

    def currents():
        board.advance("50ms")
        return [record["value"] for record in hud.read("adc_measurements", first=0, count=6)["records"][::2]]

    red, green, blue = currents()
    board.set("tps99000.R_efficiency", "80%", over="100ms")
    board.advance("100ms")
    assert currents() == pytest.approx([red / 0.8, green, blue], rel=0.01)


def test_a_snapshot_from_before_these_signals_has_them_at_100_percent():
    with open_board("lab") as board:
        board.set("tps99000.G_efficiency", 50, over="1s")
        board.set(T + "photodiode_sensitivity", 50)
        board.restore(json.loads(gzip.decompress((ROOT / "tests/formats/snapshot-1.json.gz").read_bytes())))
        board.advance("2s")
        assert [board.get(name) for name in ("tps99000.G_efficiency", T + "photodiode_sensitivity")] == [100, 100]
