"""Scenarios that talk to the host: send, stop, heard, never, comparisons and ranges."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benches import bench_board
from dlpc230_frames import Host, frame
from dlpemu.common.errors import DlpemuError
from dlpemu.common.text import quote_bytes
from dlpemu.host.runs.scenarios.parser import parse
from dlpemu.protocols.can import CanFrame
from refereeing import failures, judge

STATUS = 0x200  # HudStatus, as an extended ID


class Ecu:
    """A host on the bench board's channels."""

    def __init__(self, board):
        self.board, circuit = board, board._link.circuit
        self.text, self.frames = bytearray(), []
        self.uart = circuit.channel("vehicle").attach(self.text.extend)
        self.can = circuit.channel("body").attach(self.frames.append)

    def says(self, *pieces):
        for piece in pieces:
            if isinstance(piece, str):
                self.board.advance(piece)
            elif isinstance(piece, bytes):
                self.uart.write(piece)
            else:
                self.can.send(CanFrame(STATUS, b"\x01" + piece.to_bytes(2) + bytes(5), extended=True))


@pytest.fixture
def play(tmp_path):
    """Gives the failures of a scenario beside a host that says and waits so."""
    board = str(bench_board(tmp_path))
    return lambda text, *pieces: failures(judge(board, text, lambda connection: Ecu(connection).says(*pieces)))


def test_send_and_stop(tmp_path):
    ecus = []

    def host(board):
        ecus.append(Ecu(board))
        board.advance("100ms")

    text = r"""after 1ms: send vehicle "a; b: set # c\"\x00\n" 0D  # a "comment
        send body HudRequest Ignition=Run Brightness=30% every 10ms
        after 15ms: send body HudRequest Brightness=40
        after 10ms: stop body HudRequest; send body 7E0 02 3E"""
    assert failures(judge(str(bench_board(tmp_path)), text, host)) == []
    assert ecus[0].text == b'a; b: set # c"\0\n\r'
    assert [each.data[:2].hex() for each in ecus[0].frames] == ["013c", "013c", "0150", "023e"]


@given(st.binary(min_size=1, max_size=12))
def test_any_text_survives_being_written_back(data):
    scenario = parse(f'version 2; send v {quote_bytes(data)}: expect heard v {quote_bytes(data)} within 1s # "', "s")
    assert [step.words[-1] for step in scenario.steps] == [quote_bytes(data)] * 2
    assert parse(scenario.text(), "s") == scenario


@pytest.mark.parametrize(
    ("text", "pieces", "failure"),
    [
        ('expect heard vehicle "DTC 7" within 10ms', ["1ms", b"x DT", "3ms", b"C 7\n", "20ms"], ""),
        ('expect heard vehicle "DTC 7" within 10ms', ["10ms", b"DTC 7\n", "20ms"], "after 10 ms it was not heard"),
        ('expect heard vehicle "DTC 7" within 10ms', [b"DTC 8\n", "20ms"], 'the last was "DTC 8\\n" at'),
        ('expect heard vehicle "bye"', [b"bye"], ""),
        ('expect heard vehicle "bye"', [b"by"], "the program has ended"),
        ('after 5ms; expect heard vehicle "OK"', [b"OK\n", "20ms"], "before this step began"),
        ('after 5ms; expect heard vehicle "OK"', [b"O", "10ms", b"K", "1ms"], "not heard"),
        ('expect heard vehicle "a"; expect heard vehicle "b"', [b"ab", "1ms"], ""),
        ('expect heard vehicle "b"; expect heard vehicle "a"', [b"ab", "1ms"], "not heard"),
        ('expect heard vehicle "aa"; expect heard vehicle "aa"', [b"aaa", "1ms"], "not heard"),
        ('expect heard vehicle "aa"; expect heard vehicle "aa"', [b"aaaa", "1ms"], ""),
        ("expect heard body HudStatus Code=1927", [1927, "1ms"], ""),
        ("expect heard body HudStatus Code=1927; expect heard body HudStatus", [1927, "1ms"], "an earlier step"),
        ("expect heard body HudStatus Code > 0 within 5ms", [0, "9ms", 3, "1ms"], "the last was HudStatus"),
        ("expect heard body HudStatus Code=1900..2000", [5, 1927, "1ms"], ""),
        ('expect heard body HudStatus; expect heard vehicle "a"', [b"a", "1ms", 1, "1ms"], "before this step"),
        ('at exit; expect heard vehicle "bye"', ["1s", b"bye"], ""),
        ('never heard vehicle "ERR"; after 5ms', [b"OK", "9ms"], ""),
        ('never heard vehicle "ERR"; after 5ms', ["9ms", b"E", "1ms", b"RR", "1ms"], 'the host sent "ERR"'),
        ('never heard vehicle "ERR" for 5ms', ["9ms", b"ERR", "1ms"], ""),
        ('never heard vehicle "ERR" for 5ms', ["1ms"], "ended before this step's time was up"),
        ('never heard vehicle "ERR"; expect heard vehicle "ERR"', [b"ERR", "1ms"], 'the host sent "ERR"'),
        ("never heard body HudStatus Code!=0", [0, "1ms", 4, "1ms"], "the host sent HudStatus"),
        ("never bench.LAMP high; after 1ms; set bench.LAMP high; set bench.LAMP low", ["2ms"], "it is 1"),
        ("never bench.AMBIENT 2V..2.1V; set bench.AMBIENT 3.2V over 2s", ["1s"], "it is 2 V"),
        ("never bench.AMBIENT > 2V for 700ms; set bench.AMBIENT 3.2V over 2s", ["1s"], ""),
        ("expect bench.AMBIENT 1.1V..1300mV; expect bench.AMBIENT != 0..1", [], ""),
        ("expect bench.AMBIENT 1.3..1.4", [], "it is 1.2 V"),
    ],
)
def test_what_is_heard_and_what_never_happens(play, text, pieces, failure):
    found = play(text, *pieces)
    assert len(found) == bool(failure) and failure in "".join(found), found


