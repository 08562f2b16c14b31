"""The timers, by the firmwares in timers.c. Shapes and flags are those of RM0090 17.3 and 17.4."""

import pytest
from firmwares import CASES, can_run_firmware, gaps, run
from pytest import approx

pytestmark = can_run_firmware


def edges(result, signal="bench.LAMP"):
    return [(e["time"] / 1000, e["value"]) for e in result.events if e["type"] == "signal" and e["name"] == signal]


def pulses(name):
    """Give the time in µs for which the lamp stayed at each level, from its second edge to its last but one."""
    times, levels = zip(*edges(run(name, board=CASES / "bench.toml"))[1:-1], strict=True)
    return [(level, round(time)) for level, time in zip(levels, gaps(times), strict=False)]


@pytest.mark.parametrize(
    ("name", "high", "low"),
    [
        ("pwm_up", 30, 70),  # high while CNT < CCR
        ("pwm_inverted", 70, 30),
        ("pwm_mode_2", 70, 30),
        ("pwm_down", 31, 69),  # low while CNT > CCR
        ("pwm_centred", 60, 138),  # a round is twice ARR
        ("pwm_toggle", 100, 100),
    ],
)
def test_pwm_reaches_the_pin(name, high, low):
    assert set(pulses(name)) == {(1, high), (0, low)}


def test_one_pulse_follows_its_delay():
    (rose, high), (fell, low) = edges(run("pwm_one_pulse", board=CASES / "bench.toml"))
    assert (high, low, fell - rose) == (1, 0, approx(70))


def test_a_preloaded_duty_waits_for_the_next_round():
    assert [time for level, time in pulses("pwm_preloaded") if level] == [30, 30, 30, 30, 80]


def test_tim1_drives_no_pin_without_moe():
    result = run("pwm_needs_moe", board=CASES / "bench.toml")
    assert edges(result, "bench.IGN")[0][0] - result.marks[0] == approx(50, abs=1)


def test_a_compare_interrupt_wakes_across_the_wrap_of_32_bits():
    assert gaps(run("compare_tickless").marks) == approx([500, 700, 700], abs=1)


@pytest.mark.parametrize(("name", "said"), [("compare_on_tim1", "30"), ("compare_flags", "2 1F 4")])
def test_compare_flags(name, said):
    result = run(name)
    assert (result.said, result.found) == (said, {})


def test_counting_down_and_both_ways_can_be_polled():
    result = run("counts_down")
    assert result.said == "63 0"  # TIM6 has no DIR
    assert gaps(result.marks)[::2] == approx([40, 99], abs=1)


@pytest.mark.parametrize(("name", "what"), [("capture", "input capture"), ("pwm_too_fast", "period under 2")])
def test_what_is_left_out_is_said(name, what):
    assert what in run(name, board=CASES / "bench.toml").found["unmodelled"]
