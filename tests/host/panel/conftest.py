import os
import re
import shutil
from contextlib import ExitStack, closing

import pytest
from playwright.sync_api import expect, sync_playwright

from dlpemu.host import connect
from support import PATIENCE, server_process

QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking", "--disable-sync"]
expect.set_options(timeout=PATIENCE * 500)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        if os.environ.get("DLPEMU_BROWSER") == "firefox":  # the stock one, over WebDriver BiDi
            started = playwright.firefox.launch(channel="moz-firefox", executable_path=shutil.which("firefox-esr"))
        else:
            quiet = [*QUIET, "--disable-component-update"]
            started = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        with closing(started):
            yield started


@pytest.fixture
def visit(browser):
    """Opens a panel's page. An error in its console or an outside request fails the test."""
    trouble = []
    with ExitStack() as stack:

        def note_error(message):
            # The browser itself reports each try at reaching a server that a test has stopped.
            if message.type == "error" and not re.search(
                "WebSocket connection to|establish a connection", message.text
            ):
                trouble.append(message.text)

        def open_page(url):
            page = stack.enter_context(closing(browser.new_page(viewport={"width": 1440, "height": 860})))
            page.on("pageerror", lambda error: trouble.append(error))
            page.on("console", note_error)
            page.on("request", lambda request: request.url.startswith(url) or trouble.append(request.url))
            page.goto(url)
            expect(page.locator("#span")).not_to_be_empty()
            return page

        yield open_page
    assert trouble == []


@pytest.fixture
def bench(visit, tmp_path):
    """Opens `dlpemu serve --panel`."""
    with ExitStack() as stack:

        def open_panel(*arguments):
            process, ready = stack.enter_context(server_process(tmp_path, *arguments, "--panel"))
            return visit(ready["panel"]), stack.enter_context(connect(ready["control"])), process

        yield open_panel
