"""`expect sent` and `when sent`. The frames are built here, from the data sheets."""

from contextlib import suppress

import pytest

from dlpc230_frames import bulk, checksum, frame
from dlpemu.common.errors import DlpemuError, Nak
from refereeing import failures, judge

DIM_1000, DIM_7 = frame(0x50, 1, 0xE8, 0x03), frame(0x50, 2, 7, 0)
STATUS = frame(0xC0, 3) + bytes(5)
DIMS = "expect sent dlpc230 dimming"


def sends(port, *acts):
    """A host that sends each frame, and sleeps for each time."""

    def host(board):
        for act in acts:
            if isinstance(act, str):
                board.advance(act)
            else:
                board.spi(port).transfer(bytes(act))

    return host


@pytest.mark.parametrize(
    ("text", "acts", "failure"),
    [
        (f"{DIMS} level=1000", [DIM_7, "1ms", DIM_1000], None),
        ("EXPECT SENT DLPC230.DIMMING LEVEL == 0x3E8", [DIM_1000], None),
        (f"{DIMS} level=1000", [DIM_7], "the last was dimming level=7"),
        (DIMS, [frame(0x50, 1, 7, 0, check=checksum)], None),
        (DIMS, [DIM_7[:-1] + bytes([DIM_7[-1] ^ 1])], "not sent"),
        (DIMS, [DIM_7[:-1]], "not sent"),
        (DIMS, [frame(0x50, 1, 7)], "not sent"),
        (DIMS, [frame(0x01, 1, 0x51)], "not sent"),  # reading it back
        ("expect sent dlpc230 error_history", [frame(0x01, 1, 0xC1)], None),
        ("expect sent dlpc230 read_error_history", [frame(0xC1, 1)], "not sent"),
        ("expect sent dlpc230 operating_mode mode=standby", [frame(0x03, 1, 1)], "mode=DISPLAY"),
        ("expect sent dlpc230 flash_write data=01 02", [bulk(1, b"\x01\x02")], None),
        ("expect sent dlpc230 flash_write data=01 02", [bulk(1, b"\x01\x03")], "data=01 03"),
        (f"after 10ms; {DIMS}", [DIM_7, "20ms"], "before this step began"),
        (f"after 10ms; {DIMS} within 5ms", ["14ms", DIM_7], None),
        (f"after 10ms; {DIMS} within 5ms", ["15ms", DIM_7], "after 5 ms it was not sent"),
        (f"{DIMS}; {DIMS}", [DIM_7], "which met an earlier step"),
        (f"{DIMS}; {DIMS}", [DIM_7, "1ms", DIM_7], None),
        (f"{DIMS} level=1000; {DIMS} level=7", [DIM_7, "1ms", DIM_1000], "line 1: " + DIMS + " level=7"),
        (f"inject dlpc230.spi.flip once; {DIMS} level=7", [DIM_7], None),
        (f"at exit; {DIMS} level=7; {DIMS} level=1000", [*[DIM_7, "1ms"] * 300, DIM_1000, "1s"], None),
        (f"at exit; {DIMS} level=1000; {DIMS} level=7", [DIM_7, "1ms", DIM_1000], "level=7"),
        (f"after 10ms; at exit; {DIMS}", [DIM_7, "20ms"], "before this step began"),
        (f"at exit; cmd dlpc230 dimming level=7; {DIMS}", [], "not sent"),
    ],
)
def test_commands_on_spi(text, acts, failure):
    failed = failures(judge("hud", text, sends("dlpc230.spi", *acts)))
    assert (failure in failed[0]) if failure else not failed


@pytest.mark.parametrize(
    ("text", "acts", "passes"),
    [
        ("sent dlpa3000 ENABLE DMD_EN=1", [(0x81, 0x01)], True),
        ("sent dlpa3000 ENABLE DMD_EN=1", [(0x81, 0x02)], False),
        ("sent dlpa3000 ENABLE", [(0x01, 0x00)], False),
        ("sent dlpa3000 0x01 0x83", [(0x81, 0x83)], True),
        ("sent dlpa3000 ENABLE value=0x83", [(0x81, 0x82)], False),
        ("sent dlpa3000.DMD_EN 0", [(0x81, 0x00)], True),
        ("sent dlpa3000 SW1_IDAC=300", [(0x83, 0x01, 0x2C)], True),
        ("sent dlpa3000 SW1_IDAC=300", [(0x84, 0x2C), "1ms", (0x83, 0x01)], True),
        ("sent dlpa3000 SW1_IDAC=300", [(0x84, 0x2C)], False),
        ("sent dlpa3000 SW1_IDAC=300", [(0x83, 0x00, 0x2C), (0x83, 0x01, 0x00)], False),
        ("sent dlpa3000 SW2_IDAC=2; expect sent dlpa3000 SW1_IDAC=1", [(0x83, 0, 1, 0, 2)], True),
        ("sent dlpa3000 DMD_EN=1; expect sent dlpa3000 ILLUM_EN=1", [(0x81, 0x03)], True),
        ("sent dlpa3000 DMD_EN=1; expect sent dlpa3000 DMD_EN=1", [(0x81, 0x03)], False),
        ("dlpa3000.SW1_IDAC 5 within 1s; expect sent dlpa3000 SW1_IDAC=5", ["1ms", (0x83, 0, 5)], True),
    ],
)
def test_register_writes(text, acts, passes):
    assert judge("pico", f"expect {text}", sends("dlpa3000.spi", *acts))["passed"] == passes


