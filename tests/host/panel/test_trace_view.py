"""`dlpemu trace view`, and the recording behind it."""

import gzip
import json
import re
import signal
from contextlib import closing

import pytest
from pages import enter, in_chromium, press, with_panel
from playwright.sync_api import expect
from websockets.sync.client import connect as open_socket

from capturing import FILES
from dlpemu.emulator.boards.loader import load_board
from dlpemu.emulator.core.events import Found, Restore, SetSignal, SignalChange, SpiFrame
from dlpemu.emulator.core.trace import recording as tracing
from dlpemu.host import Board, Dlpc230, open_board
from dlpemu.host.client.local import LocalLink
from dlpemu.host.panel import recording as limits
from dlpemu.host.panel.excerpts import LINES, POINTS, Excerpts
from dlpemu.host.panel.recording import Recording
from dlpemu.host.panel.server import serve_panel
from support import PATIENCE, ROOT, shell

MARKUP = "<img src=x onerror=alert(1)>"
MS = 1_000_000


@pytest.fixture
def trace(tmp_path):
    """A bad frame while the picture is up, far from either end, and later a brownout."""
    with closing(load_board("hud")) as circuit, tracing(circuit, tmp_path / "t"):
        board = Board(LocalLink(circuit))
        controller = Dlpc230(board.spi("dlpc230.spi"))
        controller.write("operating_mode", mode="display")
        for _ in range(500):
            controller.status()
        for level in range(2 * LINES + 200):
            board.set("dlpc230.picture_level", level % 50)
            if level == LINES + 100:
                board.spi("dlpc230.spi").transfer(b"\xc0\x01\x00\x00")
            board.advance("10us")
        board.inject("tps99000.brownout")
        board.advance("1s")
        circuit.emit(Found(circuit.clock.now, "warning", "dlpc230", "left-running", MARKUP, source=""))
        circuit.emit(SetSignal(circuit.clock.now, "tps99000.PROJ_ON", 0, who="host"))
    return tmp_path / "t"


@in_chromium
def test_a_capture_is_shown_decoded(visit):
    with with_panel("trace", "view", FILES / "sigrok-session.sr", "--port", "dlpa3000.spi") as (_, url):
        page = visit(url)
        expect(page.locator("#log tr").last).to_contain_text("read SW1_IDAC_LSB=0x55")
        expect(page.locator("#log")).to_contain_text("read CHIP_ID=0xD3")
        expect(page.locator(".chip")).to_have_count(1)
        expect(page.locator("body")).to_contain_text("is a sigrok session: 3 SPI frames")


@in_chromium
@pytest.mark.slow
def test_a_finding_leads_to_its_moment(visit, trace):
    with with_panel("trace", "view", trace) as (process, url):
        assert "is read" in process.stderr.readline()
        page = visit(url)
        card, log = page.locator(".chip[name=dlpc230]"), page.locator("#log")
        expect(card).to_contain_text("OFF")
        expect(log.locator("tr").last).to_have_text(re.compile(r"host\s*set tps99000.PROJ_ON 0"))
        expect(log).not_to_contain_text("bad-check-byte")
        expect(page.locator("#bench-box, #controller-box, #clock").locator("visible=true")).to_have_count(0)
        expect(page.get_by_role("tab")).to_have_text(["Log", "Signals", "Findings (1 broken) (1 warning)"])
        press(page, "Signals", "tab")
        expect(page.locator("#signals")).to_contain_text("dlpc230.HOST_IRQ")
        expect(page.locator("#signals")).not_to_contain_text("processor_hung")
        expect(page.locator("#signals button, #signals input.value")).to_have_count(0)

        press(page, "Findings", "tab")
        expect(page.locator("#findings")).to_contain_text(MARKUP)
        colour = "cell => getComputedStyle(cell).color"
        kinds = [page.locator(f"#findings .{kind}").first for kind in ("violation", "warning", "notice")]
        assert len({kind.evaluate(colour) for kind in kinds}) == 3
        page.locator("#findings tr", has_text="bad-check-byte").get_by_role("button").click()
        expect(log.locator(".current")).to_contain_text("violation bad-check-byte")
        expect(log.locator(".current")).to_be_in_viewport()
        expect(card).to_contain_text("DISPLAY")

        enter(page, "Go to time", "0")
        expect(card).to_contain_text("STANDBY")
        expect(log).to_contain_text("DISPLAY, executed 02h, initialized ×501")
        press(page, "Last park")
        expect(page.locator("#edges")).to_contain_text("+780 µs: tps99000.RESET_Z = 0")
        expect(page.locator("img")).to_have_count(0)
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 0


