"""What belongs to a device and not to a process: settings, locks, GPIO lines and their edges.

Meanings are those of Linux's drivers, flock(2) and fcntl(2). The pico's line 3 is CH_SEL_0, and 4 is CH_SEL_1.
"""

import pytest

from hosts import GPIOD, has_nodes, hosting
from support import needs

pytestmark = has_nodes


@pytest.fixture
def host(front_end):
    with hosting("pico", front_end) as served:
        yield served


def test_the_rate_is_shared_until_the_last_close(host):
    host.python("""
        import spidev
        first, second = spidev.SpiDev(2, 0), spidev.SpiDev(2, 0)
        usual, first.max_speed_hz, first.mode = first.max_speed_hz, 1234567, 3
        assert fcntl.ioctl(second.fileno(), 0x80046B04, bytes(4)) == struct.pack("I", 1234567)
        assert fcntl.ioctl(second.fileno(), 0x80016B01, bytes(1)) == b"\\x03"
        first.close(), second.close()
        assert spidev.SpiDev(2, 0).max_speed_hz == usual
    """)
    assert host.board.call("spidev", node="/dev/spidev2.0")["mode"] == 3


def test_a_message_is_atomic_across_cs_change(host):
    host.python("""
        import ctypes
        fd, mine = os.open("/dev/spidev2.0", os.O_RDWR), 0x11 if (child := os.fork()) else 0x22
        write, read, got = (ctypes.create_string_buffer(bytes(data), 2) for data in ([0x84, mine], [4, 0], [0, 0]))
        table = struct.pack("QQIIHBB4x", ctypes.addressof(write), 0, 2, 0, 0, 0, 1)
        table += struct.pack("QQIIHBB4x", ctypes.addressof(read), ctypes.addressof(got), 2, 0, 0, 0, 0)
        for _ in range(200):
            assert fcntl.ioctl(fd, 0x40406B00, bytearray(table)) == 4 and got.raw[1] == mine
        assert not child or os.wait()[1] == 0
    """)


def test_a_message_to_another_device_ends_a_held_select(front_end):
    with hosting("pmic", front_end) as host:
        host.python("""
            first, second = (os.open(f"/dev/spidev1.{n}", os.O_RDWR) for n in (0, 1))
            fcntl.ioctl(first, 0x40206B00, struct.pack("QQIIHBB4x", 0, 0, 4, 0, 0, 0, 1))
            os.write(second, bytes([0, 0, 0, 7]))
        """)
        events = [(event["port"][-4:], event["hold"]) for event in host.traffic("spi")]
    assert events == [("spi1", True), ("spi1", False), ("spi2", False)]


@pytest.mark.parametrize("lock", ["fcntl.flock", "fcntl.lockf"])
def test_a_lock_excludes_other_processes_until_its_holder_dies(host, lock):
    opening = f'lock, fd = {lock}, os.open("/dev/spidev2.0", os.O_RDWR | os.O_NONBLOCK)\n'
    with host.started_python(opening + "lock(fd, fcntl.LOCK_EX)\nprint()\ninput()") as holder:
        holder.stdout.readline()
        code = "print(failure(lock, fd, fcntl.LOCK_SH | fcntl.LOCK_NB))\nlock(fd, fcntl.LOCK_EX)\nprint('mine')"
        with host.started_python(opening + code) as waiter:
            assert waiter.stdout.readline() == "EAGAIN\n"
            holder.kill()
            assert waiter.stdout.readline() == "mine\n"


def test_the_rules_of_locks(host):
    host.python("""
        first, second, reader = (os.open("/dev/spidev2.0", mode) for mode in (os.O_RDWR, os.O_RDWR, os.O_RDONLY))
        fcntl.flock(first, fcntl.LOCK_SH), fcntl.flock(second, fcntl.LOCK_SH)
        assert failure(fcntl.flock, reader, fcntl.LOCK_EX | fcntl.LOCK_NB) == "EAGAIN"
        os.close(first), fcntl.flock(second, fcntl.LOCK_UN)
        fcntl.flock(reader, fcntl.LOCK_EX | fcntl.LOCK_NB)
        assert failure(fcntl.lockf, reader, fcntl.LOCK_EX) == "EBADF"
        os.lockf(second, os.F_TLOCK, 0)  # which flock's lock does not hinder
        if not os.fork():
            os._exit(failure(os.lockf, second, os.F_TEST, 0) != "EACCES")
        assert os.wait()[1] == 0
    """)


