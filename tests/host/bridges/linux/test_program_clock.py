"""--clock program: every way to wait, in several languages; and the ways in which a run ends."""

import os
import socket
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from dlpemu.common.errors import DlpemuError
from dlpemu.host import connect
from hosts import GPIOD, built, has_nodes
from support import DLPEMU, PATIENCE, needs, shell

pytestmark = [*has_nodes, pytest.mark.dlpemu("pico"), pytest.mark.dlpemu_allow("untouched", "unclean-exit")]

HERE = Path(__file__).parent


@pytest.fixture
def out(dlp_server):
    def run(*command, **options):
        done = dlp_server.run(command, clock="program", timeout=PATIENCE, **options)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    return run


@pytest.fixture
def python(out):
    return lambda code, **options: out(sys.executable, "-c", textwrap.dedent(code), **options)


@pytest.mark.parametrize("linking", ["-pie", "-static"])
def test_every_wait_of_a_c_program_takes_exactly_its_time(out, tmp_path, linking):
    assert out(built(HERE / "waits.c", tmp_path, "cc", "-pthread", linking)) == "done"


@pytest.mark.slow
def test_every_wait_prints_the_same_as_on_linux(out, tmp_path):
    program = built(HERE / "like_linux.c", tmp_path, "cc", "-Wall", "-Wextra", "-Werror", "-pthread")
    on_linux = subprocess.run([program], capture_output=True, text=True, timeout=PATIENCE).stdout.splitlines()
    assert on_linux[-1] == "done"
    assert out(program, env=os.environ | {"EXACT": "1"}).splitlines() == on_linux


@pytest.mark.parametrize(
    ("call", "note"),
    [
        ("signal.setitimer(signal.ITIMER_PROF, 99)", "follows the CPU time"),
        ("libc.timer_create(time.CLOCK_THREAD_CPUTIME_ID, None, room)", "follows the CPU time"),
        ("socket.socketpair()[0].setsockopt(socket.SOL_SOCKET, 29, 1)", "time stamps follow the wall clock"),
        ("libc.recvmmsg(-1, room, 1, 0, room)", "recvmmsg follows the wall clock"),
        ("libc.adjtimex(room)", "adjtimex reads the wall clock"),
        ("assert libc.clock_settime(time.CLOCK_MONOTONIC, room) and ctypes.get_errno() == 1", "cannot be set"),
    ],
)
def test_a_time_that_cannot_be_the_boards_is_told_once(python, capfd, call, note):
    prelude = "import ctypes, signal, socket, time\nlibc = ctypes.CDLL(None, use_errno=True)\n"
    python(f"{prelude}room = ctypes.create_string_buffer(999)\n{call}\n{call}")
    assert capfd.readouterr().err.count(note) == 1


def test_a_loop_on_a_sockets_timeout_makes_its_rounds(python):
    code = """
        import socket, struct
        bus = socket.socket(type=socket.SOCK_DGRAM)
        bus.bind(("127.0.0.1", 0))
        bus.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", 0, 100_000))
        while True:
            try:
                bus.recv(8)
            except BlockingIOError:
                print(end=".", flush=True)
    """
    assert python(code, until="2.05s") == "." * 20


def test_another_client_can_move_time_while_the_program_waits_for_input(dlp_server):
    ours, its = socket.socketpair()

    def advance_and_type():
        with ours:
            ours.recv(9)
            with connect(dlp_server.address) as board:
                board.advance("1min")
            ours.send(b"\n")

    with its, ThreadPoolExecutor() as pool:
        pool.submit(advance_and_type)
        script = "echo ready >&0; read line; date -u +%T"
        done = dlp_server.run(["sh", "-c", script], clock="program", stdin=its, timeout=PATIENCE)
    assert done.stdout == "00:01:00\n"


@needs("c++")
def test_cpp(out, write, tmp_path):
    source = """
        #include <future>
        #include <cstdio>
        #include <thread>
        using namespace std::chrono_literals;
        int main() {
            auto start = std::chrono::steady_clock::now();
            auto later = std::async(std::launch::async, [] { std::this_thread::sleep_for(70s); });
            int rounds = 1;
            while (later.wait_for(30s) == std::future_status::timeout) rounds++;
            std::printf("%d %ld", rounds, (long)((std::chrono::steady_clock::now() - start) / 1ns));
        }
    """
    assert out(built(write("host.cpp", source), tmp_path, "c++", "-pthread")) == "3 70000000000"


