"""Runs and campaigns of a host on the C client, with neither ptrace nor device nodes. .ci/wine runs them too."""

import ctypes
import json
import signal
import subprocess
import sys

import pytest

from dlpemu.common.quoting import for_the_shell
from dlpemu.common.values import SECOND
from dlpemu.host.bridges import processes
from dlpemu.host.bridges.c import export
from dlpemu.host.runs.runner import run
from dlpemu.host.runs.scenarios.parser import parse
from dlpemu.host.runs.spec import RunSpec
from hosts import built
from support import DLPEMU, IS_WINDOWS, PATIENCE, ROOT, WINDOWS_PROGRAMS, needs, shell, with_windows_programs

pytestmark = with_windows_programs if IS_WINDOWS else needs("cc")
on_windows = pytest.mark.skipif(not IS_WINDOWS, reason="runs under .ci/wine")

ANYWHERE = ("--clock", "manual", "--no-nodes")
IN_A_CONSOLE = {"creationflags": subprocess.CREATE_NO_WINDOW} if IS_WINDOWS else {}  # one of its own, and hidden
REACTS = "expect dlpa3000.PROJ_ON low within {}"
PROCESS_ALL_ACCESS = 0x1FFFFF
PRESS_CTRL_C = """
import ctypes, sys
kernel32 = ctypes.WinDLL("kernel32")
assert kernel32.AttachConsole(int(sys.argv[1]))
kernel32.SetConsoleCtrlHandler(None, True)
assert kernel32.GenerateConsoleCtrlEvent(0, 0)
"""


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    if IS_WINDOWS:
        return WINDOWS_PROGRAMS / "portable"  # with no .exe, as people type it
    export(folder := tmp_path_factory.mktemp("portable"), {})
    return built(ROOT / "tests/host/bridges/c/portable.c", folder, "cc", "-Wall", "-Wextra", "-Werror", f"-I{folder}")


def break_as_the_console_does(pid):
    """Stand in for the console, since Wine 8's carries no Ctrl-Break. Windows starts a thread at this routine."""
    kernel32 = ctypes.WinDLL("kernel32")
    process = ctypes.c_void_p(kernel32.OpenProcess(PROCESS_ALL_ACCESS, False, pid))
    event = ctypes.c_void_p(signal.CTRL_BREAK_EVENT)
    return bool(kernel32.CreateRemoteThread(process, None, ctypes.c_size_t(0), kernel32.CtrlRoutine, event, 0, None))


@pytest.fixture
def failures(host, monkeypatch):
    def run_host(mode, *steps, send_break=break_as_the_console_does):
        if IS_WINDOWS:
            monkeypatch.setattr("dlpemu.host.bridges.windows.send_break", send_break)
        scenario = parse("\n".join(["version 2", "board pico", *steps]), "test")
        spec = RunSpec(command=(str(host), mode), scenario=scenario, clock="manual", no_nodes=True, until=SECOND)
        verdict = run(spec)
        return "; ".join([*map(str, verdict.failures), *map(str, verdict.findings)] if not verdict.passed else [])

    return run_host


def test_a_host_is_asked_to_end(failures):
    steps = "at exit", "expect dlpa3000.PROJ_ON low"
    assert failures("good", *steps) == ""
    assert "expect dlpa3000.PROJ_ON low" in failures("rude", *steps)


@pytest.mark.slow
def test_a_host_that_will_not_end_is_killed(failures):
    assert "it ignored the SIGTERM" in failures("deaf", "forbid unclean-exit")


@on_windows
def test_with_no_console_a_host_cannot_be_asked_and_so_is_not_blamed(failures, capsys):
    processes._tell_of_cutting_off.cache_clear()
    assert failures("deaf", "forbid unclean-exit", send_break=lambda _: False) == ""
    assert "its shutdown is not tested" in capsys.readouterr().err


def test_a_crash_is_named(failures):
    assert "it crashed with SIGSEGV" in failures("fragile", "inject dlpa3000.overheat")


