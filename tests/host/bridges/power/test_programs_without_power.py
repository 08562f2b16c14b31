"""A Linux program, and one on the C client, on a host that loses power or hangs."""

import gc
import os
import sys
import threading
import tracemalloc
from itertools import pairwise
from pathlib import Path

import psutil
import pytest

from dlpemu.emulator.core.events import CanTraffic, SerialData
from dlpemu.host.bridges.launch import Why
from hosts import has_nodes
from support import shell

pytestmark = has_nodes
BOARD = Path(__file__).parent / "board.toml"
DIP = "at 95ms; set bench.VDD 0V for 50ms"
OUTAGE = [(95_000, "OFF"), (145_000, "BOOTING"), (165_000, "RUNNING")]
IN_BOARD_TIME = [
    pytest.param((), {}, id="nodes"),
    pytest.param(("client",), {"no_nodes": True}, id="C client"),
    pytest.param(("client",), {"no_nodes": True, "clock": "manual"}, id="C client, manual clock"),
]


def survivors(command):
    return [each for each in psutil.process_iter(["exe", "status"]) if each.info["exe"] == command[0]]


@pytest.mark.parametrize(("modes", "options"), IN_BOARD_TIME)
def test_it_stops_with_its_supply_and_boots_after_it(play, ecu, modes, options):
    done = play(ecu(*modes), f"{DIP}; expect host.boots 2 within 100ms", **options)
    assert (done.failures, done.rules, done.said) == ([], [], ["boot", "boot"])
    assert done.changes("host.state") == OUTAGE and done.changes("host.boots") == [(165_000, 2)]
    assert done.changes("dlpa3000.PROJ_ON") == [(95_000, 0), (165_000, 1)]
    assert min(time for time in done.frame_times if time >= 95_000) == 165_000


def test_a_ramp_stops_it_as_that_passes_reset_below(play, ecu):
    done = play(ecu(), "at 50ms; set bench.VDD 0V over 33ms for 60ms")  # 0.1 V in each ms
    assert done.changes("host.state") == [(56_000, "OFF"), (137_000, "BOOTING"), (157_000, "RUNNING")]


def test_a_dip_that_stays_above_reset_below_does_nothing(play, ecu):
    done = play(ecu(), "never host.state OFF; set bench.VDD 2.7V for 50ms")
    assert (done.failures, done.said) == ([], ["boot"])


def test_a_second_dip_makes_the_boot_begin_again(play, ecu):
    done = play(ecu(), "inject host.power_loss for 10ms; at 25ms; inject host.power_loss for 10ms")
    assert done.changes("host.state")[-2:] == [(35_000, "BOOTING"), (55_000, "RUNNING")]
    assert (done.failures, done.said, done.frame_times[0]) == ([], ["boot"], 55_000)


@pytest.mark.parametrize(("modes", "options"), IN_BOARD_TIME)
def test_a_frame_under_way_is_cut(play, ecu, modes, options):
    done = play(ecu(*modes, "long"), "at 2010us; inject host.power_loss for 10ms", **options)  # 80 µs a byte
    assert [len(frame.sent) for frame in done.frames[:2]] == [25, 100]
    assert (done.failures, done.frame_times[1]) == ([], 32_010)


def test_an_i2c_transfer_under_way_is_cut(play, ecu):
    done = play(ecu("i2c"), "at 1000us; inject host.power_loss for 10ms")  # 22.5 µs a byte, and first the address
    assert (done.failures, [len(frame.received) for frame in done.frames[:2]]) == ([], [43, 100])


def test_a_long_delay_of_the_c_client_ends_with_it(play, ecu):
    done = play(ecu("client", "sleepy"), DIP, no_nodes=True, clock="manual")
    assert done.frame_times[:2] == [0, 165_000]


@pytest.mark.slow
def test_its_channels_fall_silent(play):
    code = (
        "import os, socket, time; from dlpemu.host import connect; board = connect()\n"
        "can = socket.socket(socket.AF_CAN, socket.SOCK_RAW, socket.CAN_RAW); can.bind(('can0',))\n"
        "for _ in range(100): can.send(bytes([1, 0, 0, 0, 8, 0, 0, 0]) + bytes(8))\n"
        "board._link.request(0x29, b'vehicle\\0' + bytes(200)); time.sleep(9)"
    )
    done = play((sys.executable, "-c", code), "at 5050us; inject host.power_loss", until="100ms")
    sent = [each for each in done.events if isinstance(each, CanTraffic | SerialData)]
    assert sum(len(each.data) for each in sent if isinstance(each, SerialData)) == 50  # 100 µs a byte
    assert 15 < sum(isinstance(each, CanTraffic) for each in sent) < 25  # about 250 µs a frame
    assert max(each.time for each in sent) - done.verdict.start <= 5_050_000