def test_never_fails_at_its_instant_and_ends_the_step_under_way(tmp_path):
    told = []
    text = "never bench.AMBIENT > 2.2V\nset bench.AMBIENT 3.2V over 2s\nexpect bench.LAMP high within 9s"
    report = judge(str(bench_board(tmp_path)), text, lambda board: board.advance("3s"), on_failure=told.append)
    assert [check["result"] for check in report["checks"]] == ["failed", "skipped"]
    assert told == [pytest.approx(1_000_000_000, abs=2)]


def test_never_sees_what_a_scenarios_own_command_passes_through():
    assert not judge("hud", "never dlpc230.state DISPLAY; cmd dlpc230 operating_mode mode=display")["passed"]
    assert not judge("pico", "never violation read-only; poke dlpa3000.0x0C 1")["passed"]


@pytest.mark.parametrize(
    ("text", "passes"),
    [
        ("expect sent dlpc230 dimming level<30000", True),
        ("expect sent dlpc230 dimming level < 1000", False),
        ("expect sent dlpc230 dimming level>=1000 level<=1000", True),
        ("expect sent dlpc230 dimming level=900..1100", True),
        ("expect sent dlpc230 dimming level!=900..1100", False),
        ("never sent dlpc230 dimming level>1000", True),
        ("never sent dlpc230 dimming level>999", False),
        ("never sent dlpc230 operating_mode", True),
        ("at exit; expect dlpc230.dimming 999..1001", True),
    ],
)
def test_comparisons_of_a_commands_fields(text, passes):
    def host(board):
        Host(board).send(frame(0x50, 1, 0xE8, 0x03))

    assert judge("hud", text, host)["passed"] == passes


@pytest.mark.parametrize(
    ("test", "passes"), [("SW1_IDAC>299", True), ("SW1_IDAC > 300", False), ("SW1_IDAC 290..310", True)]
)
def test_comparisons_of_a_value_that_spans_registers(test, passes):
    assert judge("pico", f"poke dlpa3000.SW1_IDAC 300; expect sent dlpa3000 {test}")["passed"] == passes


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("send vehicel 01", "s:1: unknown channel 'vehicel'; did you mean vehicle"),
        ("send vehicle hello", "put text in double quotes"),
        ('send vehicle "open', "must end at its closing quote"),
        ("\nsend body HudRequest Brigthness=1", "s:2: .*did you mean Brightness"),
        ("send body HudRequest Brightness=101", "s:1: .*Brightness"),
        ("stop vehicle 01", "only a CAN message is repeated"),
        ('expect heard vehicle "a" for 1s', "heard is an event"),
        ("never bench.LAMP high within 1s", "never does not take 'within'"),
        ("expect bench.AMBIENT 2..1", "is empty: put the lower end first"),
        ("expect bench.AMBIENT < 1..2", "takes = or !="),
        ("expect dlpa3000.state OFF..WAIT", "compared with == or != only"),
    ],
)
def test_what_is_refused_before_anything_runs(play, text, cause):
    with pytest.raises(DlpemuError, match=cause):
        play(text)
