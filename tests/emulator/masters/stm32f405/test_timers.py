"""The timers, by the firmwares in timers.c. Shapes and flags are those of RM0090 17.3 and 17.4."""

from random import Random
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from firmwares import CASES, can_run_firmware, gaps, run
from pytest import approx

from dlpemu.emulator.core.mcu import Wiring
from dlpemu.emulator.masters.mcu.addresses import AddressMap
from dlpemu.emulator.masters.mcu.peripheral import Soc
from dlpemu.emulator.masters.stm32f405 import FAMILY
from dlpemu.regmaps.stm32f405 import PART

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


def tick(timer):
    """Count once, as 17.3.2 and 17.4.5 put it."""
    was_down = timer.down
    if timer.centre:
        timer.count += -1 if timer.down else 1
        has_ended = timer.count == (0 if timer.down else timer.reload)
        timer.down ^= has_ended
    else:
        has_ended = timer.count == (0 if timer.down else timer.reload)
        timer.count = (timer.count + (-1 if timer.down else 1)) % (timer.reload + 1)
    if has_ended:
        timer.flags |= not timer.repeats
        timer.repeats = timer.repeats - 1 if timer.repeats else timer.repetition
    is_flagged = timer.centre in (0, 3, 1 if was_down else 2)
    for channel, value in enumerate(timer.compares, start=1):
        timer.flags |= ((value == timer.count and is_flagged) or (value > timer.reload and has_ended)) << channel


def test_jumping_from_event_to_event_agrees_with_counting_each_tick():
    soc = Soc(
        PART,
        Wiring(),
        Mock(**{"serial.return_value": None, "can.return_value": None, "memory.return_value": None}),
        Mock(),
        str,
    )
    addresses = AddressMap(soc)
    FAMILY(soc, addresses).reset("power")
    tim1 = next(each for each in addresses.peripherals if each.name == "TIM1")

    def write(**values):
        for name, value in values.items():
            addresses.write(tim1.words[name], tim1.words[name].address, value, 4)

    for seed in range(60):
        dice = Random(seed)
        reload, centre = dice.randint(2, 9), dice.choice((0, 0, 1, 2, 3))
        down, repetition = not centre and dice.random() < 0.5, dice.randint(0, 2)
        compares = [dice.randint(0, 10) for _ in range(4)]
        model = SimpleNamespace(reload=reload, centre=centre, down=down, compares=compares, flags=0)
        model.count, model.repeats, model.repetition = reload * down, repetition, repetition
        tim1.reset()
        tim1.set_clock(1e6, True)
        write(ARR=reload, RCR=repetition, **{f"CCR{n + 1}": value for n, value in enumerate(compares)})
        write(CR1=centre << 5 | down << 4, EGR=1, SR=0)
        write(CR1=centre << 5 | down << 4 | 1)
        for _ in range(12):
            ticks = dice.choice((1, 2, 5, 200))
            for _ in range(ticks):
                tick(model)
            soc.clock.run_to(soc.clock.now + 1000 * ticks)
            flags, count, control = (addresses.value(tim1.words[name]) for name in ("SR", "CNT", "CR1"))
            assert (flags, count, control >> 4 & 1) == (model.flags, model.count, model.down), seed
            if dice.random() < 0.5:
                write(SR=0)
                model.flags = 0
