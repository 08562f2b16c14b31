"""Board files."""

import pytest

from dlpemu.host import DlpemuError, open_board

TWO = """\
version = 1
include = "pico"

[chips.second]
type = "dlpa3000"

[wires]
second.PROJ_ON = "dlpa3000.RESET_Z"

[set]
"second.SYSPWR" = "9 V"
"""


@pytest.mark.parametrize(
    "content",
    [
        TWO.encode(),
        TWO.encode("utf-8-sig"),
        TWO.encode("utf-16"),
        TWO.encode("utf-16-le"),
        TWO.replace("\n", "\r\n\r\n").encode(),
        TWO.upper().encode(),
    ],
    ids=["plain", "bom", "utf-16", "utf-16 without a mark", "crlf and blank lines", "upper case"],
)
def test_a_users_board_as_people_save_it(write, content):
    with open_board(write("two.toml", content)) as board:
        assert (board.get("second.state"), board.get("second.SYSPWR")) == ("WAIT", 9)
        board.set("dlpa3000.PROJ_ON", 0)
        board.wait("second.state", "OFF")


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("[chips.dlpa3000]\nrlmi = 1", "b.toml:2: unknown option 'rlmi'; did you mean rlim?"),
        ("[chips.dlpa3000]\n# rlim = 1\nrlim = 0", "b.toml:3: rlim is between"),
        ("[chips.dlpa3000]\nled_forward_volts = [1]", "b.toml:2: led_forward_volts takes 3 values"),
        ("\n[chips.dlpa300]", "b.toml:2: unknown chip 'dlpa300'; did you mean dlpa3000"),
        ("[chip.dlpa3000]", "b.toml:1: unknown key 'chip'; did you mean chips?"),
        ("My board\n[chips.dlpa3000]", "b.toml:1: not valid TOML"),
        ("version = 2", "b.toml:1: this is board file version 2"),
        ("chips = 3", "b.toml:1: 'chips' must be a table"),
        ("", "a board has 1 to 64"),
        ('include = "b.toml"', "includes itself"),
        ('include = "pico"\n[set]\ndlpa3000.INT_Z = 0', "b.toml:3: dlpa3000.INT_Z is the chip's to drive"),
        ('include = "pico"\n[wires]\ndlpa3000.SYSPWR = "dlpa3000.INT_Z"', "b.toml:3: dlpa3000.INT_Z cannot drive"),
        ('include = "pico"\n[nodes]\n"/etc/passwd" = "dlpa3000.spi"', "b.toml:3: '/etc/passwd' is not like"),
        (b'description = "caf\x81"', "b.toml:1: this is not UTF-8 text"),
    ],
)
def test_a_bad_board_file(write, text, error):
    with pytest.raises(DlpemuError) as raised:
        open_board(write("b.toml", text))
    assert error in str(raised.value)


def test_a_preset_proj_on_stays(write):
    with open_board(write("b.toml", 'include = "lab"\n[set]\ntps99000.PROJ_ON = "low"')) as board:
        assert (board.get("dlpc230.state"), board.get("dlpa3000.state")) == ("OFF", "WAIT")


def test_a_table_of_offsets_replaces_a_built_in_list_and_adds_to_another_table(write):
    write("soc.toml", 'include = "hud"\n[nodes."/dev/gpiochip0"]\nlines = 8\n2 = "tps99000.PROJ_ON"\n')
    more = write("more.toml", 'include = "soc.toml"\n[nodes."/dev/gpiochip0"]\n7 = "dlpc230.HOST_IRQ"\n')
    with open_board(more) as board:
        lines = board.description["nodes"]["/dev/gpiochip0"]
    assert lines == ["", "", "tps99000.PROJ_ON", "", "", "", "", "dlpc230.HOST_IRQ"]


def test_two_included_files_may_include_the_same_board(write):
    write("a.toml", 'include = "hud"\n[bench]\nA = "high"')
    write("b.toml", 'include = "hud"\n[bench]\nB = "low"')
    with open_board(write("both.toml", 'include = ["a.toml", "b.toml"]')) as board:
        assert (board.get("bench.A"), board.get("bench.B"), board.get("dlpc230.state")) == (1, 0, "STANDBY")