def test_a_host_boots_again_after_a_power_loss_and_stands_still_in_a_hang(failures):
    power = "after 100ms", "inject host.power_loss for 50ms", "after 200ms", "expect host.boots 2"
    hang = "inject host.hang for 200ms", "after 60ms", "inject dlpa3000.overheat"
    assert failures("good", *power, *hang, "never dlpa3000.PROJ_ON low for 130ms", REACTS.format("300ms")) == ""


@pytest.mark.slow
def test_no_process_outlives_a_run_that_is_ended():
    """The output ends only when the child, which has inherited it, is gone."""
    parent = "import subprocess, sys; subprocess.run([sys.executable, '-c', sys.argv[1]])"
    child = "import dlpemu.host as host, time; host.connect().advance('2s'); time.sleep(600)"
    done = shell("run", "pico", *ANYWHERE, "--deadline", "1s", "--", sys.executable, "-c", parent, child)
    assert done.returncode == 1 and "it hangs" in done.stderr, done.stderr


@on_windows
@pytest.mark.parametrize("command", ["serve", "run"])
def test_ctrl_c_ends_it_in_good_order(command):
    idle = "import time; print(flush=True); time.sleep(600)"
    rest = ["--port", "0"] if command == "serve" else ["--no-nodes", "--", sys.executable, "-c", idle]
    words = [*DLPEMU, command, "pico", "--clock", "manual", *rest]
    with subprocess.Popen(words, stdout=subprocess.PIPE, **IN_A_CONSOLE) as process:
        try:
            process.stdout.readline()
            keyboard = [sys.executable, "-c", PRESS_CTRL_C, str(process.pid)]
            subprocess.run(keyboard, creationflags=subprocess.DETACHED_PROCESS, check=True, timeout=PATIENCE)
            assert process.wait(PATIENCE) == (0 if command == "serve" else 130)
        finally:
            process.kill()


@on_windows
def test_the_program_clock_is_refused_with_the_other_way(host):
    done = shell("run", "pico", "--clock", "program", "--", host)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1) and "--clock manual, with --no-nodes" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(("mode", "failed"), [("good", 0), ("lazy", 2)])
def test_a_campaign_and_its_printed_command(host, write, tmp_path, mode, failed):
    sweep = "version 2\nboard pico\nsweep dlpa3000.overheat for 60ms within 200ms\n"
    scenario = write("s.scenario", sweep + REACTS.format("100ms"))
    out = tmp_path / "R&D's results"
    options = [*ANYWHERE, "--until", "1s", "--moments", 2, "--jobs", 2, "--out", out]
    done = shell("campaign", scenario, *options, "--", host, mode, **IN_A_CONSOLE)
    assert f"2 runs: {2 - failed} passed, {failed} failed" in done.stdout, done.stderr
    assert done.returncode == bool(failed)
    assert len(json.loads((out / "report.json").read_bytes())["runs"]) == 2
    if failed:
        printed = next(line for line in done.stdout.splitlines() if "dlpemu repeat" in line).strip()
        again = typed(printed.replace("dlpemu", for_the_shell(DLPEMU), 1), tmp_path)
        assert again.returncode == 1 and "PROJ_ON low within 100ms" in again.stderr, again.stderr


def test_the_shell_reads_a_printed_command_back(tmp_path):
    words = ["plain", "", "a b", "C:\\Program Files\\", 'say "a&b"', '\\"', "%PATH%", "a&b|c<d>^(e)", "it's $HOME", "Ω"]
    echo = [sys.executable, "-c", "import json, sys; print(json.dumps(sys.argv[1:]))"]
    assert json.loads(typed(for_the_shell([*echo, *words]), tmp_path).stdout) == words


def typed(command, folder):
    return subprocess.run(command, shell=True, cwd=folder, capture_output=True, encoding="utf-8", timeout=PATIENCE)
