"""A serial channel as a tty. The line has 100,000 baud, so a byte takes 100 us. Reads are as termios(3) has them."""

import sys

import pytest
from vehicles import python, run, vehicle_board

from hosts import built, has_nodes, hosting
from support import PATIENCE, rules, shell

pytestmark = has_nodes

RAW = """
import select, serial, termios, time
port = serial.Serial("/dev/ttyS1", 100_000)
fd = port.fileno()
os.set_blocking(fd, True)
start = time.monotonic()

def ms():
    return round((time.monotonic() - start) * 1000, 1)

def read(size, vmin, vtime):
    mode = termios.tcgetattr(fd)
    mode[6][termios.VMIN], mode[6][termios.VTIME] = vmin, vtime
    termios.tcsetattr(fd, termios.TCSANOW, mode)
    return os.read(fd, size)
"""


@pytest.fixture(params=["library", "supervisor", "remote supervisor"])
def host(request, tmp_path):
    with hosting(vehicle_board(tmp_path), request.param, clock="real", watch=False) as served:
        yield served


def passed(done):
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.mark.slow
def test_pyserial_on_the_real_clock(host):
    code = """
assert (port.cts, port.dsr, port.cd, port.ri) == (True, True, True, False)
port.dtr = False
assert struct.unpack("i", fcntl.ioctl(fd, termios.TIOCMGET, bytes(4)))[0] & 6 == termios.TIOCM_RTS
port.set_low_latency_mode(True)
port.exclusive = True
assert os.isatty(fd) and read(9, 0, 0) == read(9, 0, 1) == b"" and ms() >= 100
port.write(b"READY\\n")
port.flush()
assert port.out_waiting == 0
assert read(9, 9, 1) == b"ABC"
port.write(b"MORE\\n")
assert port.readline() == b"\\x03\\x11\\r\\xff\\n"
port.write(b"DONE\\n")
"""
    with host.started_python(RAW + code) as process:
        for heard, answer in (("READY\n", b"ABC"), ("MORE\n", b"\x03\x11\r\xff\n"), ("DONE\n", b"\n")):
            host.board.hear("vehicle", heard, timeout=f"{PATIENCE}s")
            host.board.send("vehicle", answer)
        assert (process.communicate(timeout=PATIENCE)[1], process.returncode) == ("", 0)
    assert host.board.findings() == []


@pytest.mark.slow
def test_a_signal_ends_a_timed_read_as_signal_7_says(host):
    """A socket's is never restarted, and a terminal's is if the handler has SA_RESTART."""
    code = """
import ctypes, signal, socket
libc, buffer = ctypes.CDLL(None, use_errno=True), ctypes.create_string_buffer(16)
bus = socket.socket(socket.AF_CAN, socket.SOCK_RAW, socket.CAN_RAW)
bus.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("qq", 50, 0))
signal.signal(signal.SIGINT, signal.SIG_DFL)
signal.signal(signal.SIGALRM, lambda *_: None)

def disturbed(fd, every):
    signal.setitimer(signal.ITIMER_REAL, 0.05, every)
    return libc.read(fd, buffer, 16) and ctypes.get_errno()

read(0, 0, 255)
assert disturbed(fd, every=0.05) == errno.EINTR
signal.siginterrupt(signal.SIGALRM, False)
assert disturbed(bus.fileno(), every=0.05) == errno.EINTR
read(0, 0, 3)
assert disturbed(fd, every=0) == 0
"""
    host.python(RAW + code)


@pytest.mark.slow
def test_vmin_and_vtime_in_board_time(tmp_path):
    code = """
assert (read(9, 0, 0), ms()) == (b"", 0)
assert (read(9, 0, 2), ms()) == (b"", 200)
assert (read(9, 0, 9), ms()) == (b"ab", 300.2)
assert (read(9, 4, 0), ms()) == (b"cdef", 500.2)
assert (read(9, 4, 1), ms()) == (b"ghi", 1150.1)
assert (read(2, 4, 0), ms()) == (b"jk", 2000.3)
assert not select.select([fd], [], [], 0.1)[0] and port.in_waiting == 1
os.set_blocking(fd, False)
assert read(9, 4, 0) == b"l" and failure(read, 9, 0, 5) == "EAGAIN" and ms() == 2100.3
"""
    sends = {"300ms": "ab", "400ms": "cd", "500ms": "ef", "1s": "gh", "1050ms": "i", "2s": "jkl"}
    passed(
        python(
            tmp_path, RAW + code, scenario="\n".join(f'at {at}: send vehicle "{text}"' for at, text in sends.items())
        )
    )


