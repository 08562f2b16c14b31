"""Channels through a server: the host's requests, the Python API and the shell, and a channel's own port."""

import os
import socket

import can
import pytest
import serial

from benches import BYTE, bench_board
from dlpemu.host import DlpemuError, WaitTimeout, connect
from support import PATIENCE, Raw, rules, serving, shell

OPEN, WRITE, READ, SEND, RECEIVE, CANCEL = range(0x28, 0x2E)
SECOND = (10**9).to_bytes(8)


@pytest.fixture
def server(tmp_path):
    with serving(bench_board(tmp_path), ptys=[("Vehicle", tmp_path / "tty")] * (os.name == "posix")) as made:
        yield made


@pytest.fixture
def host(server):
    with Raw(server.addresses["control"]) as made:
        made.do(OPEN, b"vehicle\0" + bytes(4))
        made.do(OPEN, b"body\0" + bytes(4))
        yield made


@pytest.fixture
def board(server):
    with connect(server.addresses["control"]) as made:
        yield made


def read(host, count):
    """Bytes from another connection reach the board in their own time."""
    data = b""
    while len(data) < count:
        status, body = host.ask(READ, b"vehicle\0" + SECOND + (count - len(data)).to_bytes(2))
        data += body if status == 0 else b""
    return data


def receive(host, channel=b"body"):
    while (reply := host.ask(RECEIVE, channel + b"\0" + SECOND))[0] == 4:
        pass
    return reply[1][8:].hex(" ")


def test_text_each_way_in_board_time(host, board):
    start = host.advance(0)
    board.send("vehicle", "DIM 30\n")
    assert host.ask(READ, b"vehicle\0" + bytes(8) + b"\0\xff")[0] == 4
    assert (read(host, 7), host.advance(0)) == (b"DIM 30\n", start + 7 * BYTE)
    assert int.from_bytes(host.do(WRITE, b"vehicle\0OK 30\nOK 31\n")) == start + 19 * BYTE
    assert board.hear("vehicle", "OK") == ((start + 9 * BYTE) / 1e9, b"OK", {})
    assert board.hear("vehicle", b"OK 3").data == b" 30\nOK 3"
    with pytest.raises(WaitTimeout, match=r'"OK" was not heard on vehicle within 5 ms; the last was "1\\n"'):
        board.hear("vehicle", "OK", timeout="5ms")
    with pytest.raises(WaitTimeout):
        board.hear("vehicle", "1", new=True)


def test_frames_each_way(host, board):
    board.send("body", "HudRequest", Ignition="Run", Brightness=30, every="10ms")
    assert receive(host) == receive(host) == "00 00 01 00 00 04 01 3c 00 00"
    board.stop("body", "HudRequest")
    board.send("body", 0x18DAF110, b"\x3e")
    assert receive(host) == "18 da f1 10 01 01 3e"
    assert host.do(SEND, b"body\0" + bytes.fromhex("00000200 01 08 027d000000000000")) == b"\1"
    with pytest.raises(WaitTimeout, match=r"the last was HudStatus Page=2 Volts=12\.5V"):
        board.hear("body", "HudStatus", Volts="<12")
    assert board.hear("body", "HudStatus", Volts="12..13").signals == {"Page": 2, "Volts": 12.5}


def test_the_api_in_this_process_too(make_board, tmp_path):
    board = make_board(bench_board(tmp_path))
    board.call("watch")
    board.send("body", "HudRequest", Outside=-0.1)
    with pytest.raises(WaitTimeout):  # the bench does not hear itself
        board.hear("body", "HudRequest")
    assert (board.next_event() or {}).get("data") == "0064fff0"
    for arguments, cause in [(("bodi", 1), "did you mean body"), (("vehicle", 1), "no IDs"), (("body", b"a"), "an ID")]:
        with pytest.raises(DlpemuError, match=cause):
            board.send(*arguments)


def test_a_receive_interrupt_ends_a_sleep(host, board):
    start = host.advance(0)
    assert host.do(0x0B, b"\1vehicle.RX") == b"0"
    board.send("vehicle", "ab")
    host.send(0x12, (start + 10**9).to_bytes(8))
    assert host.reply() == (0x80, f"{start + BYTE} vehicle.RX 1".encode())
    assert host.reply()[1][:8] == (start + BYTE).to_bytes(8)


def test_a_controller_hears_its_own_frames_and_takes_back_one_that_waits(host):
    first, second = (b"body\0" + bytes([0, 0, 0, number, 0, 0]) for number in (1, 2))
    host.do(OPEN, b"body\0" + bytes(4) + b"\x10")
    assert host.do(SEND, first) == host.do(SEND, second) == b"\1"
    host.advance(10)
    assert (host.do(CANCEL, first), host.do(CANCEL, second)) == (b"\0", b"\1")
    assert receive(host) == "00 00 00 01 10 00"
    assert host.ask(RECEIVE, b"body\0" + SECOND)[0] == 4


