"""Captures in the forms that people save. Those in files/ are our own traffic, laid out as real exports are."""

import io
import os
import subprocess
import tracemalloc
import zipfile
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from capturing import (
    FILES,
    FRAMES,
    HUD_I2C,
    PICO,
    as_frames,
    as_i2c_table,
    as_levels,
    as_packets,
    as_table,
    byte_rows,
    frames_in,
    refusal,
    replayed,
    shown,
    spi_levels,
    trace,
)
from dlpemu.common.quoting import for_the_shell
from dlpemu.host.traces.captures.capture import Capture, open_capture
from dlpemu.host.traces.captures.reading import Settings
from support import PATIENCE, needs, on_linux, shell


@pytest.mark.parametrize(
    ("name", "options", "framing"),
    [
        ("logic2-packet-id-always-0.txt", [], "or more, as the Packet ID is always 0"),
        ("logic1-last-packet-no-id.csv", [], "the Packet ID"),
        ("logic2-table-no-enable.csv", [], "or more, as chip select was not captured"),
        ("logic2-table-two-analysers.csv", ["--analyser", "My SPI 1"], "chip select"),
        ("logic1-raw-prefixed-names.csv", [], "chip select"),
        ("logic2-raw-default-names.csv", ["--channels", "mosi=0,miso=1,clock=2,select=3"], "chip select"),
        ("scanastudio.csv", [], "chip select"),
        ("sigrok-session.sr", [], "chip select"),
        ("sigrok.vcd", [], "chip select"),
        ("sigrok-csv-time-in-ns.csv", [], "chip select"),
    ],
)
def test_a_file_of_the_three_frames(name, options, framing):
    assert frames_in(FILES / name, *options) == FRAMES
    result = trace("replay", FILES / name, *PICO, *options)
    assert (result.status, result.out) == (0, "all 3 transactions are identical\n")
    account = result.err.splitlines()[0]
    assert ": 3 SPI frames over 2.0" in account and account.endswith(framing)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("logic2-table-two-analysers.csv", "'My SPI 1', 'My SPI 2'; pick one with --analyser"),
        ("logic2-table-ascii.csv", "as hexadecimal"),
        ("logic2-raw-default-names.csv", for_the_shell(["--channels", "mosi=0,miso=1,clock=2,select=3"])),
        ("sigrok-data-rows.txt", "-A spi=mosi-transfer:miso-transfer"),
        ("sigrok-i2c.txt", "a capture of I2C, and dlpa3000.spi is not"),
    ],
)
def test_a_file_that_is_refused(name, cause):
    assert cause in refusal(FILES / name)


@pytest.mark.parametrize(
    ("name", "options", "count"),
    [
        ("logic1-i2c.csv", HUD_I2C, 2),
        ("sigrok-i2c.txt", HUD_I2C, 2),
        ("flash-undriven-miso-low.txt", ["--board", "hud", "--port", "flash.spi"], 2),
        ("logic2-table-two-analysers.csv", ["--board", "hud", "--port", "flash.spi", "--analyser", "my spi 2"], 1),
    ],
)
def test_a_file_of_another_chip(name, options, count):
    report = replayed(FILES / name, *options)
    assert (report["identical"], report["compared"], report["timing"]) == (True, count, [])


@pytest.mark.parametrize("separator", ["\t", ",", "    "])
def test_the_control_programs_log(write, separator):
    path = write("log.txt", (FILES / "control-program-log.txt").read_text().replace("\t", separator))
    assert frames_in(path) == [(0, "C0 01 00 B3 00 00 00 00 00", "FF C0 01 04 41 00 00 00 A0")]
    assert replayed(path, "--board", "hud", "--port", "dlpc230.spi")["identical"]


def test_through_the_shell():
    result = shell("trace", FILES / "sigrok-session.sr", "--port", "dlpa3000.spi")
    assert result.stdout.splitlines()[0].split()[:5] == ["0.001000", "s", "dlpa3000.spi", "read", "CHIP_ID=0xD3"]
    assert "sigrok-session.sr is a sigrok session: 3 SPI frames" in result.stderr


@pytest.mark.parametrize(
    ("name", "text", "note"),
    [
        ("control-program-log.txt", "read_short_status (tag 01h): STANDBY", "carry a DLPC230's CRC"),
        ("logic1-i2c.csv", "dlpc230: STANDBY, executed 00h, initialized", "by their usual I2C addresses"),
        ("sigrok.vcd", "84 55 -> 00 00", "decoded by name with --port"),
    ],
)
def test_with_no_board_and_no_port(name, text, note):
    result = trace(FILES / name)
    assert text in result.out and note in result.err