@pytest.mark.slow
def test_a_write_takes_the_time_of_what_the_buffer_cannot_hold(tmp_path):
    code = """
assert (os.write(fd, bytes(4096)), ms()) == (4096, 0)
termios.tcdrain(fd)
assert ms() == 409.6
assert (os.write(fd, bytes(5096)), ms()) == (5096, 509.6)
port.reset_output_buffer()
port.flush()
assert ms() < 512
os.set_blocking(fd, False)
assert os.write(fd, bytes(9999)) == 4096 and failure(os.write, fd, b"x") == "EAGAIN"
port.write(bytes(1000) + b"END")
assert 610 < ms() < 615
"""
    passed(python(tmp_path, RAW + code, "--strict", scenario='expect heard vehicle "END" within 2s'))


@pytest.mark.slow
def test_a_thread_that_drains_does_not_wake_one_that_reads(tmp_path):
    code = """
import threading
got = []
reader = threading.Thread(target=lambda: got.append((port.read(2), ms())))
reader.start()
port.write(bytes(500))
port.flush()
assert ms() == 50
reader.join()
assert got == [(b"ok", 100.2)]
"""
    passed(python(tmp_path, RAW + code, scenario='at 100ms: send vehicle "ok"'))


@pytest.mark.slow
def test_xoff_holds_the_output(tmp_path):
    code = "port.xonxoff = True; time.sleep(0.01); port.write(b'held'); port.flush(); assert 100 < ms() < 103"
    scenario = """
    at 1ms: send vehicle 13
    never heard vehicle "h" for 99ms
    at 100ms: send vehicle 11
    expect heard vehicle "held" within 1ms"""
    passed(python(tmp_path, RAW + code, scenario=scenario))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ("115200", "115200 baud 8N1"),
        ("100_000, parity='E'", "100000 baud 8E1"),
        ("100_000, bytesize=7", "100000 baud 7N1"),
    ],
)
def test_a_wrong_format_fails(tmp_path, settings, said):
    done = python(tmp_path, f"import serial; serial.Serial('/dev/ttyS1', {settings}).write(b'hello')", "--strict")
    assert done.returncode == 1 and f"the host is set to {said}, and the line is 100000 baud 8N1" in done.stderr


@pytest.mark.slow
def test_a_port_that_nobody_has_set_up_is_cooked_and_at_9600_baud(host):
    settings = host.out("stty", "-F", "/dev/ttyS1", "-a").split()
    assert settings[:2] == ["speed", "9600"] and {"icanon", "echo", "icrnl", "onlcr", "ixon", "clocal"} <= set(settings)
    host.run("sh", "-c", "echo hello > /dev/ttyS1")
    assert rules(host.board) == ["serial-format"]


@pytest.mark.slow
def test_a_shell_script_keeps_its_settings_between_opens(tmp_path):
    (tmp_path / "slow.toml").write_text(
        'include = "pico"\n[serial.pc]\nnode = "/dev/serial/by-id/usb-pc"\nbaud = 19200'
    )
    (tmp_path / "pc.scenario").write_text(
        'version 2\nat 1s: send pc "DIX\\x7fM 30\\r"\nexpect heard pc "<DIM 30>\\r\\n" within 1s'
    )
    script = 'stty -F $0 19200 -echo; read line < $0; echo "<$line>" > $0'
    options = ("--clock", "program", "--strict", "--scenario", tmp_path / "pc.scenario")
    passed(shell("run", tmp_path / "slow.toml", *options, "--", "sh", "-c", script, "/dev/serial/by-id/usb-pc"))


