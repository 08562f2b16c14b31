"""Each refusal's advice is taken from its own words and applied, and the file must then be read."""

import gzip
import io
import re
import shlex
import zipfile

import pytest

from capturing import FILES, FRAMES, HUD_I2C, PICO, as_frames, as_levels, as_packets, as_table, trace

# What a user would put for the names in capitals.
KNOWN = {"BYTES": "2", "TIME": "100us", "UNIT": "us", "HZ": "1MHz", "NAME": "My SPI 1"}
OPTION = re.compile(r"--(?:channels|pause|frame-length|time-unit|sample-rate|radix|address-bits|mode|analyser|board) ")


def file(name):
    return (FILES / name).read_bytes()


def unmarked(frames, **steps):
    return as_packets(frames, lambda _: 0, **steps)


def advised(message):
    """Each set of options that a message offers."""
    for offer in re.split(r",? or (?=--)", message[OPTION.search(message).start() :]):
        words = shlex.split(re.split(r"; |, |\n", offer)[0])
        yield [KNOWN.get(word, word) for word in words]


IN_MICROSECONDS = "{},MOSI,MISO\n" + "".join(f"{time * 1e6:.0f},{mosi},{miso}\n" for time, mosi, miso in FRAMES)
TWO_DEVICES = file("spi-ftrace.txt") + file("spi-ftrace.txt").replace(b"spi2.0", b"spi2.1")
BY_OPTION = {
    "bursts": file("spi-id0-bursts.csv"),
    "graded pauses": file("spi-id0-graded-pauses.csv"),
    "even steps": unmarked([(0.001 + n * 16e-6, *frame[1:]) for n, frame in enumerate(FRAMES)]),
    "a halting host": unmarked([FRAMES[0], (0.002, "84", "00"), (0.00205, "55", "00"), FRAMES[2]]),
    "coarse times": unmarked(FRAMES, step=0),
    "no times": "\n".join(row.split(",", 2)[2] for row in as_packets(FRAMES).splitlines()),
    "numbered channels": file("logic2-raw-default-names.csv"),
    "other names": as_levels(FRAMES, names="to chip,from chip,tick,sel"),
    "no clock": as_levels(FRAMES, names="MOSI,MISO,Channel 2,CS"),
    "no MISO": as_levels(FRAMES, names="MOSI,DOUT,CLK,CS"),
    "two clocks": as_levels(FRAMES, names="MOSI,MISO,SPI CLK,SPI SCK"),
    "other columns": as_frames(FRAMES).replace("MOSI,MISO", "Out,In"),
    "swapped": as_levels(FRAMES, names="MISO,MOSI,CLK,CS"),
    "mode 1": as_levels(FRAMES, mode=1),
    "no unit": IN_MICROSECONDS.format("Time"),
    "a strange unit": IN_MICROSECONDS.format("Time [ticks]"),
    "samples": IN_MICROSECONDS.format("Sample"),
    "no radix": "Packet ID,MOSI,MISO\n0,84,0\n0,55,0\n1,4,0\n1,0,55",
    "two analysers": file("logic2-table-two-analysers.csv"),
    "a DLPC230's log": file("control-program-log.txt"),
}


@pytest.mark.parametrize("case", BY_OPTION)
def test_an_option_that_is_advised_works(write, case):
    path = write("c.csv", BY_OPTION[case])
    refused = trace("replay", path, *PICO)
    assert refused.status == 1
    offers = list(advised(refused.err.partition("refused: ")[2] or refused.out))
    assert "identical" in trace("replay", path, *PICO, *offers[0]).out
    for options in offers:
        assert trace(path, *PICO, *options).status == 0


