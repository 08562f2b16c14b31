"""Runs that must not pass: cancelled ones, hosts that end badly or do nothing, and checks that could not fail."""

import signal
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from dlpemu.common.errors import DlpemuError
from dlpemu.host.bridges.launch import Ending, Why
from hosts import built, has_nodes
from refereeing import failures, judge, verdict
from support import DLPEMU, PATIENCE, needs, shell

pytestmark = has_nodes

MS = 1_000_000
GREEN = '<testsuites><testsuite tests="1" failures="0"><testcase name="earlier"/></testsuite></testsuites>'
TOUCH = "od -N1 /dev/spidev2.0 >/dev/null"


def is_red(path):
    return not path.exists() or "<failure" in path.read_text()


@pytest.mark.parametrize(("options", "code"), [(["--strict"], 1), ([], 0)])
def test_a_cancelled_run_fails_but_a_plain_one_keeps_its_exit_code(tmp_path, options, code):
    script = f"trap 'exit 0' TERM; {TOUCH}; echo; while :; do read line; done"
    words = [*DLPEMU, "run", "pico", "--until", "10h", *options, "--junit", tmp_path / "j", "--", "bash", "-c", script]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as run:
        run.stdout.readline()
        run.send_signal(signal.SIGTERM)
        assert run.wait(PATIENCE) == code
        assert b"FAILED" in run.stderr.read()
    assert "cancelled by SIGTERM" in ElementTree.parse(tmp_path / "j").findtext("testsuite/testcase/failure")


def test_only_listed_endings_pass():
    passing = {why for why in Why if not Ending(why, 0).failure}
    assert passing == {Why.EXITED, Why.UNTIL, Why.SCENARIO, Why.STOPPED, Why.FROZEN, Why.UNPOWERED}


@pytest.mark.parametrize(
    ("mode", "rule"),
    [("exits_with_3", "unclean-exit"), ("ignores_sigterm", "unclean-exit"), ("untouched", "untouched")],
)
def test_a_new_rule_fails_only_a_strict_run_and_can_be_allowed(keeper, mode, rule):
    def run(*options):
        return shell("run", "pico", "--clock", "program", "--until", "50ms", *options, "--", *keeper(mode))

    strict = run("--strict")
    assert (strict.returncode, f"no violations: {rule}" in strict.stderr) == (1, True)
    assert (run().returncode, run("--strict", "--allow", rule).returncode) == (0, 0)


def test_allow_takes_only_rules():
    done = shell("run", "pico", "--allow", "untuched", "--", "true")
    assert done.returncode == 1 and "--allow: unknown rule 'untuched'; did you mean untouched" in done.stderr


@pytest.mark.slow
@needs("cc")
def test_a_use_after_free_in_the_shutdown(write, tmp_path):
    source = """
        #include <fcntl.h>
        #include <signal.h>
        #include <stdlib.h>
        #include <unistd.h>
        static void wake(int number) { (void)number; }
        int main(void) {
            char *volatile reply = malloc(2);
            signal(SIGTERM, wake);
            if (read(open("/dev/spidev2.0", O_RDWR), reply, 2) == 2) pause();
            free(reply);
            return reply[1] == 1;
        }"""
    program = built(write("late.c", source), tmp_path, "cc", "-w", "-fsanitize=address")
    done = shell("run", "pico", "--clock", "program", "--until", "1s", "--strict", "--", program)
    assert done.returncode == 1 and "heap-use-after-free" in done.stderr and "exited with 1 when" in done.stderr


@pytest.mark.parametrize(
    "words",
    [
        "run pico --junit out/junit.xml --until soon -- true",
        "run pico --junit=out/junit.xml --no-such-option -- true",
        "run pico --junit out/junit.xml --scenario missing.scenario -- true",
        "run pico --junit out/junit.xml true",
        "test --junit out/junit.xml",
        "campaign missing.scenario --out out -- true",
        "campaign missing.scenario --out out --shard 3/2 -- true",
        "merge missing --out out",
        "merge --out out",
    ],
)
def test_no_earlier_result_outlives_a_refusal(tmp_path, words):
    (tmp_path / "out").mkdir()
    for name in ("junit.xml", "report.html"):
        (tmp_path / "out" / name).write_text(GREEN)
    assert shell(*words.split(), cwd=tmp_path).returncode
    assert is_red(tmp_path / "out/junit.xml") and ("--out" in words) != (tmp_path / "out/report.html").exists()


@pytest.mark.parametrize(
    "words",
    ["run pico --junit out/junit.xml --scenario gone.scenario -- true", "campaign gone.scenario --out out -- true"],
)
def test_the_junit_of_a_refusal_gives_its_cause(tmp_path, words):
    assert shell(*words.split(), cwd=tmp_path).returncode
    assert "gone.scenario" in (tmp_path / "out/junit.xml").read_text()


def test_nor_a_full_disk(write, tmp_path):
    """With no room for a byte, every write fails as it does there."""
    write("junit.xml", GREEN)
    script = 'ulimit -f 0; trap "" XFSZ; exec "$@"'
    words = ["sh", "-c", script, "-", *DLPEMU, "test", "pico-overheat", "--junit", "junit.xml"]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 1 and "cannot write junit.xml" in done.stderr and is_red(tmp_path / "junit.xml")


def test_a_junit_on_standard_output_does_not_empty_the_file_behind_it(tmp_path):
    with open(tmp_path / "log", "a") as log:
        print("before", file=log, flush=True)
        subprocess.run([sys.executable, "-c", KEEPS], stdout=log, check=True, timeout=PATIENCE)
    assert (tmp_path / "log").read_text() == "before\n"


