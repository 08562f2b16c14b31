"""Frames that the file does not mark, and what a replay says when it may not be the chip that differs."""

import random

import crcmod
import pytest

from capturing import FILES, FRAMES, PICO, as_frames, as_packets, frames_in, refusal, replayed, shown, trace

CRC = crcmod.mkCrcFun(0x107, initCrc=0xFF, rev=False)
HUD, PMIC = ("--board", "hud", "--port", "dlpc230.spi"), ("--board", "pmic", "--port", "tps99002s.spi2")


def timed(frames, inside, between):
    """An export whose Packet ID is always 0. `inside` and `between` give each step, in µs."""
    rows, time = ["Time [s],Packet ID,MOSI,MISO"], 0.0
    for mosi, miso in frames:
        for at, (out, back) in enumerate(zip(mosi, miso, strict=True)):
            time += inside() if at else between()
            rows.append(f"{time / 1e6:.9f},0,0x{out:02X},0x{back:02X}")
    return "\n".join(rows)


def as_real_hosts_send(frames, dice):
    """The gap between frames is little more than a step, an interrupt is longer, and there are bursts."""
    return timed(frames, lambda: dice.choice([2.3] * 20 + [7]), lambda: dice.choice([2.7, 4.5, 4.5, 5000]))


def sent(path, *options):
    return [bytes.fromhex(event["sent"]) for event in shown(path, *options)]


def checked(body, check=CRC):
    return bytes(body) + bytes([check(bytes(body))])


def status(tag, word="41 00 00 00"):
    return checked([0xC0, tag, 0]) + bytes(5), b"\xff" + checked(bytes([0xC0, tag, 4]) + bytes.fromhex(word))


@pytest.mark.parametrize(("name", "count"), [("spi-id0-bursts.csv", 6), ("spi-id0-graded-pauses.csv", 12)])
def test_real_timing_is_refused_until_an_option_settles_it(name, count):
    assert "no clear pause" in trace(FILES / name).err and "--frame-length" in refusal(FILES / name)
    report = replayed(FILES / name, *PICO, "--frame-length", "2")
    assert (report["identical"], report["compared"], report["capture"]["inferred"]) == (True, count, "")


@pytest.mark.parametrize("seed", range(20))
def test_pauses_alone_never_give_wrong_frames_without_a_word(write, seed):
    dice = random.Random(seed)
    frames = [(mosi := dice.randbytes(dice.randint(1, 6)), mosi) for _ in range(40)]
    step = dice.uniform(2, 70)
    gap = step * dice.choice((1.06, 1.15, 2, 5))
    path = write("c.csv", timed(frames, lambda: step * dice.uniform(1, 1.01), lambda: dice.choice((gap, gap, 9000))))
    if gap > 3 * step:
        assert sent(path) == [mosi for mosi, _ in frames] and "inferred" in trace(path).err
    else:
        assert "no clear pause" in trace(path).err and trace(path).status == 1


def test_a_few_interrupts_in_frames_that_are_all_alike_leave_no_doubt(write):
    steps = iter([8.5] + [4.25] * 99)
    path = write("c.csv", timed([(b"abc", b"abc")] * 20, lambda: next(steps), lambda: 226))
    assert sent(path) == [b"abc"] * 20


def test_nor_does_a_slow_step_at_which_the_chips_frame_could_not_end(write):
    steps = iter([4, 7, 4])
    path = write("c.csv", timed([tuple(map(bytes.fromhex, each[1:])) for each in FRAMES], steps.__next__, lambda: 900))
    assert replayed(path, *PICO)["compared"] == 3 and trace(path).status == 1


