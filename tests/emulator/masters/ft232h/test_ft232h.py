"""The FT232H on a board, driven by raw USB requests. Chips' answers are from their data sheets."""

import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dlpemu.common.errors import BusBusy, DlpemuError
from dlpemu.host import open_board
from dlpemu.host.testing.rig import Rig
from support import rules

SELECT, DESELECT = "80 00 0B", "80 08 0B"
I2C_START, I2C_STOP = "80 03 03 80 01 03 80 00 03", "80 00 03 80 01 03 80 03 03"
I2C_100K = "8A 8C 86 C7 00 9E 07 00"
WIRED = """include = "lab"
[ftdi]
AD4 = "dlpa3000.PROJ_ON"
adbus5 = "dlpa3000.CH_SEL_0"
C7 = "dlpa3000.RESET_Z"
"""


class Adapter:
    def __init__(self, board, ports, set_up=True):
        self.board = board
        self.ask(1, data=ports.encode())
        if set_up:
            self.control(0x0B, 0x0200)
            self.send(f"86 01 00 {DESELECT}")

    def ask(self, op, kind=0, request=0, value=0, index=0, length=0, data=b""):
        reply = self.board._link.request(0x20, struct.pack("<BBBHHH", op, kind, request, value, index, length) + data)
        return struct.unpack_from("<i", reply)[0], reply[8:]

    def control(self, request, value=0):
        assert self.ask(4, 0x40, request, value) == (0, b"")

    def send(self, commands):
        data = bytes.fromhex(commands) if isinstance(commands, str) else commands
        assert self.ask(5, 0x02, data=data)[0] == len(data)

    def read(self):
        return self.ask(5, 0x81, length=512)[1][2:].hex(" ").upper()

    def do(self, commands):
        self.send(commands)
        return self.read()


def i2c_write(*data):
    return " ".join(f"11 00 00 {byte:02X} 80 02 03 22 00" for byte in data)


def test_two_selects_and_a_free_one(make_board):
    adapter = Adapter(make_board("lab"), "dlpa3000.spi, NONE, flash.spi")
    assert adapter.do("80 30 3B 31 01 00 00 00 80 38 3B") == "00 D3"
    assert adapter.do("80 28 3B 31 01 00 00 00 80 38 3B") == "FF FF"
    assert adapter.do("80 18 3B 11 00 00 9F 20 02 00 80 38 3B") == "C2 20 18"
    assert rules(adapter.board) == []


@pytest.mark.parametrize(
    ("commands", "mode"),
    [
        ("80 00 0B 31 01 00 00 00", 0),
        ("80 00 0B 34 01 00 00 00", 1),
        ("80 01 0B 34 01 00 00 00", 2),
        ("80 01 0B 31 01 00 00 00", 3),
        ("80 00 0B 11 00 00 00 24 00 00", 0),  # pyftdi reads on the second edge
        ("80 00 0B 24 01 00", 0),
        ("80 01 0B 24 01 00", 2),
        ("80 01 0B 20 01 00", 3),
        ("8C 80 00 0B 31 01 00 00 00", 1),
    ],
)
def test_the_mode_is_that_of_the_edges(commands, mode):
    board = open_board("pico")
    adapter = Adapter(board, "dlpa3000.spi")
    board.call("watch")
    adapter.send(f"{commands} {DESELECT}")
    assert {event["mode"] for event in iter(board.next_event, None) if event["type"] == "spi"} == {mode}
    assert rules(board) == (["spi-mode"] if mode in (1, 2) else [])


def test_bytes_and_idle_clocks_take_board_time():
    board = open_board("pico")
    adapter = Adapter(board, "dlpa3000.spi")
    start = board.time
    adapter.send("86 05 00 8F E7 03")  # 8,000 clocks at 1 MHz, after one microframe
    assert board.time - start == pytest.approx(8125e-6)
    adapter.read()
    start = board.time
    assert adapter.read() == "" and board.time - start == pytest.approx(16e-3)  # the latency timer


