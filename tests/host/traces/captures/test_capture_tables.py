"""Decode tables and Linux's trace events. Layouts are those of the exporters' sources, or of real exports."""

import pytest

from capturing import FILES, FRAMES, HUD_I2C, PICO, frames_in, refusal, replayed, shown, trace

BEAGLE = "# Total Phase Data Center(tm)\n#\n# Level,Index,m:s.ms.us,Dur,Len,Err,"


def messages(path, *options):
    return [(event["messages"], event["received"], event["nak"]) for event in shown(path, *options)]


@pytest.mark.parametrize(
    "name", ["i2c-beagle.csv", "i2c-dsview.csv", "i2c-scope-table.csv", "i2c-pulseview-address-before-start.txt"]
)
def test_a_file_of_a_write_and_a_read(name):
    assert messages(FILES / name) == [([[0x1B, "c00100b3"]], "", ""), ([[0x1B, 8]], "c0010441000000a0", "")]
    assert trace("replay", FILES / name, *HUD_I2C).out == "all 2 transactions are identical\n"


@pytest.mark.parametrize(
    "name", ["spi-ftrace.txt", "spi-logic1-search-results.csv", "spi-beagle.csv", "spi-dsview.csv"]
)
def test_a_file_of_the_three_frames(name):
    assert [frame[1:] for frame in frames_in(FILES / name)] == [frame[1:] for frame in FRAMES]
    assert trace("replay", FILES / name, *PICO).out == "all 3 transactions are identical\n"


TMP411 = [([[0x4C, "fe"], [0x4C, 1]], "55", ""), ([[0x50, ""]], "", "address 0x50")]
REFUSED_BYTE = ([[0x4C, "77"]], "", "data byte 0 for 0x4C")


def test_total_phases_repeated_starts_naks_and_times(write):
    rows = [
        "0,1,1:29.722.525,210.600 us,1 B,,S,4C,Write Transaction,FE",
        "0,2,1:29.722.736,2.693.100 ms,1 B,,SP,4C,Read Transaction,55*",
        "0,3,1:30.000.000,90.000 us,0 B,,SP,50*,Write Transaction,",
        "0,4,1:31.000.000,90.000 us,1 B,,SP,4C,Write Transaction,77*",
        "0,5,1:32.000.000,,,,,,Capture stopped,[01/02/26 10:00:00]",
    ]
    path = write("c.csv", BEAGLE + "\n".join(["S/P,Addr,Record,Data", *rows]))
    assert messages(path) == [*TMP411, REFUSED_BYTE]
    assert [event["time"] for event in shown(path)] == [89_722_525_000, 90_000_000_000, 91_000_000_000]
    for old, new, cause in (
        ("1 B", "9 B", "1 of its 9 bytes"),
        ("Read T", "T", "has bytes"),
        (",S,", ",Z,", "S or SP"),
    ):
        assert cause in trace(write("d.csv", path.read_text().replace(old, new))).err


def test_a_scopes_acknowledges_are_the_bits_on_the_wire(write):
    rows = [
        "Start Time,Address Bits,Address,R/W,Address ACK,Data,Data ACK",
        "0.1,7,50,Write,1,,",
        "0.2,7,4C,Write,0,77,1",
    ]
    assert messages(write("c.csv", "\n".join(rows))) == [TMP411[1], REFUSED_BYTE]


def test_kingsts_messages_have_8_bit_addresses_and_no_acknowledges(write):
    text = "Time[s],Packet ID,Address,Read/Write,Data\n0.1,0,0x98,Write,0x19 0x50\n0.2,1,0x99,Read,0x50"
    assert messages(write("c.csv", text)) == [([[0x4C, "1950"]], "", ""), ([[0x4C, 1]], "50", "")]
    assert "no acknowledges" in trace(write("c.csv", text)).err


def test_search_results_of_i2c(write):
    results = ["Setup Write to [0x98] + ACK", "0xFE + ACK", "Setup Read to [0x99] + ACK", "0x55 + NAK"]
    rows = [f"{n * 1e-4:.4f},I2C,{result}" for n, result in enumerate(results)]
    rows += ["0.05,Async Serial,0x41", "0.1,I2C,Setup Write to [0xA0] + NAK"]
    assert messages(write("c.csv", "\n".join(["Time [s], Analyzer Name, Decoded Protocol Result", *rows]))) == TMP411


def test_an_i2c_export_whose_steps_could_hide_an_address_is_refused(write):
    rows = [f"{time / 1e6:.6f},0,0x4C,0x19,Write,ACK" for time in (0, 90, 220, 410)]
    path = write("c.csv", "\n".join(["Time [s],Packet ID,Address,Data,Read/Write,ACK/NAK", *rows]))
    assert "no clear pause; give --pause 160us" in trace(path).err


