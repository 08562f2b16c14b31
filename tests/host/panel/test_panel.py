"""The panel, in Chromium and from a plain client."""

import json
import os
import re
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
from pages import enter, in_chromium, press
from playwright.sync_api import expect
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect as open_socket

from benches import bench_board
from dlpemu.host import connect
from dlpemu.host.panel.server import MAX_PAGES, serve_panel
from support import PATIENCE, serving


def pixel(page, x, y):
    return page.evaluate(f"[...document.getElementById('preview').getContext('2d').getImageData({x}, {y}, 1, 1).data]")[
        :3
    ]


@in_chromium
def test_a_newcomer_sees_the_park(bench):
    """With DLPEMU_PICTURE=docs/panel.png it also takes the README's picture."""
    page, _, _ = bench()
    press(page, "Display")
    expect(page.locator(".chip[name=dlp5532]")).to_contain_text("ACTIVE")
    press(page, "Pull down tps99000.brownout")
    press(page, "Advance")
    for edge in (
        "−86 µs: tps99000.VMAIN = 1 V",
        "0: tps99000.PARK_Z = 0",
        "+280 µs: tps99000.step = VOFFSET_DISABLED",
        "+780 µs: tps99000.RESET_Z = 0",
    ):
        expect(page.locator("#edges")).to_contain_text(edge)
    expect(page.locator("#caption")).to_have_text("Illustration: the DMD is parked")
    if path := os.environ.get("DLPEMU_PICTURE"):
        press(page, "Pull down tps99000.brownout")
        press(page, "Advance")
        press(page, "Display")
        expect(page.locator("#log")).to_contain_text(re.compile("(?:dlpc230.state= DISPLAY.*){2}", re.DOTALL))
        expect(page.locator("#caption")).to_contain_text("external")
        page.screenshot(path=path)
    page.locator(".chip[name=dlpa3000]").click()
    expect(page.locator("#span")).to_have_text("5 s")  # that system has not parked


@in_chromium
def test_the_projector_shows_its_picture_and_leaves_the_hosts_errors_unread(bench):
    page, board, _ = bench("projector")
    expect(page.locator("#caption")).to_contain_text("splash")
    enter(page, "Command", "led_current red=1023 green=1023 blue=1023")
    enter(page, "Command", "test_pattern pattern=solid_field foreground=yellow")
    press(page, "Test pattern")
    expect(page.locator("#caption")).to_have_text("Illustration: test pattern at 100 %")
    assert pixel(page, 100, 100) == [255, 255, 0]
    enter(page, "Command", "curtain enable=1 colour=cyan")
    expect(page.locator("#caption")).to_contain_text("curtain")
    assert pixel(page, 100, 100) == [0, 255, 255]
    board.i2c("dlpc3433.i2c").write_read(0x1B, b"\x60")
    enter(page, "Command", "communication_status")
    expect(page.locator("#message")).to_contain_text("unknown_opcode=1")
    expect(page.locator("#errors")).to_contain_text("UNKNOWN_OPCODE")
    press(page, "Overheat dlpa3000.overheat")
    press(page, "Advance")
    expect(page.locator("#caption")).to_have_text("Illustration: the DMD is parked")
    expect(page.locator("#span")).to_contain_text("around the park")


@in_chromium
def test_a_ramp_is_typed_into_a_signal_s_box(bench):
    page, _, _ = bench("hud")
    enter(page, "tps99000.VMAIN", "1 V over 10 ms")
    press(page, "Advance")
    expect(page.locator("#log")).to_contain_text("set tps99000.VMAIN 1.0 over 10 ms")
    expect(page.locator("#edges")).to_contain_text("0: tps99000.PARK_Z = 0")


@in_chromium
def test_the_preview_follows_the_settings(bench):
    page, _, _ = bench("hud")

    def command(*lines, caption):
        for line in lines:
            enter(page, "Command", line)
        expect(page.locator("#caption")).to_have_text(f"Illustration: {caption}")
        return pixel(page, 4, 100), pixel(page, 570, 100)

    white, black = [255] * 3, [0] * 3
    assert pixel(page, 288, 144) == black
    bars = "source_select source=test_pattern"
    assert command(bars, "operating_mode mode=display", caption="test pattern at 100 %") == (white, black)
    flipped = command(
        "image_orientation flip_horizontal=1", bars, "dimming level=0x8000", caption="test pattern at 50 %"
    )
    assert flipped == (black, pytest.approx([186] * 3, abs=1))  # half the light, through a gamma of 2.2
    assert command("bezel_offset x=-40", "dimming level=0xFFFF", caption="test pattern at 100 %")[1] == black
    assert pixel(page, 540, 100) == white


@in_chromium
def test_faults_errors_and_findings(bench):
    page, board, _ = bench("hud")
    press(page, "Display")
    page.locator(".chip[name=tps99000]").click()
    press(page, "Faults", "tab")
    press(page, "Inject tps99000.photodiode_open")
    press(page, "Advance")
    expect(page.locator("#errors")).to_contain_text("PHOTODIODE_DISCONNECTED")
    board.spi("dlpc230.spi").transfer(b"\xc0\x01\x00\x00")
    press(page, "Findings (1 broken)", "tab")
    expect(page.locator("#findings")).to_contain_text("bad-check-byte")


