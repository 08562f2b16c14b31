"""spidev and the files around it, through clients that we did not write.

Register values are from the DLPA3000 data sheet; meanings and errors from <linux/spi/spidev.h> and its driver.
"""

import pytest

from dlpemu.host.bridges.environment import nodes_at
from hosts import has_nodes, hosting
from support import needs, rules

pytestmark = has_nodes

MESSAGE = """
import ctypes
fd = os.open("/dev/spidev2.0", os.O_RDWR)

def message(*transfers):
    table, kept = b"", []
    for t in transfers:
        size = t.get("len", len(t.get("tx", b"")))
        tx, rx = (ctypes.create_string_buffer(data, size) for data in (t.get("tx", b""), b""))
        kept.append((tx, rx))
        pointers = [ctypes.addressof(tx) * ("tx" in t), ctypes.addressof(rx) * t.get("rx", 0)]
        rest = [t.get(key, 0) for key in ("hz", "delay", "bits", "cs_change", "lanes", "lanes", "word_delay")]
        table += struct.pack("QQIIHBBBBBx", *pointers, size, *rest)
    total = fcntl.ioctl(fd, 0x40006B00 | len(table) << 16, bytearray(table))
    return total, b"".join(rx.raw for t, (_, rx) in zip(transfers, kept) if t.get("rx")).hex(" ")
"""


@pytest.fixture
def host(front_end):
    with hosting("pico", front_end) as served:
        yield served


def test_py_spidev(host):
    host.python("""
        import spidev
        spi = spidev.SpiDev(2, 0)
        assert (spi.mode, spi.bits_per_word, spi.lsbfirst) == (0, 8, False)
        spi.mode, spi.max_speed_hz = 3, 2_000_000
        assert spi.xfer2([0, 0, 0]) == [0, 0xD3, 0x82]
        spi.writebytes([0x84, 0x5A])
        spi.writebytes2(bytes([0x86, 0xA5]))
        assert spi.xfer([4, 0]) == [0, 0x5A] and spi.xfer3([6, 0]) == (0, 0xA5)
        assert spi.readbytes(2) == [0, 0xD3]
    """)
    assert {(event["mode"], event["hz"]) for event in host.traffic("spi")} == {(3, 2_000_000)}
    assert rules(host.board) == []


def test_periphery(host):
    host.python("""
        from periphery import SPI
        with SPI("/dev/spidev2.0", 0, 1e6) as spi:
            assert spi.transfer(b"\\x00\\x00") == b"\\x00\\xd3"
            assert (spi.mode, spi.max_speed, spi.bit_order, spi.extra_flags) == (0, 1e6, "msb", 0)
    """)


@needs("spi-pipe")
def test_spi_tools_and_a_mode_that_outlasts_its_program(host):
    pipe = ("spi-pipe", "-d", "/dev/spidev2.0", "-b", "2", "-n", "2")
    assert host.run(*pipe, input=bytes([0, 0, 1, 0]), text=False).stdout == bytes([0, 0xD3, 0, 0x82])
    host.run("spi-config", "-d", "/dev/spidev2.0", "-m", "1")
    assert "mode=1" in host.out("spi-config", "-d", "/dev/spidev2.0", "-q")
    host.run(*pipe, input=bytes(4), text=False)
    assert rules(host.board) == ["spi-mode"]


def test_chip_select_and_null_buffers(host):
    host.python(
        MESSAGE
        + """
assert message({"tx": b"\\x01"}, {"len": 2, "rx": 1}) == (3, "82 70")
assert message({"tx": b"\\x84\\x11", "cs_change": 1}, {"tx": b"\\x04\\xff", "rx": 1}) == (4, "00 11")
assert message({"tx": b"\\x00", "cs_change": 1}) == (1, "")
assert message({"len": 1}, {"len": 1, "rx": 1}) == (2, "82")
assert message() == (0, "")
"""
    )
    assert host.frames() == ["01 00 00", "84 11", "04 FF", "00 00 00"]


