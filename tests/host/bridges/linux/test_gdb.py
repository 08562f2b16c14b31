"""--gdb for a Linux program, with the real gdb and the command that dlpemu prints."""

import shlex
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path
from subprocess import PIPE, STDOUT

import pytest

from hosts import built, has_nodes
from support import DLPEMU, PATIENCE, needs, shell

pytestmark = [*has_nodes, needs("gdb"), pytest.mark.slow]

RUN = ["run", "pico", "--clock", "program"]


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    return built(Path(__file__).with_name("debugged.c"), tmp_path_factory.mktemp("gdb"), "cc", "-g", "-pthread")


@contextmanager
def started(command, **options):
    with subprocess.Popen(list(map(str, command)), stdin=PIPE, stdout=PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def debugging(arguments, commands):
    with started([*DLPEMU, *RUN, "--gdb", 0, *arguments], stderr=PIPE) as run:
        printed = shlex.split(run.stderr.readline().removeprefix("dlpemu: waiting for "))
        script = [word for command in commands for word in ("-ex", command)]
        with started([printed[0], "-nx", "-batch", *printed[1:], *script], stderr=STDOUT) as gdb:
            yield run, gdb


def debug(arguments, *commands):
    """What gdb printed, and the run's exit code and report."""
    with debugging(arguments, commands) as (run, gdb):
        session = gdb.communicate(timeout=PATIENCE)[0]
        report = run.communicate(timeout=PATIENCE)[1]
        print(session, report)
        return session, run.returncode, report


def test_a_session_leaves_the_trace_as_it_was(host, tmp_path):
    assert shell(*RUN, "--trace", tmp_path / "plain", "--", host).returncode == 0
    session, code, _ = debug(
        ["--trace", tmp_path / "debugged", "--", host],
        *(
            "stepi",
            "break read_id",
            "continue",
            "monitor time",
            "thread apply all bt",
            "shell sleep 0.2",
            "monitor time",
        ),
        *("finish", "print half(5)", "continue", "bt", "next", "next", "delete", "thread 1"),
        *("tbreak debugged.c:46", "continue", "print/x id", "next", "next", "next", "step"),
        *("set breakpoint pending on", "break in_child", "break cbrt", "continue", "info sharedlibrary", "continue"),
    )
    assert session.count("board time 0.020000 s") == 2  # 10 ms for the board to start, and 10 ms of sleep
    assert "in poll_chip (" in session and "Value returned is $1 = 211" in session and "$2 = 2.5" in session
    assert "$3 = 0xd3" in session and "cbrt" in session.partition("Detaching after vfork")[2] and "libm.so" in session
    assert "exited normally" in session and "warning: unable" not in session and code == 0
    assert (tmp_path / "debugged").read_text() == (tmp_path / "plain").read_text()


def test_a_watchpoint_steps_through_sleeps_and_transfers(host):
    session, code, _ = debug(["--", host], "tbreak debugged.c:46", "continue", "next", "set can-use-hw-watchpoints 0",
                             "watch rounds", "continue", "continue", "monitor time")  # fmt: skip
    assert "New value = 2" in session and "board time 0.030" in session and code == 0


def test_it_follows_a_child_through_a_shell(host):
    commands = ("set follow-fork-mode child", "set breakpoint pending on", "break in_child", "continue", "bt")
    session, code, _ = debug(["--", "sh", "-c", f"{host}; exit $?"], *commands)
    assert "#0  in_child ()" in session and code == 0


def test_a_failed_check_stops_in_gdb_and_ends_the_run_as_without_it(host, write, tmp_path):
    options = ["--scenario", write("late.scenario", "at 1s: expect dlpa3000.RESET_Z 0")]
    assert shell(*RUN, *options, "--trace", tmp_path / "plain", "--", host, "sleep").returncode == 1
    arguments = [*options, "--trace", tmp_path / "debugged", "--", host, "sleep"]
    session, code, report = debug(arguments, "continue", "bt", "print half(rounds)", "monitor time")
    assert "a check of the scenario failed" in session and "in wait_in_vain ()" in session and "$1 = 1.5" in session
    assert "board time 1.010000 s" in session and code == 1 and "expect dlpa3000.RESET_Z" in report
    assert (tmp_path / "debugged").read_text() == (tmp_path / "plain").read_text()


@pytest.mark.parametrize(
    ("how", "stop", "code", "report"),
    [("crash", "SIGSEGV", 139, "crashed with SIGSEGV"), ("deadlock", "waits for a signal", 1, "nothing can ever wake")],
)
def test_a_crash_and_a_deadlock_stop_in_gdb(host, how, stop, code, report):
    session, actual, actual_report = debug(["--", host, how], "continue", "bt", "continue")
    assert stop in session and "main (count=2" in session and actual == code and report in actual_report


def test_ctrl_c_stops_a_program_that_waits_for_input(host):
    with debugging(["--", host, "input"], ["continue", "bt"]) as (run, gdb):
        while run.stdout.readline() != "reading\n":
            continue
        gdb.send_signal(signal.SIGINT)
        session = gdb.communicate(timeout=PATIENCE)[0]
        assert "received signal SIGINT" in session and "in main (" in session
        run.communicate("\n", timeout=PATIENCE)
        assert run.returncode == 0


def test_the_run_can_be_ended_without_gdb_or_from_it(host):
    with started([*DLPEMU, *RUN, "--gdb", 0, "--", host], stderr=PIPE) as run:
        run.stderr.readline()
        run.terminate()
        assert run.wait(PATIENCE) == 128 + signal.SIGTERM
    assert debug(["--", host], "break read_id", "continue", "kill")[1] == 128 + signal.SIGKILL


def test_another_clock_is_refused(host):
    done = shell("run", "pico", "--gdb", 0, "--", host)
    assert done.returncode == 1 and "--clock program" in done.stderr
