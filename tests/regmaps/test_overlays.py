"""Overlays, and chips of the user's own."""

import json
import sys

import pytest

from dlpc230_frames import Host, frame
from dlpemu.host import CommandError, Dlpc230, DlpemuError, Tps9900x, open_board
from support import ROOT, notices, rules, shell

OVERLAY = """\
version = 1

[dlpc230.opcodes]
dimming = 0x54
degamma = 0x50

[dlpc230.errors]
WRONG_MODE = 12

[dlpc230.enums.operating_mode.mode]
DISPLAY = 7

[dlpc230.commands.fan_speed]
opcode = 0xD0
read_opcode = 0xD1
fields = { rpm = 16 }
default = { rpm = 1200 }

[tps99000.addresses]
DMD_ENABLE = 0x70

[tps99000.options]
parity = "even"

[tps99002s.options]
write_bit = "low"

[tps99002s.resets]
MAJOR = 2
ILIM_DAC_R = 5

[tps99002s.registers.SCRATCH]
address = 0x7F
reset = 0x1234

[dlpa3000.enums.AFE_SEL]
SYSPWR = 0
ILLUM_A_FB = 2
"""


@pytest.fixture
def overlay(write):
    return write("ti.toml", OVERLAY)


def test_it_moves_things_on_the_wire(make_board, overlay):
    host = Host(make_board("lab", overlay=overlay))
    assert host.send(frame(0x54, 5, 0x34, 0x12)) == (0x41, 5, 0)
    assert (host.read(0x51), host.read(0xD1)) == (b"\x34\x12", (1200).to_bytes(2, "little"))
    assert host.send(frame(0x07, 6))[2] == 0x200C
    assert host.send(frame(0x03, 7, 7), "50ms")[0] == 0x81  # so the controller has followed the TPS99000's overlay
    assert host.board.spi("tps99000.spi2").transfer(bytes([0x70, 0, 0, 4])) == bytes([0, 0, 7, 1])
    assert host.board.spi("tps99002s.spi2").transfer(bytes([0xFF, 0, 0, 7]))[1:3] == b"\x12\x34"


def test_drivers_follow_the_board(make_board, overlay):
    board = make_board("lab", overlay=overlay)
    controller, tps = Dlpc230(board.spi("dlpc230.spi")), Tps9900x(board.spi("tps99002s.spi1"))
    controller.write("fan_speed", rpm=9)
    assert (controller.read("fan_speed"), notices(board)) == ({"rpm": 9}, [])
    tps.write("SCRATCH", 1)
    tps.write("ILIM_DAC_G", 1)
    board.advance("1s")
    assert ([tps.read(name) for name in ("SCRATCH", "MAJOR", "ILIM_DAC_R", "STATUS")], rules(board)) == (
        [1, 2, 5, 0],
        [],
    )
    with pytest.raises(CommandError, match=r"WRONG_MODE \(12\)"):
        controller.write("prepare_source_change")


def test_a_driver_on_other_hardware_takes_the_file(overlay):
    class Wire:
        def __init__(self, port):
            self.transfer, self.delay = port.transfer, port.delay

    with open_board("hud", overlay=overlay) as board:
        Dlpc230(Wire(board.spi("dlpc230.spi")), overlay=overlay).write("operating_mode", mode="display")
        assert board.get("dlpc230.state") == "DISPLAY"


def test_the_shell_and_the_board_file(overlay, write):
    command = json.loads(shell("regs", "dlpc230.dimming", "--overlay", overlay, "--json").stdout)["commands"][0]
    assert (command["opcode"], command["opcode_source"]) == (0x54, "overlay")
    assert "fan_speed" in shell("decode", "dlpc230.spi", frame(0xD0, 1, 0, 0).hex(), "--overlay", overlay).stdout
    with open_board(write("b.toml", 'include = "pico"\noverlay = "ti.toml"')) as board:
        report = board.call("peek", name="dlpa3000.AFE_SEL")
        assert (report["meaning"], report["source"]) == ("SYSPWR", "overlay")


