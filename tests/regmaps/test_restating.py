"""A host written to an invented document, byte by byte, against an overlay that restates our guesses."""

import binascii
import re
import subprocess

import pytest

from dlpc230_frames import Host, frame
from dlpemu.host import CommandError, Dlpc230, DlpemuError, Tps9900x, open_board
from dlpemu.regmaps import catalog
from dlpemu.regmaps.overlay.template import template as overlay_template
from dlpemu.regmaps.sections import Section
from support import DLPEMU, needs, notices, rules, shell

DOCUMENT = """\
[dlpc230.commands.dimming]
fields = { ramp = 8, level = 12, reserved = 4 }
byte_order = "big"

[dlpc230.commands.dimming_watchdog]
fields = { timeout = { bits = 8, scale = "2.5 ms", limits = [0, 200] } }
modes = ["display"]

[dlpc230.commands.read_temperature]
fields = {}
constants = { sensor = "LOCAL" }
reply = { valid = 8, temperature = { bits = 16, signed = false, scale = "0.1 °C", offset = "-40 °C" } }
default = { valid = 1 }

[dlpc230.commands.operating_mode]
fields = { mode = { bits = 4, values = { STANDBY = 5, DISPLAY = 9 } }, fade = 4 }

[dlpc230.commands.read_serial]
opcode = 0x49
reply = { serial = 16 }
default = { serial = 0x1234 }

[dlpc230.commands.transition_rate]
remove = true

[dlpc230.errors]
FAN_STALLED = 77
LAMP_OUT = { code = 78, category = "bist", fatal = true }
OUT_OF_RANGE = 9

[dlpc230.times]
command = "3 ms"
main_start = "30 ms"

[tps99000.frame]
request = { read = 1, address = 7, data = 16, reserved = 7, parity = { sense = "even" } }
reply = { reserved = 8, data_high = 8, parity_high = 1, data_low = 8, parity_low = 1, reserved_2 = 6 }

[tps99000.fields]
ILIM_DAC_R = "ILIM_DAC_R[15:4]"

[tps99000.times]
rail_rise = "4 ms"

[tps99002s]
password = 0x1234
frame.request = { address = 7, write = 1, data = 16 }
frame.reply = { reserved = 8, data = 16 }
ad3.command = { channel1 = 6, parity = { sense = "even" }, stop = { value = 0 } }
ad3.result = { reserved = 4, code = 12 }
fields.VOFFSET_EN = "CONTROL[9]"
checksums.CHECKSUM1 = { covers = ["0x0A..0x0C"], rule = "xor" }
"""


@pytest.fixture
def overlay(write):
    return write("ti.toml", DOCUMENT)


@pytest.fixture
def host(make_board, overlay):
    return Host(make_board("lab", overlay=overlay))


def read(host, *request):
    host.spi.transfer(frame(0x01, 2, *request))
    host.board.advance("4ms")
    miso = host.spi.transfer(frame(0x02, 3) + bytes(20))
    return miso[7 : 7 + miso[4]]


def test_the_behaviour_follows_restated_payloads(host):
    board = host.board
    assert host.send(frame(0x03, 1, 0x39), "100ms") == (0x81, 1, 0)
    assert host.send(frame(0x50, 2, 7, 0x03, 0x33), "2ms")[0] & 2  # a command takes 3 ms now
    board.advance("2ms")
    assert board.get("dlpc230.brightness") == 20  # 333h of FFFh
    assert (read(host, 0x51), read(host, 0x04)) == (b"\x07\x03\x33", b"\x39")
    assert (read(host, 0xB5), read(host, 0x49)) == (b"\x01" + (650).to_bytes(2, "little"), b"\x34\x12")
    assert (board.peek("tps99000.ILIM_DAC_R"), rules(board)) == (0xFFF, [])
    host.spi.transfer(frame(0x33, 4, 41))
    start = board.time
    assert board.wait("dlpc230.HOST_IRQ", 1) - start == pytest.approx(0.003 + 0.1025, abs=0.0002)
    assert read(host, 0x34) == b"\x29"


def test_restated_limits_and_modes_are_the_overlays_word(host):
    assert host.send(frame(0x03, 1, 0x01), "4ms")[2] == 0x2009
    host.send(frame(0x33, 2, 1), "4ms")
    host.send(frame(0x50, 3, 1, 2), "4ms")
    found = [(each["rule"], each["source"]) for each in host.board.violations()]
    assert found == [("out-of-range", "overlay"), ("wrong-mode", "overlay"), ("wrong-length", "overlay")]


def test_new_errors_can_be_injected(host):
    host.board.inject("dlpc230.error_fan_stalled")
    host.board.advance("20ms")
    assert (host.status()[2], host.board.get("dlpc230.HOST_IRQ")) == (0x4000 | 77, 0)
    host.board.inject("dlpc230.error_lamp_out")
    host.board.advance("20ms")
    assert (host.status()[2], host.board.get("dlpc230.HOST_IRQ")) == (0xC000 | 78, 1)


