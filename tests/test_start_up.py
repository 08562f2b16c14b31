"""A command imports only what it needs: imports are most of the time of a short run."""

import subprocess
import sys

import pytest

from dlpemu.emulator.boards.loader import load_board
from dlpemu.emulator.server.background import serve_in_background

LISTING = """import atexit, sys, dlpemu.cli
atexit.register(lambda: print(*sys.modules))
dlpemu.cli.main()"""
NEVER_ASKED_FOR = {"rich", "jinja2", "cantools", "xml", "elftools.dwarf", "dlpemu.host.panel", "dlpemu.host.traces"}


def imported(*arguments):
    done = subprocess.run([sys.executable, "-c", LISTING, *arguments], capture_output=True, text=True, check=True)
    return set(done.stdout.splitlines()[-1].split())


@pytest.mark.skipif(sys.platform != "linux", reason="it gives a program device nodes")
def test_a_plain_run():
    modules = imported("run", "pico", "--", "true")
    assert "dlpemu.emulator.chips.dlpa3000" in modules
    assert not modules & {*NEVER_ASKED_FOR, "dlpemu.regmaps.dlpc230", "dlpemu.host.shell.campaigns"}


def test_a_peek():
    with serve_in_background(load_board("pico")) as server:
        modules = imported("peek", "dlpa3000.0x00", "--connect", server.addresses["control"])
    assert "dlpemu.host.shell.registers" in modules
    assert not modules & {*NEVER_ASKED_FOR, "construct", "msgspec", "elftools", "dlpemu.host.shell.running"}