def test_both_ends_of_the_window_count():
    def host(board):
        spi = board.spi("dlpc230.spi")
        spi.configure(mode=0, hz=1_000_000)
        spi.transfer(DIM_7)  # 6 bytes take 48 µs
        board.advance("1ms")

    times = ("after 48us; {}", "after 48001ns; {}", "{} within 48us", "{} within 47999ns")
    assert [judge("hud", text.format(DIMS), host)["passed"] for text in times] == [True, False, True, False]


def test_a_frame_in_pieces():
    def host(board):
        spi = board.spi("dlpc230.spi")
        for byte in DIM_1000:
            spi.transfer(bytes([byte]), hold=True)
        spi.transfer(b"")

    assert judge("hud", f"{DIMS} level=1000", host)["passed"]


def test_when_sent_acts_before_the_next_transaction():
    def host(board):
        spi = board.spi("dlpc230.spi")
        assert [spi.transfer(STATUS)[1] for _ in range(3)] == [0xC0, 0x00, 0xC0]

    assert judge("hud", "when sent dlpc230 read_short_status: inject dlpc230.spi.stuck once level=0", host)["passed"]


@pytest.mark.parametrize(
    ("fault", "address", "passes"), [("", 0x1B, True), ("", 0x1C, False), ("inject dlpc230.i2c.nak;", 0x1B, False)]
)
def test_commands_on_i2c(write, fault, address, passes):
    def host(board):
        with suppress(Nak):
            board.i2c("dlpc230.i2c").write_read(address, DIM_1000, 0)

    board = write("b.toml", 'include = "hud"\n[set]\ndlpc230.HOST_IF_SEL = 1')
    assert judge(board, f"{fault} {DIMS} level=1000", host)["passed"] == passes


def test_the_other_chips():
    def host(board):
        board.i2c("tmp411.i2c").write_read(0x4C, bytes([0x09, 0x04]), 0)
        board.spi("flash.spi").transfer(b"\x06")
        board.spi("flash.spi").transfer(b"\x01\x40")

    text = "expect sent tmp411 0x03=4; expect sent flash write_enable; expect sent flash STATUS QE=1"
    assert not failures(judge("hud", text, host))
    assert not failures(judge("pmic", "poke tps99002s.PASSWORD 7; expect sent tps99002s PASSWORD=7"))


def test_what_one_chip_sends_another_does_not_count():
    def host(board):
        board.set("tps99000.PROJ_ON", 1)
        board.advance("1s")
        assert board.get("tps99000.WD1_EN")  # the DLPC230 wrote it

    report = judge("hud", "cold; expect sent tps99000 WD1_EN", host)
    assert failures(report)[0].endswith("it was not sent")


def test_with_no_program_the_scenario_is_the_host():
    assert judge("hud", f"cmd dlpc230 dimming level=7; {DIMS} level=7")["passed"]
    assert not judge("hud", f"cmd dlpc230 dimming level=7; after 1ms; {DIMS} level=7")["passed"]


def test_an_overlay_moves_a_command(write):
    overlay = write("o.toml", "version = 1\n[dlpc230.opcodes]\ndimming = 0x5A")
    results = [
        judge("hud", f"{DIMS} level=7", sends("dlpc230.spi", frame(opcode, 1, 7, 0)), overlay=(overlay,))["passed"]
        for opcode in (0x50, 0x5A)
    ]
    assert results == [False, True]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("dlpc230 diming", "did you mean dimming"),
        ("dlpc230 dimming levl=1", "did you mean level"),
        ("dlpc230 dimming level=70000", "does not fit"),
        ("dlpc230 dimming 5", "is not FIELD=VALUE"),
        ("dlpc230 dimming for 1s", "does not take 'for'"),
        ("dlpc230", "name the command or register"),
        ("dimming level=1", "unknown chip"),
        ("eeprom 0x00", "has no commands or registers"),
        ("flash chip_erse", "did you mean chip_erase"),
        ("flash CONFIGURATION QE=1", "is not a field of CONFIGURATION"),
    ],
)
def test_names_are_checked_first(words, cause):
    with pytest.raises(DlpemuError, match=f"s:1: .*{cause}"):
        judge("hud", f"expect sent {words}")