@pytest.mark.parametrize("seed", range(8))
def test_the_dlpc230s_lengths_and_check_bytes_find_its_frames(write, seed):
    dice = random.Random(seed)
    check, fill = (CRC, lambda data: sum(data) & 0xFF)[seed % 2], (b"\0", b"\xff")[seed // 2 % 2]
    requests = []
    for _ in range(400):
        data = dice.randbytes(dice.choice((0, 0, 1, 4, 64)))
        request = checked([dice.choice((0x00, 0x03, 0xC0)), dice.randint(1, 0xCF), len(data), *data], check)
        if dice.random() < 0.05:  # a bulk write to the flash
            request = checked([0xA2, 7, 2, 0, 1], check) + checked(dice.randbytes(256), check)
        requests.append(request + fill * dice.choice((0, 1, 5, 40)))
    path = write("c.csv", as_real_hosts_send([(mosi, mosi) for mosi in requests], dice))
    assert sent(path, *HUD) == requests
    assert "inferred" not in trace(path, *HUD).err


def test_the_tps9900xs_size_and_parity_find_its_frames(write):
    read, reply = bytes([0x05 << 1, 0, 0, 0b111]), bytes.fromhex("00 80 08 04")
    path = write("c.csv", as_real_hosts_send([(read, reply)] * 30, random.Random(1)))
    assert sent(path, *PMIC) == [read] * 30
    header, _, *rest = path.read_text().splitlines()
    assert "no clear pause" in refusal(write("c.csv", "\n".join([header, *rest])), *PMIC)  # out of step by a byte


@pytest.mark.parametrize("options", [HUD, PMIC])
def test_another_chips_bursts_are_not_taken_for_this_ones_frames(write, options):
    frames = [(bytes([0xE1, n, 0x55]), bytes(3)) for n in range(60)]
    assert "no clear pause" in trace(write("c.csv", as_real_hosts_send(frames, random.Random(1))), *options).err


def test_frames_that_the_protocol_confirms_earn_an_overlay(write):
    unknown = checked([0x40, 1, 1, 0]), b"\xff" + checked([0x40, 1, 0])
    steps = iter([900, 4.5, 900])
    path = write("c.csv", timed([status(9), unknown, status(2, "41 01 00 00")], lambda: 2.3, steps.__next__))
    report = replayed(path, *HUD, "--gap", "1ms")
    assert (report["transactions"], report["caveat"]) == (3, "") and report["differences"][0]["overlay"]


def test_only_the_differences_from_a_misfit_on_are_in_doubt(write):
    bad = bytes.fromhex("C0 07 00 11"), bytes.fromhex("FF C0 07 04")
    frames = [status(1, "41 07 00 00"), *map(status, range(2, 20)), bad, status(21, "81 00 00 00")]
    report = replayed(write("c.csv", as_real_hosts_send(frames, random.Random(1))), *HUD)
    first, *later = report["differences"]
    assert "may not be" not in first["advice"] and all("may not be" in group["advice"] for group in later) and later
    assert "do not fit a DLPC230's lengths and check bytes" in report["caveat"]


WRONG_ID = [(0.001, "00 00", "00 D2"), *FRAMES[1:]]


@pytest.mark.parametrize("options", [(), ("--pause", "100us")])
def test_a_difference_on_inferred_frames_says_so_and_offers_no_overlay(write, options):
    path = write("c.csv", as_packets(WRONG_ID, lambda _: 0))
    result = trace("replay", path, *PICO, *options)
    assert result.status == 1 and "rests on what was inferred" in result.out and "  overlay " not in result.out
    assert "overlay  dlpa3000.resets.CHIP_ID = 0xD2" in trace("replay", path, *PICO, "--frame-length", "2").out


def test_a_frame_length_that_is_out_of_step_is_not_trusted(write):
    header, _, *rows = as_packets(FRAMES, lambda _: 0).splitlines()
    path = write("c.csv", "\n".join([header, *rows[:-1]]))
    report = replayed(path, *PICO, "--frame-length", "2")
    assert "leaves pauses inside frames" in report["capture"]["inferred"]


def test_writes_alone_are_not_identical(write):
    assert "nothing can be compared" in refusal(write("c.csv", as_frames(FRAMES[1:2])))
    erase = as_frames([(0, "06", "FF"), (1, "20 00 00 00", "FF FF FF FF")])
    assert "nothing can be compared" in refusal(write("c.csv", erase), "--board", "hud", "--port", "flash.spi")


@pytest.mark.parametrize(
    ("frames", "options", "caveat"),
    [
        ([(time, miso, mosi) for time, mosi, miso in FRAMES], PICO, "MOSI and MISO look swapped"),
        ([(n, *(line.hex(" ") for line in status(n)[::-1])) for n in (1, 2)], HUD, "MOSI and MISO look swapped"),
        ([(n, checked([2, n, 0]).hex(" "), "FF 02 01 02") for n in (1, 2)], PICO, "carry a DLPC230's CRC"),
        (FRAMES, HUD, "another chip's traffic"),
        ([(0, "61 00", "0E 12"), (1, "70 00", "0E 34"), (2, "E1", "0E")], PICO, "another chip's traffic"),
    ],
)
def test_swapped_lines_and_another_chips_traffic_are_named(write, frames, options, caveat):
    path = write("c.csv", as_frames(frames))
    result = trace("replay", path, *options)
    assert result.status == 1 and caveat in result.out + result.err and "  overlay " not in result.out
    assert frames_in(path)