def test_a_quick_start_does_not_misread_a_cold_dmd(write, overlay):
    with open_board(write("b.toml", 'include = "hud"\n[set]\ndlp5532.temperature = 0'), overlay=overlay) as board:
        board.advance("1s")
        assert Dlpc230(board.spi("dlpc230.spi")).errors() == []


def test_the_tps_frames_on_the_wire(host):
    board = host.board
    # Read 0x05, which holds 8008h: both its bytes have odd parity already.
    assert board.spi("tps99000.spi2").transfer(bytes.fromhex("85000001")) == bytes.fromhex("00800400")
    spi = board.spi("tps99002s.spi1")
    assert spi.transfer(bytes.fromhex("0A0000")) == bytes.fromhex("008008")
    for address, value in ((0x06, 0x1234), (0x0C, 1), (0x0F, 0x0828 ^ 0x0875 ^ 1), (0x07, 0x0200)):
        spi.transfer(bytes([address << 1 | 1]) + value.to_bytes(2))
    board.advance("200ms")
    assert (board.get("tps99002s.VOFFSET"), board.peek("tps99002s.SENSE_GAIN"), rules(board)) == (10, 1, [])
    ad3 = board.ad3("tps99002s.ad3")
    ad3.transfer(bytes([0b001001_0_0]))
    board.advance("1ms")
    assert ad3.transfer(b"") == (2560).to_bytes(2)  # 10 V × 0.1 of 1.6 V
    assert {"frame", "ad3"}.isdisjoint(notices(board))
    board.spi("tps99000.spi2").transfer(bytes.fromhex("85000000"))
    assert rules(board) == ["parity"]


def test_the_drivers_and_decoders_follow(host, overlay):
    tps = Tps9900x(host.board.spi("tps99002s.spi1"), host.board.ad3("tps99002s.ad3"))
    tps.power_dmd()
    assert tps.adc("VBIAS")[0].volts == pytest.approx(18, abs=0.01)
    with pytest.raises(DlpemuError, match="not a write"):
        Dlpc230(host.spi).write("transition_rate", frames=1)
    assert shell("decode", "tps99002s.spi1", "0F0200", "--overlay", overlay).stdout.endswith("[VOFFSET_EN=1]\n")
    printed = shell("decode", "dlpc230.spi", frame(0x33, 1, 4).hex(), "--overlay", overlay).stdout
    assert "timeout=4 (10 ms)" in printed


@needs("cc")
def test_the_c_header_follows(overlay, write, tmp_path):
    assert shell("export", tmp_path, "--overlay", overlay).returncode == 0
    source = """#include <stdio.h>
#include "dlpemu_chips.h"
int main(void) {
    const uint8_t dimming[] = {7, 0x03, 0x21}, covered[] = TPS99002S_CHECKSUM1_COVERS;
    printf("%x %x %g %d %x %x %x", (unsigned)DLPEMU_FIELD(dimming, DLPC230_DIMMING_RAMP),
        (unsigned)DLPEMU_FIELD(dimming, DLPC230_DIMMING_LEVEL), DLPC230_READ_TEMPERATURE_REPLY_TEMPERATURE_SCALE,
        TPS99002S_FRAME_REQUEST_ADDRESS_SHIFT, TPS99000_FRAME_REQUEST_PARITY_COVERS, TPS99002S_PASSWORD_VALUE,
        covered[2]);
}"""
    subprocess.run(["cc", "-Wall", "-Wextra", "-Werror", write("m.c", source), "-o", tmp_path / "m"], check=True)
    assert subprocess.check_output(tmp_path / "m", text=True) == "7 321 0.1 17 fffffffe 1234 c"


def test_the_examples_of_the_design(write):
    text = "[dlpc230.commands.dimming]\nfields = { ramp = 8, level = 16 }\n[dlpc230.errors]\nFAN_STALLED = 77"
    with open_board("hud", overlay=write("ti.toml", text)) as board:
        host = Host(board)
        host.send(frame(0x03, 1, 1), "50ms")
        host.send(frame(0x50, 2, 9, 0x33, 0x33))
        assert (board.get("dlpc230.brightness"), host.read(0x51)) == (20, b"\x09\x33\x33")


def test_checksum_rules():
    words = [0x3132, 0x33FF]
    sums = [Section(("A", "B"), rule).checksum(words) for rule in ("sum", "negated", "inverted", "xor")]
    assert sums == [0x6531, 0x9ACF, 0x9ACE, 0x02CD]
    assert Section(("A", "B"), "crc", 16, 0xFFFF, 0x1021).checksum(words) == binascii.crc_hqx(b"123\xff", 0xFFFF)
    assert Section(("A", "B"), "sum", 8).checksum(words) == (0x31 + 0x32 + 0x33 + 0xFF) % 256


