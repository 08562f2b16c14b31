"""Campaigns, on the example HUD host and on small shell scripts."""

import gzip
import html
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
from firmwares import can_run_firmware
from hypothesis import given
from hypothesis import strategies as st
from playwright.sync_api import sync_playwright

from dlpemu.emulator.boards.loader import load_board
from dlpemu.host.runs.verdict import Check
from dlpemu.host.testing.campaign.moments import MomentFinder
from dlpemu.host.testing.campaign.page import page as page_of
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
    return as_printed(scenario.read_text().splitlines()[-1][2:])


def as_printed(command, **options):
    """Paste a command into a shell."""
    variables = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    return subprocess.run(command, shell=True, capture_output=True, text=True, env=variables, timeout=LONG, **options)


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
def test_the_page_in_chromium(pico, tmp_path):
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
        ("sweep *", "sleep 1000", "untouched: in the clean run the program never used"),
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
        return group_key(Check("line 3: expect x 1", "failed", message, is_exact="exited" in message))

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
    arguments = [write("park.scenario", text), "--moments", 1, "--jobs", 1, "--corner", "all", "--allow", "untouched"]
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


@pytest.mark.parametrize("most", [2, 3, 8])
def test_few_moments_still_reach_past_a_busy_start(most):
    circuit = load_board("projector", cold=True)
    finder = MomentFinder(circuit)
    circuit.taps.append(finder.observe)
    circuit.set("dlpa3000.PROJ_ON", True)
    circuit.clock.run_to(2_000_000_000)
    assert max(moment.delay for moment in finder.moments(0, circuit.clock.now, most).in_time) >= 1_000_000_000


RECOVERY = "version 2\nboard hud\nwhen dlpc230.state DISPLAY\nsweep tps99000.brownout for 200ms within 500ms\n"


@pytest.mark.slow
def test_the_natural_check_is_judged_by_the_recovery(hud, write, tmp_path):
    scenario = write("s.txt", f"{RECOVERY}expect dlpc230.state DISPLAY within 1500ms")
    arguments = [scenario, "--until", "2.5s", "--moments", 3, "--", hud]
    done, report = campaign(tmp_path, *arguments)
    assert done.returncode == 0 and not report["caveats"]
    assert all(200e6 < run["held_after"] < 1500e6 for run in report["runs"])  # no sooner than the supply is back
    deaf = write("deaf.sh", f"{shlex.join(DLPEMU)} cmd dlpc230 operating_mode mode=display; sleep 10")
    done, report = campaign(tmp_path, scenario, "--until", "2.5s", "--moments", 2, "--", "sh", deaf)
    assert done.returncode == 1 and all("DISPLAY within 1500ms" in run["reason"] for run in report["runs"])


@pytest.mark.slow
def test_what_the_passes_do_not_show_is_said_in_all_three_places(hud, write, tmp_path):
    steps = "sweep eeprom.dead dlpc230.i2c.nak within 100ms\nexpect dlpc230.state DISPLAY for 100ms"
    scenario = write("s.txt", f"version 2\nboard hud\nwhen dlpc230.state DISPLAY; after 200ms\n{steps}")
    arguments = [scenario, "--until", "1s", "--moments", 2, "--", hud]

    def said(*more):
        done, _ = campaign(tmp_path, *more, *arguments)
        assert done.returncode == 0
        return [done.stdout, (tmp_path / "report.html").read_text(), (tmp_path / "junit.xml").read_text()]

    for text in said():
        assert "cannot tell a dead host from a good one" in text
        assert "In 2 of the runs that passed, the fault had no effect" in text
        assert "never tried, as nothing used their bus in the sweep: 1." in text
    assert all("This shard is empty" in text and "All 0" not in text for text in said("--shard", "3/3"))


def test_the_window_is_the_sweeps_own(pico, write, tmp_path):
    scenario = write("s.txt", "version 2\nboard pico\nafter 1000000ns; sweep dlpa3000.overheat within 500ms")
    runs = campaign(tmp_path, scenario, *pico[1:])[1]["runs"]
    assert max(float(run["moment"].split()[0]) for run in runs) > 0.2


