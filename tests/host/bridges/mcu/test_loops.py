"""Loops that wait are skipped, loops that are hopeless are named, and firmware that idles is left alone."""

import re

import pytest
from firmwares import BOARD, can_run_firmware, case, run, run_firmware

from dlpemu.common.values import MS, SECOND
from dlpemu.host.bridges.mcu import qemu
from dlpemu.host.bridges.mcu.stalls import Stalls
from support import shell

pytestmark = can_run_firmware


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        *("delay_loop", "flag_loop", "flag_with_timeout", "masked_countflag_loop", "slow_spi_loop", "i2c_eeprom"),
        *("systick_value_loop", "loop_that_counts_in_ram", "loop_that_counts_in_the_fpu", "counters"),
    ],
)
def test_skipping_gives_the_events_of_the_long_way(name, monkeypatch):
    short = run(name)
    monkeypatch.setattr(qemu, "SKIPS_LOOPS", False)
    long = run(name)
    assert len(long.marks + long.frames) > 1
    assert (short.events, short.said) == (long.events, long.said)


def test_the_turns_of_a_polling_loop_are_skipped(monkeypatch):
    reports = []  # one comes after each 9973 reads that were made, or after a skip
    monkeypatch.setattr(Stalls, "on_spin", lambda _, word, reads: reports.append(reads) or "")
    run_firmware(case("poll_a_pin_while_masked"), until=100 * MS)
    assert sum(reports) > 3_000_000 and len(reports) < 50


@pytest.mark.parametrize(
    ("name", "failure"),
    [
        ("error_handler", r"it is stuck at 0x080\w+ \(Error_Handler\+0x2\) with interrupts off"),
        ("error_handler_with_a_tick", r"it is stuck at .*\(Error_Handler\+.*"),
        ("error_handler_that_sleeps", r"it is stuck at .*\(error_handler_that_sleeps\+.*"),
        ("failed_assertion", r"it is stuck at .*\(endless\).*"),
        ("endless_handler", r"it is stuck at .*\(endless\).*"),
        ("delay_while_masked", r"it is stuck at .*\((delay_while_masked|get_tick).*"),
        ("sleep_for_usb", r"it sleeps at .*\(sleep_for_usb\+.*\), and waits for OTG_FS, which dlpemu does not model"),
        ("loop_for_usb", r"it loops at .*, and waits for OTG_FS, .*"),
        ("stop_for_usb", r"it sleeps at .*, and waits for EXTI \(line 18, from OTG_FS's wake-up\), .*"),
        ("sleep_as_spi_slave", r"it sleeps at .*, and waits for SPI1 \(working as a slave.*"),
        ("poll_as_spi_slave", r"it spins at .* on SPI1_SR, and working as a slave.* is not modelled"),
        ("fault_under_an_mpu", r"HardFault at .*\(fault_under_an_mpu\+.*\): the instruction is undefined"),
        ("fault_in_a_thread_with_the_fpu", r"HardFault at .*\(fault_in_a_thread_with_the_fpu\+.*undefined"),
    ],
)
def test_hopeless_firmware_is_told_why(name, failure):
    ending = run_firmware(case(name), until=SECOND).ending
    assert re.fullmatch(failure, ending.failure) and ending.stderr == ""


@pytest.mark.parametrize("name", ["error_handler", "sleep_for_usb", "wait_for_the_watchdog"])
def test_a_short_run_is_told_too(name):
    assert run_firmware(case(name), until=MS).ending.why.value == "fault"


@pytest.mark.parametrize(
    "name",
    [
        *("idle_loop", "idle_loop_with_a_tick", "idle_asleep_and_masked", "poll_a_pin_while_masked"),
        *("sleep_for_usb_or_a_tick", "sleep_for_usb_or_a_pin", "sleep_for_usb_or_a_timer"),
    ],
)
def test_firmware_that_idles_or_may_yet_wake_is_no_failure(name):
    result = run_firmware(case(name), until=50 * MS)
    assert (result.ending.why.value, {*result.found} - {"unmodelled"}) == ("until", set())


def test_a_loop_may_wait_for_the_watchdog():
    ((rule, message),) = run("wait_for_the_watchdog").found.items()
    assert rule == "watchdog-reset" and "(Error_Handler+" in message


@pytest.mark.parametrize("name", ["error_handler_that_blinks", "handler_that_blinks"])
def test_an_error_handler_that_blinks_is_a_violation(name):
    found = run_firmware(case(name), until=600 * MS).found
    assert re.fullmatch(r"interrupts had been off for 5\d\d.* ms .*\(blink.*", found["interrupts-off"])


@pytest.mark.slow
@pytest.mark.parametrize(("options", "code"), [("", 0), ("--strict", 1), ("--strict --allow stuck", 0)])
def test_only_a_run_that_asks_for_a_verdict_fails_when_stuck(options, code):
    done = shell("run", BOARD, "--until", "50ms", *options.split(), "--", case("error_handler"))
    assert done.returncode == code and "(Error_Handler+0x2) with interrupts off" in done.stderr


def test_resets_are_counted():
    (finding,) = run("reset_three_times").board.findings.ever()
    assert (finding.kind, finding.rule, finding.count) == ("warning", "self-reset", 3)
    assert "(reset_three_times+" in finding.message


@pytest.mark.slow
def test_firmware_that_resets_at_once_reaches_the_end():
    result = run_firmware(case("reset_at_once"), until=10 * SECOND)
    assert (result.ending.why.value, list(result.found)) == ("until", ["self-reset", "reset-loop"])