@pytest.mark.parametrize("request_", [frame(0xD7, 1, 1, 2), frame(0x01, 1, 0xD7), frame(0x01, 1, 0xD7, 5)])
def test_the_finding_for_an_unknown_command_gives_the_lines_that_add_it(make_board, write, request_):
    host = Host(make_board("hud"))
    host.send(request_)
    (finding,) = host.board.violations()
    assert "the real chip may well have it" in finding["message"]
    host = Host(make_board("hud", overlay=write("ti.toml", "\n".join(re.findall("`(.*?)`", finding["message"])))))
    assert (host.send(request_)[1:], rules(host.board)) == ((1, 0), [])


def test_unknown_writes_can_be_acknowledged(make_board, write):
    host = Host(make_board("hud", overlay=write("ti.toml", "dlpc230.options.unknown_writes = 'acknowledge'")))
    assert [host.send(frame(opcode, 7, 1, 2)) for opcode in (0xD7, 0xB5)] == [(0x41, 7, 0)] * 2
    assert (rules(host.board), notices(host.board)) == ([], ["unknown_writes"] * 2)
    host.send(frame(0x01, 8, 0xD7))
    assert rules(host.board) == ["unknown-opcode"]


def test_a_later_overlay_builds_on_an_earlier_one(write, overlay):
    later = write("more.toml", "[dlpc230.commands.dimming]\nfields = { level = 8 }\ndefault = { level = 51 }")
    with open_board("hud", overlay=[overlay, later]) as board:
        controller = Dlpc230(board.spi("dlpc230.spi"))
        controller.write("operating_mode", mode="display")
        assert (controller.read("dimming"), board.get("dlpc230.brightness")) == ({"level": 51}, 20)
        with pytest.raises(CommandError, match=r"OUT_OF_RANGE \(9\)"):
            controller.write("degamma", index=9)


def behaviour(chip_map):
    """All that a map tells a chip, less where it came from."""

    def fields(layout):
        def meaning(field):
            scale = field.scale and [round(field.scale.convert(code), 9) for code in (0, 1, 1000)]
            return field.signed, field.enum, field.limits, field.optional, scale

        return layout and (layout.size, layout.order, layout.slots, {n: meaning(f) for n, f in layout.fields.items()})

    commands = {
        name: (c.opcode, fields(c.request), fields(c.reply), c.modes, c.products, c.held, c.setting and c.at_reset)
        for name, c in chip_map.commands.items()
    }
    return (
        commands,
        {r.name: (r.address, r.reset, r.access, fields(r.layout)) for r in chip_map.registers},
        {name: (error.code, error.category) for name, error in chip_map.errors.items()},
        {name: chip_map.figure(name) for name in chip_map.figures},
        {name: (each.layout.slots, each.fixed, each.parities) for name, each in chip_map.frames.items()},
        {name: section[:-1] for name, section in chip_map.sections.items()},
        (chip_map.password.value, chip_map.options),
    )


@pytest.fixture(scope="module")
def template():
    """Of every built-in chip."""
    return overlay_template({chip: catalog.chip_map(chip) for chip in catalog.FAMILIES})


def test_the_shell_prints_the_template_of_a_boards_chips(template):
    printed = shell("overlay", "template", "projector").stdout
    assert set(printed.splitlines()) < set(template.splitlines())
    assert "[dlpc3433.times]" in printed and "[dlpc230.times]" not in printed


@pytest.mark.parametrize("uncommented", [False, True])
def test_the_template_changes_no_behaviour(template, write, uncommented):
    path = write("ti.toml", re.sub("(?m)^# ", "", template) if uncommented else template)
    tables = catalog.read_overlays(path)
    for chip in catalog.FAMILIES:
        before, after = catalog.chip_map(chip), catalog.chip_map(chip, overlays=tables)
        assert behaviour(after) == behaviour(before), chip
        if not uncommented:
            assert [c.source for c in after.commands.values()] == [c.source for c in before.commands.values()]
        elif chip != "flash":  # so the template has left no guess out
            errors = after.errors.values() if "errors" in after.overlay_tables else ()
            items = [*after.figures.values(), *errors, *after.frames.values(), *after.registers]
            items += [*after.sections.values(), *after.commands.values()]
            assert [item for item in items if item.source.kind == "assumed"] == [], chip


