"""The peripherals, by the firmwares in cases.c.

Times and flags follow from RM0090, revisions 18 and 22, whose sections are given. IDs are from the chips' data sheets.
"""

import re

import pytest
from firmwares import can_run_firmware, gaps, run
from pytest import approx

from dlpemu.emulator.core.mcu import RULES
from support import ROOT

pytestmark = can_run_firmware


@pytest.mark.parametrize(("name", "divider"), [("systick", 1), ("systick_by_eight", 8)])
def test_systick_follows_the_clock_and_loses_no_tick_in_wfi(name, divider):
    at_16_mhz, _, at_168_mhz = gaps(run(name).marks)
    assert at_16_mhz == approx(100 * 16000 * divider / 16, abs=1)
    assert at_168_mhz == approx(100 * 16000 * divider / 168, abs=1)


def test_a_timer_on_a_divided_bus_counts_at_twice_its_rate():
    assert gaps(run("timer").marks) == approx([250] * 3, abs=0.01)


def test_counters_can_be_polled():
    assert gaps(run("counters").marks) == approx([500, 4000 / 16], abs=0.5)


def test_the_watchdog_and_sysresetreq_reset_it_and_keep_its_ram():
    result = run("watchdog")
    assert result.said.replace(" ", "") == "E0" + "241" + "142"  # RCC_CSR's flags, and a count of the boots
    assert gaps(result.marks)[0] == approx(10_000, abs=1)  # the reset lets go of the pin
    assert "10 ms" in result.found["watchdog-reset"]


def test_an_edge_interrupts_at_its_instant():
    result = run("edge")
    (fell,) = [e["time"] for e in result.events if e["type"] == "signal" and e["name"] == "dlpa3000.RESET_Z"]
    assert result.said == "1 0"
    assert 0 < result.marks[0] - fell / 1000 < 0.5


def test_a_frame_takes_its_time_and_is_one_event():
    result = run("spi_polled")
    (frame,) = result.frames
    assert (result.said, frame["sent"], frame["received"], frame["hz"], frame["mode"]) == (
        "D3",
        "0000",
        "00d3",
        10**6,
        0,
    )
    assert 16_000 < frame["time"] - frame["start"] < 16_500
    assert result.found == {}


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("spi_interrupt", "D3"),
        ("spi_dma", "30 0 D3"),  # TCIF and HTIF, NDTR, and the ID
        ("spi_16_bits", "D3"),
        ("spi_lsb_first", "CB"),
        ("spi_hardware_select", "D3"),
        ("spi_overrun", "43 42 2"),  # OVR goes when DR and then SR have been read
        ("dma_copy", "12345678"),
        ("bit_band", "4"),
        ("i2c_id", "55"),
        ("i2c_interrupt", "55 0"),
        ("i2c_nobody", "400 0"),
        ("spi_one_line", "2 2"),  # 28.3.5: no RXNE or OVR from sending; 28.3.7: no BSY while receiving
        ("i2c_byte_left_unread", "40 2"),  # 27.6.6: writing the address to DR clears RXNE
        ("console_complete", "abcd0 40"),  # 30.6.1: a write to DR clears TC only after a read of SR
        ("backup_ram", "1234"),  # 7.1.3
        ("one_pulse", "8 1"),  # 17.4.1: with OPM, an update event clears CEN
        ("pll_in_use", "24003010"),  # 7.3.2
        ("backup_domain", "0 103 10000"),  # 7.3.20: DBP unlocks it, RTCSEL is set once, and BDRST clears it
        ("reset_values", "24003010 4000 C000000 100 FFFFFFFF FFF C0"),  # 7.3.2, 5.4.1, 8.4, 18.4.12, 21.4.3, 30.6.1
        ("dma_protection", "6000001 0 A0"),  # 10.5.5, 10.5.8 and 10.5.10
        ("dma_double_buffer", "4 6040101 8 0"),  # 10.3.9: to move the buffer in use is an error
        ("narrow_writes", "12341234 12"),  # 2.1.11: an APB bridge repeats the data, and AHB does not
    ],
)
def test_what_firmware_sees(name, said):
    result = run(name)
    assert (result.said, result.found) == (said, {})