@pytest.mark.parametrize(
    ("transfers", "microseconds"),
    [
        ('{"len": 2, "hz": 1_000_000, "delay": 500}', 16 + 500),
        ('{"len": 1, "hz": 1_000_000}, {"len": 1, "hz": 2_000_000}', 8 + 4),
        ('{"len": 3, "hz": 1_000_000, "word_delay": 20}', 24 + 40),
        ('{"len": 1, "hz": 1_000_000, "cs_change": 1}, {"len": 1, "hz": 1_000_000}', 16 + 10),
    ],
)
def test_rates_and_delays_take_board_time(host, transfers, microseconds):
    start = host.board.time
    host.python(f"{MESSAGE}\nmessage({transfers})")
    assert host.board.time - start == pytest.approx(microseconds * 1e-6)
    assert len(host.frames()) == 1 + ("cs_change" in transfers)


def test_word_size_and_bit_order(host):
    host.python(
        MESSAGE
        + """
assert message({"tx": struct.pack("H", 0x0100), "bits": 16, "rx": 1}) == (2, struct.pack("H", 0x0082).hex(" "))
message({"tx": struct.pack("I", 0x01020304), "bits": 32})
fcntl.ioctl(fd, 0x40016B02, b"\\x01")
assert message({"tx": b"\\x80\\x00", "rx": 1}) == (2, "00 41")
message({"tx": struct.pack("H", 0x0380), "bits": 16})
"""
    )
    assert host.frames() == ["01 00", "01 02 03 04", "01 00", "01 C0"]


def test_the_kernels_errors(host):
    done = host.python(
        MESSAGE
        + """
assert failure(message, {"len": 4097, "rx": 1}) == "EMSGSIZE"
assert failure(message, {"tx": bytes(4000)}, {"tx": bytes(100)}) == "EMSGSIZE"
assert failure(message, {"tx": bytes(4)}, {"tx": bytes(4092)}) == "EMSGSIZE"  # each is rounded up to 8 bytes
assert failure(message, {"len": 0xFFFF}, {"len": 1}) == "EMSGSIZE"
assert failure(os.read, fd, 4097) == failure(os.write, fd, bytes(4097)) == "EMSGSIZE"
assert failure(message, {"len": 3, "bits": 16}) == failure(message, {"len": 2, "bits": 9}) == "EINVAL"
assert failure(message, {"tx": b"a", "lanes": 4}) == "EINVAL"
assert failure(fcntl.ioctl, fd, 0x40056B00, bytes(5)) == "EINVAL"
assert failure(fcntl.ioctl, fd, 0x40046B04, bytes(4)) == "EINVAL"
assert failure(fcntl.ioctl, fd, 0x40016B01, b"\\x10") == "EINVAL"
assert failure(fcntl.ioctl, fd, 0x0703, 0x50) == "ENOTTY"
assert failure(os.write, os.open("/dev/spidev2.0", os.O_RDONLY), b"a") == "EBADF"
assert failure(os.read, os.open("/dev/spidev2.0", os.O_WRONLY), 1) == "EBADF"
assert not os.isatty(fd) and failure(os.sendfile, 1, fd, None, 1) == "EINVAL"
"""
    )
    assert "dlpemu: /dev/spidev2.0: ioctl 0x00000703 is not supported\n" in done.stderr
    assert host.frames() == []


def test_a_node_survives_dup_fork_exec_and_a_sweep_of_descriptors(host):
    host.python("""
        import subprocess
        first = os.open("/dev/spidev2.0", os.O_RDWR)
        fd = os.dup(first)
        fcntl.ioctl(first, 0x40046B04, struct.pack("I", 3_000_000))
        os.close(first)
        child = os.fork()
        for _ in range(50):
            assert os.read(fd, 3 if child else 2) == b"\\x00\\xd3\\x82"[: 3 if child else 2]
        if not child:
            os._exit(0)
        assert os.waitpid(child, 0)[1] == 0
        assert subprocess.check_output(["head", "-c2"], stdin=fd) == b"\\x00\\xd3"

        sockets = [n for n in range(fd + 1, 1024) if os.path.exists(f"/proc/self/fd/{n}")]
        assert len(sockets) == ("LD_PRELOAD" in os.environ)
        mine = os.memfd_create("mine")
        for number in sockets:
            os.dup2(mine, number)
        assert os.read(fd, 2) == b"\\x00\\xd3"
        assert os.fstat(mine).st_size == 0
    """)
    assert {event["hz"] for event in host.traffic("spi")} == {3_000_000}