@in_chromium
def test_registers_and_the_log(bench):
    page, board, _ = bench("pico")
    press(page, "Registers", "tab")
    enter(page, "Filter", "SW1_IDAC_LSB")
    enter(page, "dlpa3000.SW1_IDAC", "1.5A")
    expect(page.locator("#registers tr.changed").last).to_contain_text("1.5 Adocumented")
    assert board.get("dlpa3000.SW1_IDAC") == 255  # 0.15 V × (255 + 1) / 1024 over 25 mΩ
    enter(page, "dlpa3000.SW1_IDAC", "5000")
    expect(page.locator("#message")).to_contain_text("does not fit SW1_IDAC")
    board.peek("dlpa3000.0x00")
    press(page, "Log", "tab")
    enter(page, "Filter", "read chip")
    expect(page.locator("#log tbody tr")).to_have_text([re.compile("CHIP_ID=0xD3")])


@in_chromium
def test_the_keyboard_alone(bench):
    page, board, _ = bench("pico")

    def tab_to(label):
        for _ in range(40):
            page.keyboard.press("Tab")
            if page.evaluate("document.activeElement.ariaLabel ?? document.activeElement.textContent").startswith(
                label
            ):
                return
        pytest.fail(f"{label} is out of the keyboard's reach")

    tab_to("dlpa3000.PROJ_ON")
    page.keyboard.press("Space")
    expect(page.get_by_label("dlpa3000.PROJ_ON")).to_have_text("low")
    tab_to("Timeline")
    page.keyboard.press("+")
    expect(page.locator("#span")).to_have_text("2.5 s")
    tab_to("Log")
    page.keyboard.press("ArrowRight")
    expect(page.locator("#signals")).to_contain_text("dlpa3000.PWR1")
    assert board.get("dlpa3000.PROJ_ON") == 0


@in_chromium
def test_text_stays_text_and_a_lost_server_is_announced(bench, write):
    markup = "<img src=x onerror=alert(1)>"
    overlay = write("o.toml", f'[dlpa3000.registers.MINE]\naddress = 0x70\ndoc = "{markup}"')
    page, _, process = bench(write("<b>mine.toml", 'include = "pico"'), "--overlay", overlay)
    press(page, "Registers", "tab")
    enter(page, "dlpa3000.SYSPWR", markup)
    for place, text in (("#registers", markup), ("#message", markup), ("h1", "<b>mine")):
        expect(page.locator(place)).to_contain_text(text)
    expect(page.locator("img, h1 b")).to_have_count(0)
    process.terminate()
    expect(page.get_by_role("alert")).to_contain_text("The server has gone")
    assert process.wait(PATIENCE) == 0


@pytest.fixture
def panel():
    with serving("lab") as server, serve_panel(server.addresses["control"]) as url:
        host = urlsplit(url).netloc
        yield SimpleNamespace(
            server=server, host=host, socket=lambda **more: open_socket(f"ws://{host}/socket", proxy=None, **more)
        )


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("/", {}, 200),
        ("/", {"Host": "rebound.example"}, 403),
        ("/", {"Origin": "http://other.example"}, 403),
        ("/", {"Origin": "null"}, 403),
        ("/../server.py", {}, 404),
    ],
)
def test_it_answers_only_its_own_page(panel, path, headers, status):
    with closing(HTTPConnection(panel.host, timeout=PATIENCE)) as http:
        http.request("GET", path, headers=headers)
        assert http.getresponse().status == status


def test_a_foreign_origin_gets_no_socket_and_pages_are_counted(panel):
    with pytest.raises(InvalidStatus, match="403"), panel.socket(origin="http://other.example"):
        pass
    with ExitStack() as stack:
        for _ in range(MAX_PAGES):
            stack.enter_context(panel.socket(max_queue=None)).recv()
        with pytest.raises(ConnectionClosed, match="limit of 8"), panel.socket() as extra:
            extra.recv()


def test_looking_disturbs_nothing_and_a_closed_panel_listens_to_nothing(panel):
    with connect(panel.server.addresses["control"]) as board:
        before = board.snapshot()
        assert panel.server.circuit.taps == []
        with panel.socket(max_queue=None) as socket:
            messages = map(json.loads, socket)
            for chip in board.description["chips"]:
                socket.send(json.dumps({"call": "look", "chip": chip}))
                assert any(chip in message.get("registers", {}) for message in messages)
            for garbage in ("[]", "{", '{"call": "restore"}', '{"call": "set", "name": 1}'):
                socket.send(garbage)
                assert next(message for message in messages if "answer" in message)["answer"]["error"]
        assert board.snapshot() == before


@in_chromium
def test_playing_the_vehicle(bench, tmp_path):
    page, _, _ = bench(bench_board(tmp_path))
    enter(page, "body", "HudRequest Brightnes=3")
    expect(page.locator("#message")).to_contain_text("did you mean Brightness?")
    enter(page, "body", "HudRequest Brightness=30 every 10ms")
    enter(page, "vehicle", "<b>DIM</b>\\n")
    press(page, "Advance")
    enter(page, "body", "stop HudRequest")
    lines = ["repeats HudRequest", "Brightness=30%", 'bench sends "<b>DIM</b>\\n"', "stops HudRequest"]
    expect(page.locator("#log tbody tr")).to_contain_text(lines)
    press(page, "Faults", "tab")
    expect(page.locator("#faults")).to_contain_text("body.silent")
