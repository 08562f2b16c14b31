"""[serial.NAME], [can.NAME] and [bench] in a board file."""

import pytest

from benches import DBC, bench_board
from dlpemu.common.errors import DlpemuError
from dlpemu.emulator.boards.loader import load_board
from dlpemu.host import open_board


def test_a_file_changes_the_channels_and_signals_that_it_includes(tmp_path):
    bench_board(tmp_path)
    (tmp_path / "sub").mkdir()
    more = 'include = "../bench.toml"\n[Serial.Vehicle]\nformat = "7e1"\n'
    more += '[can.body]\nbitrate = "250k"\n[bench]\nign = true\n'
    (tmp_path / "sub/b.toml").write_text(more)
    circuit = load_board(tmp_path / "sub/b.toml")
    line, bus = circuit.channel("vehicle"), circuit.channel("body")
    assert (str(line.format), line.node, circuit.signal("bench.IGN").value) == ("100000 baud 7E1", "/dev/ttyS1", 1)
    assert (bus.bitrate, list(bus.database.by_name)) == (250_000, ["HudRequest", "HudStatus"])


def test_a_long_id_without_its_flag_and_labels_of_no_signal_are_taken(tmp_path):
    circuit = load_board(bench_board(tmp_path, dbc=DBC.replace(" 256 ", " 70000 ") + 'VAL_ 7 Gone 0 "Off";\n'))
    message = circuit.channel("body").database.message("HudRequest")
    assert (message.key, message.signal("Ignition").labels["Run"]) == ((70000, True), 1)


def test_bench_signals_drive_and_follow_the_chips(tmp_path):
    wires = '[wires]\ndlpa3000.PROJ_ON = "bench.IGN"\nbench.LAMP = "dlpa3000.RESET_Z"\n'
    with open_board(bench_board(tmp_path, wires), cold=True) as board:
        assert (board.get("bench.LAMP"), board.get("bench.AMBIENT")) == (0, 1.2)
        board.set("bench.IGN", "high")
        board.wait("bench.LAMP", "high")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[serial.x]\nbuad = 1", "did you mean baud"),
        ('[serial.x]\nbaud = "fast"', "a rate such as"),
        ('[serial.x]\nformat = "9N1"', "such as .8N1"),
        ('[serial.x]\nnode = "ttyS1"', "such as /dev/ttyS1"),
        ('[serial.x]\nnode = "/dev/ttyS1"', "is taken"),
        ('[can.x]\nnode = "/dev/can0"', "such as can0"),
        ('[can.x]\nbitrate = "5 Mbit/s"', "10000 to 1000000"),
        ('[can.x]\ndbc = "absent.dbc"', "cannot read"),
        ('[can.x]\nmcu = "CAN3"\n[mcu]\npart = "stm32f405"', "did you mean CAN"),
        ("\n[serial.dlpa3000]", "is taken"),
        ('\nSPEED = "fast"', "high, low, or a number"),
    ],
)
def test_a_bad_table_is_named_with_its_line(tmp_path, text, cause):
    line = len(bench_board(tmp_path).read_text().splitlines()) + 2
    with pytest.raises(DlpemuError, match=f"bench.toml:{line}: .*{cause}"):
        load_board(bench_board(tmp_path, text))


@pytest.mark.parametrize(
    ("dbc", "cause"),
    [
        (DBC.replace("8|8@1+ (0.5", "8|8@1+ 0.5"), "body.dbc:8: not valid DBC"),
        ('VERSION ""', "no message"),
        (DBC.replace("2147484160", "4294967295"), "body.dbc:11: .*29 bits"),
    ],
)
def test_a_bad_dbc_file_gets_one_line(tmp_path, dbc, cause):
    with pytest.raises(DlpemuError, match=cause) as raised:
        load_board(bench_board(tmp_path, dbc=dbc))
    assert "\n" not in str(raised.value)