@needs("flock")
def test_the_flock_command(host):
    assert host.out("flock", "/dev/spidev2.0", "sh", "-c", "flock -n /dev/spidev2.0 true; echo $?") == "1"
    assert host.run("flock", "/dev/spidev2.0", "flock", "-w0.05", "/dev/spidev2.0", "true", check=False).returncode == 1


def test_a_node_as_standard_input_and_output(host):
    host.run("bash", "-c", r"printf '\x84\x5a' > /dev/spidev2.0; /usr/bin/printf '\x86\x5b' > /dev/spidev2.0")
    assert host.frames() == ["84 5A", "86 5B"]
    assert host.out("sh", "-c", "od -An -tx1 -N3 < /dev/spidev2.0") == "00 d3 82"


def test_a_line_is_exclusive_until_its_holder_dies(host):
    with host.started_python(GPIOD + 'held = request("CH_SEL_0")\nprint()\ninput()') as holder:
        holder.stdout.readline()
        host.python(
            GPIOD + 'assert chip.get_line_info(3).consumer == "test" and failure(request, "CH_SEL_0") == "EBUSY"'
        )
        holder.kill()
        holder.wait()
    host.python(GPIOD + 'assert not chip.get_line_info(3).used and request("CH_SEL_0")')


def test_a_line_survives_dup_and_exec_and_keeps_its_direction(host):
    host.python(
        GPIOD
        + """
held = request("CH_SEL_0", direction=Direction.OUTPUT)
os.dup2(held.fd, 9)
held.release()
os.execv(sys.executable, ["python", "-c", "import fcntl; fcntl.ioctl(9, 0xC010B40F, (b'\\\\1' + bytes(7)) * 2)"])
"""
    )
    assert host.board.get("dlpa3000.CH_SEL_0") == 1
    assert [event.get("who") for event in host.traffic("action")] == ["host", "host"]
    host.python(GPIOD + "assert chip.get_line_info(3).direction == Direction.OUTPUT")


def toggle(board, name, count):
    for n in range(count):
        board.advance("1ms")
        board.set(f"dlpa3000.{name}", n % 2 == 0)


def test_a_full_queue_drops_the_oldest_edge_and_all_share_one_clock(host):
    code = """
first = chip.request_lines({3: gpiod.LineSettings(edge_detection=Edge.BOTH)}, event_buffer_size=4)
print(); input()
second = request("CH_SEL_1", edge_detection=Edge.BOTH)
print(); input()
kept, (last,) = first.read_edge_events(), second.read_edge_events()
print([event.line_seqno for event in kept], last.timestamp_ns - kept[-1].timestamp_ns, first.wait_edge_events(0))
"""
    with host.started_python(GPIOD + code) as process:
        for name, count in (("CH_SEL_0", 7), ("CH_SEL_1", 1)):
            process.stdout.readline()
            toggle(host.board, name, count)
            print(file=process.stdin, flush=True)
        assert process.stdout.readline() == "[4, 5, 6, 7] 1000000 False\n", process.stderr.read()


def test_debounce_and_a_blocking_read(host):
    code = """
from datetime import timedelta
line = request("CH_SEL_0", edge_detection=Edge.BOTH, debounce_period=timedelta(milliseconds=5))
os.set_blocking(line.fd, False)
print(failure(os.read, line.fd, 48))
os.set_blocking(line.fd, True)
print([event.event_type.name for event in line.read_edge_events()])
"""
    with host.started_python(GPIOD + code) as process:
        assert process.stdout.readline() == "EAGAIN\n", process.stderr.read()
        toggle(host.board, "CH_SEL_0", 5)
        host.board.advance("5ms")
        assert process.stdout.readline() == "['RISING_EDGE']\n"