def test_status_flags_are_the_programs_own(host):
    host.python("""
        for access in (os.O_RDONLY, os.O_WRONLY, os.O_RDWR):
            fd = os.open("/dev/spidev2.0", access)
            assert fcntl.fcntl(fd, fcntl.F_GETFL) & (os.O_ACCMODE | os.O_APPEND) == access
        fcntl.fcntl(fd, fcntl.F_SETFL, os.O_NONBLOCK)
        assert os.write(fd, b"\\x84\\x5a") == 2 and not os.get_blocking(fd)
    """)
    assert host.frames() == ["84 5A"]


def test_one_descriptor_does_not_undo_anothers_setting(host):
    host.python("""
        import spidev
        first, second, third = (spidev.SpiDev(2, 0) for _ in range(3))
        first.mode, second.bits_per_word = 3, 16
        fcntl.ioctl(third.fileno(), 0x40016B02, b"\\x01")
        spi = spidev.SpiDev(2, 0)
        assert (spi.mode, spi.bits_per_word, spi.lsbfirst) == (3, 16, True)
    """)


def test_probes_and_other_spellings(host, tmp_path):
    (tmp_path / "alias").symlink_to("/dev/spidev2.0")
    (tmp_path / "again").symlink_to("alias")
    (tmp_path / "spidev2.0").write_text("mine")
    host.python(
        """
        import glob, stat
        assert stat.S_ISCHR(os.stat("/dev/spidev2.0").st_mode) and os.major(os.lstat("/dev/spidev2.0").st_rdev) == 153
        assert os.access("/dev/spidev2.0", os.R_OK | os.W_OK) and os.path.exists("again") and os.path.islink("again")
        assert glob.glob("/dev/spidev[0-3].0") == ["/dev/spidev2.0"] and "null" in os.listdir("/dev")
        for path in ("again", "/dev//spidev2.0", "/dev/../dev/./spidev2.0"):
            with open(path, "r+b", buffering=0) as node:
                assert node.read(2) == b"\\x00\\xd3"
        assert os.read(os.open("spidev2.0", os.O_RDWR, dir_fd=os.open("/dev", os.O_RDONLY)), 2) == b"\\x00\\xd3"
        assert open("spidev2.0").read() == "mine"
        assert open("/sys/module/spidev/parameters/bufsiz").read() == "4096\\n"
        """,
        cwd=tmp_path,
    )
    assert host.run("ls", "-l", "/dev/spidev2.0").stdout.startswith("crw-rw-rw-")


def test_a_usual_node_that_the_board_lacks_is_hidden(host):
    assert "/dev/spidev1.0" in nodes_at(host.env["DLPEMU_CONNECT"]).claims
    host.python("""
        assert failure(os.open, "/dev/spidev1.0", os.O_RDWR) == failure(os.stat, "/dev/spidev1.0") == "ENOENT"
        assert not os.access("/dev/spidev1.0", os.F_OK)
    """)


def test_other_files_keep_their_errors_and_modes(host, tmp_path):
    host.python(
        """
        os.umask(0)
        fd = os.open("new", os.O_WRONLY | os.O_CREAT, 0o640)
        assert os.write(fd, b"") == 0 and os.fstat(fd).st_mode == 0o100640
        assert failure(os.read, fd, 1) == failure(os.write, 999, b"a") == "EBADF"
        assert failure(fcntl.ioctl, fd, 0x80016B01, b"a") == "ENOTTY"
        assert failure(os.open, "missing", os.O_RDONLY) == "ENOENT"
        os.symlink("loop", "loop")
        assert failure(os.stat, "loop") == "ELOOP"
        """,
        cwd=tmp_path,
    )