@in_chromium
def test_a_damaged_version_1_trace_shows_what_came_before(visit, write):
    text = gzip.decompress((ROOT / "tests/formats/trace-1.jsonl.gz").read_bytes())
    with with_panel("trace", "view", write("<b>old", text + b'{"time": 1}\n')) as (_, url):
        page = visit(url)
        expect(page.locator("#notes")).to_contain_text(f"<b>old:{len(text.splitlines()) + 1}: this line of the trace")
        expect(page.locator("#log")).to_contain_text("dlpc230.spi")
        expect(page.locator("b:not(.chip b)")).to_have_count(0)


def test_what_is_no_trace_is_refused_in_a_line(write):
    result = shell("trace", "view", write("t", "hello"))
    assert (result.returncode, len(result.stderr.splitlines()), "not a dlpemu trace" in result.stderr) == (1, 1, True)


@pytest.fixture
def description():
    with open_board("pico") as board:
        return board.description


def read(time, value):
    return SpiFrame(time, "dlpa3000.spi", time, bytes(2), bytes([0, value]), hold=False)


def toggle(time, value):
    return SignalChange(time, "dlpa3000.INT_Z", value)


@in_chromium
def test_bare_events_past_a_limit(visit, description, monkeypatch):
    """As from a capture: no signals, and no state to start from."""
    monkeypatch.setitem(limits.LIMITS, "log", 10)
    with closing(Recording(description)) as recording, serve_panel(None, 0, recording) as url:
        recording.add(read(0, 0xD3))
        page = visit(url)
        expect(page.locator("#notes")).to_contain_text("Reading")
        recording.add(read(1, 0xD3))
        expect(page.locator("#log tbody tr")).to_have_text([re.compile("CHIP_ID=0xD3.*×2")])
        for n in range(1, 20):
            recording.add(read(n * MS, n))
        recording.add(Found(20 * MS, "violation", "c", "r", "", ""))
        recording.end()
        expect(page.locator("#notes")).to_have_text(
            "The panel keeps 10 lines of the log, so those after 0.010000 s are left out."
        )
        expect(page.locator("#log tbody tr")).to_have_count(11)
        press(page, "Findings (1 broken)", "tab")


def test_nothing_acts_on_a_recording(description):
    with (
        closing(Recording(description)) as recording,
        serve_panel(None, 0, recording) as url,
        open_socket(f"ws{url[4:]}socket", proxy=None) as socket,
    ):
        answers = (message["answer"] for message in map(json.loads, socket) if "answer" in message)
        for request, cause in [({"call": "clear"}, "no board"), ({"call": "go", "time": 1e999}, "malformed")]:
            socket.send(json.dumps(request))
            assert cause in next(answers)["error"]


def test_a_busy_signal_is_marked_where_it_is_left_out(description):
    with closing(Recording(description)) as recording:
        for n in range(5 * POINTS):
            recording.add(toggle(n * MS, n % 2))
        excerpts = Excerpts(recording)
        excerpts.go_to(time=2 * POINTS * MS + 1)
        first, *known, last = excerpts.news()["points"]["dlpa3000.INT_Z"]
    assert (first, last) == ([0, None], [(3 * POINTS + 1) * MS, None])
    assert known == [[n * MS, n % 2] for n in range(POINTS + 1, 3 * POINTS + 1)]


def test_each_stretch_between_restores_has_its_own_timeline(description):
    with closing(Recording(description)) as recording:
        recording.begin(0, {"dlpa3000.INT_Z": 1})
        recording.add(toggle(9 * MS, 0))
        state = {"signals": {"dlpa3000.INT_Z": [1, None]}}
        recording.add(Restore(2 * MS, state, since=10 * MS))
        recording.add(toggle(3 * MS, 0))
        excerpts = Excerpts(recording)
        assert excerpts.news()["points"] == {"dlpa3000.INT_Z": [[2 * MS, 1], [3 * MS, 0]]}
        excerpts.go_to(moment=2)
        assert excerpts.news()["points"] == {"dlpa3000.INT_Z": [[0, 1], [9 * MS, 0]]}


def test_a_recording_with_no_end_forgets_the_oldest(description, monkeypatch):
    monkeypatch.setattr(limits, "_ROLLING", 10)
    with closing(Recording(description, rolling=True)) as recording:
        recording.begin(0, {"dlpa3000.INT_Z": 1})
        for n in range(50):
            recording.add(read(n, n))
        excerpt = Excerpts(recording).news()
    assert [line["time"] for line in excerpt["lines"]] == list(range(40, 50))
    assert excerpt["points"] == {"dlpa3000.INT_Z": [[0, 1]]}
    assert "the last 10 events" in recording.notes[0]
