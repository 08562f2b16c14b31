"""Scenarios, alone and beside a program."""

import json
import sys
from xml.etree import ElementTree

import pytest

from dlpemu.host.runs.scenarios.parser import shipped
from support import IS_WINDOWS, ROOT, TRUE, shell

BROWN_OUT = """\
board hud
cmd dlpc230 operating_mode mode=display
once dlpc230.state == DISPLAY, set tps99000.VMAIN 900 mV for 2 ms
expect dlp5532.state PARKED within 1ms  # 86 us to see it, 200 us to park
at 100ms: expect tps99000.VMAIN>1.9V
"""
HOT, IS = "set dlpa3000.temperature 90", "expect dlpa3000.temperature"


def play(path, *options):
    result = shell("test", path, "--json", *options)
    return result.returncode, [check["result"] for check in json.loads(result.stdout)["scenarios"][0]["checks"]]


def test_the_shipped_scenarios_pass_strictly():
    result = shell("test", "--strict", *shell("test", "--list").stdout.split())
    assert (result.returncode, result.stdout.count("\npassed  ") + 1) == (0, len(shipped())), result.stdout
    assert {name.partition("-")[0] for name in shipped()} == {"hud", "headlight", "pmic", "pico"}


@pytest.mark.parametrize(
    "content",
    [
        BROWN_OUT.encode(),
        BROWN_OUT.encode("utf-8-sig"),
        BROWN_OUT.upper().encode("utf-16"),
        BROWN_OUT.replace("\n", ";\r\n\r\n").encode(),
    ],
    ids=["plain", "bom", "upper case utf-16", "semicolons and crlf"],
)
def test_a_scenario_as_people_save_it(write, content):
    assert play(write("s.scenario", content)) == (0, ["passed", "passed"])


def test_a_missed_deadline_fails_and_the_rest_is_skipped(write, tmp_path):
    path = write("a&.scenario" if IS_WINDOWS else "a<&\x1b.scenario", BROWN_OUT.replace("1ms ", "285us "))
    assert play(path, "--junit", tmp_path / "out.xml") == (1, ["failed", "skipped"])
    suite = ElementTree.parse(tmp_path / "out.xml").find("testsuite")
    assert [suite.get(key) for key in ("tests", "failures", "skipped")] == ["2", "1", "1"]
    assert "after 285 µs it is ACTIVE" in suite.find("testcase/failure").get("message")
    assert play(write("b.scenario", BROWN_OUT.replace("1ms ", "286us ")))[0] == 0


@pytest.mark.parametrize(
    ("text", "options", "outcome"),
    [
        ("poke dlpa3000.0x0C 1", [], (0, [])),
        ("poke dlpa3000.0x0C 1", ["--strict"], (1, ["failed"])),
        ("allow read-only; poke dlpa3000.0x0C 1", ["--strict"], (0, ["passed"])),
        ("xfer dlpa3000.spi 8C 01; expect violation read-only", ["--strict"], (0, ["passed", "passed"])),
        ("expect violation read-only", [], (1, ["failed"])),
        ("wait dlpa3000.state OFF", [], (1, ["failed"])),
        ("set dlpa3000.PROJ_ON 0; expect dlpa3000.RESET_Z 1 for 36ms", [], (1, ["failed"])),
        ("fault inject dlpa3000.spi.cut --once; poke dlpa3000.0x0E 1; expect dlpa3000.0x0E 0", [], (0, ["passed"])),
        ("inject dlpa3000.spi.cut nth=5", [], (0, ["skipped"])),
        (f"{HOT} for 10ms; after 5ms; {HOT} for 10ms; at 14ms; {IS} 90; at 16ms; {IS} 25", [], (0, ["passed"] * 2)),
        ("cold; expect dlpa3000.state OFF", [], (0, ["passed"])),
    ],
)
def test_outcomes(write, text, options, outcome):
    assert play(write("s.scenario", f"board pico\n{text}"), *options) == outcome


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("My first scenario\nadvance 1s", ":1: unknown statement 'My'"),
        ("\nexpcet dlpa3000.INT_Z 1", ":2: unknown statement 'expcet'; did you mean expect?"),
        ("advance 1s\nset dlpa3000.SYSPOWER 1", ":2: unknown name 'dlpa3000.SYSPOWER'; did you mean dlpa3000.SYSPWR"),
        ("expect dlpa3000.INT_Z 1 within 5", ":1: '5' is not a duration"),
        ("set dlpa3000.SYSPWR 1 within 5ms", ":1: set does not take 'within'"),
        ("expect dlpa3000.INT_Z", ":1: 'expect dlpa3000.INT_Z' is incomplete"),
        ("cmd dlpc230 dimming levl=1", ":1: unknown field 'levl'"),
        ("version 3", ":1: this is scenario version 3"),
        ("# nothing", "has no steps"),
    ],
)
def test_a_bad_scenario(write, text, cause):
    result = shell("test", write("s.scenario", text))
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (1, "", 1)
    assert cause in result.stderr


@pytest.mark.parametrize(("arguments", "code"), [([], 0), (["--buggy"], 1)])
def test_a_scenario_catches_the_buggy_host(tmp_path, arguments, code):
    options = [
        "--clock",
        "manual",
        "--no-nodes",
        "--strict",
        "--scenario",
        "recovery.scenario",
        "--junit",
        tmp_path / "j",
    ]
    result = shell(
        "run", *options, "--", sys.executable, "supervisor.py", *arguments, connect="", cwd=ROOT / "examples/hosts"
    )
    assert (result.returncode, result.stdout.partition(" ")[0]) == (code, "PHOTODIODE_DISCONNECTED"), result.stderr
    assert "Assumed facts that were relied on" in result.stderr
    assert ElementTree.parse(tmp_path / "j").find("testsuite").get("failures") == str(code)


def test_strict_fails_a_program_that_breaks_a_rule():
    program = ["--no-nodes", "--", sys.executable, "-m", "dlpemu", "poke", "dlpa3000.0x0C", "1"]
    assert [shell("run", "pico", *strict, *program).returncode for strict in ([], ["--strict"])] == [0, 1]


def test_cmd_reads_as_in_the_shell_and_may_be_refused_if_that_is_expected(write):
    text = """board hud; cmd dlpc230 prepare_source_change; expect violation WRONG_MODE
        cmd dlpc230 operating_mode mode=display; cmd dlpc230 operating_mode; expect dlpc230.state DISPLAY"""
    assert play(write("s.scenario", text)) == (0, ["passed", "passed"])


def test_the_report_says_what_the_program_never_met(write):
    late = write("s.scenario", "after 1h: inject dlpa3000.overheat")
    assert "after the program had exited" in shell("run", "--no-nodes", "--scenario", late, "--", *TRUE).stderr


def test_a_run_that_ends_in_an_error_leaves_a_failure_in_its_report(tmp_path):
    report = tmp_path / "reports/out.xml"
    assert shell("test", "pico-overheat", "--junit", report).returncode == 0
    assert shell("test", "nothing.scenario", "--junit", report).returncode == 1
    assert ElementTree.parse(report).find("testsuite").get("failures") == "1"