@pytest.mark.parametrize("options", [{}, {"clock": "real", "supervise": True}], ids=["program", "real"])
def test_all_of_its_processes_go_at_once_and_with_no_signal(play, ecu, options):
    steps = "when sent dlpa3000 SW1_IDAC_LSB; after 50ms; inject host.power_loss for 10ms; when host.boots 2"
    done = play(
        ecu("family", "writes"),
        f"{steps}; when sent dlpa3000 SW1_IDAC_LSB; inject host.power_loss",
        until=None,
        **options,
    )
    assert (done.failures, done.said, done.verdict.ending.why) == ([], ["boot", "boot"], Why.UNPOWERED)
    assert not [each for each in survivors(ecu()) if each.info["status"] != psutil.STATUS_ZOMBIE]


@pytest.mark.slow
def test_on_the_real_clock_nothing_is_sent_while_it_is_off(ecu, tmp_path):
    once = "when sent dlpa3000 SW1_IDAC_LSB\nafter 30ms\ninject host.power_loss for 20ms\n"
    silent = "never sent dlpa3000 SW1_IDAC_LSB for 39ms\nexpect dlpa3000.PROJ_ON low within 0ms\nafter 39ms\n"
    (tmp_path / "cuts.scenario").write_text("version 2\n" + 3 * (once + silent) + "inject host.power_loss\n")
    done = shell("run", BOARD, "--strict", "--scenario", tmp_path / "cuts.scenario", "--", *ecu("family", "writes"))
    assert (done.returncode, set(done.stdout.split())) == (0, {"boot"}), done.stderr
    assert not survivors(ecu())


def test_linux_forgets_its_exports_and_a_scripts_pin_falls(play, tmp_path):
    script = (
        "cd /sys/class/gpio; ls -d gpio3 2>/dev/null; echo 3 > export; cat gpio3/direction; echo high > gpio3/direction"
    )
    done = play(("sh", "-c", f"{script}; sleep 9"), DIP)
    assert done.said == ["in", "in"]
    assert done.changes("dlpa3000.CH_SEL_0") == [(0, 1), (95_000, 0), (165_000, 1)]


@pytest.mark.slow
def test_a_pin_that_a_script_set_by_the_shell_falls(play):
    script = f"{sys.executable} -m dlpemu set dlpa3000.CH_SEL_0 high; sleep 9"
    assert play(("sh", "-c", script), DIP).changes("dlpa3000.CH_SEL_0") == [(0, 1), (95_000, 0), (165_000, 1)]


def test_the_time_since_boot_starts_again_and_the_date_runs_on(play, ecu):
    done = play(ecu("clocks"), "at 2s; inject host.power_loss for 5s", until="8s")
    assert done.said == ["boot", "1000", "0", "boot", "1000", "7"]


def test_a_run_may_end_while_it_is_off(play, ecu):
    done = play(ecu(), "forbid left-running; at 295ms; inject host.power_loss")
    assert (done.failures, done.rules, done.verdict.ending.exit_code) == ([], [], 0)


def test_what_it_fails_to_do_after_the_boot_counts(play):
    script = 'test -e "$DLPEMU_RUN_DIR/seen" && exit 3; touch "$DLPEMU_RUN_DIR/seen"; sleep 9'
    assert play(("sh", "-c", script), DIP, strict=False).failures == ["the program: it exited with 3"]


def test_each_run_has_an_empty_folder_that_goes_with_it(play):
    script = 'ls "$DLPEMU_RUN_DIR"; touch "$DLPEMU_RUN_DIR/left"; echo "$DLPEMU_RUN_DIR"'
    (first,), (second,) = (play(("sh", "-c", script), board="pico").said for _ in range(2))
    assert first != second and not os.path.exists(first)


@pytest.mark.parametrize(("modes", "options"), IN_BOARD_TIME)
def test_a_hung_host_keeps_its_pins_and_goes_on_when_that_is_cleared(play, ecu, modes, options):
    done = play(ecu(*modes), "at 95ms; inject host.hang for 100ms", **options)
    assert (done.failures, done.rules, done.said, done.changes("dlpa3000.PROJ_ON")) == ([], [], ["boot"], [])
    assert done.changes("host.state") == [(95_000, "HUNG"), (195_000, "RUNNING")]
    assert 195_000 <= min(time for time in done.frame_times if time >= 95_000) <= 205_000


@pytest.mark.slow
def test_a_hang_on_the_real_clock(play, ecu):
    steps = "when sent dlpa3000 SW1_IDAC_LSB; after 5ms; inject host.hang for 200ms; after 50ms"
    steps += "; never sent dlpa3000 SW1_IDAC_LSB for 149ms; after 150ms; expect sent dlpa3000 SW1_IDAC_LSB within 20s"
    assert play(ecu("writes"), f"{steps}; inject host.power_loss", until=None, clock="real").failures == []


def test_a_hang_that_nothing_ends_is_reported(play, ecu):
    done = play(ecu(), "at 95ms; inject host.hang")
    assert (done.failures, done.rules) == ([], ["still-hung"])
    assert play(ecu(), "at 95ms; inject host.hang", until=None).failures == [
        "the program: nothing can ever wake it: the host has hung, and no watchdog is running"
    ]


