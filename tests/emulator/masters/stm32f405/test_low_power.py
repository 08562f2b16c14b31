"""The core's priorities and sleep, and Stop and Standby, by the firmwares in core.c.

Sections are RM0090 Rev 22's, or with a B the Armv7-M Architecture Reference Manual's.
"""

import pytest
from firmwares import BOARD, can_run_firmware, case, gaps, run, run_firmware
from pytest import approx

from support import shell

pytestmark = can_run_firmware


def after_the_edge(result):
    """Give the µs from the fall of RESET_Z to the first mark."""
    (fell,) = [e["time"] for e in result.events if e["type"] == "signal" and e["name"] == "dlpa3000.RESET_Z"]
    return result.marks[0] - fell / 1000


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("priority_bits", "8070F0 F0F00000"),  # 12.1.1
        ("low_bits_do_not_preempt", "6 7"),
        ("high_bits_preempt", "7 6"),
        ("wfe_takes_one_event", "0 1"),  # B1.5.18
        ("conditional_wfi", "0 1"),
        ("wfe_after_a_return", "1"),  # the return from an exception is an event
        ("sleep_on_exit", "3"),  # 5.3.3
        ("clock_off_in_sleep", "0 64"),  # 5.3.2: one timer stood still, and the other counted 1000 µs
        ("stop_is_ignored", "1"),  # 5.3.4: with a bit set in EXTI_PR
    ],
)
def test_what_firmware_sees(name, said):
    result = run(name)
    assert (result.said, result.found) == (said, {})


@pytest.mark.parametrize(("name", "slept"), [("wfe_and_sevonpend", 300), ("wfi_ends_while_masked", 1000)])
def test_an_interrupt_that_is_not_taken_can_wake_it(name, slept):
    assert gaps(run(name).marks) == approx([slept], abs=0.5)


@pytest.mark.parametrize(("name", "said"), [("wfe_and_exti_event", "0"), ("wfe_sleeps_on_while_masked", "")])
def test_an_event_from_a_pin_ends_wfe(name, said):
    result = run(name)
    assert (result.said, after_the_edge(result)) == (said, approx(0.1, abs=0.1))  # 12.2.3: nothing is pending


def test_stop_holds_every_clock_until_an_edge_and_leaves_hsi_on():
    result = run("stop_until_an_edge")
    assert (result.said, result.found) == ("0 0 0 4", {})
    assert after_the_edge(result) == approx(13, abs=0.5)


def test_systick_does_not_end_stop():
    result = run_firmware(case("stop_for_ever"), until=10**8)
    assert (result.ending.why.value, result.marks) == ("until", [])


def test_the_watchdog_ends_standby():
    result = run("standby_until_the_watchdog")
    assert result.said == "2 2 0 0"  # SBF and IWDGRSTF. The RAM is lost, and without BRE the backup SRAM too
    assert gaps(result.marks)[0] < 1  # the pin is let go at once


def test_wkup_ends_standby(write):
    board = write("board.toml", f'include = "{BOARD}"\n[bench]\nIGN = "low"\n[mcu.pins]\nPA0 = "bench.IGN"')
    scenario = write("s.scenario", "version 2\nafter 30ms\nset bench.IGN high\nat exit\nexpect bench.IGN high")
    done = shell("run", board, "--strict", "--scenario", scenario, "--", case("standby_until_wkup"))
    assert (done.returncode, done.stdout) == (0, "3 0 0 1234 "), done.stderr  # 5.4.2: SBF and WUF, and EWUP is clear
