"""What a newcomer does with the panel: with the mouse, on every board and capture, and across reloads."""

import re
import subprocess
from contextlib import closing

import pytest
from firmwares import EXAMPLE, can_run_firmware
from pages import enter, in_chromium, press, with_panel
from playwright.sync_api import expect

from capturing import FILES
from dlpemu.emulator.boards.files import built_in_boards
from dlpemu.emulator.core.events import SetSignal, SignalChange
from dlpemu.host import open_board
from dlpemu.host.panel.excerpts import LINES
from dlpemu.host.panel.recording import Recording
from dlpemu.host.panel.server import serve_panel
from support import ROOT, server_process, shell

pytestmark = in_chromium
CAPTURES = sorted(path for path in FILES.iterdir() if path.suffix != ".toml")
MS = 1_000_000


def sweep_the_mouse(page):
    """Move over every lane, and return the tooltips that came up."""
    timeline, tips = page.locator("#timeline"), set()
    box = timeline.bounding_box()
    for y in range(10, int(box["height"]), 26):
        for x in (179, 178 + (box["width"] - 178) / 1.02):
            page.mouse.move(box["x"] + x, box["y"] + y)
            tips.add(timeline.get_attribute("title") or "")
    return "\n".join(tips)


@pytest.mark.slow
@pytest.mark.parametrize("name", built_in_boards())
def test_every_board(bench, name):
    page, board, _ = bench(name)
    page.set_viewport_size({"width": 1280, "height": 800})
    board.advance("6s")
    expect(page.locator("#time")).to_contain_text("6.")
    assert re.search(r"s: \w+\.\w+ = ", sweep_the_mouse(page))
    if example := page.locator("#line").get_attribute("placeholder"):
        enter(page, "Command", example)
        expect(page.locator("#message:not(.bad)")).to_contain_text(example.split()[0])
    press(page, "Last park" if page.locator("#last-park").is_enabled() else "All")
    assert page.locator("#span").bounding_box()["height"] < 25 and page.locator("#log").bounding_box()["height"] > 190
    expect(page.locator("#log")).to_be_in_viewport(ratio=1)
    for card in page.locator(".chip").all():
        assert card.bounding_box()["width"] < 300
        card.click()
        for tab in ("Signals", "Registers", "Faults"):
            press(page, tab, "tab")


@pytest.mark.slow
@pytest.mark.parametrize("path", CAPTURES, ids=lambda path: path.name)
def test_every_capture(visit, path):
    if (shown := shell("trace", path)).returncode:  # it needs an option, and `view` must say the same
        assert shell("trace", "view", path).stderr == shown.stderr
        return
    with with_panel("trace", "view", path) as (_, url):
        page = visit(url)
        last = " ".join(shown.stdout.splitlines()[-1].partition("  [")[0].split()[3:])
        expect(page.locator("#log tbody tr").last).to_contain_text(last)
        expect(page.locator("#notes")).not_to_contain_text("Reading")
        expect(page.locator("#board")).not_to_contain_text("clock")
        assert last in " ".join(sweep_the_mouse(page).split())


def test_a_moment_neither_freezes_the_log_nor_is_zoomed_away_from(bench):
    page, board, _ = bench("pico")
    board.advance("1s")
    board.set("dlpa3000.temperature", 31)
    board.advance("3s")
    page.locator("#log tr", has_text="temperature 31").get_by_role("button").click()
    expect(page.locator("#log .current")).to_contain_text("temperature 31")
    enter(page, "dlpa3000.SYSPWR", "11")
    expect(page.locator("#log")).to_contain_text("set dlpa3000.SYSPWR 11")
    box = page.locator("#timeline").bounding_box()
    tips = set()
    press(page, "All")
    board.inject("dlpa3000.overheat")
    board.advance("4s")
    expect(page.locator("#log")).to_contain_text("inject dlpa3000.overheat")
    for x in range(-8, 9, 4):  # the mark is half way along
        page.mouse.move(box["x"] + 178 + (box["width"] - 178) / 2 / 1.02 + x, box["y"] + 10)
        tips.add(page.locator("#timeline").get_attribute("title"))
    assert "4.010000 s: inject dlpa3000.overheat" in tips
    press(page, "Live")
    expect(page.locator("#live")).to_have_attribute("aria-pressed", "true")
    expect(page.locator("#span")).to_have_text("5 s")


def test_the_filter_reaches_all_and_a_reload_keeps_the_moment(visit):
    with open_board("pico") as board:
        description = board.description
    with closing(Recording(description)) as recording, serve_panel(None, 0, recording) as url:
        recording.begin(0, {"dlpa3000.INT_Z": 1})
        for n in range(3 * LINES):
            recording.add(SetSignal(n * MS, "dlpa3000.SYSPWR", 'the "needle"' if n == 7 else n))
        recording.add(SignalChange(3 * LINES * MS, "dlpa3000.INT_Z", 0))
        recording.end()
        page = visit(url)
        enter(page, "Filter", '"NEEDLE" set')
        expect(page.locator("#log tbody tr")).to_have_count(1)
        page.locator("#log tbody").get_by_role("button").click()
        expect(page).to_have_url(re.compile("time=7000000&moment"))
        page.reload()
        expect(page.locator("#log .current")).to_contain_text("needle")
        enter(page, "Go to time", "5.999")
        for _ in range(9):
            press(page, "Zoom in")
        expect(page.locator("#edges")).to_contain_text("6.000000 s: dlpa3000.INT_Z = 0")


