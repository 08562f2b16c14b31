"""Every register's value after a reset, as firmware reads it, against ST's SVD file. `.ci/fetch-svd` gets that."""

import os
from xml.etree import ElementTree

import pytest
from firmwares import build, can_run_firmware, run_firmware

from support import ROOT

SVD = ROOT / "build/STM32F40x.svd"
NOT_ON_THIS_PART = ("DCMI", "Ethernet", "NVIC")  # the file also covers the STM32F407; the NVIC is QEMU's
# Where RM0090 disagrees with the file, by peripherals and register: the manual's value.
IN_THE_MANUAL = {
    ("PWR", "CR"): 0x4000,
    ("GPIOA", "OSPEEDR"): 0x0C00_0000,
    ("FLASH", "OPTCR"): 0x0FFF_AAED,
    ("DBG", "DBGMCU_IDCODE"): 0x1007_6413,  # the file has the ID of an STM32F2
    ("TIM2 TIM5", "ARR"): 0xFFFF_FFFF,
    ("TIM1 TIM3 TIM4 TIM6 TIM7 TIM8 TIM9 TIM10 TIM11 TIM12 TIM13 TIM14", "ARR"): 0xFFFF,
    ("SPI1 SPI2 SPI3 I2S2ext I2S3ext", "I2SPR"): 0x2,  # the file has it in binary
    ("USART1 USART2 USART3 UART4 UART5 USART6", "SR"): 0xC0,
    ("CAN1 CAN2", "BTR"): 0x0123_0000,
    ("CAN2", "FMR"): 0,  # only CAN1 has the filters' registers
    ("FSMC", "BCR1"): 0x30DB,
    ("FSMC", "BCR2 BCR3 BCR4"): 0x30D2,
    ("FSMC", "BTR1 BTR2 BTR3 BTR4"): 0x0FFF_FFFF,
    ("OTG_FS_GLOBAL", "FS_GRSTCTL"): 0x8000_0000,
    ("OTG_HS_GLOBAL", "OTG_HS_GRSTCTL"): 0x8000_0000,
    # The manual has nothing at the addresses that the file gives these.
    ("OTG_HS_GLOBAL", "OTG_HS_DIEPTXF3 OTG_HS_DIEPTXF4 OTG_HS_DIEPTXF5 OTG_HS_DIEPTXF6 OTG_HS_DIEPTXF7"): 0,
}
# What has changed by the time that it is read.
NOT_AT_RESET = {
    ("PWR", "CSR"): 0x4000,  # the regulator is ready
    ("GPIOA", "IDR"): 0xA000,  # the debug port's pull-ups
    ("GPIOB", "IDR"): 0x13,  # one of those, and PROJ_ON and RESET_Z
}
DUMP = """
#include <stdint.h>
#define WORD(address) (*(volatile uint32_t *)(address))
static const uint32_t addresses[] = {%s};
static char text[sizeof addresses / 4 * 9 + 1], *end = text;
static void call(int operation, const void *argument)
{
    __asm__ volatile("mov r0, %%0; mov r1, %%1; bkpt 0xAB" : : "r"(operation), "r"(argument) : "r0", "r1", "memory");
}
int main(void)
{
    for (unsigned n = 0; n < sizeof addresses / 4; n++) {
        if (addresses[n] >> 8 != 0x400238 && n && addresses[n - 1] >> 8 == 0x400238) /* past RCC's own */
            WORD(0x40023830) = WORD(0x40023834) = WORD(0x40023838) = WORD(0x40023840) = WORD(0x40023844) = ~0u;
        uint32_t value = WORD(addresses[n]);
        for (int shift = 28; shift >= 0; shift -= 4)
            *end++ = "0123456789ABCDEF"[value >> shift & 15];
        *end++ = ' ';
    }
    call(4, text), call(0x20, (uint32_t[]){0x20026, 0});
}
"""


def registers():
    """Give the peripheral, name, address and reset value of each, with RCC's first."""
    peripherals = {each.findtext("name"): each for each in ElementTree.parse(SVD).iter("peripheral")}
    for name in sorted(peripherals, key=lambda name: name != "RCC"):
        if not name.startswith(NOT_ON_THIS_PART):
            base = int(peripherals[name].findtext("baseAddress"), 16)
            for each in peripherals[peripherals[name].get("derivedFrom", name)].iter("register"):
                address = base + int(each.findtext("addressOffset"), 16)
                yield name, each.findtext("name"), address, int(each.findtext("resetValue"), 16)


@can_run_firmware
@pytest.mark.slow
@pytest.mark.skipif(not (SVD.exists() or os.environ.get("CI")), reason="needs .ci/fetch-svd")
def test_reset_values_are_the_files_but_where_the_manual_differs(write, tmp_path):
    listed = list(registers())
    source = write("dump.c", DUMP % ", ".join(hex(address) for _, _, address, _ in listed))
    ending = run_firmware(build(tmp_path / "dump.elf", source)).ending
    read = [int(word, 16) for word in (ending.stdout + ending.stderr).split()]
    differences = {
        (unit, name): ours for (unit, name, _, theirs), ours in zip(listed, read, strict=True) if ours != theirs
    }
    expected = {
        (unit, name): value
        for (units, names), value in (IN_THE_MANUAL | NOT_AT_RESET).items()
        for unit in units.split()
        for name in names.split()
    }
    assert len(listed) > 1000
    assert {key: hex(value) for key, value in differences.items()} == {
        key: hex(value) for key, value in expected.items()
    }
