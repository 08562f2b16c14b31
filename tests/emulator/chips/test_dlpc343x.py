"""The projector, as a host's bytes on I2C. Expected bytes are from TI's guides, its C API, Linux and real parts."""

import random

import pytest

from dlpemu.host import Dlpc343x, Nak, open_board
from support import rules

ADDRESS, PROJ_ON, HOST_IRQ = 0x1B, "dlpa3000.PROJ_ON", "dlpc3433.HOST_IRQ"
NO_ERROR = "00 00 00 00 00 00"


class Host:
    def __init__(self, board, address=ADDRESS):
        self.board, self.i2c, self.address = board, board.i2c("dlpc3433.i2c"), address

    def send(self, *commands):
        for command in commands:
            self.i2c.write_read(self.address, bytes.fromhex(command))

    def read(self, command, count):
        return self.i2c.write_read(self.address, bytes.fromhex(command), count).hex(" ").upper()

    def refusal(self):
        return self.read("D3 02", 6)

    def cycle(self):
        self.board.set(PROJ_ON, 0)
        self.board.advance("250ms")
        self.board.set(PROJ_ON, 1)
        self.board.advance("510ms")

    def picture(self):
        return self.board.call("status")["chips"]["dlpc3433"]["picture"]

    def erase(self, kind="00"):
        self.send(f"DE {kind} 00 00 00", "E0 AA BB CC DD")
        while int(self.read("D0", 1), 16) & 0x10:
            self.board.advance("1s")

    def program(self, image, block=1024):
        self.send(f"DF {block.to_bytes(2, 'little').hex()}")
        for at in range(0, len(image), block):
            self.send(("E2" if at else "E1") + image[at : at + block].hex())

    def dump(self, length, kind="00"):
        self.send(f"DE {kind} 00 00 00", "DF 00 01")
        return b"".join(bytes.fromhex(self.read("E4" if at else "E3", 256)) for at in range(0, length, 256))


@pytest.fixture
def host():
    with open_board("projector") as board:
        yield Host(board)


@pytest.fixture
def custom(tmp_path):
    boards = []

    def make(text, overlay="", **options):
        (tmp_path / "board.toml").write_text(f'version = 1\ninclude = "projector"\n[chips.dlpc3433]\n{text}\n')
        (tmp_path / "ti.toml").write_text(f"version = 1\n{overlay}")
        boards.append(open_board(tmp_path / "board.toml", overlay=tmp_path / "ti.toml", **options))
        return boards[-1]

    yield make
    for board in boards:
        board.close()


def warnings(board):
    return [finding["rule"] for finding in board.findings() if finding["kind"] == "warning"]


def changes(board):
    return [(change.name.partition(".")[2], change.value, change.time) for change in iter(board.next_change, None)]


# What real parts and Linux say


def test_identity_and_a_healthy_status(make_board):
    host = Host(make_board("projector"))
    assert [host.read("D4", 1), host.read("D5 00", 4), host.read("D0", 1)] == ["01", "60 0D 00 68", "81"]
    assert (host.read("D1", 4), host.refusal(), host.board.findings()) == ("00 07 00 00", NO_ERROR, [])


def test_the_other_part_and_address(custom):
    host = Host(custom('part = "DLPC3438"\naddress = 0x1D'), 0x1D)
    assert host.read("D4", 1) == "05"
    with pytest.raises(Nak):
        host.i2c.write_read(ADDRESS, b"\xd4", 1)


@pytest.mark.parametrize("size", ["00 06 20 03", "00 05 02 D0", "00 01 00 01"])
def test_a_display_size_of_four_bytes_fails_as_on_a_real_part(host, size):
    host.send(f"12 {size}")
    assert (host.read("13", 8)[:11], host.read("D0", 1), host.refusal()[-5:]) == ("00 00 00 00", "83", "20 12")
    assert rules(host.board) == ["wrong-length"]


def test_a_forum_users_sequences(host):
    host.send("1A 01", "01 00", "05 00", "07 00", "2E 00 05 D0 02", "80 01 FF")
    assert (host.read("2F", 4), host.read("81", 3)[:5], host.read("D0", 1)) == ("00 05 D0 02", "01 FF", "81")