def test_watching_a_line(host):
    host.python(
        GPIOD
        + """
chip.watch_line_info(3)
assert failure(chip.watch_line_info, 3) == "EBUSY" and not chip.wait_info_event(0)
request("CH_SEL_0").release()
assert [chip.read_info_event().event_type.name for _ in range(2)] == ["LINE_REQUESTED", "LINE_RELEASED"]
"""
    )


def test_sysfs_through_periphery(host):
    code = """
        from periphery import GPIO
        assert sorted(os.listdir("/sys/class/gpio")) == ["export", "gpiochip0", "unexport"]
        assert open("/sys/class/gpio/gpiochip0/ngpio").read() == "7\\n"
        reset, proj_on = GPIO(1, "in"), GPIO(0, "high")
        assert "gpio1" in os.listdir("/sys/class/gpio") and failure(GPIO, "/dev/gpiochip0", 1, "in") == "EBUSY"
        reset.edge = "falling"
        assert reset.read() and not reset.poll(0)
        proj_on.write(False)
        print()
        print(reset.poll(None), reset.read(), reset.poll(0))
        reset.close()
        assert not os.path.exists("/sys/class/gpio/gpio1")
    """
    with host.started_python(code) as process:
        assert process.stdout.readline() == "\n", process.stderr.read()
        host.board.advance("1s")
        assert process.communicate() == ("True False False\n", "")


SOC = """
include = "hud"
[nodes]
"/dev/dlpc" = "dlpc230.spi"
"/dev/hud/sensors" = { port = "dlpc230.mstr_i2c", address_nak = "EREMOTEIO" }
"/dev/gpiochip2" = ["tps99000.PROJ_ON", "tps99000.PROJ_ON", "dlpc230.HOST_IRQ"]
[nodes."/dev/gpiochip3"]
17 = { pin = "tps99000.PROJ_ON", name = "HUD_PROJ_ON" }
"""


def test_a_users_own_paths_and_lines(front_end, write):
    with hosting(write("soc.toml", SOC), front_end) as host:
        host.python("""
            import gpiod, periphery
            assert {"dlpc", "hud"} <= set(os.listdir("/dev")) and os.listdir("/dev/hud") == ["sensors"]
            assert periphery.SPI("/dev/dlpc", 0, 1e6).transfer(bytes.fromhex("C07B009300")).hex() == "ffc07b0441"
            assert failure(os.read, os.open("/dev/hud/sensors", os.O_RDWR), 1) == "EREMOTEIO"
            assert gpiod.Chip("/dev/gpiochip2").line_offset_from_id("dlpc230.HOST_IRQ") == 2
            assert gpiod.Chip("/dev/gpiochip3").line_offset_from_id("HUD_PROJ_ON") == 17
            assert open("/sys/class/i2c-dev/i2c-2/name").read() == "dlpc230.mstr_i2c\\n"
            periphery.GPIO("/dev/gpiochip3", 17, "low")
        """)
        assert host.board.get("tps99000.PROJ_ON") == 0


def test_a_request_for_lines_is_never_writable_but_spidev_is(host):
    code = """
import select
line, spi = request("RESET_Z", edge_detection=Edge.BOTH), os.open("/dev/spidev2.0", os.O_RDWR)
for poller in (select.poll(), select.epoll()):
    for fd in (line.fd, chip.fd, spi):
        poller.register(fd)  # which asks for POLLOUT too
    assert poller.poll(0) == [(spi, select.POLLIN | select.POLLOUT)]
assert select.select([], [line.fd, spi], [], 0)[1] == [spi]
"""
    host.python(GPIOD + code)


@pytest.mark.parametrize("missing", ["/dev/spidev0.0", "/dev/spidev9.7"])  # another board's, and nobody's
def test_a_missing_node_is_answered_once_with_those_that_exist(host, missing):
    done = host.python(f"for _ in range(2): assert failure(os.open, {missing!r}, os.O_RDWR) == 'ENOENT'")
    (line,) = done.stderr.splitlines()
    assert missing in line and "/dev/spidev2.0" in line and "/dev/gpiochip0" in line