def test_the_other_options_that_are_advised(write):
    def advice(path, *options):
        return trace(path, *options).err.partition("refused: ")[2]

    path = write("t.txt", TWO_DEVICES)
    assert "'spi2.0', 'spi2.1'; pick one with --analyser" in advice(path)
    assert "identical" in trace("replay", path, *PICO, "--analyser", "spi2.1").out
    path = write("c.csv", "Time [s],Packet ID,Address,Data,Read/Write,ACK/NAK\n0.1,0,0x3C,0x00,Write,ACK")
    assert [trace(path, *options).status for options in advised(advice(path))] == [0, 0]
    assert "give --port an I2C port" in advice(FILES / "i2c-beagle.csv", *PICO)
    assert trace(FILES / "i2c-beagle.csv", *HUD_I2C).status == 0
    path = write("c.csv", re.sub(r"(?m),([01])$", lambda end: f",{1 - int(end[1])}", as_levels(FRAMES)))
    assert advice(path).endswith("--channels select=")
    assert "identical" in trace("replay", path, *PICO, "--channels", "select=").out


def zipped(name, content=b""):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr(name, content)
    return packed.getvalue()


TABLE, LEVELS = as_table(FRAMES), as_levels(FRAMES)
# The file, the words that name it or its flaw, the remedy, and what a user has once that is done.
BY_EXPORT = [
    ("c.txt", file("spi-buspirate.txt"), "Bus Pirate", "columns MOSI and MISO", "MOSI,MISO\n00 00,00 D3"),
    ("c.txt", "[0x98+0xFE+[0x99+0x55-]", "Bus Pirate", "Address, R/W and Data", "Address,R/W,Data\n0x98,W,0xFE"),
    ("c.xml", file("spi-aardvark-batch.xml"), "batch script", "with an analyser", LEVELS),
    ("c.sal", zipped("meta.json"), ".sal", "export the raw data as CSV", LEVELS),
    ("c.logicdata", b"\x7f\x01\x0a\x00", ".logicdata", "export the raw data as CSV", LEVELS),
    ("c.bin", b"<SALEAE>\0\0", "binary export", "export the raw data as CSV", LEVELS),
    ("c.dsl", zipped("header"), ".dsl", "as VCD", file("sigrok.vcd")),
    ("c.tdc", b"TPDC\0", ".tdc", "as CSV", file("spi-beagle.csv")),
    ("c.xlsx", zipped("xl/workbook.xml"), "a spreadsheet", "save it as CSV", TABLE),
    ("c.zip", zipped("c.csv", TABLE), "a zip file", "unpack it", TABLE),
    ("c.gz", gzip.compress(TABLE.encode()), "gzip", "unpack it", TABLE),
    ("c.csv", file("logic2-table-ascii.csv"), "no value for", "as hexadecimal", TABLE),
    (
        "c.txt",
        file("sigrok-data-rows.txt"),
        "single bytes",
        "mosi-transfer:miso-transfer",
        "spi-1: 00 D3\nspi-1: 00 00",
    ),
    ("c.csv", "Time [s],Volts,Amps\n0.1,3.3,0.2", "not all named", "export the raw levels", LEVELS),
    ("c.csv", "Time [s],Channel 0\n0.1,1", "not all named", "export the raw levels", LEVELS),
    ("c.csv", "Id,Time[ns],1:SPI: MOSI transfer\n1,10.5,00 00", "no MISO", "both lines", file("spi-dsview.csv")),
    ("c.csv", as_frames(FRAMES[::-1]), "backwards", "sort the rows", as_frames(FRAMES)),
    ("c.csv", as_frames(FRAMES).partition("\n")[2], "no header row", "add such a row", as_frames(FRAMES)),
]


@pytest.mark.parametrize(
    ("name", "content", "what", "remedy", "result"), BY_EXPORT, ids=[each[2] for each in BY_EXPORT]
)
def test_a_form_that_no_option_can_help_is_named_with_what_to_export(write, name, content, what, remedy, result):
    message = trace("replay", write(name, content), *PICO).err.partition("refused: ")[2]
    assert what in message and remedy in message and "--channels" not in message
    assert trace(write("again.csv", result)).status == 0
