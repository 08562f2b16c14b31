"""`dlpemu run`: the program's exit code and signals, the library's build, and what it refuses."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from dlpemu.common.errors import DlpemuError, StateError
from dlpemu.emulator.boards.loader import load_board
from dlpemu.emulator.server.background import serve_in_background
from dlpemu.host import connect
from dlpemu.host.bridges.environment import environment
from dlpemu.host.bridges.linux import library
from hosts import has_nodes
from support import DLPEMU, PATIENCE, serving, shell

pytestmark = has_nodes

READ_ID = "dd if=/dev/spidev2.0 bs=2 count=1 status=none | od -An -tx1"


def one_line(done, code, text):
    assert (done.returncode, done.stderr.count("\n")) == (code, 1) and text in done.stderr, done.stderr


def test_children_share_a_private_board_and_the_exit_code_comes_back():
    script = f'{READ_ID}; "$@" get dlpa3000.state; cat; exit 42'
    done = shell("run", "pico", "--clock", "manual", "--", "sh", "-c", script, "-", *DLPEMU, input="typed")
    assert (done.returncode, done.stdout, done.stderr) == (42, " 00 d3\ndlpa3000.state = WAIT\ntyped", "")


def test_cold():
    assert shell("run", "--cold", "pico", "--", "sh", "-c", READ_ID).stdout == " ff ff\n"


def test_connect_joins_a_served_board():
    with serving("pico") as server, connect(address := server.addresses["control"]) as board:
        write = ("dd", "of=/dev/spidev2.0", "status=none")
        assert shell("run", "--connect", address, "--", *write, input="\x84\x5a", encoding="latin-1").returncode == 0
        assert board.peek("dlpa3000.0x04") == 0x5A


def test_death_by_signal_is_128_plus_its_number():
    assert shell("run", "pico", "--", "sh", "-c", "kill -PIPE $$").returncode == 128 + signal.SIGPIPE


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGUSR1"])
def test_a_signal_reaches_the_program_while_the_board_is_still_served(name):
    number = signal.Signals[name]
    code = f"""
import os, signal
signal.pthread_sigmask(signal.SIG_BLOCK, [{number}])
print(flush=True)
signal.sigwait([{number}])
os._exit(os.read(os.open("/dev/spidev2.0", os.O_RDWR), 2)[1])
"""
    with subprocess.Popen([*DLPEMU, "run", "pico", "--", sys.executable, "-c", code], stdout=subprocess.PIPE) as run:
        run.stdout.readline()
        run.send_signal(number)
        assert run.wait(PATIENCE) == 0xD3


@pytest.mark.parametrize(
    ("arguments", "code", "text"),
    [
        ("pico true", 2, "after --"),
        ("pico --", 2, "after --"),
        ("pico --connect 127.0.0.1:1 -- true", 2, "BOARD is for a private board"),
        ("--cold --connect 127.0.0.1:1 -- true", 2, "--cold is for a private board"),
        ("--connect 127.0.0.1:1 -- true", 1, "no server at 127.0.0.1:1"),
        ("--connect ./pty -- true", 1, "HOST:PORT"),
        ("pcio -- true", 1, "unknown board"),
        ("pico -- no-such-program", 1, "no such program"),
        ("pico -- ./pyproject.toml", 1, "not executable"),
    ],
)
def test_refusals(arguments, code, text, write):
    one_line(shell("run", *arguments.split(), cwd=write("pyproject.toml", "").parent), code, text)


def test_a_static_program_is_supervised_and_needs_no_compiler(write, tmp_path):
    program = tmp_path / "static"
    source = write("main.c", '#include <unistd.h>\nint main(void) { return access("/dev/spidev2.0", W_OK) + 5; }')
    subprocess.run(["cc", "-static", source, "-o", program], check=True)
    script = write("script", f"#!{program}\n")
    script.chmod(0o755)
    for path in (program, script):
        assert shell("run", "pico", "--", path, env={"CC": "missing"}).returncode == 5
    assert shell("run", "pico", "--no-nodes", "--", program, env={"CC": "missing"}).returncode == 4


@pytest.mark.parametrize(("compiler", "text"), [("missing-cc", "need a C compiler"), ("false", "cannot compile")])
def test_no_working_compiler(tmp_path, compiler, text):
    one_line(shell("run", "pico", "--", "true", env={"CC": compiler, "DLPEMU_CACHE": str(tmp_path)}), 1, text)
    assert list(tmp_path.iterdir()) == []


def test_parallel_first_runs_leave_one_library_that_then_needs_no_compiler(tmp_path):
    def run(**more):
        return shell("run", "pico", "--", "/bin/sh", "-c", "test -c /dev/spidev2.0", env={"DLPEMU_CACHE": cache} | more)

    cache = str(tmp_path)
    with ThreadPoolExecutor() as pool:
        assert [done.returncode for done in pool.map(lambda _: run(), range(2))] == [0, 0]
    assert len(list(tmp_path.rglob("*.so"))) == 1 and len(list(tmp_path.iterdir())) == 2
    assert run(PATH="/nowhere").returncode == 0


def test_a_cache_that_cannot_be_preloaded_gives_way_to_a_private_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("DLPEMU_CACHE", str(tmp_path / "with space"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    spare = tmp_path / f"dlpemu-{os.getuid()}"
    assert library.native().parent.parent == spare
    spare.chmod(0o777)
    with pytest.raises(DlpemuError, match="set DLPEMU_CACHE"):
        library.native()


def test_the_users_own_variables_are_kept_and_nesting_adds_nothing():
    with serving("pico") as server:
        once = environment(server.addresses["control"], base={"LD_PRELOAD": "mine.so", "PYTHONPATH": "lib"})
        assert environment(server.addresses["control"], base=once) == once
    assert once["LD_PRELOAD"].startswith("mine.so:") and once["PYTHONPATH"].endswith(":lib")


def test_an_error_that_stops_a_background_server_is_raised_afterwards():
    def fail():
        raise StateError("the disk is full")

    with closing(load_board("pico")) as circuit:
        circuit.clock.scratch_timer(fail).start(1)
        with (
            pytest.raises(StateError, match="disk is full"),
            serve_in_background(circuit) as server,
            connect(server.addresses["control"]) as board,
            pytest.raises(DlpemuError, match="is closed"),
        ):
            board.advance("1ms")


def test_ctrl_c_at_a_terminal_is_not_sent_a_second_time():
    code = """
import signal
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGTERM])
for _ in range(2):
    print(flush=True)
    number = signal.sigwait([signal.SIGINT, signal.SIGTERM])
raise SystemExit(int(number))
"""
    keyboard, terminal = os.openpty()
    command = ["setsid", "--ctty", *DLPEMU, "run", "pico", "--", sys.executable, "-c", code]
    with subprocess.Popen(command, stdin=terminal, stdout=subprocess.PIPE) as run:
        run.stdout.readline()
        run.send_signal(signal.SIGSTOP)  # so that the program has taken its own before a second could come
        os.waitpid(run.pid, os.WUNTRACED)
        os.write(keyboard, b"\x03")
        run.stdout.readline()
        run.send_signal(signal.SIGCONT)
        run.terminate()
        assert run.wait(PATIENCE) == signal.SIGTERM
    os.close(keyboard)
    os.close(terminal)
