"""What fails a run, and what its report says."""

import sys
from xml.etree import ElementTree

import pytest

from dlpc230_frames import Host, frame
from dlpemu.common.errors import DlpemuError
from dlpemu.host.testing.junit import junit
from refereeing import failures, judge, verdict
from support import on_linux, shell

MS = 1_000_000


def lives_10ms(board):
    board.advance("10ms")


UNMET = [
    "after 11ms: inject dlpa3000.overheat",
    "at 1s",
    "set dlpa3000.PROJ_ON 0; when dlpa3000.RESET_Z low",
    "set dlpa3000.PROJ_ON 0; when dlpa3000.RESET_Z low within 1s",
    "expect dlpa3000.RESET_Z high for 11ms",
    "set dlpa3000.PROJ_ON 0; expect dlpa3000.RESET_Z low within 1s; clear",
    "inject dlpa3000.spi.cut nth=5",
    "inject dlpa3000.spi.flip for 1ms",
]


@pytest.mark.parametrize("text", UNMET)
def test_an_unmet_step_fails_in_version_2_and_warns_in_version_1(text):
    new, old = (judge("pico", text, lives_10ms, version) for version in (2, 1))
    assert (len(failures(new)), new["warnings"]) == (1, [])
    assert old["passed"] and "in version 2 that fails" in old["warnings"][0]


def test_version_1_calls_no_step_skipped_that_it_played():
    report = judge("pico", "after 1h; set dlpa3000.temperature 90; expect dlpa3000.temperature 90", lives_10ms, 1)
    assert [check["result"] for check in report["checks"]] == ["passed"]


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    "text",
    [
        "after 10ms: inject dlpa3000.overheat for 1s",
        "expect dlpa3000.RESET_Z high for 10ms",
        "set dlpa3000.PROJ_ON 0; expect dlpa3000.RESET_Z low within 1s",
        "at exit; after 1s; set dlpa3000.PROJ_ON 0; when dlpa3000.RESET_Z low",
        "at exit; poke dlpa3000.SW1_IDAC 9; expect dlpa3000.SW1_IDAC 9",
    ],
)
def test_steps_that_are_met(text, version):
    report = judge("pico", text, lives_10ms, version)
    assert (failures(report), report["warnings"]) == ([], [])


def test_at_exit_sees_what_the_program_left():
    def host(board):
        board.advance("1s")
        board.poke("dlpa3000.SW1_IDAC", 9)

    assert [judge("pico", f"at exit: expect dlpa3000.SW1_IDAC {n}", host)["passed"] for n in (9, 0)] == [True, False]


def test_the_failure_is_told_at_its_instant_and_each_step_is_timed():
    told = []
    text = "after 2ms\nexpect dlpa3000.RESET_Z low within 3ms\nexpect dlpa3000.INT_Z 1"
    steps = judge("pico", text, lives_10ms, on_failure=told.append)["steps"]
    start = steps[0]["began"]
    assert told == [5 * MS]
    assert [(s["line"], s["began"] - start, s["ended"] - start) for s in steps] == [(1, 0, 2 * MS), (2, 2 * MS, 5 * MS)]
    judge("pico", "expect dlpa3000.RESET_Z low", lives_10ms, on_failure=told.append)
    assert told[1:] == [0]


def shows_a_picture(board):
    Host(board).send(frame(0x03, 1, 1), wait="1s")


def shows_a_picture_and_powers_down(board):
    shows_a_picture(board)
    board.set("tps99000.PROJ_ON", "low")
    board.advance("1s")


def test_a_warning_fails_only_if_it_is_forbidden():
    assert judge("hud", "at exit: expect warning left-running", shows_a_picture)["passed"]
    assert judge("hud", "forbid left-running", shows_a_picture_and_powers_down)["passed"]
    assert failures(judge("hud", "forbid Left_Running", shows_a_picture))[0].startswith("forbid left-running: ")


@pytest.mark.parametrize("end", ["", "at exit"])
def test_with_no_program_the_scenario_ends_as_one(end):
    text = f"forbid left-running; cmd dlpc230 operating_mode mode=display; after 1s; {end}"
    assert not judge("hud", text)["passed"]


