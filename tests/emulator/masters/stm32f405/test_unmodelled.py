"""Nothing that is left out goes unsaid, and a slip that does no harm fails no run."""

import re

import pytest
from firmwares import BOARD, can_run_firmware, case, run

from support import shell

pytestmark = can_run_firmware


@pytest.mark.parametrize(
    ("name", "what", "said"),
    [
        ("enable_usb_interrupt", "interrupt 67 (OTG_FS)", ""),
        ("enable_fpu_interrupt", "interrupt 81 (FPU)", ""),
        ("enable_itm", "ITM: trace output", "0"),
        ("unshifted_basepri", "dropping the low four bits of 0x05 in BASEPRI, as the part does,", ""),
        ("enable_fsmc", "FSMC", "FFFFFFF"),
        ("enable_voltage_detector", "PWR: the voltage detector", ""),
        ("remap_memory", "SYSCFG: mapping another memory than the flash at 0", ""),
        ("spread_the_spectrum", "RCC_SSCGR", ""),
        ("reserved_address", "the reserved block at 0x40015000", "0"),
    ],
)
def test_a_warning_names_it_and_the_place(name, what, said):
    result = run(name)
    (finding,) = result.board.findings.ever()
    assert (finding.kind, finding.rule, result.said) == ("warning", "unmodelled", said)
    assert re.fullmatch(
        rf"{re.escape(what)} is not modelled; first used at 0x080\w+ \({name}\+0x\w+\)", finding.message
    )


def test_a_scenario_can_forbid_it(write):
    scenario = write("s.scenario", "version 2\nforbid unmodelled")
    done = shell("run", BOARD, "--scenario", scenario, "--", case("enable_fsmc"))
    assert done.returncode == 1 and "forbid unmodelled: mcu: FSMC is not modelled" in done.stderr


@pytest.mark.parametrize(
    ("name", "kind", "rule"),
    [
        ("harmless_clock_off", "warning", "clock-off-harmless"),
        ("disabled_twice", "warning", "clock-off-harmless"),
        ("lost_byte", "violation", "clock-off"),
        ("lost_disable", "violation", "clock-off"),
        ("briefly_fast_bus", "warning", "clock-range-brief"),
        ("used_fast_bus", "violation", "clock-range"),
        ("long_fast_bus", "violation", "clock-range"),
    ],
)
def test_only_a_slip_that_matters_is_a_violation(name, kind, rule):
    assert {(finding.kind, finding.rule) for finding in run(name).board.findings.ever()} == {(kind, rule)}
