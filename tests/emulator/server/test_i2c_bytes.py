"""I2C one byte at a time. The EEPROM is an M24C64 at 0x50, and the sensor a TMP411 at 0x4C."""

import sys
from contextlib import closing, suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dlpemu.emulator.boards.loader import load_board
from dlpemu.emulator.core import i2c
from dlpemu.emulator.core.event_json import from_json
from dlpemu.emulator.server import connection
from dlpemu.host import BusBusy, DlpemuError, Nak, connect, open_board
from dlpemu.protocols.link import write_read
from support import Raw, rules, serving, shell

BUS, EEPROM, SENSOR = "dlpc230.mstr_i2c", 0x50, 0x4C
START, WRITE, READ, STOP = 0x18, 0x19, 0x1A, 0x1B
BYTE_NS = 22_500  # nine clocks at 400 kHz


def send(port, address, data):
    return port.start(address, False) and all(port.write(byte) for byte in data)


def events(board):
    board.advance(0)
    return [event for event in iter(board.next_event, None) if event["type"] == "i2c" and "by" not in event]


def test_a_register_is_read_after_a_repeated_start(make_board):
    board = make_board("hud")
    port, began = board.i2c(BUS), board.advance_to(0).time_ns
    board.call("watch")
    assert send(port, SENSOR, b"\xfe") and port.start(SENSOR, True)
    assert port.read() == 0x55  # the manufacturer's ID
    assert events(board) == []
    port.stop()
    (event,) = events(board)
    assert (event["start"], event["time"]) == (began, began + 4 * BYTE_NS)
    assert (event["messages"], event["received"], event["nak"]) == ([[SENSOR, "fe"], [SENSOR, 1]], "55", "")


def test_the_bytes_on_the_wire():
    with serving("hud") as server, Raw(server.addresses["ports"][BUS]) as client:
        requests = [(START, b"\x98"), (WRITE, b"\xfe"), (START, b"\x99"), (READ, b""), (START, b"\x02"), (STOP, b"")]
        assert [client.do(*request) for request in requests] == [b"\1", b"\1", b"\1", b"\x55", b"\0", b""]
        for kind, body in [(START, b""), (START, b"\x98\x00"), (WRITE, b""), (READ, b"\1"), (STOP, b"\1")]:
            status, reason = client.ask(kind, body)
            assert status == 1 and b"malformed" in reason


def test_polling_an_eeprom_with_repeated_starts(make_board):
    board = make_board("hud")
    port = board.i2c(BUS)
    assert send(port, EEPROM, b"\x1f\x00\xa5")
    port.stop()
    board.call("watch")
    polls = next(count for count in range(1000) if port.start(EEPROM, False))
    assert polls == 5_000_000 // BYTE_NS  # the write takes 5 ms
    assert port.write(0x1F) and port.write(0x00) and port.start(EEPROM, True) and port.read() == 0xA5
    port.stop()
    *refused, last = events(board)
    assert [event["nak"] for event in refused] == ["address 0x50"] * polls
    assert (last["messages"], last["nak"]) == ([[EEPROM, "1f00"], [EEPROM, 1]], "")


def test_a_transaction_with_pauses_can_be_played_again_at_its_own_pace():
    with open_board("hud") as board:
        port, began = board.i2c(BUS), board.advance_to(0).time_ns
        board.call("watch")
        assert send(port, EEPROM, b"\x1f")
        board.advance("1ms")
        assert port.write(0x00) and port.write(0xA5)
        board.advance("3ms")
        port.stop()
        (event,) = events(board)
    assert event["late"] == [[2, began + 1_000_000 + 3 * BYTE_NS], [4, began + 4_000_000 + 4 * BYTE_NS]]
    with closing(load_board("hud")) as circuit:
        replayed = []
        circuit.taps.append(replayed.append)
        circuit.bus(BUS).master().transfer(write_read(EEPROM, b"\x1f\x00\xa5", 0), dict(event["late"]))
    assert from_json(event) in replayed


def test_a_trace_of_a_slow_host_replays(tmp_path):
    host = f"""
from dlpemu.host import connect
board = connect()
port = board.i2c("{BUS}")
assert port.start({EEPROM}, False) and all(map(port.write, [0x1F, 0x00, 0xA5]))
board.advance("4ms")
port.stop()
board.advance("4ms")
assert not port.start({EEPROM}, False)  # the write takes 5 ms from the stop
port.stop()
"""
    run = ["run", "hud", "--clock", "manual", "--no-nodes", "--trace", tmp_path / "trace"]
    assert shell(*run, "--", sys.executable, "-c", host).returncode == 0
    assert shell("trace", "replay", tmp_path / "trace").stdout == "all 2 transactions are identical\n"