def test_a_violation_can_be_forbidden():
    assert not judge("pico", "forbid read-only; poke dlpa3000.0x0C 1")["passed"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("\nforbid left-runing", "s:2: unknown rule 'left-runing'; did you mean left-running"),
        ("after 1s\nallow wrong-mod", "s:2: unknown rule 'wrong-mod'; did you mean wrong-mode"),
        ("expect violation wrong-mod", "s:1: unknown rule"),
        ("expect violation left-running", "left-running is a warning, not a violation"),
        ("sweep dlpc230.*", "s:1: .* `dlpemu campaign`"),
    ],
)
def test_what_is_refused_before_anything_runs(text, cause):
    with pytest.raises(DlpemuError, match=cause):
        judge("hud", text)


def test_version_1_may_still_allow_a_rule_that_does_not_exist():
    report = judge("hud", "allow wrong-mod; after 1ms", version=1)
    assert report["passed"] and "did you mean wrong-mode" in report["warnings"][0]


def lead_up(report):
    return next(finding for finding in report["findings"] if finding["kind"] == "violation")["transactions"]


def test_the_transactions_before_a_violation():
    def host(board):
        controller = Host(board)
        for tag in range(1, 21):
            controller.spi.transfer(frame(0xC0, tag) + bytes(5))
        controller.send(frame(0x07, 0x21))
        controller.send(frame(0x50, 0x22, 7, 0))

    polls, command = lead_up(judge("hud", "at exit", host))
    assert "read_short_status" in polls and "20 times" in polls
    assert "prepare_source_change (tag 21h)" in command


@pytest.mark.parametrize(("hz", "culprit"), [(1_000_000, "8C 01"), (99_000_000, "0C 00")])
def test_they_end_with_the_frame_that_was_under_way(hz, culprit):
    def host(board):
        board.peek("dlpa3000.CHIP_ID")
        spi = board.spi("dlpa3000.spi")
        spi.configure(mode=0, hz=hz)
        spi.transfer(bytes.fromhex(culprit))
        spi.transfer(bytes.fromhex("01 00"))

    before, last = lead_up(judge("pico", "at exit", host))
    assert "CHIP_ID" in before and "MAIN_STATUS" in last


def test_each_junit_case_holds_the_reason_and_the_findings():
    report = verdict("pico", "poke dlpa3000.0x0C 1; expect dlpa3000.RESET_Z high; expect dlpa3000.RESET_Z low")
    passed, failed = ElementTree.fromstring(junit([report])).iter("testcase")
    assert "it is 1" in failed.findtext("failure")
    for body in (passed.findtext("system-out"), failed.findtext("failure")):
        assert "read-only" in body and "write MAIN_STATUS=0x01" in body


@on_linux
@pytest.mark.parametrize(
    ("option", "script", "code", "words"),
    [("--strict", "exit 3", 3, "it exited with 3"), ("--quiet", "kill -SEGV $$", 139, "it crashed with SIGSEGV")],
)
def test_how_the_program_ended(tmp_path, option, script, code, words):
    result = shell("run", "pico", "--no-nodes", option, "--junit", "j", "--", "sh", "-c", script, cwd=tmp_path)
    assert (result.returncode, "FAILED" in result.stderr, words in result.stderr) == (code, True, True)
    assert words in ElementTree.parse(tmp_path / "j").findtext("testsuite/testcase/failure")


@pytest.mark.parametrize("within", ["", "within 5ms"])
def test_a_failed_scenario_ends_the_program(write, within):
    path = write("s.scenario", f"board pico; expect dlpa3000.RESET_Z low {within}")
    result = shell("run", "--no-nodes", "--scenario", path, "--", sys.executable, "-c", "import time; time.sleep(600)")
    assert (result.returncode, "it was ended when the scenario failed" in result.stderr) == (1, True), result.stderr


def test_run_and_test_refuse_a_sweep(write):
    path = write("s.scenario", "version 2; board hud; sweep dlpc230.*")
    for result in (shell("test", path), shell("run", "--no-nodes", "--scenario", path, "--", "echo", "started")):
        assert (result.returncode, result.stdout, "dlpemu campaign" in result.stderr) == (1, "", True)
