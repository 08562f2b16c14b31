"""Sweeps, and scenarios written back as text."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dlpemu.common.errors import DlpemuError
from dlpemu.host.runs.scenarios.parser import parse, read_scenario, shipped

STATEMENTS = [
    "set a.b 900 mV for 2 ms",
    "dlpemu fault inject a.b --nth 3",
    "WHEN a.b>=3 within 1s",
    "expect sent a b x = 1, y=2",
    "xfer a.spi 01,02",
    "after\t5us",
    "at 1s",
    "clear",
    "allow Wrong_Mode, tag",
    "forbid left-running",
]
SEPARATORS = ["\n", ",\r\n", ":\n\n\n", "; ", " # a note; set x\n"]
pieces = st.lists(st.tuples(st.sampled_from(STATEMENTS), st.sampled_from(SEPARATORS)).map("".join), max_size=5)


@given(
    st.sampled_from(["version 2;", "# title\n\nVERSION = 2\nboard my boards/b.toml\ncold\n", "board hud; version 2\n"]),
    pieces,
    st.sampled_from(["clear;", "sweep a.*, b.c for 1s within 2s\n"]),
    pieces,
    st.sampled_from(["", "at exit: expect a.b 1"]),
)
def test_text_parses_to_the_same_scenario(headings, before, sweep, after, end):
    scenario = parse("".join([headings, *before, sweep, *after, end]), "s")
    assert parse(scenario.text(), "s") == scenario
    if scenario.sweep:
        plain = scenario.replacing_sweep("after 1500ns", "inject b.c for 1s")
        assert parse(plain.text(), "s") == plain


@pytest.mark.parametrize("name", shipped())
def test_a_shipped_scenario_is_written_back(name):
    assert parse(read_scenario(name).text(), name) == read_scenario(name)


def test_a_sweep_is_replaced_on_its_own_line():
    scenario = parse("version 2\n# why\nwhen a.b 1: sweep a.*, b.c for 1ms within 2s\n\nexpect a.b 0", "s")
    sweep = scenario.sweep
    assert (sweep.words, sweep.lasting, sweep.within) == (("a.*", "b.c"), 1_000_000, 2_000_000_000)
    text = scenario.replacing_sweep("after 7ns", "inject b.c").text()
    assert text == "version 2\n\nwhen a.b 1; after 7ns; inject b.c\n\nexpect a.b 0\n"


def test_a_board_file_is_found_from_where_the_text_is_saved(write, tmp_path):
    (tmp_path / "out").mkdir()
    board = write("b.toml", 'include = "hud"')
    scenario = read_scenario(str(write("s.scenario", "board b.toml\nafter 1s")))
    assert board.samefile(read_scenario(str(write("out/s.scenario", scenario.text(tmp_path / "out")))).board)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sweep a.b", "s:1: sweep needs `version 2`"),
        ("version 2\nsweep for 1s", "s:2: .* is incomplete"),
        ("version 2\nsweep a.b\nsweep a.c", "s:3: a scenario has at most one `sweep`"),
        ("version 2\nat exit\nsweep a.c", "s:3: sweep comes before `at exit`"),
        ("at exit\nat exit", "s:2: a scenario has at most one `at exit`"),
        ("at exit expect a.b 1", "s:1: at exit stands alone"),
        ("allow tag\nforbid tag", "s:2: 'tag' is both allowed and forbidden"),
        ("version 2\nversion 1", "s:2: the scenario is version 2 already"),
    ],
)
def test_misplaced_statements(text, cause):
    with pytest.raises(DlpemuError, match=cause):
        parse(text, "s")