def test_python_with_threads_and_asyncio(python):
    code = """
        import asyncio, threading, time
        event = threading.Event()
        threading.Timer(20, event.set).start()
        assert not event.wait(3) and event.wait(100)
        async def both():
            await asyncio.gather(asyncio.sleep(50), asyncio.to_thread(time.sleep, 53))
        asyncio.run(both())
        print(round(time.monotonic() - 1000, 3))
    """
    assert python(code) == "73.0"


@needs("go")
def test_go(out, tmp_path):
    assert out(built(HERE / "host.go", tmp_path)) == "73"


@needs("node")
def test_node(out):
    code = "let n = 0; const t = setInterval(() => ++n < 73 || (clearInterval(t), console.log(new Date())), 1000)"
    assert out("node", "-e", code).startswith("2025-01-01T00:01:13.0")


@pytest.mark.parametrize("waiting", ["reset.wait_edge_events(10)", "os.read(reset.fd, 48)"])
def test_an_edge_wakes_its_waiter_at_its_own_time(python, waiting):
    """RESET_Z falls 35 ms after PROJ_ON (DLPA3000 data sheet)."""
    code = f"""
import os, time
reset = request("RESET_Z", edge_detection=Edge.FALLING)
request("PROJ_ON", direction=Direction.OUTPUT)
{waiting}
print(time.monotonic_ns(), reset.wait_edge_events(0) and reset.read_edge_events()[0].timestamp_ns)
"""
    assert python(GPIOD + code) == f"1000035000000 {'1000035000000' if 'wait' in waiting else False}"


def test_a_spin_on_a_line_ends_when_the_line_changes(python):
    code = """
import time
reset = request("RESET_Z")
request("PROJ_ON", direction=Direction.OUTPUT)
while reset.get_values() == [Value.ACTIVE]:
    pass
print(time.monotonic() - 1000)
"""
    assert 0.035 <= float(python(GPIOD + code)) <= 0.035 * 1.02


@pytest.mark.dlpemu("hud", cold=True)
def test_a_spin_on_short_status_ends(python):
    code = """
        import periphery
        spi = periphery.SPI("/dev/spidev0.0", 0, 1e5)
        periphery.GPIO("/dev/gpiochip0", 0, "high")
        while (state := spi.transfer(bytes.fromhex("C07B0093 0000000000"))[4]) == 0xFF or not state & 1:
            pass
        print(hex(state))
    """
    assert python(code) == "0x41"


def test_the_board_over_tcp_and_a_pty(python, dlp_server):
    code = f"""
        import socket, threading, time
        from dlpemu.host import connect
        for address in (None, {dlp_server.ptys["dlpa3000.spi"]!r}):
            with connect(address) as board:
                start = time.monotonic()
                assert [board.get("dlpa3000.RESET_Z") for _ in range(50)] == [1] * 50 and time.monotonic() == start
        slow = socket.create_connection(("127.0.0.1", {dlp_server.ports["dlpa3000.spi"].split(":")[1]}), timeout=0.001)
        for _ in range(50):  # Nagle's algorithm holds the second part back
            slow.send(b"\\x01\\x00"), slow.send(b"\\x02\\x00\\x00")
            assert slow.recv(5)[4] == 0xD3
        start = time.monotonic()
        threading.Timer(40, lambda: connect().set("dlpa3000.PROJ_ON", 0)).start()
        board = connect()
        board.advance("39s")
        board.wait("dlpa3000.RESET_Z", 0, timeout="1min")
        print(round(time.monotonic() - start, 4))
    """
    assert python(code) == "40.035"


@pytest.mark.dlpemu("hud")
def test_a_cheetah_script(python):
    code = "import cheetah_py as ch, time; ch.ch_open(0); ch.ch_sleep_ms(90000); print(time.monotonic())"
    assert python(code) == "1090.0"


def test_a_shell_script_and_a_scenario(write):
    scenario = write("late.scenario", "board pico\nat 1min: set dlpa3000.CH_SEL_0 1")
    script = 'sleep 59; "$@" get dlpa3000.CH_SEL_0; "$@" wait dlpa3000.CH_SEL_0 1 --timeout 1h >&2; date -u +%T'
    done = shell("run", "--clock", "program", "--scenario", scenario, "--", "sh", "-c", script, "-", *DLPEMU)
    assert done.stdout == "dlpa3000.CH_SEL_0 = 0 (low)\n00:01:00\n"


def test_a_run_that_nothing_can_wake_says_what_each_thread_waits_for(python):
    code = """
import os, threading
threading.Thread(target=os.read, args=(os.pipe()[0], 1)).start()
threading.Thread(target=threading.Event().wait).start()
request("RESET_Z", edge_detection=Edge.BOTH).wait_edge_events(None)
"""
    with pytest.raises(
        DlpemuError, match=r"nothing can ever wake it: .*for /dev/gpiochip0; .*own pipe.*; .*for a lock"
    ):
        python(GPIOD + code)