@pytest.mark.slow
def test_input_that_is_never_read_is_lost_with_a_warning(tmp_path):
    scenario = "\n".join(f'at {at}s: send vehicle "{"x" * 900}"' for at in range(1, 75))
    done = passed(python(tmp_path, RAW + "time.sleep(80); assert port.in_waiting == 65536", scenario=scenario))
    assert "the tty's buffer was full, and input was lost" in done.stderr


@pytest.mark.slow
def test_a_read_that_nothing_will_answer_is_told(tmp_path):
    done = python(tmp_path, RAW + "read(1, 1, 0)")
    assert done.returncode == 1 and "waits for /dev/ttyS1" in done.stderr


ECHO = """
#include <stdio.h>
int main(void) {
    char line[80];
    printf("READY\\n> ");
    while (fgets(line, 80, stdin) && *line != 'q')
        printf("GOT %s> ", line);
}
"""
DIALOGUE = """
expect heard vehicle "READY\\n> " within 50s
send vehicle "DIM 30\\n"
expect heard vehicle "GOT DIM 30\\n> " within 50s
send vehicle "q\\n"
"""


@pytest.mark.slow
@pytest.mark.parametrize(("linking", "clock"), [("-pie", "real"), ("-static", "real"), ("-pie", "program")])
def test_stdio_is_line_buffered_as_on_a_terminal(tmp_path, write, linking, clock):
    program = built(write("echo.c", ECHO), tmp_path, "cc", linking)
    done = passed(
        run(tmp_path, "--clock", clock, "--strict", "--no-stdin", "--", program, scenario=DIALOGUE, serial="stdio")
    )
    assert done.stdout == ""


@pytest.mark.slow
def test_stdio_for_python_on_a_served_board(tmp_path):
    code = "print('READY'); print('GOT', input()); input()"
    with (
        hosting(vehicle_board(tmp_path, "stdio"), nodes=False, clock="real", watch=False) as host,
        host.started(
            sys.executable,
            "-m",
            "dlpemu",
            "run",
            "--connect",
            host.env["DLPEMU_CONNECT"],
            "--",
            sys.executable,
            "-c",
            code,
        ) as process,
    ):
        for heard in ("READY\n", "GOT DIM 30\n"):
            host.board.hear("vehicle", heard, timeout=f"{PATIENCE}s")
            host.board.send("vehicle", "DIM 30\n")
        assert process.wait(PATIENCE) == 0


def test_stdio_is_refused_without_nodes(tmp_path):
    done = run(tmp_path, "--no-nodes", "--", "true", serial="stdio")
    assert done.returncode == 1 and done.stderr.count("\n") == 1 and "--no-nodes" in done.stderr


@pytest.mark.slow
def test_bench_signals_are_gpio_lines_in_both_directions(tmp_path):
    code = """
    import gpiod, time
    from gpiod.line import Direction, Edge, Value
    ignition, lamp = gpiod.LineSettings(edge_detection=Edge.RISING), gpiod.LineSettings(Direction.OUTPUT)
    with gpiod.request_lines("/dev/gpiochip1", {"bench.IGN": ignition, "bench.LAMP": lamp}) as lines:
        assert lines.read_edge_events()[0].timestamp_ns == 1_000_250_000_000
        time.sleep(0.02)
        lines.set_value("bench.LAMP", Value.ACTIVE)
        time.sleep(1)
    """
    scenario = "at 250ms: set bench.IGN high\nnever bench.LAMP high for 19ms\nexpect bench.LAMP high within 21ms"
    passed(python(tmp_path, code, "--strict", scenario=scenario))


@pytest.mark.slow
@pytest.mark.parametrize(("echo", "said"), [("|= termios.ECHO", "forbid tty-echo: vehicle"), ("&= -1", "DIM")])
def test_an_echo_is_no_silent_stand_in_for_a_reply(tmp_path, echo, said):
    deaf = f"mode = termios.tcgetattr(fd); mode[3] {echo}; termios.tcsetattr(fd, termios.TCSANOW, mode); time.sleep(2)"
    steps = 'forbid tty-echo\nat 1s: send vehicle "DIM"\nexpect heard vehicle "DIM" within 100ms'
    done = python(tmp_path, RAW + deaf, scenario=steps)
    assert done.returncode == 1 and any("failed" in line and said in line for line in done.stderr.splitlines())
