"""Firmware on a host that loses power or hangs. The reset flags are RM0090's, in RCC_CSR's top byte."""

from pathlib import Path

import pytest
from firmwares import can_run_firmware, case

from dlpemu.emulator.core.events import FlashErase

pytestmark = can_run_firmware
POWER_ON, BROWN_OUT, BY_WATCHDOG = "E", "6", "24"  # POR, PIN and BOR; PIN and BOR; IWDG and PIN
FIRST_BOOT = [POWER_ON, "0", "0"]  # and whether the RAM, and what a backup register, has kept


def test_it_stops_with_its_supply_and_starts_from_a_power_on_reset(play):
    done = play([case("power_polls")], "at 95ms; set bench.VDD 0V for 50ms; expect host.boots 2 within 100ms")
    assert (done.failures, done.rules, done.said) == ([], [], 2 * FIRST_BOOT)
    assert done.changes("host.state") == [(95_000, "OFF"), (145_000, "BOOTING"), (165_000, "RUNNING")]
    fell, rose = done.changes("dlpa3000.PROJ_ON")
    assert fell == (95_000, 0) and 165_000 < rose[0] < 166_000
    assert 165_000 < min(time for time in done.frame_times if time >= 95_000) < 166_000


def test_a_brown_out_has_its_own_flags_and_spares_the_backup_domain(play):
    done = play([case("power_polls")], "at 95ms; set bench.VDD 2V for 50ms")
    assert done.said == [*FIRST_BOOT, BROWN_OUT, "0", "7"]


def test_it_waits_for_a_supply_that_is_missing_at_the_start(play):
    done = play([case("power_polls")], "inject host.power_loss for 30ms")
    assert (done.failures, done.said) == ([], FIRST_BOOT) and 50_000 < done.frame_times[0] < 51_000


def test_a_frame_under_way_is_cut(play):
    done = play([case("power_long_frames")], "at 2ms; inject host.power_loss for 10ms")  # 128 µs a byte
    assert (done.failures, [len(frame.sent) for frame in done.frames[:2]]) == ([], [15, 50])


def test_an_erase_is_left_partly_done_in_the_same_way_each_time(play):
    first, second = (play([case("power_erases")], "at 120ms; inject host.power_loss for 10ms") for _ in range(2))
    assert [each.cut for each in first.events if isinstance(each, FlashErase)] == [True]
    assert first.said == second.said and set(first.said[:4]) not in ({"0"}, {"FFFFFFFF"})


def test_its_own_watchdog_ends_a_hang(play):
    done = play([case("power_watchdog")], "forbid watchdog-reset; at 95ms; inject host.hang", until="400ms")
    assert (done.failures, done.rules, done.said) == ([], [], [*FIRST_BOOT, BY_WATCHDOG, "1", "7"])
    hung, (reset_at, state) = done.changes("host.state")
    assert (hung, state, done.changes("host.boots")) == ((95_000, "HUNG"), "RUNNING", [(reset_at, 2)])
    assert 190_000 < reset_at < 192_000 and not [time for time in done.frame_times if 95_000 < time < reset_at]


def test_without_a_watchdog_it_stays_hung_until_that_is_cleared(play):
    done = play([case("power_polls")], "at 95ms; inject host.hang", until="2s")
    assert (done.failures, done.rules, max(done.frame_times) < 95_000) == ([], ["still-hung"], True)
    done = play([case("power_polls")], "at 95ms; inject host.hang for 1s", until="2s")
    assert (done.failures, done.rules, done.said) == ([], [], FIRST_BOOT)
    assert 1_095_000 <= min(time for time in done.frame_times if time > 95_000) < 1_096_000


@pytest.mark.dlpemu(Path(__file__).parent / "board.toml")
def test_a_test_cuts_the_power(dlp_server):
    board = dlp_server.board
    with dlp_server.start([case("power_polls")]) as done:
        board.advance("35ms")
        board.inject("host.power_loss")
        board.wait("dlpa3000.PROJ_ON", 0, "1us")
        board.advance("1s")
        board.clear()
        back = board.time
        assert 0.020 < board.wait("dlpa3000.PROJ_ON", 1, "1s") - back < 0.021
        board.advance("5ms")
    assert (done.stdout.split(), board.get("host.boots")) == (2 * FIRST_BOOT, 2)
