"""What a replay says of a capture that differs, and that the overlay which it names mends it."""

import json

import crcmod
import pytest

from capturing import PICO, as_frames, as_i2c_table, as_packets, refusal, replayed, trace
from dlpemu.host import open_board

CRC = crcmod.mkCrcFun(0x107, initCrc=0xFF, rev=False)
FLASH, CONTROLLER, EEPROM = (("--board", "hud", "--port", port) for port in ("flash.spi", "dlpc230.spi", "eeprom.i2c"))


@pytest.fixture
def replay(write):
    def replay_text(text, *options, overlay=()):
        given = ["--overlay", write("mine.toml", "\n".join(overlay))] if overlay else []
        return replayed(write("c.csv", text), *options, *given)

    return replay_text


def subjects(report):
    return [(group["subject"], group["count"]) for group in report["differences"]]


def test_every_difference_is_listed_in_groups(write, replay):
    frames = [
        (0.001, "00 00", "00 D2"),
        (0.002, "84 55", "00 00"),
        (0.003, "04 00", "00 54"),
        (0.004, "00 00", "00 D2"),
    ]
    report = replay(as_packets(frames), *PICO)
    assert subjects(report) == [("CHIP_ID", 2), ("SW1_IDAC_LSB", 1)]
    assert [each["line"] for each in report["differences"][0]["each"]] == [2, 8]
    assert (report["transactions"], report["differing"]) == (4, 3)
    released = {"line": 2, "port": "dlpa3000.spi", "time": 10_000_000, "byte": 1, "recorded": "00d2", "actual": "00d3"}
    assert released.items() <= report["difference"].items()
    chip_id, written = (group["overlay"] for group in report["differences"])
    assert (chip_id, written) == (["dlpa3000.resets.CHIP_ID = 0xD2"], [])
    assert subjects(replay(as_packets(frames), *PICO, overlay=chip_id)) == [("SW1_IDAC_LSB", 1)]
    text = trace("replay", write("c.csv", as_packets(frames)), *PICO).out
    assert "line 2, transaction 1: dlpa3000.spi at 0.001000 s: byte 1 was D2, and the board gives D3" in text
    assert "line 8, transaction 4: byte 1 was D2, and the board gives D3: read CHIP_ID=0xD2" in text


def test_bytes_that_carry_no_answer_are_not_compared(replay):
    report = replay(as_frames([(0.001, "00 00", "FF D3"), (0.002, "84 55", "FF FF")]), *PICO)
    assert report["identical"] and "dlpa3000.thresholds.idle_miso" in report["notes"][0]
    assert replay(as_frames([(0, "C0 01 00 B3 00 00 00 00 00 00", "00 C0 01 04 41 00 00 00 A0 00")]), *CONTROLLER)[
        "identical"
    ]
    frames = [
        (0, "0B 80 00 00 00 00", "12 34 56 78 9A FF"),
        (1, "4B 00", "00 00"),
        (2, "3B 00 00 00 00 00", "00 00 00 00 00 00"),
    ]
    report = replay(as_frames(frames), *FLASH)
    assert (report["identical"], report["compared"]) == (True, 2)
    frames = [(0, "0B 80 00 00 00 00", "FF FF FF FF FF 00"), (1, "4B 00", "FF 5A")]
    assert subjects(replay(as_frames(frames), *FLASH)) == [("fast_read", 1), ("op-code 4Bh", 1)]


def programming(busy_for):
    """A page is written at 1 ms, polled each 20 µs, and read back."""
    polls = [(0.001 + n * 20e-6, "05 00", "FF 03") for n in range(1, round(busy_for / 20e-6))]
    last = [(0.001 + busy_for, "05 00", "FF 00"), (0.00101 + busy_for, "03 80 00 00 00", "FF FF FF FF 5A")]
    return as_frames([(0, "06", "FF"), (0.001, "02 80 00 00 5A", "FF FF FF FF FF"), *polls, *last])