def kernel(*events):
    return "".join(f"  host-100  [000] .....  10.{n:03d}000: {event}\n" for n, event in enumerate(events))


def transfer(length, tx, rx, device="spi0.0"):
    """One buffer serves both ways, so that at the stop `tx` shows the answer."""
    return (
        f"spi_transfer_start: {device} 00ab len={length} tx=[{tx}] rx=[{tx if rx else ''}]",
        f"spi_transfer_stop: {device} 00ab len={length} tx=[{rx if tx and rx else tx}] rx=[{rx}]",
    )


def selected(*transfers):
    events = [event for each in transfers for event in each]
    return "spi_set_cs: spi0.0 activate, cs_high", *events, "spi_set_cs: spi0.0 deactivate, cs_high"


def test_linuxs_transfers_join_under_chip_select_and_unseen_miso_is_not_compared(write):
    events = [
        *transfer(1, "", "99"),
        *selected(transfer(1, "9f", ""), transfer(3, "", "c2-20-18")),
        *selected(transfer(2, "05-00", "ff-00")),
        *selected(transfer(4, "03-80-00-00", ""), transfer(70, "", "-".join(["ff"] * 64))),
    ]
    path = write("t.txt", kernel(*events))
    assert [frame[1:] for frame in frames_in(path)[:2]] == [("9F 00 00 00", "00 C2 20 18"), ("05 00", "FF 00")]
    flash = "--board", "hud", "--port", "flash.spi"
    assert replayed(path, *flash)["identical"] and "middle of a frame" in trace(path).err
    assert not replayed(write("t.txt", kernel(*events).replace("ff-ff]", "ff-00]")), *flash)["identical"]


def test_an_older_linux_has_only_messages(write):
    events = "spi_message_start: spi0.0 01", *transfer(1, "00", ""), *transfer(1, "", "d2"), "spi_message_done: spi0.0"
    report = replayed(write("t.txt", kernel(*events)), *PICO)
    assert report["differences"][0]["subject"] == "CHIP_ID" and "no spi_set_cs" in report["caveat"]


def test_linuxs_i2c(write):
    events = [
        "i2c_reply: i2c-1 #1 a=04c f=0001 l=1 [00]",
        "i2c_result: i2c-1 n=2 ret=2",
        "smbus_read: i2c-1 a=04c f=0000 c=fe BYTE_DATA",
        "i2c_write: i2c-1 #0 a=04c f=0000 l=1 [fe]",
        "i2c_read: i2c-1 #1 a=04c f=0001 l=1",
        "i2c_reply: i2c-1 #1 a=04c f=0001 l=1 [55]",
        "i2c_result: i2c-1 n=2 ret=2",
        "i2c_write: i2c-1 #0 a=050 f=0000 l=1 [10]",
        "i2c_result: i2c-1 n=1 ret=-6",
        "i2c_write: i2c-1 #0 a=050 f=0000 l=1 [10]",
        "i2c_write: i2c-1 #1 a=050 f=4000 l=2 [47-48]",
        "i2c_result: i2c-1 n=2 ret=2",
    ]
    path = write("t.txt", kernel(*events))
    assert messages(path) == [*TMP411, ([[0x50, "104748"]], "", "")] and "inferred" not in trace(path).err
    assert "which byte was refused" in trace(write("t.txt", kernel(*events).replace("-6", "-121"))).err


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (kernel(*selected(transfer(65, "-".join(["00"] * 64), ""))), "at most 64 bytes"),
        (kernel("spi_setup: spi0.0 setup mode 0, 16 bits/w", *selected(transfer(2, "00-00", "00-00"))), "16 bits"),
        (kernel("spi_transfer_stop: spi0.0 00ab len=2"), "has no tx="),
        (kernel(*transfer(2, "00-zz", "00-00")), "is not as Linux prints it"),
        (kernel(*selected(transfer(2, "00-00", "00-d2"))) + "CPU:0 [LOST 9 EVENTS]", "Linux lost events at line 5"),
        ("# tracer: nop\n", "no SPI or I2C event"),
    ],
)
def test_a_trace_that_cannot_be_trusted_is_refused(write, text, cause):
    assert cause in refusal(write("t.txt", text))


def test_an_adapter_that_does_smbus_by_itself_is_named(write):
    smbus = [f"smbus_{name}: i2c-1 a=04c f=0000 c=fe BYTE_DATA" for name in ("read", "result")]
    i2c = "i2c_write: i2c-1 #0 a=04c f=0000 l=1 [fe]", "i2c_result: i2c-1 n=1 ret=1"
    assert "only SMBus" in trace(write("t.txt", kernel(*smbus))).err
    assert "those are left out" in trace(write("t.txt", kernel(*smbus, *i2c))).err
    assert "left out" not in trace(write("t.txt", kernel(smbus[0], *i2c, smbus[1]))).err
