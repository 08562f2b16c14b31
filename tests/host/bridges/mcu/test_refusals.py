"""What cannot run is refused in one line that says what to do, before QEMU starts."""

import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest
from firmwares import BOARD, EXAMPLE, build, can_run_firmware, case
from hypothesis import given
from hypothesis import strategies as st

from dlpemu.emulator.boards.loader import load_board
from dlpemu.host import DlpemuError
from dlpemu.host.bridges.launch import Launch
from dlpemu.host.bridges.mcu import qemu
from dlpemu.host.bridges.mcu.image import Image
from dlpemu.host.bridges.programs import prepare
from dlpemu.regmaps.stm32f405 import PART
from support import serving, shell

pytestmark = can_run_firmware


def refusal(command, board=BOARD, clock="manual", **launch):
    with serving(board, clock=clock) as server, pytest.raises(DlpemuError) as error:
        prepare(list(map(str, command)), server, Launch(**launch))
    assert "\n" not in str(error.value)
    return str(error.value)


def test_a_board_without_an_mcu():
    done = shell("run", "hud", "--", case("exit_3"))
    assert done.returncode == 1 and done.stderr.count("\n") == 1
    assert "the hud board has no [mcu] table; give a board file" in done.stderr


def test_what_only_one_kind_of_program_takes():
    assert "takes no arguments" in refusal([case("exit_3"), "-v"])
    assert "clock='program'" in refusal([case("exit_3")], clock="real")
    assert "--gdb needs --clock program" in refusal(["true"], gdb=0)


def test_a_missing_qemu(monkeypatch, tmp_path):
    monkeypatch.setenv("DLPEMU_QEMU", str(tmp_path / "qemu"))
    assert "firmware needs QEMU, and there is no" in refusal([case("exit_3")])


@pytest.mark.parametrize(
    ("says", "why"),
    [
        ("QEMU emulator version 6.2.0", "is QEMU 6.2, which the plugin does not know"),
        ("QEMU emulator version 11.0.0", "is QEMU 11.0, which the plugin does not know"),
        ("Hello", "does not answer --version as QEMU does"),
        ("QEMU emulator version 8.2.2", "does not export qemu_plugin_register_vcpu_tb_trans_cb and"),
        ("QEMU emulator version 11.1.0", "configure QEMU with --enable-modules"),
    ],
)
def test_another_qemu(write, monkeypatch, says, why):
    source = write("qemu.c", f'#include <stdio.h>\nint main(void) {{ puts("{says}"); }}')
    subprocess.run(["cc", source, "-o", source.with_suffix("")], check=True)
    monkeypatch.setenv("DLPEMU_QEMU", str(source.with_suffix("")))
    assert why in refusal([case("exit_3")])


def test_every_symbol_that_the_plugin_takes_from_qemu_is_checked():
    listed = subprocess.check_output(["nm", "-D", "--undefined-only", qemu.find_qemu()[1]], text=True).split()
    unversioned = {
        name for kind, name in zip(listed[::2], listed[1::2], strict=True) if kind == "U" and "@" not in name
    }
    assert unversioned == {*qemu.needed_symbols(), "g_byte_array_new", "g_byte_array_unref"}


@pytest.mark.parametrize(
    ("flags", "change", "why"),
    [
        ("-mcpu=cortex-a7", "", "is built for a Cortex-A, and the STM32F405 has a Cortex-M4; build it with"),
        ("-mcpu=cortex-m33", "", "an Armv8-M core"),
        ("-mcpu=cortex-m7 -mfloat-abi=hard", "", "a Cortex-M7's FPU"),
        ("", "128K>192K", "starts the stack at 0x20030000"),
        ("", "0x08000000>0x60000000", "puts nothing in the flash at 0x08000000"),
    ],
)
def test_an_elf_for_another_part(write, tmp_path, flags, change, why):
    before, _, after = change.partition(">")
    script = write("part.ld", (EXAMPLE / "stm32f405.ld").read_text().replace(before, after))
    built = build(tmp_path / "other.elf", write("main.c", "int main(void) {}"), *flags.split(), script=script)
    assert why in refusal([built])


def test_an_elf_for_another_architecture(tmp_path):
    content = bytearray(Path(shutil.which("true")).read_bytes())
    content[18:20] = (243).to_bytes(2, "little")  # RISC-V
    (tmp_path / "other.elf").write_bytes(content)
    assert "is built for another kind of processor" in refusal([tmp_path / "other.elf"])


@given(st.lists(st.tuples(st.integers(-800, 200), st.integers(0, 255)), max_size=12), st.none() | st.integers(0, 9999))
def test_a_damaged_elf_is_read_or_refused(changes, length):
    path = case("exit_3")
    content = bytearray(path.read_bytes())
    for offset, byte in changes:  # in the headers at either end
        content[offset] = byte
    path.write_bytes(content[:length])
    with suppress(DlpemuError):
        assert len(Image(str(path), PART).flash) == 1 << 20


@pytest.mark.parametrize(
    ("table", "why"),
    [
        ("", r"2: \[mcu\] needs a part"),
        ('part = "stm32f406"', "3: unknown part 'stm32f406'; did you mean stm32f405"),
        ('part = "stm32f405"\nconsole = "SPI1"', "4: unknown UART 'SPI1'"),
        ('part = "stm32f405"\ncrystal = 8', "4: the STM32F405's crystal is 1 MHz to 50 MHz"),
        ('part = "stm32f405"\nspi.SPI4.PA4 = "dlpa3000.spi"', "4: unknown SPI controller 'SPI4'"),
        ('part = "stm32f405"\nspi.SPI1.PA16 = "dlpa3000.spi"', "4: unknown pin of the STM32F405 'PA16'"),
        ('part = "stm32f405"\ni2c.I2C1 = "dlpa3000.spi"', "4: dlpa3000.spi is not an I2C port"),
        ('part = "stm32f405"\npins.PB0 = "dlpa3000.ILED"', "4: dlpa3000.ILED is not a pin or a voltage"),
        ('part = "stm32f405"\nspi.SPI1.PA4 = "dlpa3000.spi"\npins.pa4 = "dlpa3000.INT_Z"', "5: PA4 is wired twice"),
        ('part = "stm32f405"\nspi.SPI1 = { PA4 = "dlpa3000.spi", PA3 = "dlpa3000.spi" }', "4: .* one chip select"),
    ],
)
def test_a_mistake_in_the_board_file(write, table, why):
    with pytest.raises(DlpemuError, match=f"board.toml:{why}"):
        load_board(write("board.toml", f'include = "pico"\n[mcu]\n{table}'))


def test_a_board_file_rewires_one_that_it_includes(write):
    text = f'include = "{BOARD}"\n[mcu.spi.spi2]\npb0 = "DLPA3000.SPI"\n[mcu.pins]\nPA4 = "dlpa3000.INT_Z"'
    wiring = load_board(write("board.toml", text)).describe()["mcu"]
    assert wiring["spi"] == {"SPI1": {}, "SPI2": {"PB0": "dlpa3000.spi"}}
    assert sorted(wiring["pins"]) == ["PA4", "PB1", "PB2"]
