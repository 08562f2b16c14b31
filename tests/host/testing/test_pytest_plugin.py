"""The pytest plugin, in projects of their own."""

import shutil
import subprocess
import sys

from support import PATIENCE, ROOT


def run_pytest(folder, *arguments):
    command = [sys.executable, "-m", "pytest", "-q", "--strict-markers", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=PATIENCE).stdout


def test_the_examples_under_xdist(tmp_path):
    shutil.copy(ROOT / "examples/pytest/test_hud.py", tmp_path)
    assert "4 passed" in run_pytest(tmp_path, "-n", "2")


def test_it_loads_nothing_for_a_suite_that_does_not_use_it(write, tmp_path):
    write(
        "test_other.py",
        "import sys\ndef test():\n    assert not {'construct', 'click', 'dlpemu.emulator'} & set(sys.modules)",
    )
    assert "1 passed" in run_pytest(tmp_path)


def test_violations_and_what_a_failure_shows(write, tmp_path):
    write(
        "test_mine.py",
        """
import os, pytest, serial
pytestmark = pytest.mark.dlpemu("pico")

def test_unexpected(dlp_board):
    dlp_board.poke("dlpa3000.0x0C", 1)

@pytest.mark.dlpemu_violations("protected")
def test_missing(dlp_board):
    pass

@pytest.mark.dlpemu_allow
def test_allowed(dlp_board):
    dlp_board.poke("dlpa3000.0x0C", 1)

@pytest.mark.dlpemu(cold=True)
def test_pty(dlp_server):
    if os.name != "posix":
        assert dlp_server.ptys == {}
        return
    with serial.Serial(dlp_server.ptys["dlpa3000.spi"], timeout=60) as port:
        port.write(bytes.fromhex("01 0002 0000"))
        assert port.read(5).hex() == "000002ffff"
""",
    )
    output = run_pytest(tmp_path)
    for text in (
        "2 failed, 2 passed",
        "MAIN_STATUS (0x0C) is read-only",
        "write MAIN_STATUS=0x01",
        "expected a violation of protected",
    ):
        assert text in output


def test_nothing_hides_a_violation(write, tmp_path):
    write(
        "test_mine.py",
        """
import pytest

def test_restored(dlp_board):
    saved = dlp_board.snapshot()
    dlp_board.poke("dlpa3000.0x0C", 1)
    dlp_board.restore(saved)

@pytest.fixture
def careless(dlp_board):
    yield
    dlp_board.poke("dlpa3000.0x0C", 1)

def test_in_teardown(careless):
    pass

@pytest.mark.dlpemu_violations("read-only")
def test_with_no_board():
    pass

@pytest.mark.dlpemu_allow(rules="tag")
def test_with_a_keyword(dlp_board):
    pass

def test_one_board(dlp_board, dlp_server):
    dlp_server.run("exit 0", shell=True, nodes=False, check=True)
    assert dlp_board is dlp_server.board
""",
    )
    assert "3 failed, 2 passed, 1 error" in run_pytest(tmp_path)


def test_an_old_pytest_is_left_alone_until_a_fixture_is_asked_for(write, tmp_path):
    write("old.py", "import pytest\npytest.__version__ = '6.2.5'\ndel pytest.StashKey, pytest.Config")
    write("test_mine.py", "def test_other():\n    pass\ndef test_board(dlp_board):\n    pass")
    output = run_pytest(tmp_path, "-p", "old", "-p", "no:xdist", "-p", "no:hypothesispytest")
    assert "1 passed, 1 error" in output
    assert "need pytest 7.3" in output


def test_a_markers_files_are_found_beside_the_test(write, tmp_path):
    (tmp_path / "sub").mkdir()
    write("sub/b.toml", "[chips.beside]\ntype = 'dlpa3000'")
    write("sub/o.toml", "version = 1")
    write(
        "sub/test_mine.py",
        "import pytest\n@pytest.mark.dlpemu('b.toml', overlay='o.toml')\n"
        "def test(dlp_board):\n    assert 'beside' in dlp_board.description['chips']",
    )
    assert "1 passed" in run_pytest(tmp_path)


def test_forbidden_warnings_and_the_names_of_rules(write, tmp_path):
    write(
        "test_mine.py",
        """
import pytest
from dlpemu.host import Dlpc230
pytestmark = pytest.mark.dlpemu("hud")

def show(board):
    Dlpc230(board.spi("dlpc230.spi")).write("operating_mode", mode="display")

def test_a_warning_alone(dlp_board):
    show(dlp_board)

@pytest.mark.dlpemu_forbid("left-running")
def test_fails_in_process(dlp_board):
    show(dlp_board)

@pytest.mark.dlpemu_forbid
def test_fails_at_the_programs_end(dlp_server):
    show(dlp_server.board)
    dlp_server.run("exit 0", shell=True, nodes=False)
    dlp_server.board.set("tps99000.PROJ_ON", 0)
    dlp_server.board.advance("1s")

@pytest.mark.dlpemu_forbid("left-running")
def test_powered_down(dlp_board):
    show(dlp_board)
    dlp_board.set("tps99000.PROJ_ON", 0)
    dlp_board.advance("1s")

@pytest.mark.dlpemu_forbid("left-runing")
def test_fails_by_name(dlp_board):
    pass

@pytest.mark.dlpemu_allow("wrong-mod")
def test_allows_nothing(dlp_board):
    pass
""",
    )
    output = run_pytest(tmp_path)
    assert "3 failed, 3 passed, 1 warning" in output and output.count("FAILED test_mine.py::test_fails_") == 3
    assert "did you mean left-running" in output and "did you mean wrong-mode" in output