def test_waiting_for_input_is_no_deadlock():
    """Its input comes from a process outside it, well after a deadlock would have been called."""
    with subprocess.Popen(["sh", "-c", "sleep 2; echo typed"], stdout=subprocess.PIPE) as typist:
        done = shell("run", "pico", "--clock", "program", "--", "cat", stdin=typist.stdout)
    assert (done.returncode, done.stdout) == (0, "typed\n")


def is_alive(pid):
    status = Path(f"/proc/{pid}/stat")
    return status.exists() and ") Z" not in status.read_text()


@pytest.mark.parametrize("clock", ["program", "real", "manual"])
@pytest.mark.parametrize(("option", "code"), [("--until", 0), ("--timeout", 1)])
@pytest.mark.slow
def test_until_and_timeout_leave_no_process(clock, option, code):
    hang = "while :; do :; done" if option == "--timeout" else f"{' '.join(DLPEMU)} advance 1s >&2; sleep infinity"
    script = f"(setsid sleep infinity > /dev/null 2>&1 & echo $!); {hang}"
    done = shell("run", "pico", "--clock", clock, option, "0.5s", "--", "sh", "-c", script)
    assert done.returncode == code and not is_alive(int(done.stdout)), done.stderr
    assert ("still running after 500 ms" in done.stderr) == (option == "--timeout")


def test_until_gives_a_daemon_time_to_end_and_then_kills_it(python):
    code = """
        import signal, time
        signal.signal(signal.SIGTERM, lambda *_: print("asked at", time.monotonic(), flush=True))
        while True:
            time.sleep(7201 if time.monotonic() < 1001 else 2)
            print(time.monotonic(), flush=True)
    """
    assert python(code, until="2h") == "asked at 8200.0\n8201.0\n8203.0"


def test_a_crash_after_until_is_still_a_crash(dlp_server):
    done = dlp_server.run(["sh", "-c", "trap 'kill -SEGV $$' TERM; sleep 9 & wait"], clock="program", until="1s")
    assert done.returncode == -11


@pytest.mark.slow
def test_a_host_that_polls_on_the_manual_clock_is_told_once():
    code = "import spidev, time; spi = spidev.SpiDev(2, 0)\nfor _ in range(30): spi.xfer2([0, 0]); time.sleep(0.001)"
    for clock, count in (("manual", 1), ("program", 0), ("real", 0)):
        done = shell("run", "pico", "--clock", clock, "--", sys.executable, "-c", code)
        assert (done.returncode, done.stderr.count("--clock program")) == (0, count)


@pytest.mark.parametrize("clock", ["program", "real"])
def test_with_until_a_daemon_may_detach_itself(clock):
    script = "(sleep 0.1; od -An -tx1 -N2 /dev/spidev2.0; kill -ABRT $BASHPID) &"
    done = shell("run", "pico", "--clock", clock, "--until", "30s", "--", "bash", "-c", script)
    assert done.stdout == " 00 d3\n" and done.returncode == 134 and "crashed with SIGABRT" in done.stderr


@pytest.mark.slow
def test_a_daemon_may_wait_for_sigterm_through_a_pipe(python):
    code = """
        import asyncio, signal, time
        async def main():
            stop = asyncio.Event()
            asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stop.set)
            await stop.wait()
        asyncio.run(main())
        print(time.monotonic())
    """
    assert python(code, until="1min") == "1060.0"
    with pytest.raises(DlpemuError, match="its own socket pair"):
        python(code)


@pytest.mark.slow
def test_time_goes_on_beside_a_stopped_process_and_a_loop_on_a_file(out, tmp_path):
    assert out("sh", "-c", "sleep 9 & sleep 1; kill -STOP $!; sleep 20; kill -CONT $!; wait; date -u +%S") == "21"
    assert out("sh", "-c", "(sleep 1; : > flag) & until [ -f flag ]; do :; done; date -u +%S", cwd=tmp_path) == "01"


@pytest.mark.slow
def test_until_ends_a_loop_that_makes_no_call():
    done = shell("run", "pico", "--clock", "program", "--until", "10ms", "--", "sh", "-c", "while :; do :; done")
    assert done.returncode == 0 and "may not repeat" in done.stderr


@pytest.mark.slow
def test_until_ends_a_loop_that_waits_for_a_file(out):
    assert out("sh", "-c", "trap 'date -u +%S; exit' TERM; while [ ! -e /none ]; do :; done", until="7s") == "07"
