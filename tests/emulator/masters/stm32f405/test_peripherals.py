"""The ADC, the RTC, the window watchdog, the CRC unit and the flash, by the firmwares in peripherals.c.

Sections are those of RM0090. An ADC's code is 4096 x volts / 3.3, and the flash's times are the data sheet's.
"""

from itertools import pairwise

import pytest
from crcmod.predefined import mkCrcFun
from firmwares import CASES, can_run_firmware, gaps, run
from pytest import approx

from dlpemu.emulator.core.event_json import from_json
from dlpemu.emulator.masters.stm32f405.flash_cells import Operation
from dlpemu.host.traces.narrator import Narrator

pytestmark = can_run_firmware
BENCH = CASES / "bench.toml"
AMBIENT, SENSE, VREFINT = "5D1", "C1F", "5DE"  # 1.2 V, 2.5 V and 1.21 V


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("adc_single", f"{AMBIENT} {VREFINT} 3AF 10"),  # the sensor gives 0.76 V, and a read of DR clears EOC
        ("adc_8_bits_left", "C200"),
        ("adc_scan_dma", f"{SENSE} {AMBIENT} {VREFINT} " * 2 + "10"),  # 13.8.1: no overrun without DDS
        ("adc_dma_overrun", "1"),
        ("adc_polled_overrun", "32"),  # 13.8.2
        ("adc_watchdog", "10 11"),
        ("adc_starts_only_when_on", "0"),
        ("rtc_leap_day", "0 248229 37"),  # from Wednesday to Thursday
        ("rtc_new_year", "120000 2101"),  # from 11:59:59 PM on a Sunday
        ("rtc_frozen", "0 0 2101 1"),  # 26.3.6: a read of TR locks the shadows until DR is read
        ("rtc_protected", "0 0 1"),  # 26.3.5: TR needs INITF, CR the keys, and a backup register DBP
        ("rtc_without_clock", "87"),
        ("crc", f"{mkCrcFun('crc-32-mpeg')(b'12345678'):X} FFFFFFFF A5"),
        ("flash_from_ram", "10000 1 2"),
    ],
)
def test_what_firmware_sees(name, said):
    result = run(name, board=BENCH)
    assert (result.said, result.found) == (said, {})


@pytest.mark.parametrize(
    ("name", "rule", "message", "said"),
    [
        ("adc_unwired", "adc-input", "PA1 is wired to nothing", "0"),
        ("adc_without_vrefint", "adc-input", "TSVREFE is clear", "0"),
        ("adc_digital_pin", "adc-input", "PC1 is not in analog mode", SENSE),
        ("adc_injected", "unmodelled", "an injected conversion", ""),
        ("adc_too_fast", "clock-range", "ADCCLK is 42 MHz", ""),
        ("rtc_time_stamp", "unmodelled", "the time stamp", ""),
        ("rtc_outlives_a_reset", "self-reset", "", "17 123456 252101 CAFE 0 2101 0"),  # 26.3.7
        ("wwdg_too_early", "watchdog-reset", "too early, at 0x4E with a window of 0x48", "R"),
        ("flash_locked", "flash-refused", "0x0800C000 was written with PG clear", "FFFFFFFF 80"),
        ("flash_wrong_size", "flash-refused", "with 32 bits, and PSIZE asks for 8", "FFFFFFFF 40"),
        ("flash_wrong_key", "flash-refused", "a wrong key", "80000000"),
        ("flash_erase_locked", "flash-refused", "with FLASH_CR locked", "0"),
        ("flash_twice", "flash-not-erased", "without an erase", "F00 0"),
        ("flash_option_bytes", "unmodelled", "FLASH_OPTKEYR", "FFFAAED"),
    ],
)
def test_findings(name, rule, message, said):
    result = run(name, board=BENCH)
    assert (list(result.found), result.said) == ([rule], said)
    assert message in result.found[rule]