def test_blocks_of_128_bytes_are_lost_after_the_first_and_those_of_256_are_not(host):
    image = random.Random(1).randbytes(1024)
    host.erase("B0")
    host.program(image, 128)
    assert (host.dump(1024, "B0"), warnings(host.board)) == (image[:128] + b"\xff" * 896, ["flash-block"])
    for block in (256, 512, 1024):
        host.erase("B0")
        host.program(image, block)
        assert host.dump(1024, "B0") == image


def test_the_temperature_is_sign_and_magnitude(custom):
    host = Host(custom("thermistor_volts = [1.2, 0.2]\nthermistor_celsius = [-50, 50]"))
    for volts, reply in ((1.126, "AA 09"), (0.274, "AA 01"), (0.7, "00 00"), (0.699, "01 00")):
        host.board.set("dlpa3000.ACMPR_IN_1", volts)
        assert host.read("D6", 2) == reply


def test_linuxs_driver(make_board):
    host = Host(make_board("projector", cold=True))
    host.board.set(PROJ_ON, 1)
    host.board.advance("510ms")
    assert int(host.read("D4", 1), 16) & 0x0F == 1
    host.send("1A 01", "D7 00", "10 00 00 00 00 00 05 D0 02", "12 00 00 00 00 00 05 D0 02", "2E 00 05 D0 02")
    host.send("05 00", "07 00", "1A 00")
    assert (host.refusal(), host.board.violations()) == (NO_ERROR, [])
    host.send(f"52 {int(host.read('52', 1), 16) | 7:02X}")  # regmap_update_bits() reads with the write's op-code
    assert [host.board.get(f"dlpc3433.{name}") for name in ("showing", "video_format")] == ["EXTERNAL", "DSI"]
    assert host.read("D1", 4) == "00 07 00 00"
    host.board.set(PROJ_ON, 0)
    host.board.advance("500ms")
    assert [finding["message"] for finding in host.board.violations()] == ["led_enable takes 1 byte, not 0"]


def test_an_open_led_with_the_protection_on_gives_a_short_low_pulse_on_host_irq(custom):
    board = custom("led_ovp = true", cold=True)
    board.inject("dlpa3000.LED1_open")
    board.subscribe(HOST_IRQ)
    board.set(PROJ_ON, 1)
    board.advance("2s")
    (_, low, fell), (_, high, rose) = changes(board)[-2:]
    assert (low, high, board.violations()) == (0, 1, [])
    assert rose - fell == pytest.approx(500e-6, rel=0.2)


# Start-up and parking


def test_start_up_in_order_and_no_answer_before_host_irq_falls(make_board):
    host = Host(make_board("projector", cold=True))
    for name in ("dlpc3433.RESETZ", HOST_IRQ, "dlp3010.state"):
        host.board.subscribe(name)
    changes(host.board)
    host.board.set(PROJ_ON, 1)
    host.board.advance("300ms")
    with pytest.raises(Nak):
        host.send("05 01")
    host.board.advance("200ms")
    order = [("state", "PARKED"), ("RESETZ", 1), ("state", "ACTIVE"), ("HOST_IRQ", 0)]
    assert ([change[:2] for change in changes(host.board)], rules(host.board)) == (order, ["not-initialized"])
    assert host.read("06", 1) == "02"


def test_linuxs_sleep_is_too_short_at_the_slow_corner():
    with open_board("projector", cold=True, corner="slow") as board:
        Host(board).cycle()
        assert board.get(HOST_IRQ) == 1
        board.wait(HOST_IRQ, 0, "2s")


@pytest.mark.parametrize("corner", ["min", "max", "fast"])
def test_it_starts_and_stops_cleanly_at_each_corner(corner):
    with open_board("projector", corner=corner) as board:
        Host(board).cycle()
        assert (board.get("dlp3010.state"), board.get(HOST_IRQ), board.findings()) == ("ACTIVE", 0, [])


@pytest.mark.parametrize(
    "text", ["[chips.flash]\nblank = true", "[chips.dlpa3000]\nchip_id = 0xD2", "[chips.dlp3010]\ndevice_id = 0"]
)
def test_it_does_not_start_without_an_image_its_pmic_or_a_dmd(custom, text):
    host = Host(custom(text))
    host.board.advance("5s")
    with pytest.raises(Nak):
        host.read("D0", 1)
    assert (host.board.get(HOST_IRQ), host.board.get("dlp3010.VOFFSET"), rules(host.board)) == (1, 0, [])