@pytest.mark.parametrize(
    "content", [OVERLAY.upper().replace("0X", "0x").encode("utf-16"), OVERLAY.replace("\n", "\r\n")]
)
def test_an_overlay_as_people_save_it(write, content):
    with open_board(overlay=write("ti.toml", content)) as board:
        assert Dlpc230(board.spi("dlpc230.spi")).read("fan_speed") == {"rpm": 1200}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[dlpc230.opcodes]\ndimming = 3", ":2: operating_mode and dimming clash"),
        ("[dlpc230.errors]\nWRONG_MODE = 215", ":2: STANDBY_LOCKED and WRONG_MODE clash"),
        ("[dlpc230.enums.source_select.source]\nSPLASH = 0", ":2: EXTERNAL and SPLASH clash"),
        ("[dlpc230.commands.mine]\nopcode = 3", ":1: operating_mode and mine clash"),
        ("[dlpc230.commands.mine]\nopcode = 0xEE\nfields = { a = 3 }", "whole bytes"),
        ("[tps99000.addresses]\nCONTROL = 1", ":2: STATUS and CONTROL clash"),
        ("[dlpa3000.registers.MINE]\naddress = 0", ":1: CHIP_ID and MINE clash"),
        ("[dlpc230.opcodes]\ndiming = 1", ":2: unknown command 'diming'; did you mean dimming"),
        ("[dlpc230.opcode]", ":1: unknown key 'opcode'; did you mean opcodes?"),
        ("[dlpc23.opcodes]", ":1: unknown key 'dlpc23'; did you mean dlpc230"),
        ("[tps99000.options]\nparity = 'none'", ":2: unknown value of parity"),
    ],
)
def test_a_bad_overlay(write, text, cause):
    with pytest.raises(DlpemuError) as raised:
        open_board("pico", overlay=write("ti.toml", text))
    assert cause in str(raised.value)


def test_the_example_chip(make_board):
    board = make_board(ROOT / "examples/own_chip/board.toml")
    i2c = board.i2c("fan.i2c")
    i2c.write_read(0x2E, b"\x00\x80")
    saved = board.snapshot()
    assert board.wait("fan.SPEED", 0x80) == pytest.approx(saved["time"] / 1e9 + 0.5)
    assert i2c.write_read(0x2E, b"\x01", 1) == b"\x80"
    board.restore(saved)
    board.inject("fan.stalled")
    board.wait("fan.ALERT", 1)


def test_a_chip_that_cannot_be_loaded(write):
    write("bad.py", "1 / 0")
    for reference, cause in (("bad.py:Fan", "ZeroDivisionError"), ("json:loads", "not a subclass")):
        with pytest.raises(DlpemuError, match=f"b.toml:2: .*{cause}"):
            open_board(write("b.toml", f'[chips.fan]\ntype = "{reference}"'))


def test_a_trace_never_runs_the_code_that_it_names(tmp_path):
    board, trace = ROOT / "examples/own_chip/board.toml", tmp_path / "t"
    shell("run", board, "--no-nodes", "--trace", trace, "--", sys.executable, "-m", "dlpemu", "xfer", "fan.i2c", "00")
    assert "a trace runs no code" in shell("trace", "replay", trace).stderr
    assert shell("trace", "replay", trace, "--board", board).stdout == "all 1 transactions are identical\n"


def test_an_exception_in_a_chips_timer_fails_the_run_and_names_its_line(write):
    code = """from dlpemu.emulator.kit import Chip
class Mine(Chip):
    def build(self):
        self.timer("late", lambda: 1 / 0).start(7.5e9)
"""
    board = write("b.toml", f'[chips.mine]\ntype = "{write("mine.py", code).name}:Mine"')
    result = shell("run", board, "--no-nodes", "--", "sh", "-c", f"{sys.executable} -m dlpemu advance 10s; true")
    assert (result.returncode, "mine.py:4: ZeroDivisionError" in result.stderr.splitlines()[-1]) == (1, True)


def test_idle_bytes_and_the_bad_frame_tag_can_be_restated(make_board, write):
    overlay = """
        [dlpa3000.thresholds]
        idle_miso = 0x5A
        [dlpc230.thresholds]
        idle_miso = 0
        bad_frame_tag = 0xFE
        [tmp411.thresholds]
        highest_reset = 0x7FF
    """
    board = make_board("lab", overlay=write("idle.toml", overlay))
    assert board.spi("dlpa3000.spi").transfer(bytes(2)) == b"\x5a\xd3"
    assert board.spi("dlpa3000.spi").transfer(b"\x84\x01") == b"\x5a\x5a"
    assert board.spi("dlpc230.spi").transfer(frame(0xC0, 1) + bytes(7))[-2:] == bytes(2)
    assert Host(board).send(frame(0x03, 2, 0)[:-1])[1] == 0xFE
    assert board.get("tmp411.LOCAL_MAX") == 0x7FF