@pytest.mark.parametrize(
    ("name", "times", "within"),
    [
        ("adc_times", [(480 + 12) / 8, (3 + 12) / 8], 0.3),  # 13.5, at 8 MHz
        ("rtc_subseconds", [500_000], 100),
        ("rtc_wake_up", [125_000] * 2, 50),  # 256 counts of 32768 Hz / 16
        ("rtc_wake_up_in_seconds", [2_000_000] * 2, 100),
        ("rtc_alarm", [3_000_000], 100),  # from 0:58 to 1:01
        ("wwdg_fed", [3 * 7 * 512], 2),
    ],
)
def test_times(name, times, within):
    result = run(name, board=BENCH)
    assert (gaps(result.marks), result.found) == (approx(times, abs=within), {})


@pytest.mark.parametrize("is_served", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_timer_has_the_adc_follow_a_ramp(is_served):
    def bench(circuit):
        circuit.set("bench.AMBIENT", "2.2 V", over=10_000_000)

    result = run("adc_by_timer", board=BENCH, bench=bench, is_served=is_served)
    assert [int(code, 16) * 3.3 / 4096 for code in result.said.split()] == approx([1.3, 1.4, 1.5], abs=0.003)
    assert gaps(result.marks) == approx([1000, 1000], abs=0.1)


def test_a_voltage_is_high_from_half_of_the_supply():
    result = run("voltage_as_level", board=BENCH, bench=lambda board: board.set("bench.AMBIENT", "2.2 V", over=10**6))
    start = next(event["time"] for event in result.events if event.get("name") == "bench.AMBIENT")
    assert (result.said, result.marks[0] - start / 1000) == ("2", approx(450, abs=1))


def test_the_window_watchdog_warns_one_count_before_it_bites():
    result = run("wwdg_bites")
    assert (result.said, gaps(result.marks)[0]) == ("C0 R", approx(16 * 512, abs=1))  # 22.4
    assert "WWDG was not reloaded in time" in result.found["watchdog-reset"]


def operations(result):
    return [from_json(event) for event in result.events if event["type"].startswith("flash")]


@pytest.mark.parametrize(("corner", "write", "erase"), [("typical", 16, 250_000), ("max", 100, 500_000)])
def test_code_in_the_flash_stands_still_for_a_write_and_an_erase(corner, write, erase):
    result = run("flash_write_and_erase", corner=corner)
    assert (result.said, result.found) == ("80000000 12345678 1 FFFFFFFF 1", {})
    assert gaps(result.marks)[::2] == approx([write, erase], abs=1)
    assert [(each.time - each.start) / 1000 for each in operations(result)] == [write, erase]
    assert [Narrator(result.board.describe()).tell(each)[1] for each in operations(result)] == [
        "writes 78 56 34 12 at 0x0800C000",
        "erases 16 KiB at 0x0800C000",
    ]


def test_a_reset_leaves_an_erase_partly_done_and_alike_in_every_run():
    first, second = (run("flash_erase_outlasts_the_watchdog") for _ in range(2))
    assert 16 < sum(int(word, 16).bit_count() for word in first.said.split()) < 48  # of 64, half-way through
    assert (first.said, [each.cut for each in operations(first)]) == (second.said, [False, False, True])


def test_a_later_cut_has_turned_more_bits_and_only_those_that_were_to_turn():
    write = Operation(0x0800C000, b"\xff\x0f" * 8, b"\x33\x03" * 8, start=100, end=200, is_erase=False)
    results = [int.from_bytes(write.result_at(time)) for time in range(100, 201, 20)]
    assert (results[0], results[-1]) == (int.from_bytes(write.before), int.from_bytes(write.after))
    assert all(later < earlier and later & earlier == later for earlier, later in pairwise(results))


@pytest.mark.slow
def test_a_state_folder_keeps_the_flash_also_for_another_firmware(tmp_path):
    names = ("flash_counts_boots", "flash_counts_boots", "flash_reads_only")
    assert [run(name, state=tmp_path).said for name in names] == ["FFFFFFFF", "FFFFFFF0", "FFFFFF00"]
    assert run("flash_reads_only").said == "FFFFFFFF"