KEEPS = "import pathlib, dlpemu.common.files as files; files.remove_stale(pathlib.Path('/dev/stdout'))"
IDAC = "dlpa3000.SW1_IDAC"


def writes(*times_and_values, ends="200ms"):
    def host(board):
        start = board.time
        for ms, value in [(0, 9), *times_and_values]:
            board.advance(max(0.0, start + ms / 1000 - board.time))
            board.poke(IDAC, value)
        board.advance(ends)

    return host


@pytest.mark.parametrize(
    ("host", "held_ms", "failure"),
    [
        (writes(), 0, ""),
        (writes((10, 0), (40, 9)), 39, ""),
        (writes((10, 0), (20, 9), (30, 0), (70, 9)), 69, ""),
        (writes((110, 0)), 0, ""),
        (writes((10, 0)), None, "after 100 ms it is 0"),
        (writes((10, 0), (20, 9), (30, 0)), None, "it came true again, but after 100 ms it is 0"),
        (writes((10, 0), ends="1ms"), None, "after 100 ms it is 0"),
    ],
)
@pytest.mark.parametrize("fault", ["inject dlpa3000.overheat; clear", "set dlpa3000.temperature 30 for 1ms"])
def test_a_check_that_was_true_when_the_fault_came(fault, host, held_ms, failure):
    result = verdict("pico", f"after 1ms; {fault}; expect {IDAC} 9 within 100ms", host)
    check = result.steps[-1]
    assert failure in result.checks[0].message and result.passed == (not failure)
    if result.passed:
        assert round((check.held_at - check.began) / MS) == held_ms


def test_the_next_step_follows_the_recovery_at_once_and_ends_its_watch():
    text = f"after 1ms; set dlpa3000.temperature 30 for 1ms; expect {IDAC} 9 within 100ms; expect {IDAC} 5 within 11ms"
    assert failures(judge("pico", text, writes((10, 0), (20, 9), (30, 5)))) == []


def test_wait_is_still_met_at_once():
    text = f"after 1ms; set dlpa3000.temperature 30 for 1ms; wait {IDAC} 9 within 100ms"
    assert failures(judge("pico", text, writes((10, 0)))) == []


def test_a_run_that_ends_with_the_fault_still_on_has_not_shown_recovery(keeper, write):
    scenario = write("s", "after 40ms; set dlpa3000.temperature 30 for 1s; expect dlpa3000.DMD_EN 1 within 2s")
    done = shell("run", "pico", "--clock", "program", "--until", "50ms", "--scenario", scenario, "--", *keeper("good"))
    assert done.returncode == 1 and "give a later --until" in done.stderr


def test_the_work_for_sent_steps_grows_with_their_number(monkeypatch):
    from dlpemu.host.runs.scenarios.sent import SentWrite

    looks, match = [], SentWrite._matches
    monkeypatch.setattr(SentWrite, "_matches", lambda self, heard: looks.append(1) or match(self, heard))

    def host(board):
        for value in range(400):
            board.poke("dlpa3000.0x04", value % 256)

    text = "\n".join(f"expect sent dlpa3000 0x04 {value % 256}" for value in range(400))
    assert failures(judge("pico", text, host)) == [] and len(looks) < 5 * 400


@pytest.mark.parametrize(("options", "passes"), [({}, True), ({"until": 10**9}, False)])
def test_a_host_that_recovers_and_then_quits_passes_only_if_it_was_meant_to_exit(options, passes):
    text = f"after 1ms; set dlpa3000.temperature 30 for 1ms; expect {IDAC} 9 within 100ms"
    assert verdict("pico", text, writes((10, 0), (20, 9), (30, 0), ends="1ms"), **options).passed == passes


def test_checking_the_same_again_does_not_end_the_watch():
    text = f"after 1ms; set dlpa3000.temperature 30 for 1ms; expect {IDAC} 9 within 100ms; expect {IDAC} 9"
    assert not verdict("pico", text, writes((10, 0), (20, 9), (30, 0))).passed


@pytest.mark.parametrize(("relapses", "passes"), [(2, True), (3, False)])
def test_a_host_that_restarts_in_a_loop_has_not_recovered(relapses, passes):
    text = f"after 1ms; set dlpa3000.temperature 30 for 1ms; expect {IDAC} 9 within 100ms"
    flickers = [(10 + 5 * turn, 9 * (turn % 2)) for turn in range(2 * relapses + 2)]
    assert verdict("pico", text, writes(*flickers)).passed == passes


@pytest.mark.parametrize("step", [f"expect {IDAC} 0 within 1s", f"when {IDAC} 0", "expect sent dlpa3000 SW1_IDAC=0"])
def test_the_shutdown_at_until_meets_only_the_steps_after_at_exit(step):
    def result(written_at, before="after 1ms"):
        return judge("pico", f"{before}; {step}", writes((written_at, 0)), until=50 * MS)

    assert failures(result(49)) == [] == failures(result(51, "after 1ms; at exit"))
    assert "only once --until had made the program shut down" in failures(result(51))[0]


@pytest.mark.parametrize("event", ["sent dlpa3000 ENABLE", "heard body 100"])
def test_never_is_refused_where_no_host_is_left_to_break_it(event):
    with pytest.raises(DlpemuError, match="put it before `at exit`"):
        verdict("pico", f"at exit; never {event}", writes())