def as_a_spreadsheet_saves_it(text):
    text = f"Bench 3, MOSI\n\n{text}\n;;\n".replace(",", ";").replace("0.0", "0,0")
    return text.upper().replace("\n", "\r\n").encode("utf-16")


def with_columns_reversed(text):
    return "# MOSI, MISO\n" + "\n".join("\t".join(reversed(line.split(","))) for line in text.splitlines())


@pytest.mark.parametrize("export", [as_table, as_packets, as_levels, as_frames])
@pytest.mark.parametrize("save", [str, as_a_spreadsheet_saves_it, with_columns_reversed])
def test_sheets_as_they_are_saved(write, export, save):
    assert frames_in(write("c.csv", save(export(FRAMES)))) == FRAMES


@pytest.mark.parametrize(
    ("header", "times", "options"),
    [
        ("Time [ms]", ["0", "1.5", "2000"], []),
        ("time_us", ["0", "1500", "2e6"], []),
        ("Time (µs)", ["-500", "1000", "1999500"], []),
        ("Times", ["0 ns", "1.500 000 ms", "2 s"], []),
        ("Time", ["0", "0,0015", "2,00"], []),
        ("Time", ["0", '"0,0015"', '"2,0"'], []),
        ("Time", ["0", "1500000", "2000000000"], ["--time-unit", "ns"]),
        ("Sample", ["0", "3000", "4000000"], ["--sample-rate", "2MHz"]),
        ("Tick", ["0", "1.5", "2000"], ["--channels", "time=tick", "--time-unit", "ms"]),
        ("Time [s]", ["1782000000.0", "1782000000.0015", "1782000002"], []),
        (
            "Time [s]",
            ["2026-01-31T23:59:59.000000000+00:00", "2026-01-31T23:59:59.0015Z", "2026-02-01T01:00:01+01:00"],
            [],
        ),
        ("Timestamp", ["01/02/2026 11:59:59 PM", "01/02/2026 11:59:59.0015 PM", "01/03/2026 12:00:01 AM"], []),
        ("Timestamp", ["01.02.2026 23:59:59", "01.02.2026 23:59:59.0015", "02.02.2026 00:00:01"], []),
        ("Time", ["23:59:59", "23:59:59.0015", "00:00:01"], []),
    ],
)
def test_times(write, header, times, options):
    text = f"{header},MOSI,MISO\n" + "".join(f"{time},00 00,00 D3\n" for time in times)
    assert [frame[0] for frame in frames_in(write("c.csv", text.encode("cp1252")), *options)] == [0, 0.0015, 2]


@pytest.mark.parametrize("form", ["{:02X}", "{}", "{:08b}", "{:02X}h", "0b {:08b}", "x (0x{:02X})"])
def test_radixes(write, form):
    rows = (f"{time},{n},{form.format(mosi)},{form.format(miso)}" for n, time, mosi, miso in byte_rows(FRAMES))
    assert frames_in(write("c.csv", "\n".join(["Time [s],Packet ID,MOSI,MISO", *rows]))) == FRAMES


def test_a_row_for_each_wire_with_a_decimal_comma(write):
    rows = ["Time(seconds),Bus Name,Signal Name,Data"]
    for _, time, mosi, miso in byte_rows(FRAMES):
        rows += [
            f"{time:.9f},SPI,{name},{byte:02X}".replace(".", ",") for name, byte in (("MOSI", mosi), ("MISO", miso))
        ]
    assert frames_in(write("c.csv", "\n".join(rows))) == FRAMES


def test_pulseviews_annotations(write):
    lines = [
        f"{round(f[0] * 1e6)}-{round(f[0] * 1e6) + 16} SPI: {row} transfers: {f[at]}"
        for row, at in (("MISO", 2), ("MOSI", 1))
        for f in FRAMES
    ]
    path = write("c.txt", "\n".join(["1000-1001 SPI: MOSI bits: 0", *lines]))
    assert frames_in(path, "--sample-rate", "1MHz") == FRAMES


