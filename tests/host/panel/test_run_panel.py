"""`dlpemu run --panel`."""

import os
import re
import signal
import subprocess
import sys
from contextlib import ExitStack

import pytest
from pages import enter, in_chromium, press, url_in, with_panel
from playwright.sync_api import expect

from support import DLPEMU, PATIENCE, serving

HOST = """
import sys
from dlpemu.host import Dlpc230, connect

with connect() as board:
    Dlpc230(board.spi("dlpc230.spi")).write("operating_mode", mode="display")
    print("displaying", flush=True)
    if "--wait" in sys.argv:
        input()
    board.spi("dlpc230.spi").transfer(bytes.fromhex("c0010000"))
sys.exit(3)
"""


@in_chromium
@pytest.mark.parametrize("served", [False, True])
@pytest.mark.slow
def test_a_late_page_has_the_start_and_outlives_the_run(visit, write, served):
    with ExitStack() as stack:
        board = ["hud", "--clock", "manual"]
        if served:
            board = ["--connect", stack.enter_context(serving("hud")).addresses["control"]]
        command = ["run", *board, "--no-nodes", "--panel", "--", sys.executable, write("host.py", HOST), "--wait"]
        process, url = stack.enter_context(with_panel(*command))
        assert process.stdout.readline() == "displaying\n"
        page = visit(url)
        expect(page.locator("#log")).to_contain_text("operating_mode (tag 02h) mode=DISPLAY")
        expect(page.get_by_role("button", name="Standby", exact=True)).to_be_visible()
        process.communicate("\n", PATIENCE)
        assert process.returncode == 3
    expect(page.locator("#notes")).to_contain_text("The run has ended")
    expect(page.locator("#notes")).to_contain_text("dlpemu has exited")
    expect(page.locator("#errors")).to_contain_text("BAD_CHECK_BYTE")
    expect(page.locator(".acts").locator("visible=true")).to_have_count(0)
    press(page, "Findings (1 broken)", "tab")
    page.locator("#findings tr", has_text="bad-check-byte").get_by_role("button").click()
    expect(page.locator("#log .current")).to_contain_text("bad-check-byte")
    page.locator("#log tr", has_text="mode=DISPLAY").get_by_role("button").click()
    expect(page.locator(".chip[name=dlpc230]")).to_contain_text("STANDBY")
    page.locator(".chip[name=tps99000]").click()
    press(page, "Registers", "tab")
    expect(page.locator("#registers")).to_contain_text("DMD_ENABLE")
    expect(page.locator("#registers input:not([readonly])")).to_have_count(0)


@in_chromium
def test_at_a_terminal_it_stays_until_ctrl_c(visit, write):
    scenario = write("s.scenario", "board hud\nset dlp5532.temperature 31")
    run = ["run", "--clock", "manual", "--no-nodes", "--panel", "--scenario", scenario]
    command = [*DLPEMU, *run, "--", sys.executable, write("host.py", HOST)]
    ours, theirs = os.openpty()
    log_in = "import os, sys; os.login_tty(0); os.execv(sys.argv[1], sys.argv[1:])"
    with (
        subprocess.Popen(
            [sys.executable, "-c", log_in, *command], stdin=theirs, env=os.environ | {"CI": ""}
        ) as process,
        open(ours) as terminal,
    ):
        os.close(theirs)
        try:
            printed = ""
            while "until Ctrl-C" not in printed:
                printed += terminal.readline()
            assert "FAILED" in printed  # the report comes first
            page = visit(url_in(printed))
            expect(page.locator("#verdict")).to_contain_text(re.compile("FAILED.*the program"))
            expect(page.locator("#log")).to_contain_text("set dlp5532.temperature 31")
            os.write(ours, b"\x03")
            assert process.wait(PATIENCE) == 3
        finally:
            process.send_signal(signal.SIGKILL)


POLLER = """
import time
from dlpemu.host import Dlpc230, connect

with connect() as board:
    controller = Dlpc230(board.spi("dlpc230.spi"))
    while controller.read("dimming")["level"] != 0x1234:
        assert controller.read("dmd_id")["id"] == 0x600D0097
        time.sleep(0.01)
    assert controller.errors() == []
"""


@in_chromium
@pytest.mark.parametrize("clock", ["real", "program"])
@pytest.mark.slow
def test_commands_beside_a_program_that_reads_all_the_time(visit, write, clock):
    command = ["run", "hud", "--clock", clock, "--strict", "--panel", "--", sys.executable, write("host.py", POLLER)]
    with with_panel(*command) as (process, url):
        page = visit(url)
        expect(page.locator("#log")).to_contain_text("read_dmd_id")
        for line, answer in [("system_mode index=9", "OUT_OF_RANGE"), ("temperature sensor=dmd", "°C")]:
            enter(page, "Command", line)
            expect(page.locator("#message")).to_contain_text(answer)
        enter(page, "Command", "dimming level=0x1234")
        assert process.wait(PATIENCE) == 0, process.stderr.read()
        expect(page.locator("#notes")).to_contain_text("The run has ended")
