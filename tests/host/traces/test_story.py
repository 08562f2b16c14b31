"""A run's verdict in its trace, the comparison of two traces, and coverage."""

import json

import pytest

from hosts import built, has_nodes
from support import ROOT, shell

FAILS = "version 2\nboard pico\nafter 1s\npoke dlpa3000.SW1_IDAC 300\nexpect dlpa3000.RESET_Z low within 5ms\n"


def events(path):
    return [json.loads(line) for line in path.read_text().splitlines()[1:]]


def traced(write, name, text):
    scenario = write(f"{name}.scenario", text)
    shell("test", scenario.name, "--trace", name, cwd=scenario.parent)
    return scenario.with_name(name)


def test_the_log_of_a_failed_run_opens_at_its_failure(write):
    trace = traced(write, "t", FAILS)
    start = events(trace)[0]["time"] / 1e9
    opening = shell("trace", trace).stdout.partition("The whole run:")[0].strip().splitlines()
    assert opening[0] == "FAILED  t.scenario" and "line 5: expect dlpa3000.RESET_Z low within 5ms" in opening[1]
    assert f"count from {start:.3f}" in opening[2]
    assert "FAILED line 5" in opening[-2] and "[1.005" in opening[-2] and "SW1_IDAC" in "".join(opening[4:])
    assert shell("trace", "replay", trace).returncode == 0


def test_a_passed_run_and_one_that_broke_off(write):
    trace = traced(write, "t", "board pico; after 1ms")
    assert shell("trace", trace).stdout.startswith("passed  t.scenario\n")
    trace.write_text("".join(trace.read_text().splitlines(True)[:-1]))
    assert shell("trace", trace).stdout.startswith("NO VERDICT  t.scenario")


def test_the_story_uses_only_what_the_first_readers_take(write):
    """They refuse a type that they do not know, and show an action's name and value."""
    story = [each for each in events(traced(write, "t", FAILS)) if each["type"] not in ("spi", "signal", "finding")]
    assert [each["call"] for each in story] == ["start", "step", "step", "step", "failed", "verdict"]
    assert all(each["type"] == "action" and {"name", "value"} <= each.keys() for each in story)


@has_nodes[0]
@has_nodes[1]
def test_how_the_host_ended_is_there(tmp_path):
    shell("run", "pico", "--clock", "program", "--trace", tmp_path / "t", "--", "sh", "-c", "sleep 2; kill -SEGV $$")
    ended, verdict = events(tmp_path / "t")[-2:]
    assert (ended["call"], ended["value"]) == ("ended", "it crashed with SIGSEGV")
    assert verdict["failed_at"] - verdict["started"] == pytest.approx(2e9, abs=1e7)


DIM = "board hud\ncmd dlpc230 dimming level=1\n{}\ncmd dlpc230 dimming level=2"
STATUS = "cmd dlpc230 read_short_status\n"


@pytest.mark.parametrize(
    ("a", "b", "code", "words"),
    [
        ("", "", 0, "the hosts sent the same"),
        ("", "after 30ms", 0, "30 ms later in B"),
        (STATUS * 5, STATUS * 9, 0, "polls: dlpc230 read_short_status"),
        ("", "cmd dlpc230 dimming level=7", 1, "+ "),
        ("cmd dlpc230 dimming level=6", "cmd dlpc230 dimming level=7", 1, "dlpc230 dimming level=6"),
        ("cmd dlpc230 read_error_history", "", 1, "dlpc230 read_error_history"),
        ("cmd dlpc230 read_error_history\n" * 9, "", 1, "read_error_history [9 times]"),
    ],
)
def test_diff(write, a, b, code, words):
    done = shell("trace", "diff", traced(write, "a", DIM.format(a)), traced(write, "b", DIM.format(b)))
    assert (done.returncode, words in done.stdout) == (code, True), done.stdout


def test_diff_of_registers_and_of_nothing(write):
    a, b = (traced(write, f"{n}", f"board pico; poke dlpa3000.0x04 {n}") for n in (100, 101))
    found = json.loads(shell("trace", "diff", "--json", a, b).stdout)["differences"]
    assert [(each["only_in"], each["text"].split()[2]) for each in found] == [
        ("a", "SW1_IDAC_LSB=0x64"),
        ("b", "SW1_IDAC_LSB=0x65"),
    ]
    idle = traced(write, "idle", "board pico; after 1s")
    done = shell("trace", "diff", idle, idle)
    assert done.returncode == 1 and "nothing to compare" in done.stderr


def test_coverage_of_traces(write):
    show = "board hud; cmd dlpc230 operating_mode mode=display; cmd dlpc230 read_temperature; after 100ms"
    a = traced(write, "a", f"{show}; inject tps99000.photodiode_open; after 200ms")
    b = traced(write, "b", "board pico; poke dlpa3000.0x04 100")
    found = json.loads(shell("coverage", "--json", a, b).stdout)["coverage"]
    commands = found["dlpc230"]["commands"]
    assert {"operating_mode", "read_temperature"} <= set(commands["met"]) and "dimming" in commands["not_met"]
    assert "read_temperature" in commands["guessed"] and "read_short_status" not in commands["guessed"]
    assert {"STANDBY", "DISPLAY"} <= set(found["dlpc230"]["states"]["met"])
    assert found["dlpc230"]["errors"]["met"] == found["dlpc230"]["errors"]["guessed"] == ["PHOTODIODE_DISCONNECTED"]
    assert found["tps99000"]["faults"]["met"] == ["photodiode_open"]
    assert found["dlpa3000"]["registers"]["met"] == ["SW1_IDAC_LSB"]
    assert "tps99000 faults: 1 of " in shell("coverage", a).stdout


@pytest.mark.slow
@has_nodes[0]
@has_nodes[1]
def test_coverage_of_a_campaign_and_its_shards(write, tmp_path):
    hud = built(ROOT / "examples/hud/hud.c", tmp_path, "cc")
    scenario = write("s", "version 2; board hud; after 200ms; sweep dlpc230.ecc_double eeprom.dead for 99ms within 0")
    for shard in (1, 2):
        shell("campaign", scenario, "--until", "1s", "--shard", f"{shard}/2", "--out", tmp_path / f"{shard}", "--", hud)
    shell("merge", "1", "2", "--out", "all", cwd=tmp_path)
    merged, summed = (json.loads(shell("coverage", "--json", *dirs, cwd=tmp_path).stdout) for dirs in (["all"], "12"))
    assert merged == summed and merged["coverage"]["eeprom"]["faults"]["met"] == ["dead"]
    assert "read_error_history" in merged["coverage"]["dlpc230"]["commands"]["met"]
    assert "dlpc230 commands" in (tmp_path / "all/report.html").read_text()