def test_rows_of_higher_analysers_are_passed_over(write):
    higher = '\n"mine","register",0.5,0,,\n"mine","result",0.5,0,,\n"Serial","data",0.5,0,,\n'
    path = write("c.csv", as_table(FRAMES).replace("\n", higher, 2))
    assert frames_in(path) == FRAMES
    assert "rows of other analysers, passed over: 6" in trace(path).err
    text = "spi-1: 00 D3\nspiflash-1: Command: Read\nspi-1: 00 00\n"
    assert frames_in(write("c.txt", text)) == [(0, "00 00", "00 D3")]


def always_0(number):
    return 0


EVEN = [(0.001 + n * 16e-6, *frame[1:]) for n, frame in enumerate(FRAMES)]
HALTING = [FRAMES[0], (0.002, "84", "00"), (0.00205, "55", "00"), FRAMES[2]]
UNEVEN = [(1e-6 * 1.7**n, "00", "00") for n in range(12)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (as_packets(EVEN, always_0), "the framing is in doubt: the Packet ID is always 0 and the bytes are evenly"),
        (as_packets(HALTING, always_0), "c.csv:4: the pauses give 84, which is no whole frame for dlpa3000; give --"),
        (as_packets(FRAMES).replace("0.002000000", "#DIV/0!"), "c.csv:4: '#DIV/0!' is not a time"),
        (as_packets(UNEVEN, always_0), "no clear pause; give --pause"),
        (as_packets(FRAMES, always_0, step=0), "too coarse to tell bytes apart; give --pause"),
        ("MOSI,MISO\n0x01,0x02", "there is no chip select, and there are no times to find pauses in; give --frame"),
        (as_packets(FRAMES).replace("0x84", "84"), "c.csv:4: '84' is no value for MOSI"),
        (as_packets(FRAMES).replace("0x84", "0x0184"), "c.csv:4: '0x0184' is no value for MOSI"),
        ("Packet ID,MOSI,MISO\n0,12,0\n1,4,0", "'12' may be decimal or hexadecimal; say which with --radix"),
        ("Time,MOSI,MISO\n100,00 00,00 D3\n200,00 00,00 D3", "whole numbers and no unit; give --time-unit"),
        (as_frames(FRAMES).replace("[s]", "[ticks]"), "give --time-unit"),
        (as_frames(FRAMES[::-1]), "c.csv:3: time runs backwards"),
        (as_frames(FRAMES).replace("0.002000000", "nan"), "c.csv:3: 'nan' is not a time"),
        (as_levels(FRAMES, mode=1), "as in SPI mode 1 or 2; give --mode"),
        (as_levels(FRAMES, names="MOSI,MISO,Channel 2,CS"), "say which is which, as in --channels"),
        (as_levels(FRAMES, names="MOSI,SPI_CS0,CLK,SPI_CS1"), "select may be 'SPI_CS0', 'SPI_CS1'; say which"),
        (as_levels(FRAMES, names="MOSI,MISO,CS,CLK"), "no byte is clocked while chip select is low"),
        (as_levels(FRAMES, names="MOSI,DOUT,CLK,CS"), "there is no MISO to compare"),
        (as_levels(FRAMES).replace(",1,0\n", ",3.3,0\n"), "'3.3' is no level for 'Clock'"),
        (as_table(FRAMES).replace("disable", "disabel"), "c.csv:5: 'disabel' is not enable"),
        ("spi-1: 00 D3\nspi-1: 00", "c.csv:1: a transfer needs its MISO line"),
        ("1-9 spi-1: 00 00\n11-19 spi-1: 84 55", "c.csv:1: a transfer needs its MISO line"),
        ("spi-1: 00 D3\nspi-1: 00 00\nspi-2: 00 D3\nspi-2: 00 00", "'spi-1', 'spi-2'; pick one with --analyser"),
        ("hello", "no header row names MOSI and MISO"),
        ("spi-1:" + " " * 100_000 + "x", "not a transfer"),
        ("a" + " " * 100_000 + "b,(" * 9000, "no header row names MOSI and MISO"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "this is not text, nor a sigrok session"),
        ((FILES / "sigrok-session.sr").read_bytes()[:300], "damaged or cut short"),
    ],
    ids=lambda value: ascii(value)[-30:],
)
def test_what_is_ambiguous_or_bad_is_refused(write, text, cause):
    assert cause in refusal(write("c.csv", text))


