"""`dlp_server.start`: a test acts while its program or firmware runs."""

import sys

import pytest
from firmwares import BOARD, can_run_firmware

from dlpemu.host import DlpemuError, WaitTimeout
from hosts import has_nodes

pytestmark = [*has_nodes, pytest.mark.dlpemu(BOARD)]
BOTH = [False, pytest.param(True, marks=can_run_firmware)]


@pytest.mark.parametrize("is_firmware", BOTH)
def test_time_moves_only_inside_the_boards_waits(dlp_server, keeper, is_firmware):
    board, spi = dlp_server.board, dlp_server.board.spi("dlpa3000.spi")
    board.subscribe("dlpa3000.state")
    start = board.time
    with dlp_server.start(keeper("good", is_firmware), clock="program") as done:
        assert (board.time, board.get("dlpa3000.DMD_EN")) == (start, 0)
        assert board.wait("dlpa3000.DMD_EN", 1, "5ms") == board.time < start + 0.005
        before = board.time
        assert board.advance("25ms") == pytest.approx(before + 0.025, abs=1e-9)
        board.inject("dlpa3000.brownout")
        board.wait("dlpa3000.DMD_EN", 0, "1ms")
        with pytest.raises(WaitTimeout):
            board.wait("dlpa3000.RESET_Z", 1 - board.get("dlpa3000.RESET_Z"), "1us")
        board.advance("100ms")
        board.clear()
        board.wait("dlpa3000.DMD_EN", 1, "500ms")
        assert spi.transfer(b"\0\0") == b"\0\xd3"
    assert done.returncode == 0 and spi.transfer(b"\0\0") == b"\0\xd3"
    board.set("dlpa3000.PROJ_ON", 0)
    board.advance("1s")
    states = [change.value for change in iter(board.next_change, None)]
    assert states.count("STANDBY") == 1 and states[-1] == "OFF"


def test_every_run_is_the_same(dlp_server, keeper):
    board, saved, times = dlp_server.board, dlp_server.board.snapshot(), set()
    for _ in range(5):
        board.restore(saved)
        with dlp_server.start(keeper("good"), clock="program"):
            board.advance("13ms")
            board.poke("dlpa3000.DMD_EN", 0)
            times.add(board.wait("dlpa3000.DMD_EN", 1))
    assert len(times) == 1


@pytest.mark.parametrize("is_firmware", BOTH)
def test_a_crash_fails_the_wait_in_which_it_comes(dlp_server, keeper, is_firmware):
    with (
        pytest.raises((AssertionError, DlpemuError), match=r"SIGSEGV|[Ff]ault"),
        dlp_server.start(keeper("crashes", is_firmware), clock="program"),
    ):
        dlp_server.board.wait("dlpa3000.SW1_IDAC", 5, "1h")
    assert dlp_server.board.time < 2


@pytest.mark.dlpemu_violations("unclean-exit")
def test_the_end_of_the_block_is_judged_as_until_is(dlp_server, keeper):
    with dlp_server.start(keeper("exits_with_3"), clock="program"):
        dlp_server.board.advance("20ms")


@pytest.mark.dlpemu_violations("untouched")
def test_what_the_test_does_is_not_the_hosts_work(dlp_server, keeper):
    with dlp_server.start(keeper("untouched"), clock="program"):
        dlp_server.board.advance("20ms")
        dlp_server.board.peek("dlpa3000.CHIP_ID")


def test_the_tests_own_failure_ends_the_program_and_comes_through(dlp_server, keeper):
    with pytest.raises(WaitTimeout), dlp_server.start(keeper("never_recovers"), clock="program"):
        dlp_server.board.advance("100ms")
        dlp_server.board.poke("dlpa3000.DMD_EN", 0)
        dlp_server.board.wait("dlpa3000.DMD_EN", 1)


def test_a_program_that_has_exited_leaves_the_board_to_the_test(dlp_server):
    with dlp_server.start(["sh", "-c", "od -An -tx1 -N2 /dev/spidev2.0; sleep 1"], clock="program") as done:
        with pytest.raises(WaitTimeout):
            dlp_server.board.wait("dlpa3000.DMD_EN", 1, "2s")
        before = dlp_server.board.time
        assert dlp_server.board.advance("1s") == pytest.approx(before + 1)
    assert done.stdout == " 00 d3\n"


def test_a_refusal_comes_at_once(dlp_server):
    with pytest.raises(DlpemuError, match="no such program"), dlp_server.start(["./missing"], clock="program"):
        raise AssertionError("the block must not run")


@pytest.mark.dlpemu("pico", clock="real")
def test_on_the_real_clock(dlp_server):
    code = "import os, signal; os.write(os.open('/dev/spidev2.0', 2), b'\\x84\\x70'); signal.pause()"
    with dlp_server.start([sys.executable, "-c", code]):
        dlp_server.board.wait("dlpa3000.SW1_IDAC", 0x70, "60s")


def test_a_scenario_for_another_board_is_refused(dlp_server):
    with pytest.raises(DlpemuError, match="is for the board hud"):
        dlp_server.run(["true"], scenario="hud-brownout")