def test_nobody_listens_after_a_nak(make_board):
    board = make_board("hud")
    port = board.i2c(BUS)
    assert (port.start(0x11, True), port.read()) == (False, 0xFF)
    board.set("eeprom.WC", 1)
    assert port.start(EEPROM, False)
    assert [port.write(byte) for byte in b"\x1f\x00\xa5"] == [True, True, False]
    board.set("eeprom.WC", 0)
    assert not port.write(0xA5)
    port.stop()
    assert board.get("eeprom.state") == "IDLE"


def test_calls_out_of_order_are_refused(make_board):
    port = make_board("hud").i2c(BUS)
    port.stop()
    with pytest.raises(DlpemuError, match="needs a start with the write address"):
        port.write(0)
    assert send(port, SENSOR, b"\xfe")
    with pytest.raises(DlpemuError, match="needs a start with the read address"):
        port.read()
    with pytest.raises(DlpemuError, match="seven bits"):
        port.start(0x98, False)
    with pytest.raises(DlpemuError, match="0 to 255"):
        port.write(256)
    assert port.write_read(SENSOR, b"", 1) == b"\x55"  # which goes on after a repeated start, and stops
    with pytest.raises(DlpemuError, match="needs a start"):
        port.read()


def test_a_transaction_is_bounded(monkeypatch):
    monkeypatch.setattr(i2c, "MAX_TRANSACTION", 3)
    with open_board("hud") as board:
        port = board.i2c(BUS)
        assert send(port, EEPROM, b"\0\0")
        with pytest.raises(DlpemuError, match="at most 3 bytes"):
            port.write(0)
        port.stop()
        assert send(port, EEPROM, b"\0\0")


def test_a_wrong_rate_is_a_violation(make_board):
    board = make_board("hud")
    board.i2c(BUS).configure(hz="1MHz")
    board.i2c(BUS).start(SENSOR, False)
    assert rules(board) == ["i2c-rate"]


def test_the_bus_is_held_until_the_stop_or_until_its_client_goes(monkeypatch):
    monkeypatch.setattr(connection, "BUSY_WAIT", 0)
    with serving("hud") as server, connect(server.addresses["control"]) as other:
        with connect(server.addresses["control"]) as holder:
            assert send(holder.i2c(BUS), EEPROM, b"\x1f\x00\xa5")
            other.i2c(BUS).stop()  # which is not the holder's
            for attempt in (lambda: other.i2c(BUS).start(SENSOR, True), lambda: other.peek("tmp411.0"), other.snapshot):
                with pytest.raises(BusBusy, match="transaction open"):
                    attempt()
            monkeypatch.setattr(connection, "BUSY_WAIT", 30)
        assert other.i2c(BUS).write_read(SENSOR, b"\xfe", 1) == b"\x55"
        assert other.get("eeprom.state") == "BUSY"  # going was a stop


def test_the_controller_keeps_off_a_bus_that_is_held(make_board):
    board = make_board("hud")
    port = board.i2c(BUS)
    board.call("watch")

    def own_transactions():
        board.advance("1s")
        return [event for event in iter(board.next_event, None) if event["type"] == "i2c" and "by" in event]

    assert send(port, SENSOR, b"\xfe")
    assert own_transactions() == []
    assert port.start(SENSOR, True) and port.read() == 0x55
    port.stop()
    assert own_transactions()


TRANSACTIONS = st.tuples(st.sampled_from([EEPROM, SENSOR, 0x11]), st.binary(min_size=1, max_size=4), st.integers(0, 3))


@given(st.lists(TRANSACTIONS, max_size=4), st.sampled_from(["flip", "flip_reply", "cut", "stuck", "nak"]))
def test_bytes_and_whole_transactions_agree_under_any_fault(transactions, fault):
    def whole(port, address, data, count):
        with suppress(Nak):
            return port.write_read(address, data, count)

    def bytewise(port, address, data, count):
        acknowledged = send(port, address, data) and (not count or port.start(address, True))
        received = bytes(port.read() for _ in range(count)) if acknowledged else None
        port.stop()
        return received

    def outcome(transact):
        with open_board("hud", cold=True) as board:
            board.inject(f"{BUS}.{fault}", nth=2)
            board.call("watch")
            replies = [transact(board.i2c(BUS), *each) for each in transactions]
            told = [event | {"messages": None} if event["nak"] else event for event in events(board)]
            return replies, told, board.snapshot()

    assert outcome(bytewise) == outcome(whole)