def test_the_options_that_settle_it(write):
    def without_times(*arguments):
        return [frame[1:] for frame in frames_in(*arguments)]

    three = [frame[1:] for frame in FRAMES]
    assert without_times(write("c.csv", as_packets(EVEN, always_0)), "--frame-length", "2") == three
    assert frames_in(write("c.csv", as_packets(FRAMES, always_0, step=0)), "--pause", "100us") == FRAMES
    assert frames_in(write("c.csv", as_packets(HALTING, always_0)), "--pause", "100us") == FRAMES
    assert frames_in(write("c.csv", as_levels(FRAMES, mode=1)), "--mode", "1") == FRAMES
    assert frames_in(write("c.csv", as_levels(FRAMES, names="MOSI,MISO,CLK,LED_ENABLE"))) == FRAMES
    assert without_times(write("c.csv", "Packet ID,MOSI,MISO\n0,12,0\n1,4,0"), "--radix", "hex")[0] == ("12", "00")


@pytest.mark.parametrize("names", ["0,1,2,3", "D0,D1,D2,D3", "CH0 CH 0,CH1 CH 1,CH2 CH 2,CH3 CH 3"])
def test_channels_by_number(write, names):
    text, option = as_levels(FRAMES, names=names), ["--channels", "mosi=0,miso=1", "--channels", "CLK=2,cs=3"]
    assert frames_in(write("c.csv", text), *option) == FRAMES
    without_times = "\n".join(line.partition(",")[2] for line in text.splitlines())
    assert [frame[1:] for frame in frames_in(write("c.csv", without_times), *option)] == [frame[1:] for frame in FRAMES]


def test_sigroks_sample_rate_outlives_a_spreadsheet(write):
    rows = (FILES / "sigrok-csv-time-in-ns.csv").read_text().splitlines()
    assert frames_in(write("c.csv", "\n".join('"' + row.replace(",", '";"') + '";' for row in rows))) == FRAMES


def test_one_packet_id_and_then_none_is_no_framing_either(write):
    assert frames_in(write("c.csv", as_packets(FRAMES, lambda number: "" if number == 2 else 0))) == FRAMES


def test_a_capture_that_is_cut_at_both_ends(write):
    header, *rows = as_levels(FRAMES).splitlines()
    path = write("c.csv", "\n".join([header, *rows[8:-8]]))
    assert frames_in(path) == [FRAMES[1], (0.003, "04", "00")]
    notes = trace(path).err
    assert "begins in the middle of a frame" in notes and "its last frame may be cut short" in notes


