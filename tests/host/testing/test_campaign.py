"""Campaigns, on the example HUD host and on small shell scripts."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st
from playwright.sync_api import sync_playwright

from dlpemu.emulator.boards.loader import load_board
from dlpemu.host.runs.verdict import Check
from dlpemu.host.testing.campaign.moments import MomentFinder
from dlpemu.host.testing.campaign.results import Failure, Results, Run, group_key
from hosts import built, has_nodes
from support import DLPEMU, PATIENCE, ROOT, needs, shell

pytestmark = has_nodes

EXAMPLE = ROOT / "examples/hud"
LONG = 20 * PATIENCE
# A DLPA3000's host that reads the chip's ID four times in a second, and exits with 7 if it is wrong.
PICO_HOST = """
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>
int main(void) {
    unsigned char reply[2];
    for (int fd = open("/dev/spidev2.0", O_RDWR), n = 0; n < 4; n++, usleep(250000))
        if (read(fd, reply, 2) != 2 || reply[1] != 0xD3) return puts("<b>wrong ID</b>"), 7;
}
"""
PICO = "version 2\nboard pico\nsweep dlpa3000.overheat dlpa3000.spi.stuck for 10ms within 800ms\n"


@pytest.fixture(scope="module")
def hud(tmp_path_factory):
    return built(EXAMPLE / "hud.c", tmp_path_factory.mktemp("hud"), "cc", "-O2", "-Wall", "-Wextra", "-Werror")


@pytest.fixture
def pico(write, tmp_path):
    """The arguments of a small campaign, but for --out."""
    program = built(write("host.c", PICO_HOST), tmp_path, "cc")
    return [write("<i>pico.scenario", PICO), "--moments", 4, "--", program]


def campaign(out, *arguments):
    command = [*DLPEMU, "campaign", "--out", *map(str, (out, *arguments))]
    done = subprocess.run(command, capture_output=True, text=True, timeout=LONG)
    report = out / "report.json"
    return done, json.loads(report.read_text()) if report.exists() else None


def repeat(scenario):
    """Do as the file's last line says."""
    return shell(*shlex.split(scenario.read_text().splitlines()[-1][2:])[1:])


@pytest.mark.slow
def test_the_example_host_survives_every_fault(hud, tmp_path):
    done, report = campaign(
        tmp_path, EXAMPLE / "faults.scenario", "--strict", "--until", "2.5s", "--moments", 2, "--", hud
    )
    assert done.returncode == 0 and report["passed"], done.stdout + done.stderr
    assert len({run["fault"] for run in report["runs"]}) > 60 and "dlpc230.i2c.nak" in report["unmet"]
    assert not list(tmp_path.glob("*.scenario"))
    # The data sheet's emergency shutdown raises HOST_IRQ, and nothing watches the EEPROM.
    assert "dlpc230 raises HOST_IRQ" in report["reactions"]["tps99000.photodiode_open"]
    assert report["reactions"]["eeprom.dead"] == []
    assert all(0 < run["read_after"] < 300e6 for run in report["runs"] if run["fault"] == "dlpc230.ecc_double")


@pytest.mark.parametrize(
    ("bug", "fault", "reason"),
    [
        ("no-dimming-after-recovery", "tps99000.brownout", "dlpc230.dimming"),
        ("no-timeout", "tps99000.overheat", "dlp5532.state ACTIVE"),
        ("no-error-log", "dlpc230.ecc_double", "unread-errors"),
        ("short-pulse", "dlpc230.ecc_double", "dlp5532.state ACTIVE"),
        ("gives-up", "dlpc230.ecc_double", "exited with 3"),
        ("no-retry", "dlpc230.spi.cut", "dlpc230.dimming"),
    ],
)
@pytest.mark.slow
def test_a_planted_bug_is_found_and_its_scenario_repeats_it(hud, tmp_path, write, bug, fault, reason):
    """The scenario is the example's. Only its sweep is narrowed, to keep the test short."""
    scenario = write("narrow.txt", (EXAMPLE / "faults.scenario").read_text().replace("sweep *", f"sweep {fault}"))
    done, report = campaign(tmp_path, scenario, "--strict", "--until", "2.5s", "--", hud, "--bug", bug)
    assert done.returncode == 1 and report, done.stderr
    failure = next(failure for key, failure in report["failures"].items() if reason in key)
    again = repeat(tmp_path / failure["file"])
    assert again.returncode and failure["reason"] in again.stderr