def test_bits_are_gathered_into_bytes():
    board = open_board("lab")
    adapter = Adapter(board, "flash.spi")
    assert adapter.do(f"{SELECT} 13 03 90 13 03 F0 22 03 22 03 20 00 00 {DESELECT}") == "0C 02 20"
    assert adapter.do(f"{SELECT} 13 03 90 31 01 00 F0 00 {DESELECT}") == "FC 22"
    adapter.send(f"{SELECT} 13 06 06 {DESELECT}")  # seven bits of Write Enable
    assert int(adapter.do(f"{SELECT} 11 00 00 05 20 00 00 {DESELECT}"), 16) & 2 == 0


@pytest.mark.parametrize(
    ("commands", "text"),
    [(f"{SELECT} 33 03 90 33 03 00", "read in part"), (f"{SELECT} " + "80 01 0B 80 00 0B " * 8, "pin by pin")],
)
def test_spi_that_cannot_be_carried_is_refused(commands, text):
    adapter = Adapter(open_board("lab"), "flash.spi")
    with pytest.raises(DlpemuError, match=text):
        adapter.send(f"{commands} 81")
    adapter.control(0, 2)
    assert adapter.do(f"{DESELECT} {SELECT} 11 00 00 9F 20 00 00 {DESELECT}") == "C2"


def test_nothing_reaches_a_chip_while_the_clock_is_an_input():
    assert Adapter(open_board("pico"), "dlpa3000.spi").do("80 00 0A 31 01 00 00 00") == "FF FF"


def test_i2c_beside_spi(make_board):
    adapter = Adapter(make_board("hud"), "dlpc230.mstr_i2c,flash.spi")
    read_id = f"{I2C_START} {i2c_write(0x98, 0xFE)} {I2C_START} {i2c_write(0x99)} 20 00 00 13 00 FF {I2C_STOP}"
    assert adapter.do(f"{I2C_100K} {read_id}") == "00 00 00 55"
    assert adapter.do(f"{I2C_START} {i2c_write(0x42)} {I2C_STOP}") == "01"
    assert adapter.do(f"8D 9E 00 00 {DESELECT} {SELECT} 11 00 00 9F 20 00 00 {DESELECT}") == "C2"
    assert rules(adapter.board) == []


def test_i2c_pin_by_pin():
    def bit(level):
        return f"80 {level << 1:02X} 03 80 {level << 1 | 1:02X} 03 81 80 {level << 1:02X} 03"

    adapter = Adapter(open_board("hud"), "dlpc230.mstr_i2c")
    adapter.do(f"{I2C_100K} {I2C_START} {i2c_write(0x98, 0xFE)} {I2C_STOP}")
    levels = adapter.do(f"{I2C_START} {' '.join(bit(int(level)) for level in f'{0x99:08b}' + '1' * 10)} {I2C_STOP}")
    assert "".join(str(int(byte, 16) >> 2 & 1) for byte in levels.split()) == f"{0x99:08b}0{0x55:08b}1"


def test_gpio(make_board, write):
    board = make_board(write("wired.toml", WIRED))
    adapter = Adapter(board, "none")
    assert adapter.do("81 83") == "DC FF"  # AD5 is held low by the board, and the rest is driven or pulled up
    adapter.send("80 00 10")
    board.advance("100ms")
    assert (board.get("dlpa3000.PROJ_ON"), adapter.do("83")) == (0, "7F")
    with pytest.raises(DlpemuError, match=r"AC7 .* cannot be an output: dlpa3000\.RESET_Z"):
        adapter.send("82 00 80")
    adapter.control(0x0B, 0)
    assert board.get("dlpa3000.PROJ_ON") == 1


def test_a_wait_ends_on_a_pulse_or_a_purge(write):
    board = open_board(write("wired.toml", WIRED))
    adapter = Adapter(board, "none")
    assert adapter.do("88 83") == ""
    board.set("dlpa3000.CH_SEL_0", 1)
    board.set("dlpa3000.CH_SEL_0", 0)
    assert (adapter.read(), adapter.do("88 83")) == ("FF", "")
    adapter.control(0, 1)
    assert adapter.do("AB") == "FA AB"


def test_replies_that_nobody_reads_hold_up_the_commands():
    adapter = Adapter(open_board("pico"), "none")
    adapter.send("8A 86 00 00" + "20 FF FF" * 1000)
    results = [adapter.ask(5, 0x02, data=b"\x87" * 60_000)[0] for _ in range(20)]
    assert results[0] == 60_000 and results[-1] == 0
    adapter.control(0, 0)
    assert adapter.do("AB") == "FA AB"