@pytest.mark.parametrize("microseconds", [60, 700], ids=["faster than the board", "slower"])
def test_a_flashs_busy_time_is_reported_apart(replay, microseconds):
    report = replay(programming(microseconds / 1e6), *FLASH)
    (timing,) = report["timing"]
    assert report["identical"] and (timing["work"], timing["board"]) == ("page_program", 130_000)
    assert (timing["at_least"], timing["at_most"]) == (1000 * (microseconds - 20), 1000 * microseconds)
    assert timing["overlay"] == [f'flash.times.page_program = "{microseconds - 10} us"']
    assert replay(programming(microseconds / 1e6), *FLASH, overlay=timing["overlay"])["timing"] == []


def test_a_poll_that_differs_in_more_than_time_is_a_difference(replay):
    report = replay(programming(700e-6).replace("FF 03", "FF 43"), *FLASH)
    assert subjects(report) == [("read_status", 34)]
    never_ready = replay(as_frames([(0, "05 00", "FF 03"), (1, "05 00", "FF 03")]), *FLASH)
    assert (subjects(never_ready), never_ready["timing"]) == ([("read_status", 2)], [])


def test_a_memorys_contents_come_from_a_snapshot(write, replay):
    text = as_frames([(0, "03 80 00 00 00", "FF FF FF FF 5A")])
    assert "--snapshot" in replay(text, *FLASH)["differences"][0]["advice"]
    with open_board("hud") as board:
        for frame in ("06", "02 80 00 00 5A"):
            board.spi("flash.spi").transfer(bytes.fromhex(frame))
        board.advance("1ms")
        staged = write("staged.json", json.dumps(board.snapshot()))
    assert replay(text, *FLASH, "--snapshot", staged)["identical"]


def test_a_host_that_waits_without_polling_is_told_of_the_time(replay):
    frames = [(0, "06", "FF"), (0.001, "20 00 00 00", "FF FF FF FF"), (0.02, "9F 00", "FF C2")]
    (group,) = replay(as_frames(frames), *FLASH)["differences"]
    assert group["overlay"] == ["flash.times.erase_4k"] and group["violations"][0].startswith("busy: ")


@pytest.mark.parametrize("milliseconds", [3, 8])
def test_an_eeproms_refusals_while_it_writes_are_timing(replay, milliseconds):
    polls = [(n / 1000, "50 w NAK") for n in range(1, milliseconds)]
    text = as_i2c_table([(0, "50 w 00 10 5A"), *polls, (milliseconds / 1000, "50 w 00 10", "50 r 5A FF")])
    report = replay(text, *EEPROM)
    (timing,) = report["timing"]
    assert report["identical"] and timing["board"] == 5_000_000
    assert timing["at_most"] == pytest.approx(milliseconds * 1e6, abs=1e5)
    assert replay(text, *EEPROM, overlay=timing["overlay"])["timing"] == []


def test_other_chips_on_an_i2c_bus(write, replay):
    other, own = (0, "68 w 00", "68 r 12"), (1, "4C w FE", "4C r 55")
    report = replay(as_i2c_table([other, own, (2, "69 w NAK"), (3, "4C w NAK")]), *EEPROM)
    assert (report["compared"], subjects(report)) == (3, [("whether tmp411 acknowledges", 1)])
    assert "nothing can be compared" in refusal(write("c.csv", as_i2c_table([other])), *EEPROM)


def checked(text):
    return f"{text} {CRC(bytes.fromhex(text)):02X}"


