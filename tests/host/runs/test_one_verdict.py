"""Good and bad hosts get the same verdict and findings from `run`, a campaign and pytest."""

import dataclasses
import json
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
from firmwares import BOARD, can_run_firmware

from dlpemu.host.runs.spec import RunSpec
from dlpemu.host.shell.running import run
from hosts import has_nodes
from support import PATIENCE, serving, shell

pytestmark = has_nodes

SET_UP = "version 2\nafter 100ms\n"
FAULT = "dlpa3000.brownout for 20ms"
CHECK = "expect dlpa3000.DMD_EN 1 within 500ms"
# Each mode of host.c, with the words of its failure and the rules that it breaks.
FOR_BOTH = [
    ("good", "", []),
    ("never_recovers", CHECK, []),
    ("breaks_a_rule", "no violations", ["read-only"]),
    ("crashes", "the program", []),
]
FOR_LINUX = [
    ("exits_with_143", "", []),
    ("exits_with_3", "no violations", ["unclean-exit"]),
    ("ignores_sigterm", "no violations", ["unclean-exit"]),
    ("worker_crashes", "no violations", ["child-crashed"]),
]
HOSTS = [(False, *row) for row in FOR_BOTH + FOR_LINUX]
HOSTS += [pytest.param(True, *row, marks=can_run_firmware) for row in FOR_BOTH]


def broken(text):
    return sorted(set(re.findall(r" violation  \w+ ([\w-]+):", text)))


def by_run(command, write):
    scenario = write("run.scenario", f"{SET_UP}inject {FAULT}\n{CHECK}")
    options = ["--clock", "program", "--strict", "--until", "1s", "--scenario", scenario]
    done = shell("run", BOARD, *options, "--", *command)
    return done.returncode == 0, done.stderr


def by_campaign(command, write):
    """A host that is wrong with no fault at all is refused, with the same reason."""
    scenario = write("swept.scenario", f"{SET_UP}sweep {FAULT} within 0\n{CHECK}")
    options = ["--board", BOARD, "--strict", "--until", "1s", "--out", scenario.with_name("out")]
    done = shell("campaign", scenario, *options, "--", *command)
    report = scenario.with_name("out") / "report.json"
    failures = json.loads(report.read_text())["failures"].values() if report.exists() else ()
    return done.returncode == 0, done.stderr + "".join(line for each in failures for line in each["details"])


def by_pytest(command, write):
    write("test.scenario", f"{SET_UP}inject {FAULT}\n{CHECK}")
    test = write(
        "test_it.py",
        f"import pytest\n@pytest.mark.dlpemu({str(BOARD)!r})\ndef test(dlp_server):\n"
        f"    dlp_server.run({command}, clock='program', until='1s', scenario='test.scenario')",
    )
    words = [sys.executable, "-m", "pytest", "-q", "-p", "no:xdist", "-p", "no:hypothesispytest", "--tb=short", test]
    done = subprocess.run(words, capture_output=True, text=True, timeout=PATIENCE, cwd=test.parent)
    return done.returncode == 0, done.stdout


@pytest.mark.slow
@pytest.mark.parametrize(("is_firmware", "mode", "failure", "rules"), HOSTS)
def test_each_way_to_a_verdict_gives_the_same(keeper, write, is_firmware, mode, failure, rules):
    command = keeper(mode, is_firmware)
    for way in (by_run, by_campaign, by_pytest):
        passed, said = way(command, write)
        assert (passed, broken(said)) == (not failure, rules), (way.__name__, said)
        assert re.search(rf"(failed  |fails: |^|\d: ).*{failure}", said, re.MULTILINE), (way.__name__, said)


def test_every_field_of_a_spec_is_an_option_of_run():
    options = {name for parameter in run.params for name in parameter.opts}
    for field in dataclasses.fields(RunSpec)[4:]:
        assert f"--{field.name.replace('_', '-')}" in options


def test_a_spec_gives_its_options_exactly():
    spec = RunSpec(board="hud", until=1_000_000_001, ftdi="a,b", allow=("x", "y"), pty=(("p", Path("q")),), gdb=0)
    words = "hud --pty p=q --ftdi a,b --until 1000000001ns --allow x --allow y --gdb 0"
    assert spec.options() == words.split()


def test_a_served_board_is_told_that_the_program_has_ended(tmp_path):
    show = [sys.executable, "-m", "dlpemu", "cmd", "dlpc230", "operating_mode", "mode=display"]
    with serving("hud") as server:
        options = ["--connect", server.addresses["control"], "--no-nodes", "--strict", "--junit", tmp_path / "j"]
        assert "left-running" in shell("run", *options, "--", *show).stderr
        idle = shell("run", *options, "--", "true")
        assert (idle.returncode, broken(idle.stderr)) == (1, ["untouched"])
        assert "untouched" in ElementTree.parse(tmp_path / "j").findtext("testsuite/testcase/failure")
        assert shell("run", *options, "--allow", "untouched", "--", "true").returncode == 0
