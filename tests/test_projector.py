"""The DLPC3433 through all that serves a controller, and examples/projector."""

import json
import subprocess
import sys

import pytest

from capturing import as_i2c_table, replayed, trace
from dlpemu.emulator.boards.loader import load_board
from dlpemu.emulator.core.trace import recording
from dlpemu.host import Board, Dlpc343x
from dlpemu.host.client.local import LocalLink
from dlpemu.host.shell.lookup import decode
from support import DLPEMU, PATIENCE, ROOT, needs, on_linux, rules, serving, shell

EXAMPLE = ROOT / "examples/projector"
PROBED = ("--board", "projector", "--port", "dlpc3433.i2c")


@pytest.mark.parametrize(
    ("sent", "reply", "words"),
    [
        ("54 2C 01 90 01 00 02", "", "led_current red=300 green=400 blue=512"),
        ("D0", "83", "read_short_status: initialized, communication_error, main_application"),
        ("D3 02", "00 00 00 00 20 12", "read_communication_status bus=I2C: wrong_length, op-code 12h"),
        ("D6", "AA 09", "read_temperature: magnitude=426 (42.6 °C) negative=1"),
        ("12 00 01 00 01", "", "display_size 00 01 00 01 (wrong length)"),
        ("60 01", "", "op-code 60h 01"),
    ],
)
def test_decoding(sent, reply, words):
    assert decode("dlpc3433.i2c", sent, reply)["text"] == words


def test_cmd_errors_and_program(write):
    with serving("projector") as server:

        def dlpemu(*words):
            return shell(*words, connect=server.addresses["control"])

        assert dlpemu("cmd", "dlpc3433", "device_id").stdout == "part = DLPC3433\n"
        assert "OUT_OF_RANGE" in dlpemu("cmd", "dlpc3433", "input_size", "width=100", "height=480").stderr
        assert dlpemu("program", "dlpc3433", write("image", "a" * 300)).stdout.startswith("300 bytes")
        dlpemu("fault", "inject", "dlp3010.link_broken")
        dlpemu("advance", "50ms")
        assert [error["name"] for error in json.loads(dlpemu("errors", "--json").stdout)["errors"]] == ["DMD_TRAINING"]


def test_an_overlay_moves_a_command_and_adds_one(make_board, write):
    added = "[dlpc3433.commands.fpga_size]\nopcode = 0x60\nread_opcode = 0x61\nfields = { width = 16, height = 16 }"
    added += "\n[dlpc3433.commands.read_fpga]\nopcode = 0x64\nreply = { version = 8 }\ndefault = { version = 7 }"
    board = make_board("projector", overlay=write("ti.toml", f"[dlpc3433.opcodes]\nvideo_format = 0x6D\n{added}"))
    i2c = board.i2c("dlpc3433.i2c")
    for command in ("6D 41", "60 80 07 38 04", "0B 08"):
        i2c.write_read(0x1B, bytes.fromhex(command))
    assert (board.get("dlpc3433.video_format"), rules(board)) == ("RGB666_18", [])
    assert Dlpc343x(i2c).read("fpga_size") == {"width": 1920, "height": 1080}
    assert Dlpc343x(i2c).read("fpga") == {"version": 7}


def test_a_trace_with_stretched_clocks_and_a_fault_replays(tmp_path):
    circuit = load_board("projector")
    with recording(circuit, tmp_path / "run"), Board(LocalLink(circuit, owns_circuit=False)) as board:
        i2c = board.i2c("dlpc3433.i2c")
        Dlpc343x(i2c).write("splash_execute")
        board.call("command", chip="dlpc3433", name="source", payload="01")
        board.inject("dlpa3000.LED3_open")
        board.advance("40ms")
        i2c.write_read(0x1B, b"\xd1")
        i2c.write_read(0x1B, b"", 4)
    assert "read_system_status: red_on, green_on, blue_on, led_not_connected" in trace(tmp_path / "run").out
    assert replayed(tmp_path / "run")["identical"]


def test_a_capture_is_replayed_and_the_overlay_key_mends_it(write):
    transactions = [
        (0.01, "1B w D4", "1B r 01"),
        (0.02, "1B w 55"),
        (0.03, "1B r 90 01 2C 01 2C 01"),
        (0.04, "1B w DE B0 00 00 00"),
        (0.05, "1B w E0 AA BB CC DD"),
        (0.06, "1B w D0", "1B r 91"),
        (0.07, "1B w D0", "1B r 81"),
    ]
    capture = write("c.csv", as_i2c_table(transactions))
    report = replayed(capture, *PROBED)
    (difference,) = report["differences"]
    assert difference["first"]["transaction"] == "read_led_current: red=400 green=300 blue=300"
    assert [each["work"] for each in report["timing"]] == ["flash_erase"]
    overlay = write("ti.toml", f"{difference['overlay'][0]} = {{ red = 400 }}")
    assert replayed(capture, *PROBED, "--overlay", overlay)["identical"]


@needs("cc")
def test_the_c_header_has_its_commands_and_each_table_of_gains(write, tmp_path):
    shell("export", tmp_path)
    source = """#include "dlpemu_chips.h"
    int main(void) {
        const uint8_t reply[] = {0xAA, 0x09};
        const double ohms[] = TPS99002S_TIA1_CONTROL_TIA1_GAIN_TABLE;
        return !(DLPC3433_OP_READ_TEMPERATURE == 0xD6 && ohms[0] == 750 && ohms[13] == 288000
                 && DLPEMU_FIELD(reply, DLPC3433_READ_TEMPERATURE_REPLY_MAGNITUDE) == 426);
    }"""
    subprocess.run(["cc", "-Wall", "-Werror", write("main.c", source), "-o", tmp_path / "main"], check=True)
    assert subprocess.run(tmp_path / "main").returncode == 0
    assert "from code 0: 750 Ω, 1.5 kΩ, 3 kΩ" in shell("regs", "tps99002s.TIA1_GAIN").stdout


def example(*command, bug):
    host = [sys.executable, EXAMPLE / "projector.py", *(["--bug", bug] if bug else [])]
    command = [*DLPEMU, *command, "--strict", "--", *host]
    done = subprocess.run(command, cwd=EXAMPLE, capture_output=True, text=True, timeout=5 * PATIENCE)
    return done.returncode, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("bug", "corner", "failure"),
    [
        ("", "typical", ""),
        ("", "slow", ""),
        ("ignore-status", "typical", "read_system_status within 200ms: "),
        ("fixed-sleep", "typical", ""),
        ("fixed-sleep", "slow", "not-initialized"),
    ],
)
@pytest.mark.slow
@on_linux
def test_the_examples_scenario(bug, corner, failure):
    code, text = example("run", "--clock", "program", "--corner", corner, "--scenario", "open-led.scenario", bug=bug)
    assert (code, failure in text) == (int(bool(failure)), True), text


@pytest.mark.parametrize("bug", ["", "no-restart"])
@pytest.mark.slow
@on_linux
def test_the_examples_campaign(bug, tmp_path):
    code, text = example("campaign", "restart.scenario", "--out", tmp_path, "--moments", "4", bug=bug)
    assert (code, "it is SPLASH" in text) == (int(bool(bug)), bool(bug)), text