@pytest.mark.slow
def test_ignoring_reply_crcs_is_found(hud, tmp_path):
    arguments = [EXAMPLE / "noise.scenario", "--strict", "--until", "2s", "--", hud]
    assert campaign(tmp_path, *arguments)[0].returncode == 0
    done, report = campaign(tmp_path, *arguments, "--bug", "ignore-crc")
    assert done.returncode == 1 and report["failures"]


@pytest.mark.slow
def test_moments_and_transactions(hud, tmp_path, write):
    scenario = write("s.txt", "version 2\nboard hud\nsweep eeprom.dead dlpc230.spi.flip_reply within 200ms")
    runs = campaign(tmp_path, scenario, "--until", "300ms", "--moments", 20, "--", hud)[1]["runs"]
    moments = [run["moment"].partition(", ")[2] for run in runs if run["fault"] == "eeprom.dead"]
    assert len(moments) == 20
    assert {"dlpc230 enters DISPLAY", "dlpc230 operating_mode", "dlpc230 dimming", "in between"} <= set(moments)
    on_the_bus = [run["moment"] for run in runs if run["fault"] != "eeprom.dead"]
    assert on_the_bus[:10] == [f"transaction {n}" for n in range(1, 11)]


def test_the_folder(pico, tmp_path):
    out = tmp_path / "out"
    out.mkdir()
    (out / "failure-9.scenario").write_text("from an earlier campaign")
    done, report = campaign(out, *pico)
    assert done.returncode == 1 and "8 runs: 4 passed, 4 failed" in done.stdout
    assert {path.name for path in out.iterdir()} == {"report.html", "report.json", "junit.xml", "failure-1.scenario"}
    assert list(report["failures"]) == ["the program: it exited with 7"]
    assert repeat(out / "failure-1.scenario").returncode == 7
    cases = list(ElementTree.parse(out / "junit.xml").iter("testcase"))
    assert [case.find("failure") is not None for case in cases] == [False] * 4 + [True] * 4


@needs("chromium")
def test_the_page_in_a_browser(pico, tmp_path):
    campaign(tmp_path, *pico)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        fetched = []
        page.on("request", lambda request: fetched.append(request.url))
        page.goto((tmp_path / "report.html").as_uri())
        colours = [
            page.locator(f"td.{kind}").first.evaluate("e => getComputedStyle(e).backgroundColor")
            for kind in ("passed", "failed")
        ]
        assert (page.locator("td.passed").count(), page.locator("td.failed").count()) == (4, 4)
        assert colours[0] != colours[1] and len(fetched) == 1
        text = page.locator("body").text_content()
        assert page.locator("b, i").count() == 0 and "<b>wrong ID</b>" in text and "<i>pico" in text
        assert "not a qualified tool" in text and "dlpa3000 lowers INT_Z" in text


