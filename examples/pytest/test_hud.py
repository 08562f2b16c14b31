"""Tests as a firmware team would write them. Run them with `pytest -n 2`."""

import sys

import pytest

from dlpemu.host import CommandError, Dlpc230

pytestmark = pytest.mark.dlpemu("hud")


@pytest.fixture
def controller(dlp_board):
    return Dlpc230(dlp_board.spi("dlpc230.spi"))


def test_a_brown_out_parks_the_dmd(dlp_board, controller):
    controller.write("operating_mode", mode="display")
    dlp_board.set("tps99000.VMAIN", "1V")
    dlp_board.wait("dlp5532.state", "PARKED", timeout="1ms")


def test_a_corrupted_command_is_not_executed(dlp_board, controller):
    dlp_board.inject("dlpc230.spi.flip", nth=2, byte=3)  # the driver reads Short Status first
    with pytest.raises(CommandError, match="BAD_CHECK_BYTE"):
        controller.write("dimming", level=100)


@pytest.mark.dlpemu_violations("wrong-mode")
def test_a_source_change_needs_a_picture(controller):
    with pytest.raises(CommandError):
        controller.write("prepare_source_change")


@pytest.mark.dlpemu("pico")
def test_a_program_in_another_process(dlp_server):
    script = "from dlpemu.host import connect; connect().poke('dlpa3000.DMD_EN', 1)"
    assert dlp_server.run([sys.executable, "-c", script], nodes=False).returncode == 0
    dlp_server.board.wait("dlpa3000.VRST", "-14V")