def test_the_watchdog_ends_a_hang(play, ecu):
    done = play(ecu("watchdog"), "at 95ms; inject host.hang; expect host.boots 2 within 2s", until="3s")
    assert (done.failures, done.rules, " ".join(done.said)) == ([], [], "boot boot by the watchdog")
    last_ping = max(time for time in done.frame_times if time < 95_000) + 160
    reset, boot = last_ping + 1_000_000, last_ping + 1_020_000
    assert done.changes("host.state") == [(95_000, "HUNG"), (reset, "BOOTING"), (boot, "RUNNING")]
    assert done.changes("dlpa3000.PROJ_ON") == [(reset, 0), (boot, 1)]


@pytest.mark.parametrize("modes", [("closes",), ("deadlocks",)])
def test_the_watchdog_resets_a_host_that_leaves_it(play, ecu, modes):
    done = play(ecu("watchdog", *modes), until="1500ms")
    assert (done.rules, done.changes("host.boots")) == (["watchdog-reset"], [(1_020_000, 2)])


def test_the_magic_close_stops_the_watchdog(play, ecu):
    assert play(ecu("watchdog", "magic", "closes"), until="1500ms").said == ["boot"]


def test_the_watchdog_does_not_end_a_freeze(play, ecu):
    done = play(ecu("watchdog"), "at 95ms; inject host.hang; freeze; expect host.boots 2 within 2s", until="3s")
    assert len(done.failures) == 1 and "expect host.boots 2" in done.failures[0]


WATCHDOG_API = """
import errno, fcntl, os, struct
def ask(request, value=0):
    try:
        return struct.unpack("i", fcntl.ioctl(node, request, struct.pack("i", value)))[0]
    except OSError as error:
        return errno.errorcode[error.errno]
STATUS, TEMP, OPTIONS, PING, GET, LEFT = (0x80045700 + number for number in (1, 3, 4, 5, 7, 10))
SET, SET_PRE = 0xC0045706, 0xC0045708
node = os.open("/dev/watchdog", os.O_WRONLY)
print(hex(struct.unpack_from("I", fcntl.ioctl(node, 0x80285700, bytes(40)))[0]), ask(GET), ask(SET, 0), ask(SET, 600))
print(ask(LEFT) in (599, 600), ask(PING), hex(ask(STATUS)), ask(STATUS), ask(TEMP), ask(SET_PRE, 1), ask(OPTIONS, 1))
try:
    os.open("/dev/watchdog", os.O_WRONLY)
except OSError as error:
    print(errno.errorcode[error.errno])
"""


@pytest.mark.slow
@pytest.mark.parametrize("clock", ["real", "program"])
def test_the_watchdogs_requests(play, clock):
    done = play((sys.executable, "-c", WATCHDOG_API), until=None, clock=clock)
    assert " ".join(done.said) == "0x81a0 3 EINVAL 600 True 0 0x8000 0 ENOTTY ENOTSUP 1 EBUSY"


@pytest.mark.dlpemu(BOARD)
def test_a_test_cuts_the_power(dlp_server, ecu):
    board = dlp_server.board
    with dlp_server.start(ecu(), clock="program") as done:
        board.advance("35ms")
        board.inject("host.power_loss")
        assert (board.get("host.state"), board.get("dlpa3000.PROJ_ON")) == ("OFF", 0)
        board.advance("10s")
        board.clear()
        back = board.time
        assert board.wait("dlpa3000.PROJ_ON", 1, "1s") == pytest.approx(back + 0.02)
        board.inject("host.hang")
        board.advance("1s")
        assert (board.get("host.state"), board.get("host.boots")) == ("HUNG", 2)
        board.clear()
        board.advance("30ms")
    assert done.stdout.split() == ["boot", "boot"]


@pytest.mark.slow
@pytest.mark.dlpemu(BOARD)
def test_ten_times_the_restarts_take_no_more_memory_threads_or_files(dlp_server, ecu):
    def after(count):
        for _ in range(count):
            dlp_server.board.inject("host.power_loss")
            dlp_server.board.clear()
            dlp_server.board.advance("70ms")
        gc.collect()
        return tracemalloc.get_traced_memory()[0], threading.active_count() + psutil.Process().num_fds()

    tracemalloc.start()
    try:
        with dlp_server.start(ecu("family", "quiet_orphan"), clock="program"):
            dlp_server.board.advance("3s")  # which fills the record of the last transactions
            memory, handles = zip(*map(after, (4, 9, 9, 9, 9)), strict=True)
            assert dlp_server.board.get("host.boots") == 41
    finally:
        tracemalloc.stop()
    # A leak grows in every round. Python's own tables grow in rare jumps.
    assert min(later - earlier for earlier, later in pairwise(memory)) < 9 * 500 and handles[-1] <= handles[0] + 2


def test_the_damage_of_a_cut_frame_is_not_held_against_it(play):
    dimming = r"printf '\120\001\002\0\0\0' > /dev/spidev0.0"  # whose check byte is wrong
    cut = play(("sh", "-c", dimming), "at 2us; inject host.power_loss", board="hud")
    assert (cut.failures, cut.rules) == ([], []) and 0 < len(cut.frames[0].sent) < 6
    assert play(("sh", "-c", dimming), board="hud").failures == ["no violations: bad-check-byte"]