@pytest.mark.slow
def test_shards_and_dask_give_the_same_results(pico, tmp_path):
    whole = campaign(tmp_path / "whole", "--jobs", 1, *pico)[1]
    for n in (1, 2, 3):
        assert len(campaign(tmp_path / f"{n}", "--shard", f"{n}/3", *pico)[1]["runs"]) in (2, 3)
    assert "2 not made" in shell("merge", "2", "1", "--out", "merged", cwd=tmp_path).stdout
    assert shell("merge", "3", "1", "2", "--out", "merged", cwd=tmp_path).returncode == 1
    assert json.loads((tmp_path / "merged/report.json").read_text()) == whole
    campaign(tmp_path / "other", "--strict", "--shard", "1/8", *pico)
    assert "not parts of one campaign" in shell("merge", "1", "other", "--out", "merged", cwd=tmp_path).stderr

    with ExitStack() as stack:

        def start(role, *arguments):
            command = [sys.executable, "-m", f"distributed.cli.dask_{role}", "--host", "127.0.0.1", "--no-dashboard"]
            command += ["--dashboard-address", "127.0.0.1:0", *arguments]
            process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.PIPE, text=True, cwd=tmp_path))
            stack.callback(process.kill)
            return process.stderr

        address = next(
            found[1]
            for line in start("scheduler", "--port", "0")
            if (found := re.search(r"Scheduler at: +(\S+)", line))
        )
        workers = [start("worker", "--no-nanny", "--nthreads", "2", address) for _ in range(2)]
        assert all(any("Registered to" in line for line in worker) for worker in workers)
        assert campaign(tmp_path / "dask", "--scheduler", address, *pico)[1] == whole


@pytest.mark.slow
def test_ctrl_c_leaves_a_report_and_no_process(write, tmp_path):
    """With the fault, the program tells its process ID through a pipe, and then spins."""
    os.mkfifo(pipe := tmp_path / "pipe")
    scenario = write("s.txt", "version 2\nboard pico\nsweep dlpa3000.overheat dlpa3000.spi.stuck within 0")
    script = f"[ $(od -An -tx2 -N2 /dev/spidev2.0) = d300 ] || {{ echo $$ $PPID > {pipe}; while :; do :; done; }}"
    command = [*DLPEMU, "campaign", scenario, "--out", tmp_path, "--jobs", "1", "--", "sh", "-c", script]
    with subprocess.Popen(command, start_new_session=True) as process:
        pids = pipe.read_text().split()
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(PATIENCE) == 130
    report = json.loads((tmp_path / "report.json").read_text())
    assert report["interrupted"] and not report["passed"] and len(report["runs"]) < report["planned"]
    assert "only" in (tmp_path / "junit.xml").read_text()
    for pid in pids:
        if Path(f"/proc/{pid}").exists():  # it has had SIGKILL, which takes a moment
            subprocess.run(["tail", f"--pid={pid}", "-s", "0.01", "-f", os.devnull], timeout=PATIENCE, check=True)


def test_a_hang_and_a_crash_fail(write, tmp_path):
    scenario = write("s.txt", "version 2\nboard pico\nsweep dlpa3000.spi.stuck dlpa3000.overheat within 0")
    script = """
        [ $(od -An -tx2 -N2 /dev/spidev2.0) = d300 ] || while :; do sleep 5; done
        sleep 1; echo 2 > /sys/class/gpio/export; [ $(cat /sys/class/gpio/gpio2/value) = 1 ] || kill -SEGV $$
    """
    keys = list(campaign(tmp_path, scenario, "--", "sh", "-c", script)[1]["failures"])
    assert len(keys) == 2 and "crashed with SIGSEGV" in keys[0] and "it hangs" in keys[1]