def test_an_i2c_read_takes_no_byte_too_many():
    result = run("i2c_eeprom")
    assert result.said == "A B C D E F 10"
    assert [frame["messages"][-1] for frame in result.frames[-3:]] == [[0x50, 2], [0x50, 4], [0x50, 1]]
    written = result.frames[0]
    assert (written["hz"], written["time"] - written["start"]) == (100_000, approx(910_000, abs=1000))


def test_raising_chip_select_while_busy_cuts_the_frame():
    cut, whole = run("spi_cut"), run("spi_overrun")
    assert [frame["sent"] for frame in cut.frames + whole.frames] == ["83", "8355"]
    assert whole.board.get("dlpa3000.0x03")["value"] == 0x55 != cut.board.get("dlpa3000.0x03")["value"]
    assert cut.found["chip-select-early"] == "PA4 rose while SPI1 was busy, which cut the frame to dlpa3000.spi"


@pytest.mark.parametrize(
    ("name", "rule", "message", "said"),
    [
        ("spi_too_fast", "spi-rate", "clocked at 42 MHz", "D3"),
        ("spi_mode_1", "spi-mode", "in SPI mode 1", "D3"),
        ("i2c_too_fast", "i2c-rate", "clocked at 1 MHz", "55"),
        (
            "spi_clock_off",
            "clock-off",
            r"SPI1_CR1 was written at 0x080\w+ \(\w+\+0x\w+\) with the clock of SPI1 off",
            "0",
        ),
        ("spi_without_sck", "pin-function", "SPI1_SCK is on no pin.* PA5 or PB3 to AF5", "D3"),
        ("spi_mode_fault", "mode-fault", "SSI clear", "22 200"),
        ("few_wait_states", "flash-latency", "168 MHz with 4 wait states in FLASH_ACR; it needs 5", ""),
        ("fast_bus", "clock-range", "APB1 is 168 MHz; it takes 0 Hz to 42 MHz", ""),
        ("conflict", "pin-conflict", "PB1 is an output, and dlpa3000.RESET_Z drives it too", ""),
        ("dma_into_ccm", "dma-address", "DMA2_Stream0 cannot reach 0x10000000", "8 2"),
        ("careless_console", "console-overrun", "before TXE", "ac"),
        ("read_back", "unmodelled", r"DAC is not modelled; first used at .*\(read_back\+", "1235"),
        ("spi_fault_stays", "mode-fault", "SSI clear", "300 22 2"),  # 28.3.10: until SR and then CR1 are accessed
        ("low_voltage", "clock-range", "168 MHz with VOS clear in PWR_CR; that allows 144 MHz", ""),  # 3.5.1
        ("dma1_copy", "dma-address", "DMA1_Stream1 cannot reach 0x080.*only to APB1", "0"),  # 10.3.1
        ("dma_copy_twice", "dma-flags", "DMA2_Stream1 was enabled before", "12345678 12345678"),  # 10.5.5
    ],
)
def test_findings(name, rule, message, said):
    result = run(name)
    assert (list(result.found), result.said) == ([rule], said)
    assert re.search(message, result.found[rule])


def test_a_usart_starts_with_an_idle_frame_and_over8_drops_a_bit_of_the_fraction():
    bit = 8 * (2 + 4 / 8) / 16  # 30.3.4, in µs
    assert gaps(run("console_start").marks) == approx([2 * 10 * bit], abs=0.3)  # 30.3.2


@pytest.mark.parametrize("name", ["watchdog_set_then_started", "watchdog_started_then_set"])
def test_the_watchdog_counts_from_fffh_until_it_is_reloaded(name):
    assert gaps(run(name).marks) == approx([1_024_000], abs=5)  # 21.3, and its table's longest time at /8


def test_a_wrong_pll_factor_is_named():
    messages = [finding.message for finding in run("pll_factor").board.findings.ever()]
    assert "PLLN is 433; it takes 50 to 432" in messages  # 7.3.2


def test_every_rule_is_listed_and_in_the_manual():
    sources = [*(ROOT / "emulator/masters").rglob("*.py"), *(ROOT / "host/bridges/mcu").glob("*.py")]
    source = "".join(path.read_text() for path in sources)
    page = (ROOT / "docs/firmware.md").read_text()
    for kind, rules in zip(("violation", "warning", "notice"), RULES, strict=True):
        assert set(re.findall(rf'(?:soc|self)\.{kind}\(\s*"([\w-]+)"', source)) == set(rules)
        assert [rule for rule in rules if f"`{rule}`" not in page] == []