@pytest.mark.slow
@can_run_firmware
def test_firmware_outlives_a_scenario_that_ends_with_its_sweep(write, tmp_path):
    subprocess.run(["make", "-s", "-C", ROOT / "examples/stm32", f"BUILD={tmp_path}"], check=True)
    board = f"version 2\nboard {ROOT / 'examples/stm32/board.toml'}\n"
    scenario = write("s.txt", f"{board}sweep dlpc230.spi.flip_reply within 300ms")
    assert campaign(tmp_path, scenario, "--moments", 2, "--", tmp_path / "hud.elf")[0].returncode == 0
    scenario = write("s.txt", f"{board}forbid unread-errors; after 500ms; sweep tps99000.photodiode_open within 1ms")
    report = campaign(tmp_path, scenario, "--moments", 1, "--", tmp_path / "hud.elf")[1]
    assert report["runs"][0]["read_after"] and not report["controls"][0]["passed"]


@pytest.mark.slow
def test_merge_refuses_other_programs_and_other_results_by_name(pico, write, tmp_path):
    campaign(tmp_path / "bad", *pico)
    built(write("host.c", PICO_HOST.replace(", 7;", ", 0;")), tmp_path, "cc")
    campaign(tmp_path / "good", *pico)
    shutil.copytree(tmp_path / "good", tmp_path / "all")
    done = shell("merge", "good", "bad", "--out", "all", cwd=tmp_path)
    assert done.returncode == 1 and "cannot merge good and bad: they ran different programs" in done.stderr
    assert "<failure" in (tmp_path / "all/junit.xml").read_text() and not (tmp_path / "all/report.html").exists()
    report = json.loads((tmp_path / "bad/report.json").read_text())
    report["program"] = json.loads((tmp_path / "good/report.json").read_text())["program"]
    (tmp_path / "bad/report.json").write_text(json.dumps(report))
    assert (
        "both have run 4, with different results" in shell("merge", "good", "bad", "--out", "good", cwd=tmp_path).stderr
    )
    assert (tmp_path / "good/report.json").exists()


@pytest.mark.slow
def test_every_command_that_is_printed_repeats_its_run(write, tmp_path):
    """The host hangs after one fault and exits with 7 after the others. Its arguments are awkward to quote."""
    scenario = write(
        "my s.txt", "version 2\nboard pico\nsweep dlpa3000.overheat dlpa3000.spi.stuck dlpa3000.brownout within 0"
    )
    script = """[ "$1" = "$(printf 'a\\033b')" ] || exit 9
        [ $(od -An -tx2 -N2 /dev/spidev2.0) = d300 ] || while :; do sleep 5; done
        sleep 1; echo 2 > /sys/class/gpio/export; [ $(cat /sys/class/gpio/gpio2/value) = 1 ] || exit 7"""
    write("host.sh", script)
    elsewhere = tmp_path / "else where"
    elsewhere.mkdir()
    for command in (["sh", "./host.sh", "a\033b"], ["sh", "-c", script, "-", "a\033b"]):
        done = shell("campaign", scenario.name, "--out", "it's out", "--", *command, cwd=tmp_path)
        out = tmp_path / "it's out"
        report = json.loads((out / "report.json").read_text())
        assert [each["fault"] for each in report["failures"].values()] == [run["fault"] for run in report["runs"]]
        page = html.unescape((out / "report.html").read_text())
        for run, failure in zip(report["runs"], report["failures"].values(), strict=True):
            (printed,) = set(re.findall(rf"dlpemu repeat .* {run['number']}$", f"{done.stdout}{page}", re.MULTILINE))
            again = as_printed(printed, cwd=elsewhere)
            assert run["reason"] in again.stderr and f'{printed}"' in html.unescape((out / "junit.xml").read_text())
            assert run["reason"] in as_printed(again.stdout, cwd=elsewhere).stderr
            last_line = (out / failure["file"]).read_text().splitlines()[-1]
            assert run["reason"] in as_printed(last_line[2:], cwd=tmp_path).stderr


def test_a_run_that_passed_can_be_repeated_with_a_trace(pico, tmp_path):
    campaign(tmp_path / "out", "--ftdi", "dlpa3000.spi", *pico)
    done = shell("repeat", "out", 1, "--trace", "t.jsonl", cwd=tmp_path)
    assert done.returncode == 0 and "--ftdi dlpa3000.spi" in done.stdout
    assert '"fault":"dlpa3000.overheat"' in (tmp_path / "t.jsonl").read_text()
    assert "numbered 0 to 7" in shell("repeat", "out", 8, cwd=tmp_path).stderr