def test_every_correction_that_the_assumptions_name_is_in_the_template(template):
    for chip in catalog.FAMILIES:
        for topic, assumption in catalog.chip_map(chip).assumptions.items():
            for key in assumption.key.split(", "):
                if key.startswith(("times", "thresholds")) and topic != "thermal":
                    table, _, name = key.partition(".")
                    assert f"[{chip}.{table}]" in template and f"# {name}" in template, (chip, topic)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[dlpc230.commands.dimming]\nfields = { brightness = 16 }", ":2: dimming needs the field level"),
        ("[dlpc230.commands.dimming]\nfields = { level = 0 }", ":2: bits takes a whole number from 1 to 64"),
        ("[dlpc230.commands.dimming]\nfields.level = { scale = '1 ms' }", "takes a number in %"),
        ("[dlpc230.commands.dimming]\nfields.level = { signed = true }", "level cannot stand for less than 0 %"),
        ("[dlpc230.commands.dimming]\nconstants = { level = 1 }", "takes a `default`"),
        ("[dlpc230.commands.diming]\nfields = { level = 8 }", ":1: unknown command 'diming'; did you mean dimming"),
        ("[dlpc230.commands.adc_channel]\nfields.channel.limits = [0, 40]", "knows channel from 0 to 31"),
        ("[dlpc230.commands.source_select]\nfields.source.values = { HDMI = 3 }", "unknown value of source 'HDMI'"),
        ("[dlpc230.commands.temperature]\nreply = { celsius = 8 }", ":2: nothing fills celsius: if it is our temp"),
        ("[dlpc230.commands.short_status]\nreply = { a = 8 }", "documented framing"),
        ("[dlpc230.commands.pre_fetch]\nremove = true", "cannot be removed"),
        ("[dlpc230.errors]\nWRONG_MOED = 3", ":2: unknown error WRONG_MOED; did you mean WRONG_MODE?"),
        ("[dlpc230.errors]\nFAN = { category = 'bist' }", "'code' must be given"),
        ("[dlpc230.times]\ncommand = 5", ":2: '5' is not a duration"),
        ("[dlpc230.times]\nfifo_depth = 5", "belongs under thresholds"),
        ("[dlpc230.thresholds]\nframe_rate = '0 Hz'", "frame_rate takes 1 Hz to 1 kHz"),
        ("[tps99000.thresholds]\ntia2_share = 0.5", "needs its unit"),
        ("[tps99000.frame]\nrequest = { write = 1, address = 7, data = 16 }", "has 3 bytes and the reply 4"),
        ("[tps99000.frame]\nreply = { data = 16, reserved = 16 }", ":2: the reply cannot answer within its first 8"),
        ("[tps99000.frame]\nrequest = { rw = 1, address = 7, data = 16 }", ":2: rw is none of"),
        ("[tps99000.frame]\nrequest = { write = 1, address = 5, data = 16, reserved = 10 }", "ends at 0x1F, so move"),
        ("[tps99000.fields]\nILLUM_EN = 'CONTROL[0]'", ":2: DMD_READY and ILLUM_EN overlap|ILLUM_EN and DMD_READY"),
        ("[tps99000.fields]\nILLUM_EN = 'GENERAL_STATUS[9]'", "needs a register whose access is R/W"),
        ("[tps99000.fields]\nILLUM_EN = 3", "is not a place"),
        ("[tps99000.registers.CONTROL]\nremove = true", "still holds SW_POWER_CYCLE"),
        ("[tps99000.checksums.CHECKSUM1]\ncovers = ['OVERBRIGHT']", "covered twice"),
        ("[tps99000.checksums.CHECKSUM1]\ncovers = ['PASSWORD']", "cannot cover PASSWORD"),
        ("[flash.opcodes]\nread = 1", "unknown key 'opcodes'"),
    ],
)
def test_a_bad_overlay(write, text, cause):
    with pytest.raises(DlpemuError) as raised:
        catalog.read_overlays(write("ti.toml", text))
    assert any(each in str(raised.value) for each in cause.split("|")), raised.value


def test_a_scenario_hears_restated_frames_and_fields(overlay, write):
    script = "dlpemu poke tps99002s.VOFFSET_EN 1; dlpemu cmd dlpc230 dimming ramp=3 level=100%"
    steps = "version 2\nexpect sent tps99002s VOFFSET_EN=1\nexpect sent dlpc230 dimming ramp=3 level=0xFFF\n"
    options = "--no-nodes", "--overlay", overlay, "--scenario", write("s.scenario", steps)
    result = shell("run", "lab", *options, "--", "sh", "-c", script.replace("dlpemu", " ".join(DLPEMU)))
    assert result.returncode == 0, result.stderr


def test_units_are_shown_with_each_field():
    printed = shell("regs", "dlpc230").stdout
    assert "temperature:12 (signed, 0.0625 °C a count)" in printed and "timeout:16 (1 ms a count)" in printed
    assert "read_data_available:1 reserved:1 emergency_shutdown:1" in printed  # bits 3 and 5 of Short Status
    assert re.search(r"vmain_delay +86 µs +52 µs +120 µs", shell("regs", "tps99002s").stdout)
