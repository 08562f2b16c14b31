"""Users' files that are small but costly, or saved in a Windows code page."""

import pytest

from dlpemu.common.files import MIB, read_json
from dlpemu.host import DlpemuError, open_board
from dlpemu.host.runs.scenarios.parser import read_scenario

COSTLY = {
    "blank lines": ("\n" * 900_000 + "chip = 1", "b.toml:900001: unknown key 'chip'"),
    "dotted key": ("\n" + "a." * 30_000 + "a = 1", "b.toml:2: a dotted key has at most 16 parts"),
    "quoted parts": ("[" + '"=".' * 30_000 + "a]", "b.toml:1: a dotted key has at most 16 parts"),
    "many values": ("a = [" + "1," * 400_000 + "]", "limit of 50000 keys and values"),
    "long number": ("version = 0x" + "F" * 9000, "b.toml:1: a key or number has at most 1000"),
    "long key": ('"' + "a " * 400_000 + '" = 1', "b.toml:1: unknown key"),
    "long name": ('include = "' + "a" * 9000 + '"', "b.toml:1: unknown board"),
    "nul": ('include = "a\\u0000"', "cannot be a file's name"),
    "many boards": ("include = [" + '"lab",' * 9000 + "]", "at most 128 files"),
    "many overlays": ("overlay = [" + '"o.toml",' * 9000 + "]", "at most 128 files"),
}


@pytest.mark.parametrize("case", COSTLY)
def test_a_costly_board_is_refused(write, case):
    text, error = COSTLY[case]
    with pytest.raises(DlpemuError, match=error):
        open_board(write("b.toml", text))


def test_an_overlay_has_the_same_limits(write):
    with pytest.raises(DlpemuError, match="at most 16 parts"):
        open_board("pico", overlay=write("o.toml", "a." * 30_000 + "a = 1"))


def test_strings_and_comments_do_not_count(write):
    dots = "." * 60_000
    with open_board(write("b.toml", f'# {dots}\ndescription = """\n"{dots}"""\ninclude = "pico"')) as board:
        assert board.get("dlpa3000.state") == "WAIT"


@pytest.mark.parametrize(("files", "times"), [(25, 2), (1200, 1)])
def test_includes_are_counted(write, tmp_path, files, times):
    for n in range(files):
        write(f"{n}.toml", f"include = {[f'{n + 1}.toml'] * times}")
    write(f"{files}.toml", "[chips.dlpa3000]")
    with pytest.raises(DlpemuError, match="at most 128 files"):
        open_board(tmp_path / "0.toml")


def test_a_scenario_of_headings_is_refused(write):
    with pytest.raises(DlpemuError, match="at most 20000 statements"):
        read_scenario(str(write("s.scenario", "cold;" * 200_000)))


def test_a_snapshot_of_countless_values_is_refused(write):
    with pytest.raises(DlpemuError, match="damaged"):
        read_json(write("s.json", '{"a": [' + "{}," * 600_000 + "1]}"), 48 * MIB, "snapshot")


def test_windows_1252(write):
    with open_board(write("b.toml", b'include = "hud"\n[set]\ndlp5532.temperature = "85 \xb0C"')) as board:
        assert board.get("dlp5532.temperature") == 85
    assert read_scenario(str(write("s.scenario", b"advance 10 \xb5s"))).steps[0].words == ("10", "µs")