def test_a_wrong_rate_and_unread_input_are_findings(host, board):
    board.send("vehicle", bytes(5000))
    host.do(OPEN, b"body\0" + (125_000).to_bytes(4))
    assert host.do(SEND, b"body\0" + bytes(6)) == b"\0"
    board.advance("1s")
    assert [finding["rule"] for finding in board.findings()] == ["can-bitrate", "channel-overrun"]


@pytest.mark.parametrize(
    ("kind", "body", "cause"),
    [
        (WRITE, b"body\0a", "not a serial channel"),
        (SEND, b"body\0\0", "malformed"),
        (SEND, b"body\0" + bytes.fromhex("00000800 00 00"), "standard CAN ID"),
        (SEND, b"body\0" + bytes.fromhex("00000001 00 02 01"), "as many bytes"),
        (SEND, b"body\0" + bytes.fromhex("00000001 02 00"), "classic CAN bus"),
        (SEND, b"body\0" + bytes.fromhex("00000001 10 00"), "unknown flag"),
        (CANCEL, b"vehicle\0" + bytes(6), "not a CAN channel"),
        (OPEN, b"vehicle\0" + bytes(4) + b"\x08", "malformed"),
        (OPEN, b"vehicle\0" + bytes(4) + b"\x08X\x01", "the parity N, E or O"),
        (OPEN, b"body\0" + bytes(4) + b"\x01", "only setting"),
        (RECEIVE, b"body\0" + b"\xff" * 8, "366 days"),
    ],
)
def test_bad_requests(host, kind, body, cause):
    status, reason = host.ask(kind, body)
    assert status == 1 and cause in reason.decode()


def test_the_shell_sends_and_completes(host, server):
    address = server.addresses["control"]
    for words in (["DIM 30\\n"], ["02", "1E"], ["--text", "10"]):
        assert shell("send", "vehicle", *words, connect=address).returncode == 0
    assert read(host, 11) == b"DIM 30\n\x02\x1e10"
    done = shell("send", "body", "HudRequest", "Brightness=200", connect=address)
    assert done.stderr == "dlpemu: Brightness takes 0 to 100 %, not '200'\n"
    asking = {"_DLPEMU_COMPLETE": "bash_complete", "COMP_WORDS": "dlpemu send body hudrequest b", "COMP_CWORD": "4"}
    assert shell(connect=address, env=asking).stdout == "plain,Brightness=\n"


@pytest.mark.parametrize("way", ["tcp", "pty"][: 1 + (os.name == "posix")])
def test_a_terminal_can_be_the_vehicle(host, server, tmp_path, way):
    url = f"socket://{server.addresses['channels']['vehicle']}" if way == "tcp" else str(tmp_path / "tty")
    with serial.serial_for_url(url, timeout=PATIENCE) as port:
        port.write(b"DIM 30\n")
        assert read(host, 7) == b"DIM 30\n"
        host.do(WRITE, b"vehicle\0OK\n")
        host.advance(1000)
        assert port.readline() == b"OK\n"


def test_python_can_can_be_the_vehicle(host, server, board):
    frames = [
        can.Message(arbitration_id=0x123, is_extended_id=False, data=b"\1\2"),
        can.Message(arbitration_id=0x1ABCDEF, is_remote_frame=True, dlc=3),
        can.Message(arbitration_id=7, is_extended_id=False, is_fd=True, bitrate_switch=True, data=bytes(range(12))),
    ]
    on_the_link = ["00 00 01 23 00 02 01 02", "01 ab cd ef 09 03", "00 00 00 07 06 0c " + bytes(range(12)).hex(" ")]
    host.do(OPEN, b"fast\0" + bytes(4))
    url = f"socket://{server.addresses['channels']['fast']}"
    with can.Bus(url, interface="slcan", bitrate=500_000, sleep_after_open=0) as bus:
        for frame, expected in zip(frames, on_the_link, strict=True):
            bus.send(frame)
            assert receive(host, b"fast") == expected
            host.do(SEND, b"fast\0" + bytes.fromhex(expected))
            host.advance(1000)
            assert bus.recv(PATIENCE).equals(frame, timestamp_delta=None, check_channel=False, check_direction=False)
    assert rules(board) == []


def test_slcan_refuses_what_an_adapter_would(server):
    name, port = server.addresses["channels"]["body"].split(":")
    with socket.create_connection((name, int(port)), PATIENCE) as adapter:
        adapter.sendall(b"t1000\rO\rt1002aa\rt8000\rd1000\r" + b"x" * 9000 + b"\rt1000\r\nV\r")
        assert adapter.makefile("rb").read(14) == b"\a\r\a\a\a\az\rV0101\r"
    with socket.create_connection((name, int(port)), PATIENCE) as browser:
        browser.sendall(b"POST / HTTP/1.1\r\n\r\nO\rt1000\r")
        assert browser.recv(9) == b""