def test_a_report_of_the_first_release_merges_and_repeats(tmp_path):
    (tmp_path / "old").mkdir()
    (tmp_path / "old/report.json").write_bytes(gzip.decompress((ROOT / "tests/formats/report-1.json.gz").read_bytes()))
    assert "3 runs: 1 passed, 2 failed" in shell("merge", "old", "--out", "new", cwd=tmp_path).stdout
    old, new = (json.loads((tmp_path / name / "report.json").read_text()) for name in ("old", "new"))
    assert [run["failure"] for run in new["runs"]] == [run["failure"] for run in old["runs"]]
    (first,) = old["failures"].values()
    assert shell("repeat", "new", first["number"], cwd=tmp_path).returncode == 7


@pytest.mark.slow
def test_a_check_that_is_met_for_a_moment_after_an_early_fault_is_not_passed(hud, write, tmp_path):
    """The level is first sent some 30 ms in, just before the controller finds the fault."""
    steps = "sweep tps99000.photodiode_open for 200ms within 1ms\nexpect dlpc230.dimming 0xC000 within 1500ms"
    arguments = [write("s.txt", f"version 2\nboard hud\n{steps}"), "--until", "2s", "--moments", 1, "--", hud]
    assert campaign(tmp_path, *arguments)[1]["runs"][0]["held_after"] > 200e6
    (run,) = campaign(tmp_path, *arguments, "--bug", "no-dimming-after-recovery")[1]["runs"]
    assert "within 1500ms: at " in run["reason"] and run["reason"] in shell("repeat", tmp_path, 0).stderr


@needs("chromium")
def test_any_part_of_a_cell_leads_to_its_command(pico, tmp_path):
    campaign(tmp_path, *pico)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        said = []
        page.on("console", lambda message: said.append(message.text))
        page.goto((tmp_path / "report.html").as_uri())
        for kind, number in (("passed", 0), ("failed", 4)):
            page.locator(f"td.{kind}").first.click(position={"x": 2, "y": 2})
            assert page.locator("aside:visible pre").inner_text().strip() == f"dlpemu repeat {tmp_path} {number}"
            page.click("aside:visible .close")
        assert page.locator("th.moment", has_text="transaction 1").count() == 1 and not said


def test_an_interrupted_campaigns_page_is_not_green(tmp_path):
    results = Results("s", ["./host"], [], "same", 2, {"f": ""}, [], [], interrupted=True)
    results.add(Run(0, "f", 0, "the start", "", None, None), None, [], [])
    text = page_of(results, tmp_path)
    assert "Not finished" in text and 'class="verdict passed"' not in text


@pytest.mark.slow
@needs("gpioget")
def test_notes_name_a_host_that_quits_and_the_warnings_of_passed_runs(write, tmp_path):
    scenario = write("s.txt", "version 2\nboard hud\nafter 100ms\nsweep tps99000.photodiode_open within 1ms")
    irq = "$(gpioget gpiochip0 1)"
    script = f"{shlex.join(DLPEMU)} cmd dlpc230 operating_mode mode=display; until [ {irq} = 1 ]; do sleep .2; done"
    done, report = campaign(
        tmp_path, scenario, "--until", "1s", "--moments", 1, "--", "sh", "-c", f"{script}; sleep .2"
    )
    assert done.returncode == 0 and report["runs"][0]["gave_up"], done.stderr
    for text in (done.stdout, *((tmp_path / name).read_text() for name in ("report.html", "junit.xml"))):
        assert "exited by itself in one run (number 0)" in text and "warning unread-errors" in text


@pytest.mark.slow
def test_a_chips_fault_that_nothing_meets_has_no_effect(hud, write, tmp_path):
    """The DMD's ID is read only at start-up, and a self-test runs only when it is asked for. An open LED is dark."""
    faults = {"dlp5532.wrong_id": True, "dlpc230.memory_broken": True, "tps99000.led_open": False}
    scenario = write("s.txt", f"version 2\nboard hud\nafter 200ms; sweep {' '.join(faults)} for 200ms within 1ms")
    _, report = campaign(tmp_path, scenario, "--until", "1s", "--moments", 1, "--", hud)
    assert {run["fault"]: run["no_effect"] for run in report["runs"]} == faults