@pytest.mark.parametrize(
    ("steps", "script", "message"),
    [
        (
            "sweep dlpa3000.overheat",
            "echo broken; exit 4",
            "with no fault, fails: the program: it exited with 4 (its last",
        ),
        ("sweep dlpa3000.overheat within 1h", "exit 4", "fails: the program: it exited with 4\n"),
        ("sweep dlpa3000.overheat within 1h", "true", "the program ended before this step was met"),
        ("sweep dlpa3000.overheat within 0", "sleep 0.$$; od -N1 /dev/spidev2.0", "differs when it is repeated"),
        ("sweep dlpa3000.overhaet", "true", "s.txt:3: unknown fault 'dlpa3000.overhaet'; did you mean"),
        ("sweep *; after 2s", "sleep 1", "with no fault, fails"),
        ("sweep *; expect dlpa3000.state WAIT within 2s", "sleep 1", "ends too soon"),
        ("sweep dlpa3000.spi.*", "sleep 1", "nothing to run"),
        ("sweep *; expect dlpa3000.stat WAIT", "true", "s.txt:3: unknown name"),
        ("after 1s", "true", "has no sweep line"),
    ],
)
@pytest.mark.slow
def test_what_stops_a_campaign(write, tmp_path, steps, script, message):
    done, report = campaign(tmp_path, write("s.txt", f"version 2\nboard pico\n{steps}"), "--", "sh", "-c", script)
    assert (done.returncode, done.stderr.count("\n"), report) == (1, 1, None) and message in done.stderr
    assert "<failure" in (tmp_path / "junit.xml").read_text()


def test_failures_that_differ_only_in_numbers_are_alike():
    def key(message):
        return group_key(Check("line 3: expect x 1", "failed", message))

    assert key("at 1.500000 s: it is 3.2 V") == key("at 12.000001 s: it is 900 mV") != key("at 1.500000 s: it is OFF")
    assert key("it exited with 3") != key("it exited with 4")


@given(order=st.permutations(range(6)), split=st.integers(0, 6))
def test_results_do_not_depend_on_the_order_or_the_shards(order, split):
    def results(numbers):
        part = Results("s", [], [], "same", 6, {"f": ""}, [], [])
        for n in numbers:
            key = ("", "a", "b")[n % 3]
            failure = Failure(n, "f", f"{n}", key, "", [], "") if key else None
            part.add(Run(n, "f", n, f"{n}", key, None, None), failure, [f"r{n}"], [f"a{n % 2}"])
        return Results.from_json(json.loads(json.dumps(part.as_json())))

    merged = results(order[:split])
    merged.merge(results(order[split:]))
    assert merged.as_json() == results(range(6)).as_json()
    assert [failure.number for _, failure in merged.groups().values()] == [1, 2]


@pytest.mark.slow
def test_corners_are_swept_sharded_and_repeated(write, tmp_path):
    # VMAIN parks the chip after 52 to 120 µs (TPS99002S-Q1, 5.14), so only the min corner is too quick for this.
    text = "version 2\nboard pmic\nsweep tps99002s.brownout within 10ms\nexpect tps99002s.PARK_Z high for 70us\n"
    arguments = [write("park.scenario", text), "--moments", 1, "--jobs", 1, "--corner", "all"]
    for shard in (1, 2):
        campaign(tmp_path / f"part{shard}", *arguments, "--shard", f"{shard}/2", "--", "sleep", 1)
    merged = shell("merge", tmp_path / "part1", tmp_path / "part2", "--out", tmp_path / "all")
    report = json.loads((tmp_path / "all/report.json").read_text())
    found = [(run["corner"], bool(run["failure"])) for run in report["runs"]]
    assert (merged.returncode, found) == (1, [("min", True), ("typical", False), ("max", False)])
    assert "Faults of the chips, at the min corner" in (tmp_path / "all/report.html").read_text()
    repeat = shlex.split((tmp_path / "all/failure-1.scenario").read_text().splitlines()[-1])[2:]
    assert repeat[repeat.index("--corner") + 1] == "min"
    assert "it did not last" in shell(*repeat).stderr


def test_a_frame_that_comes_in_pieces_is_one_transaction_of_its_whole_length():
    circuit = load_board("pico")
    finder, spi = MomentFinder(circuit), circuit.bus("dlpa3000.spi").master()
    circuit.taps.append(finder.observe)
    start = circuit.clock.now
    spi.transfer(b"\x00", hold=True)
    spi.transfer(bytes(3))
    (frame,) = finder.moments(start, circuit.clock.now, 4).on_buses["dlpa3000.spi"]
    assert (frame.sent, frame.received) == (4, 4)
