"""i2c-dev, through i2c-tools, smbus2 and python-periphery.

The SMBus shapes are from the kernel's smbus-protocol document. The TMP411 (0x4C) gives 55 at FE and 12 at FF, and at
05 the limit that the controller has set: 105 °C, or A9 in the extended range. The EEPROM (0x50) takes a two-byte
address.
"""

import pytest
from crcmod.predefined import mkCrcFun

from hosts import has_nodes, hosting
from support import needs

pytestmark = has_nodes

SMBUS = "from smbus2 import SMBus, i2c_msg\nbus = SMBus(2)\n"
pec = mkCrcFun("crc-8")


@pytest.fixture
def host(front_end):
    with hosting("hud", front_end) as served:
        served.traffic("i2c")
        yield served


def transactions(host):
    return [[message for _, message in event["messages"]] for event in host.traffic("i2c")]


def store(host, address, data):
    host.board.i2c("dlpc230.mstr_i2c").write_read(0x50, address.to_bytes(2) + data)
    host.board.advance("10ms")


@needs("i2cdetect")
def test_i2c_tools(host):
    assert [line.split()[0] for line in host.out("i2cdetect", "-l").splitlines()] == ["i2c-1", "i2c-2"]
    cells = [cell for row in host.out("i2cdetect", "-y", 2).splitlines()[1:] for cell in row.split()[1:]]
    assert [cell for cell in cells if cell != "--"] == ["4c", "50"]
    assert host.out("i2cget", "-y", 2, "0x4c", "0xfe") == "0x55"
    host.run("i2cset", "-y", 2, "0x4c", "0x21", "7")
    assert host.board.peek("tmp411.0x21") == 7
    host.run("i2ctransfer", "-y", 2, "w5@0x50", "0x1f", "0x00", "0xa0+")
    host.board.advance("10ms")
    assert host.out("i2ctransfer", "-y", 2, "w2@0x50", "0x1f", "0x00", "r1", "r2") == "0xa0\n0xa1 0xa2"
    assert "No such device or address" in host.run("i2ctransfer", "-y", 2, "r1@0x33", check=False).stderr


@needs("i2ctransfer")
def test_the_dlpc230_answers_a_captured_short_status(host):
    host.board.set("tps99000.PROJ_ON", 0)
    host.board.advance("1s")
    host.board.set("dlpc230.HOST_IF_SEL", 1)
    host.board.set("tps99000.PROJ_ON", 1)
    host.board.advance("2s")
    reply = host.out("i2ctransfer", "-y", 1, "w4@0x1b", "0xc0", "0x7b", "0x00", "0x93", "r8")
    assert reply.startswith("0xc0 0x7b 0x04 0x41")


@pytest.mark.parametrize(
    ("call", "wire"),
    [
        ("write_quick(0x50)", [""]),
        ("write_byte(0x50, 0x1F)", ["1f"]),
        ("read_byte(0x50) == 0xFF", [1]),
        ("write_byte_data(0x50, 0x1F, 0x20)", ["1f20"]),
        ("read_byte_data(0x4C, 0xFF) == 0x12", ["ff", 1]),
        ("write_word_data(0x50, 0x1F, 0xAB20)", ["1f20ab"]),
        ("read_word_data(0x4C, 0x05) == 0x00A9", ["05", 2]),
        ("process_call(0x50, 0x1F, 0xAB20) == 0xFFFF", ["1f20ab", 2]),
        ("write_block_data(0x50, 0x1F, [7, 8])", ["1f020708"]),
        ("write_i2c_block_data(0x50, 0x1F, [7, 8])", ["1f0708"]),
        ("read_i2c_block_data(0x4C, 0x05, 2) == [0xA9, 0]", ["05", 2]),
    ],
)
def test_smbus_calls(host, call, wire):
    host.python(f"{SMBUS}assert (bus.{call}) is not False")
    assert transactions(host) == [wire]


def test_packet_error_codes(host):
    store(host, 0x1F00, bytes([0x5A, pec(b"\xa1\x5a"), 0x5A, 0x00]))
    host.traffic("i2c")
    host.python(f"""{SMBUS}
bus.i2c_rdwr(i2c_msg.write(0x50, [0x1F, 0]))
bus.pec = 1
assert bus.read_byte(0x50) == 0x5A and failure(bus.read_byte, 0x50) == "EBADMSG"
bus.write_byte_data(0x50, 0x1F, 0x40)
""")
    assert transactions(host)[-1] == ["1f40" + bytes([pec(b"\xa0\x1f\x40")]).hex()]


def test_periphery_and_plain_reads_and_writes(host):
    store(host, 0x1F00, b"abc")
    host.traffic("i2c")
    host.python("""
        from periphery import I2C
        messages = [I2C.Message([0x1F, 0x01]), I2C.Message(bytes(2), read=True)]
        I2C("/dev/i2c-2").transfer(0x50, messages)
        assert messages[1].data == b"bc"

        with open("/dev/i2c-2", "r+b", buffering=0) as node:
            fcntl.ioctl(node, 0x0703, 0x50)
            assert node.write(b"\\x1f\\x00") == 2 and node.read(3) == b"abc"
            assert len(node.read(9000)) == 8192
    """)
    assert transactions(host) == [["1f01", 2], ["1f00"], [3], [8192]]


def test_pread_pwrite_and_vectors(host):
    store(host, 0x1F00, b"abc")
    host.python("""
        fd, parts = os.open("/dev/i2c-2", os.O_RDWR), [bytearray(1), bytearray(1)]
        fcntl.ioctl(fd, 0x0703, 0x50)
        assert os.pwrite(fd, b"\\x1f\\x00", 7) == 2 and os.pread(fd, 1, 0) == b"a"
        assert os.preadv(fd, parts, 0) == 2 and parts == [b"b", b"c"]
        assert failure(os.pread, os.open("/dev/spidev0.0", os.O_RDWR), 1, 0) == "ESPIPE"
    """)


def test_the_kernels_errors(host):
    host.board.set("eeprom.WC", 1)
    done = host.python(f"""{SMBUS}
assert failure(bus.read_byte, 0x33) == failure(os.write, bus.fd, b"") == failure(os.read, bus.fd, 1) == "ENXIO"
assert failure(bus.write_word_data, 0x50, 0x1F, 0) == "EREMOTEIO"
assert failure(bus.read_byte, 0x80) == failure(bus.i2c_rdwr) == "EINVAL"
assert failure(bus.i2c_rdwr, *[i2c_msg.read(0x50, 1)] * 43) == "EINVAL"
assert failure(bus.i2c_rdwr, i2c_msg.read(0x50, 8193)) == "EINVAL"
assert failure(bus.i2c_rdwr, *[i2c_msg.write(0x50, bytes(8192))] * 8) == "ENOTSUP"
assert failure(bus.read_block_data, 0x50, 0) == "ENOTSUP"
assert failure(fcntl.ioctl, bus.fd, 0x0799) == "ENOTTY"
""")
    assert done.stderr.count("\n") == 3