def command(time, text):
    """DLPU041G's short write, and the reply that runs a byte behind it."""
    mosi, miso = checked(text), "FF " + checked(f"{text[:5]} 00")
    return time, mosi + " 00" * ((len(miso) - len(mosi)) // 3), miso + " FF" * ((len(mosi) - len(miso)) // 3)


def status(time, tag, word):
    return time, checked(f"C0 {tag} 00") + " 00" * 5, "FF " + checked(f"C0 {tag} 04 {word}")


@pytest.mark.parametrize("milliseconds", [10, 40])
def test_the_controllers_busy_time(replay, milliseconds):
    polls = [status(n / 1000, "02", "43 01 00 00") for n in range(2, milliseconds, 2)]
    text = as_frames([command(0, "03 01 01 01"), *polls, status(milliseconds / 1000, "03", "81 01 00 00")])
    report = replay(text, *CONTROLLER)
    (timing,) = report["timing"]
    assert report["identical"] and timing["work"] == "operating_mode DISPLAY"
    assert (timing["at_least"], timing["at_most"]) == ((milliseconds - 2) * 1_000_000, milliseconds * 1_000_000)
    assert replay(text, *CONTROLLER, overlay=timing["overlay"])["timing"] == []


def test_the_controllers_busy_time_on_i2c(replay, write):
    def poll(time, word):
        return [(time, "1B w " + checked("C0 02 00")), (time + 5e-4, "1B r " + checked(f"C0 02 04 {word}"))]

    text = as_i2c_table(
        [(0, "1B w " + checked("03 01 01 01")), *poll(0.002, "43 01 00 00"), *poll(0.01, "81 01 00 00")]
    )
    board = write("b.toml", 'include = "hud"\n[set]\ndlpc230.HOST_IF_SEL = "high"')
    report = replay(text, "--board", board, "--port", "dlpc230.i2c")
    assert report["identical"] and [each["work"] for each in report["timing"]] == ["operating_mode DISPLAY"]
    assert report["timing"][0]["at_least"] < 2_000_000 < 10_500_000 < report["timing"][0]["at_most"]


def test_a_tag_that_only_one_of_two_busy_chips_has_reached_is_timing(replay):
    text = as_frames([command(0, "03 01 01 01"), status(0.002, "02", "43 00 00 00"), status(0.03, "03", "81 01 00 00")])
    report = replay(text, *CONTROLLER)
    assert report["identical"] and report["timing"][0]["polls"] == 1


def test_an_error_while_the_chip_is_busy_is_no_matter_of_timing(replay):
    text = as_frames([command(0, "C3 01 00"), status(0.01, "02", "43 01 D7 20")])
    assert ("Short Status: the error", 1) in subjects(replay(text, *CONTROLLER))


@pytest.mark.parametrize(
    ("word", "key"),
    [
        ("41 01 00 00", 'dlpc230.options.unknown_writes = "acknowledge"'),
        ("41 01 0C 20", "dlpc230.errors.UNKNOWN_OPCODE = 12"),
    ],
)
def test_an_op_code_that_we_lack(replay, word, key):
    text = as_frames([command(0, "40 01 01 00"), status(0.001, "02", word)])
    (group,) = replay(text, *CONTROLLER)["differences"]
    assert key in group["overlay"] and group["violations"][0].startswith("unknown-opcode")
    assert replay(text, *CONTROLLER, overlay=[key])["identical"]


def test_a_reply_whose_layout_is_assumed(replay):
    reply = f"FF {checked('02 02 02 01 00')} {checked('19')}"
    text = as_frames([command(0, "01 01 01 B3"), (0.001, checked("02 02 00") + " 00" * 5, reply)])
    (group,) = replay(text, *CONTROLLER)["differences"]
    assert (group["subject"], group["overlay"]) == ("read_controller_id", ["dlpc230.commands.read_controller_id"])


def test_a_tps9900x_with_another_frame(replay):
    text = as_frames([(0, "0A 00 00", "00 80 08")])
    options = "--board", "pmic", "--port", "tps99002s.spi2"
    assert replay(text, *options)["differences"][0]["overlay"] == ["tps99002s.frame"]
    frame = [
        "[tps99002s.frame]",
        "request = { address = 7, write = 1, data = 16 }",
        "reply = { reserved = 8, data = 16 }",
    ]
    assert replay(text, *options, overlay=frame)["identical"]