def test_clients_share_the_adapter_and_its_buses():
    rig = Rig("pico")
    with rig.in_process() as first, rig.in_process() as second:
        adapter = Adapter(first, "dlpa3000.spi")
        adapter.send(f"{SELECT} 11 00 00 00")
        with pytest.raises(BusBusy):
            second.spi("dlpa3000.spi").transfer(bytes(2))
        other = Adapter(second, "DLPA3000.SPI", set_up=False)
        assert other.ask(2)[0] == -6  # LIBUSB_ERROR_BUSY
        first.close()
        assert other.ask(2)[0] == 0 and second.peek("dlpa3000.0x00") == 0xD3


@pytest.mark.parametrize(
    ("ports", "text"),
    [
        ("", "commas between"),
        ("dlpa3000.spy", "unknown port"),
        ("flash.spi,FLASH.spi", "twice"),
        ("tps99002s.ad3", "speaks SPI and I2C"),
        ("tps99000.spi1", "belongs to"),
        ("dlpc230.i2c,dlpc230.mstr_i2c", "one I2C bus"),
        ("none," * 5 + "flash.spi", "5 chip selects"),
        ("flash.spi,dlpa3000.spi", "AD4 .* both dlpa3000.PROJ_ON and the chip select of dlpa3000.spi"),
    ],
)
def test_ports_that_are_refused(ports, text, write):
    with pytest.raises(DlpemuError, match=text):
        Adapter(open_board(write("wired.toml", WIRED)), ports)


@pytest.mark.parametrize(
    ("line", "text"),
    [
        ('AD8 = "dlpa3000.INT_Z"', "unknown key"),
        ('AD6 = "dlpa3000.VLED"', "not a pin"),
        ("AD6 = 1", "must be text"),
        ('D4 = "dlpa3000.INT_Z"', "AD4 is given twice"),
        ('serial = "µ"', "ASCII"),
    ],
)
def test_board_files_that_are_refused(line, text, write):
    with pytest.raises(DlpemuError, match=f"bad.toml:6: .*{text}"):
        open_board(write("bad.toml", WIRED + line))


TRAFFIC = [
    f"{SELECT} 31 03 00 9F 00 00 00 {DESELECT}",
    f"{SELECT} 11 03 00 03 00 00 00 28 05 00 22 02 {DESELECT}",
    f"{I2C_START} 11 00 00 98 80 02 03 22 00 11 00 00 FE 80 02 03 22 00",
    f"{I2C_START} {i2c_write(0x99)} 20 00 00 13 00 FF {I2C_STOP}",
    "82 00 00 83 8C",
    "8D 86 20 00",
]


@given(st.lists(st.sampled_from(TRAFFIC), min_size=1, max_size=5), st.integers(1, 7))
def test_the_size_of_usb_writes_changes_nothing(traffic, size):
    stream, seen = bytes.fromhex(" ".join(traffic)), []
    for step in (size, len(stream)):
        with open_board("hud") as board:
            adapter = Adapter(board, "flash.spi,dlpc230.mstr_i2c")
            for at in range(0, len(stream), step):
                adapter.send(stream[at : at + step])
            seen.append((adapter.read(), rules(board)))
    assert seen[0] == seen[1]


@given(st.lists(st.tuples(st.integers(0, 6), st.binary(min_size=8, max_size=8)), max_size=4), st.binary(max_size=40))
def test_nonsense_is_answered_or_refused(requests, commands):
    with open_board("hud") as board:
        adapter = Adapter(board, "flash.spi,dlpc230.mstr_i2c")
        for body in (b"\x05\x02" + bytes(7) + b"\x8a\x86\0\0" + commands, *(bytes([op]) + s for op, s in requests)):
            try:
                assert len(board._link.request(0x20, body)) >= 8
            except DlpemuError as error:
                assert "internal error" not in str(error)
        adapter.control(0, 0)
        adapter.control(0x0B, 0x0200)
        assert adapter.do("AB") == "FA AB"