@on_linux
def test_a_pipe_is_refused_rather_than_read_in_part(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    assert "save it to a file first" in refusal(tmp_path / "pipe")


def test_i2c_in_a_data_table(write):
    path = write("c.csv", as_i2c_table([(0.001, "4C w FE", "4C r 55"), (0.002, "50 w NAK"), (0.003, "4C w 77 NAK")]))
    assert [(event["messages"], event["received"], event["nak"]) for event in shown(path)] == [
        ([[0x4C, "fe"], [0x4C, 1]], "55", ""),
        ([[0x50, ""]], "", "address 0x50"),
        ([[0x4C, "77"]], "", "data byte 0 for 0x4C"),
    ]


def test_a_table_of_both_buses(write):
    spi, i2c = as_table(FRAMES).splitlines(), as_i2c_table([(0.001, "4C w FE")]).splitlines()
    rows = [row + ",,,," for row in spi[1:]] + [row.replace("1e-08,", "1e-08,,,") for row in i2c[1:]]
    path = write("c.csv", "\n".join([spi[0] + ",ack,address,read,data", *rows]))
    assert "pick one bus with --port or --analyser" in trace(path).err
    assert frames_in(path, "--port", "dlpa3000.spi") == FRAMES
    assert [event["messages"] for event in shown(path, "--analyser", "I2C")] == [[[0x4C, "fe"]]]


def test_i2c_in_an_export_whose_packet_id_is_always_0(write):
    rows = ["0.00100,0,0x4C,0x19,Write,ACK", "0.00109,0,0x4C,0x50,Write,ACK", "0.00130,0,0x4C,0x19,Write,ACK"]
    rows += ["0.00149,0,0x4C,0x50,Read,NAK", "0.00200,,0x4D,,Write,NAK"]
    path = write("c.csv", "\n".join(["Time [s],Packet ID,Address,Data,Read/Write,ACK/NAK", *rows]))
    assert [event["messages"] for event in shown(path)] == [[[0x4C, "1950"]], [[0x4C, "19"], [0x4C, 1]], [[0x4D, ""]]]


@pytest.mark.parametrize(
    ("address", "options", "meant"),
    [
        ("0x36", [], 0x1B),
        ("0xA0", [], 0x50),
        ("0x50", [], 0x50),
        ("0x3C", [], None),
        ("0x3C", ["--address-bits", "8"], 0x1E),
    ],
)
def test_addresses_of_7_or_8_bits(write, address, options, meant):
    path = write("c.csv", f"Time [s],Packet ID,Address,Data,Read/Write,ACK/NAK\n0.1,0,{address},0x00,Write,ACK")
    if meant:
        assert shown(path, "--board", "hud", *options)[0]["messages"] == [[meant, "00"]]
    else:
        assert "say which with --address-bits" in trace(path).err


def as_session(frames, mode, probes, size):
    """A sample each microsecond, in two parts that do not end with a sample."""
    samples, changes = bytearray(), list(spi_levels(frames, mode))
    for (time, *levels), (until, *_) in zip(changes, [*changes[1:], (changes[-1][0] + 1,)], strict=True):
        sample = sum(level << probe for level, probe in zip(levels, probes, strict=True))
        samples += sample.to_bytes(size, "little") * (until - time)
    names = "".join(f"probe{n + 1} = {name}\n" for n, name in zip(probes, ("MOSI", "MISO", "SCK", "CS#"), strict=True))
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr(
            "metadata", f"[device 1]\ncapturefile = logic-1\nsamplerate = 1 MHz\nunitsize = {size}\n{names}"
        )
        archive.writestr("logic-1-2", samples[1051:])
        archive.writestr("logic-1-1", samples[:1051])
    return packed.getvalue()


@given(
    data=st.lists(st.lists(st.binary(min_size=2, max_size=2), min_size=1, max_size=9), min_size=1, max_size=4),
    mode=st.integers(0, 3),
    probes=st.permutations(range(24)),
)
def test_every_form_gives_the_same_frames(data, mode, probes):
    sent = [tuple(bytes(pair[at] for pair in frame) for at in (0, 1)) for frame in data]
    frames = [(0.001 * n, mosi.hex(), miso.hex()) for n, (mosi, miso) in enumerate(sent, 1)]
    for content in (
        as_table(frames).encode(),
        as_levels(frames, mode).encode(),
        as_session(frames, mode, probes[:4], 3),
    ):
        with closing(Capture(io.BytesIO(content), "c", Settings(mode=mode))) as capture:
            assert [(each.start, each.mosi, each.miso) for each in capture] == [
                (n * 1_000_000, *pair) for n, pair in enumerate(sent, 1)
            ]


@needs("sigrok-cli")
@pytest.mark.parametrize("output", ["csv", "csv:time=true", "csv:label=off:time=true:dedup=true", "vcd"])
@pytest.mark.parametrize("megahertz", [1, 24])
def test_what_sigrok_exports(write, output, megahertz):
    """At 24 MHz its CSV counts 41 ns for each sample."""
    slower = [(time * megahertz, *rest) for time, *rest in FRAMES]
    with zipfile.ZipFile(io.BytesIO(as_session(slower, 0, range(4), 1))) as made:
        metadata = made.read("metadata").replace(b"1 MHz", b"%d MHz\ntotal probes = 4" % megahertz)
        samples = made.read("logic-1-1") + made.read("logic-1-2")
    with zipfile.ZipFile(path := write("c.sr", b""), "w") as archive:
        for name, content in {"version": "2", "metadata": metadata, "logic-1-1": samples}.items():
            archive.writestr(name, content)
    exported = subprocess.check_output(["sigrok-cli", "-i", path, "-O", output], timeout=PATIENCE)
    times = [event["time"] for event in shown(write("c.txt", exported))]
    assert [frame[1:] for frame in frames_in(write("c.txt", exported))] == [frame[1:] for frame in FRAMES]
    assert times[2] - times[0] == pytest.approx(2_000_000, abs=100)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_capture(write):
    def peak(count):
        path = write("c.csv", as_packets([(n * 0.001, "00 00", "00 D3") for n in range(count)], always_0))
        tracemalloc.start()
        with closing(open_capture(path, Settings())) as capture:
            assert sum(1 for _ in capture) == count
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(8_000) < 1.3 * peak(4_000)