def test_a_restart_leaves_nothing_of_the_old_board(bench, tmp_path):
    page, _, process = bench("hud")
    enter(page, "Command", "system_mode index=9")
    expect(page.locator("#log .bad")).to_contain_text("refused by dlpc230: system_mode failed: OUT_OF_RANGE")
    process.kill()
    expect(page.locator("#gone")).to_be_visible()
    with server_process(tmp_path, "pico", "--panel-port", re.search(r":(\d+)/", page.url)[1]):
        expect(page.locator("#board")).to_have_text("pico, manual clock")
        expect(page.locator("#message")).to_be_empty()
        expect(page.locator("#log")).to_contain_text("History starts at 0.010000 s, when this page was opened")


def test_a_thermal_park_is_a_park_and_a_shutdown_points_to_its_switch(bench):
    page, _, _ = bench("hud")
    press(page, "Display")
    press(page, "Overheat dlp5532.overheat")
    enter(page, "Duration", "2s")
    expect(page.locator("#span")).to_contain_text("around the park")
    expect(page.locator("#advice")).to_be_hidden()
    press(page, "Overheat dlp5532.overheat")
    press(page, "Advance")
    press(page, "Faults", "tab")
    enter(page, "Filter", "photodiode")
    press(page, "Inject tps99000.photodiode_open")
    press(page, "Advance")
    expect(page.locator("#advice")).to_contain_text("dlpc230 has shut down. Clear the cause, take tps99000.PROJ_ON low")


def test_only_what_was_typed_is_set(bench):
    page, board, _ = bench("vehicle")
    page.get_by_label("tps99000.VMAIN", exact=True).press("Enter")
    page.get_by_label("battery.VBAT", exact=True).fill("13.2")  # which is beside the chips that it feeds
    press(page, "Advance")
    expect(page.locator("#log")).to_contain_text("set battery.VBAT 13.2")
    assert board.get("tps99000.VMAIN") == pytest.approx(2.2)


def test_an_own_chips_registers_are_read_only(bench):
    page, _, _ = bench(ROOT / "examples/own_chip/board.toml")
    page.locator(".chip[name=fan]").click()
    press(page, "Registers", "tab")
    expect(page.locator("#registers input").first).to_be_visible()
    expect(page.locator("#registers input:not([readonly])")).to_have_count(0)


FAILING = """version 2
board hud
after 100ms; inject tps99000.brownout
expect dlpc230.state DISPLAY within 50ms
"""


def test_a_failed_run_leads_with_its_verdict_and_opens_at_the_failure(visit, write, tmp_path):
    assert shell("test", write("<b>.scenario", FAILING), "--trace", tmp_path / "t").returncode == 1
    with with_panel("trace", "view", tmp_path / "t") as (_, url):
        page = visit(url)
        expect(page.locator("#verdict")).to_contain_text(
            re.compile(r"FAILED .*<b>.* \(0.150000 s into the run\)line 4")
        )
        expect(page.locator("#log .current")).to_contain_text("FAILED line 4: expect dlpc230.state DISPLAY")
        expect(page.locator("#log .current")).to_be_in_viewport()
        enter(page, "Go to time", "+99ms")
        expect(page.locator("#time")).to_contain_text("(0.099000 s into the run)")
        expect(page.locator(".chip[name=dlpc230]")).to_contain_text("STANDBY")
    shell("test", write("good.scenario", FAILING.replace("DISPLAY", "OFF")), "--trace", tmp_path / "t")
    with with_panel("trace", "view", tmp_path / "t") as (_, url):
        expect(visit(url).locator("#verdict")).to_have_text(re.compile("^Passed .*good.scenario$"))


@can_run_firmware
@pytest.mark.slow
def test_firmware_that_was_cut_off_has_no_left_running(visit, tmp_path):
    subprocess.run(["make", "-s", "-C", EXAMPLE, f"BUILD={tmp_path}"], check=True)
    run = ["run", EXAMPLE / "board.toml", "--until", "1s", "--trace", tmp_path / "t", "--", tmp_path / "hud.elf"]
    assert shell(*run).returncode == 0
    with with_panel("trace", "view", tmp_path / "t") as (_, url):
        page = visit(url)
        expect(page.locator("#verdict")).to_contain_text("Passed")
        expect(page.locator(".chip[name=dlp5532]")).to_contain_text("ACTIVE")
        expect(page.locator("body")).not_to_contain_text(re.compile("left-running|manual clock"))