@pytest.mark.parametrize(("fault", "within"), [("", "20ms"), ("overheat", "32us"), ("brownout", "32us")])
def test_the_mirrors_park_in_time(host, fault, within):
    host.board.inject(f"dlpa3000.{fault}") if fault else host.board.set(PROJ_ON, 0)
    host.board.advance(within)
    assert [host.board.get(name) for name in ("dlp3010.state", "dlp3010.VBIAS", "dlpa3000.ILED")] == ["PARKED", 18, 0]
    host.board.advance("50ms")
    assert (host.board.get(HOST_IRQ), host.board.violations()) == (1, [])


def test_a_short_low_pulse_on_proj_on_is_a_warning(host):
    host.board.set(PROJ_ON, 0)
    host.board.advance("199ms")
    host.board.set(PROJ_ON, 1)
    assert warnings(host.board) == ["short-proj-on"]


def test_the_dmd_witnesses_a_pulled_plug_and_rails_out_of_order(host):
    host.board.set("dlp3010.VOFFSET", 0)
    host.board.advance("1ms")
    assert set(rules(host.board)) == {"unparked-power-loss", "rail-order"}


# Commands and status


def test_a_read_may_follow_a_stop(host):
    host.send("55")
    assert host.read("", 6) == host.read("55", 6)
    assert host.refusal() == NO_ERROR


@pytest.mark.parametrize(
    ("sent", "count", "status", "rule"),
    [
        ("60 80 07 38 04", 0, "01 60", "unknown-opcode"),
        ("20 02", 0, "01 20", "unknown-opcode"),
        ("05 03", 0, "02 00", "out-of-range"),
        ("2E 3F 01 C8 00", 0, "02 00", "out-of-range"),
        ("2E 00 05 21 03", 0, "02 00", "out-of-range"),
        ("54 00 04 00 01 00 01", 0, "02 00", "out-of-range"),
        ("0D 04", 0, "02 00", "out-of-range"),
        ("0B 04 70 05 05", 0, "02 00", "out-of-range"),
        ("E0 AA BB CC DE", 0, "02 00", "out-of-range"),
        ("DF 02 01", 0, "02 00", "out-of-range"),
        ("05 01 00", 0, "20 05", "wrong-length"),
        ("0B 06 70 01 01", 0, "20 0B", "wrong-length"),
        ("E1" + "00" * 2000, 0, "20 E1", "wrong-length"),
        ("E3", 4, "04 E3", "processing-error"),
        ("55", 5, "10 00", "read-length"),
        ("55", 7, "10 00", "read-length"),
        ("", 1, "10 00", "read-length"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_command_is_flagged_and_a_violation(host, sent, count, status, rule):
    settings = [host.read(opcode, size) for opcode, size in (("06", 1), ("2F", 4), ("55", 6), ("0C", 6))]
    host.read(sent, count)
    assert (host.read("D0", 1), host.read("D0", 1), rules(host.board)) == ("83", "81", [rule])
    assert (host.refusal(), host.refusal()) == (f"00 00 00 00 {status}", NO_ERROR)
    assert [host.read(opcode, size) for opcode, size in (("06", 1), ("2F", 4), ("55", 6), ("0C", 6))] == settings


def test_communication_status_in_the_c_apis_form(host, custom):
    host.read("D3 02", 2)
    assert "communication_status_bytes = 2" in host.board.violations()[0]["message"]
    short = Host(custom("communication_status_bytes = 2"))
    short.send("FF")
    assert (short.read("D3 02", 2), rules(short.board)) == ("01 FF", ["unknown-opcode"])


def test_a_data_type_of_one_byte(host, custom):
    host.send("DE B0")
    assert (host.refusal(), warnings(host.board)) == (NO_ERROR, ["short-data-type"])
    strict = Host(custom("", '[dlpc3433.options]\nshort_data_type = "refuse"'))
    strict.send("DE B0")
    assert strict.refusal()[-5:] == "20 DE"


def test_over_100_khz_is_a_violation(host):
    host.i2c.configure(hz="400kHz")
    host.read("D0", 1)
    assert rules(host.board) == ["i2c-rate"]


def test_the_clock_is_stretched_until_a_splash_has_loaded(host):
    start = host.board.time
    host.send("35")
    assert host.board.time - start < 0.001
    assert (host.read("D0", 1), host.board.time - start > 0.1) == ("81", True)


def test_a_test_pattern_reads_back_as_six_bytes(host):
    for sent, back in (
        ("87 70 10 00 09 00", "87 70 10 00 09 00"),
        ("00 10", "00 10 00 00 00 00"),
        ("08", "08 00 00 00 00 00"),
        ("00 30 00 00 00 00", "00 30 00 00 00 00"),
    ):
        host.send(f"0B {sent}")
        assert host.read("0C", 6) == back
    assert rules(host.board) == []


# The picture


def test_a_sources_settings_wait_for_it_and_act_at_once_while_it_shows(host):
    host.send("0B 08")
    assert host.picture()["source"] == "SPLASH"
    host.send("05 01")
    assert host.picture()["pattern"] == "COLOUR_BARS"
    host.send("0B 00 10")
    assert (host.picture()["pattern"], host.picture()["foreground"]) == ("SOLID_FIELD", "RED")


def test_a_splash_changes_only_when_it_is_loaded(host):
    host.send("0D 02", "14 02")
    assert (host.picture()["index"], host.picture()["flip_vertical"]) == (0, 0)
    host.send("35")
    assert (host.picture()["index"], host.picture()["flip_vertical"]) == (2, 1)


def test_freeze_holds_the_picture_and_the_curtain_covers_it(host):
    shown = []
    for command in ("1A 01", "05 01", "16 03", "16 00", "1A 00", "05 00"):
        host.send(command)
        shown.append(host.board.get("dlpc3433.showing"))
    host.board.inject("dlpc3433.video_lost")
    assert shown == ["SPLASH", "SPLASH", "CURTAIN", "SPLASH", "TEST_PATTERN", "EXTERNAL"]
    assert host.board.get("dlpc3433.showing") == "NONE"


def test_a_single_buffer_counts_from_the_next_source_and_cannot_freeze(host):
    host.send("01 01", "1A 01", "1A 00", "05 01")
    assert host.refusal() == NO_ERROR
    host.send("1A 01")
    assert (host.refusal()[-5:], host.read("1B", 1)) == ("04 1A", "00")


def test_batch_files(custom):
    lines = '0 = ["source source=test_pattern"], 3 = ["look index=9", "batch_delay delay=50ms", "freeze enable=1"]'
    host = Host(custom(f"batch_files = {{ {lines} }}"))
    assert host.read("06", 1) == "01"
    start = host.board.time
    host.send("2D 03")
    assert (host.read("1B", 1), host.refusal()[-5:], rules(host.board)) == ("01", "0A 00", [])
    assert host.board.time - start > 0.05


# The LEDs and the DLPA3000


def test_currents_reach_the_idacs_within_their_limits_and_are_strobed(host):
    host.send("5C FF 03 00 02 FF 03", "54 FF 00 FF 03 33 00")
    host.board.subscribe("dlpa3000.ILED")
    host.board.advance("50ms")
    assert [host.board.get(f"dlpa3000.SW{n}_IDAC") for n in (1, 2, 3)] == [255, 512, 51]
    assert (host.read("55", 6), host.read("5F", 6)) == ("FF 00 FF 03 33 00", "FF 00 00 02 33 00")
    amps = {round(value, 3) for _, value, _ in changes(host.board)}
    assert {round((code + 1) / 1024 * 0.150 / 0.025, 3) for code in (255, 512, 51)} <= amps  # Table 9
    host.send("52 04")
    host.board.advance("50ms")
    assert (host.read("D1", 4), host.board.get("dlpa3000.ILED")) == ("00 04 00 00", pytest.approx(0.305, abs=0.001))
    assert host.board.findings() == []


def test_a_current_under_the_minimum_is_one_violation(host):
    host.send("54 32 00 00 01 00 00")
    host.board.advance("50ms")
    assert [(finding["chip"], finding["rule"]) for finding in host.board.violations()] == [("dlpc3433", "idac-minimum")]


def test_under_caic_the_currents_follow_the_picture(host):
    host.send("05 00", "54 90 01 90 01 90 01", "50 01")
    assert (host.read("5F", 6), host.read("57", 2) != "00 00") == ("90 01 90 01 90 01", True)
    host.board.set("dlpc3433.picture_level", 50)
    host.board.advance("20ms")
    assert host.read("5F", 6) == "C8 00 C8 00 C8 00"


@pytest.mark.parametrize("led", [1, 2, 3])
def test_an_open_led_is_flagged_for_as_long_as_it_is_open(host, led):
    host.board.advance("1s")
    host.board.inject(f"dlpa3000.LED{led}_open")
    host.board.advance("1s")
    assert [host.read("D0", 1), host.read("D1", 4), host.read("D1", 4)] == ["89", "00 47 00 00", "00 47 00 00"]
    host.board.clear()
    host.board.advance("50ms")
    assert [host.read("D1", 4), host.read("D1", 4)] == ["00 47 00 00", "00 07 00 00"]
    assert [host.read("D0", 1), host.read("D0", 1), host.board.findings()] == ["89", "81", []]


def test_a_sagging_supply_and_a_hot_pmic_show_while_it_runs(host):
    host.board.set("dlpa3000.SYSPWR", "7V", over="1s")
    host.board.advance("990ms")
    assert (host.read("D0", 1), host.read("D1", 4)) == ("89", "00 07 04 00")
    host.board.set("dlpa3000.SYSPWR", "12V")
    host.board.advance("50ms")
    Dlpc343x(host.i2c).clear_errors()
    host.board.set("dlpa3000.temperature", 125)
    host.board.advance("50ms")
    assert (host.read("D0", 1), host.read("D1", 4)) == ("89", "00 07 00 00")


@pytest.mark.parametrize(
    ("fault", "status"),
    [("dlpa3000.brownout", "05 00"), ("dlpa3000.overheat", "01 00"), ("dlpc3433.processor_hung", "00 20")],
)
def test_after_a_fault_it_restarts_with_its_defaults_and_tells_why(host, fault, status):
    host.send("05 01")
    host.board.inject(fault)
    host.board.advance("150ms")
    host.board.clear()
    host.board.advance("50ms")
    with pytest.raises(Nak):
        host.read("D0", 1)
    host.board.wait(HOST_IRQ, 0, "1s")
    assert [host.read("06", 1), host.read("D0", 1), host.read("D1", 4)] == ["02", "89", f"00 07 {status}"]
    assert host.board.violations() == []


def test_an_overlay_can_make_it_forget_the_cause(custom):
    host = Host(custom("", '[dlpc3433.options]\nreset_cause = "forget"'))
    host.board.inject("dlpa3000.brownout")
    host.board.advance("10ms")
    host.board.clear()
    host.board.wait(HOST_IRQ, 0, "1s")
    assert host.read("D0", 1) == "81"


# The flash


IMAGE = random.Random(2).randbytes(4096)


def test_an_update_boots_and_a_state_folder_keeps_it(tmp_path):
    with open_board("projector", state=tmp_path) as board:
        host = Host(board)
        host.send("DE 00 00 00 00", "E0 AA BB CC DD")
        assert host.read("D0", 1) == "91"
        board.advance("41s")
        host.send("35")
        host.program(IMAGE)  # TI's sample ends here, with no look at the status
        assert (warnings(board), board.violations()) == (["stale-image"], [])
    with open_board("projector", state=tmp_path) as board:
        assert Host(board).dump(len(IMAGE)) == IMAGE


@pytest.mark.parametrize("mishap", ["none", "erased only", "short", "announced", "brownout", "worn", "flipped"])
def test_a_broken_update_does_not_boot(custom, mishap):
    host = Host(custom("image_size = 4096" if mishap == "short" else ""))
    host.erase()
    if mishap == "announced":
        assert host.read("DD 00 10 00 00", 1) == "00"
    elif mishap == "worn":
        host.board.inject("flash.worn")
    elif mishap == "flipped":
        host.board.inject("dlpc3433.i2c.flip", nth=3, byte=100)
    if mishap != "erased only":
        host.program(IMAGE[:3072])
        assert host.read("D0", 1) == ("A1" if mishap == "worn" else "81")
    if mishap == "brownout":
        host.board.inject("dlpa3000.brownout")
        host.board.advance("10ms")
    host.board.clear()
    host.cycle()
    assert (host.board.get("dlpc3433.state"), rules(host.board)) == ("DISPLAY" if mishap == "none" else "BOOT", [])


@pytest.mark.parametrize("before", [(), ("E0 AA BB CC DD",)])
def test_writing_before_or_during_the_erase_fails_until_a_type_is_chosen(host, before):
    host.send("DE 00 00 00 00", *before)
    host.program(IMAGE[:1024])
    host.board.advance("41s")
    assert (host.read("D0", 1), host.read("D0", 1), rules(host.board)) == ("A1", "A1", ["flash-write-failed"])
    host.send("DE 00 00 00 00")
    assert host.read("D0", 1) == "81"


def test_a_scratchpad_leaves_the_image_and_has_an_end(host):
    host.erase("B2")
    host.program(IMAGE)
    assert (host.read("DD 00 00 01 00", 1), host.read("DD 04 00 01 00", 1)) == ("00", "01")
    host.cycle()
    assert (host.dump(4096, "B2"), host.dump(256, "B0")) == (IMAGE, b"\xff" * 256)


# The whole


def test_a_steady_board_has_no_work_even_while_the_thermistor_warms(host):
    host.board.set("dlpa3000.ACMPR_IN_1", "1.1V", over="600s")
    host.board.advance("100ms")
    host.board.subscribe("dlpa3000.ILED")
    changes(host.board)
    host.board.advance("299.9s")
    assert (changes(host.board), Dlpc343x(host.i2c).temperature()) == ([], pytest.approx(55, abs=0.1))


def test_the_leds_warm_the_thermistor_and_it_cools_in_the_dark(host):
    temperature = Dlpc343x(host.i2c).temperature
    assert temperature() == pytest.approx(25, abs=0.3)
    host.send("5C FF 03 FF 03 FF 03", "54 FF 03 FF 03 FF 03")  # 6 A
    host.board.advance("60s")
    assert temperature() == pytest.approx(25 + 60 * 0.632, abs=0.3)
    host.board.advance("540s")
    assert temperature() == pytest.approx(85, abs=0.1)
    host.send("52 00")
    saved = host.board.snapshot()
    for _ in range(2):
        host.board.advance("120s")
        assert temperature() == pytest.approx(25 + 60 * 0.135, abs=0.2)
        host.board.restore(saved)
    assert rules(host.board) == []


def play(host, dice, steps):
    """Commands of any op-code and length, faults and pauses. Returns all that the host saw."""
    commands = list(Dlpc343x(host.i2c).map.commands.values())
    faults = [fault["name"] for fault in host.board.faults() if fault["name"].count(".") == 1]
    seen = []
    for _ in range(steps):
        command = dice.choice(commands)
        payload = bytes(dice.choice((0, 0, 1, 2, dice.randrange(256))) for _ in range(command.request.size))
        try:
            seen.append(host.read(f"{command.opcode:02X}{payload.hex()}", command.reply.size if command.reply else 0))
        except Nak:
            host.board.clear()
            host.board.advance("450ms")
        if dice.random() < 0.03:
            host.board.inject(dice.choice(faults))
        host.board.advance(dice.choice(("1us", "3ms")))
    return seen, host.board.time


@pytest.mark.parametrize("seed", range(3))
def test_a_snapshot_at_any_moment_continues_the_same(host, seed):
    play(host, random.Random(seed), 70)
    snapshot = host.board.snapshot()
    with open_board("projector", cold=True) as other:
        other.restore(snapshot)
        assert play(Host(other), random.Random(-seed), 70) == play(host, random.Random(-seed), 70)
        assert other.snapshot() == host.board.snapshot()


@pytest.mark.parametrize("fault", ["flip", "flip_reply", "cut", "stuck"])
@pytest.mark.parametrize("bus", ["dlpc3433.i2c", "dlpa3000.spi"])
def test_a_good_host_is_not_blamed_for_a_bus_fault(host, bus, fault):
    host.board.inject(f"{bus}.{fault}", rate=0.5, **({"byte": 0} if fault == "flip" else {}))
    for step in range(40):
        try:
            host.send(f"54 {60 + step:02X} 00 00 01 00 01", "55")
            host.read("", 6)
        except Nak:
            pass
        host.board.advance("10ms")
    assert host.board.violations() == []
