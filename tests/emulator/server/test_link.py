"""The link protocol, through real sockets and ptys."""

import json
import os
import signal
import socket

import pytest
import serial

from dlpemu.emulator.server import connection, loop
from dlpemu.host import BusBusy, DlpemuError, connect
from support import IS_WINDOWS, PATIENCE, Raw, on_linux, server_process, serving, shell


@pytest.fixture
def server(tmp_path):
    with serving("pico", ptys=[] if IS_WINDOWS else [("dlpa3000.spi", tmp_path / "pty")]) as running:
        running.control, running.spi = running.addresses["control"], running.addresses["ports"]["dlpa3000.spi"]
        running.pty = str(tmp_path / "pty")
        yield running


def test_the_documented_example(server):
    with Raw(server.spi) as client:
        client.socket.sendall(bytes.fromhex("01 00 02 00 00"))
        assert client.file.read(5) == bytes.fromhex("00 00 02 00 D3")


def test_a_system_without_epoll(monkeypatch):
    monkeypatch.setattr(loop, "select", object())
    with serving("pico") as server, connect(server.addresses["control"]) as board:
        assert board.peek("dlpa3000.0") == 0xD3


def test_pipelined_and_dribbled_requests_are_answered_in_order(server):
    requests = bytes.fromhex("01 0002 0000  04 0000  7F 0001 00  02 0001 01  01 0002 0000") * 500
    with Raw(server.spi) as client:
        for byte in requests[:60]:
            client.socket.send(bytes([byte]))
        client.socket.sendall(requests[60:])
        client.socket.shutdown(socket.SHUT_WR)
        expected = [(0, b"\x00\xd3"), (0, b"\x01"), (1, b"unknown request kind 0x7F"), (0, b"\x00"), (0, b"\x82\x70")]
        assert [client.reply() for _ in range(2500)] == expected * 500
        assert client.file.read() == b""


def test_the_longest_frame(server):
    with Raw(server.spi) as client:
        miso = client.do(1, bytes(0xFFFF))
    assert (len(miso), set(miso[1::128])) == (0xFFFF, {0xD3})


@pytest.mark.parametrize(
    ("kind", "body", "reason"),
    [
        (0x01, b"\0\0", "no port is selected"),
        (0x05, b"dlpa3000.sip", "did you mean dlpa3000.spi"),
        (0x05, b"\xff", "malformed"),
        (0x08, b"", "malformed"),
        (0x08, b"\x02dlpa3000.PROJ_ON", "high or low"),
        (0x08, b"\x00dlpa3000.INT_Z", "the chip's to drive"),
        (0x09, b"dlpa3000.SYSPWR", "not a pin"),
        (0x0C, b"\0", "malformed"),
        (0x0C, b"\xff" * 8, "366 days"),
        (0x0D, b"[", "JSON object"),
        (0x0D, b'{"call": "get"}', "needs name"),
        (0x0D, b'{"call": "get", "name": 1}', "does not take"),
        (0x0D, b'{"call": "set", "name": "dlpa3000.SYSPWR", "value": NaN}', "takes a number"),
    ],
)
def test_a_bad_request_is_refused_and_changes_nothing(server, kind, body, reason):
    with Raw(server.control) as client:
        before = client.call("status")
        status, text = client.ask(kind, body)
        assert status == 1
        assert reason in text.decode()
        assert client.call("status") == before


def test_bytes_take_board_time(server):
    with Raw(server.spi) as client:
        start = client.advance(0)
        client.do(0x06, b"\0" + (1_000_000).to_bytes(4))
        client.spi("00 00")
        assert client.advance(5) - start == 16_000 + 5_000


def test_pins(server):
    with Raw(server.control) as client:
        start = client.advance(0)
        client.do(0x08, b"\x00dlpa3000.proj_on")
        assert client.do(0x09, b"dlpa3000.PROJ_ON") == b"\0"
        assert client.ask(0x0A, b"\0" + (34_000_000).to_bytes(8) + b"dlpa3000.RESET_Z")[0] == 4
        when = client.do(0x0A, b"\0" + (10**9).to_bytes(8) + b"dlpa3000.RESET_Z")
        assert int.from_bytes(when) - start == 35_000_000


def test_a_subscriber_hears_at_once(server):
    with Raw(server.control) as listener, Raw(server.control) as actor:
        assert listener.do(0x0B, b"\x01dlpa3000.INT_Z") == b"1"
        actor.call("set", name="dlpa3000.temperature", value="155C")
        assert listener.reply() == (0x80, f"{actor.advance(0)} dlpa3000.INT_Z 0".encode())
        listener.do(0x0B, b"\x00dlpa3000.INT_Z")
        actor.call("set", name="dlpa3000.temperature", value="25C")
        assert listener.ask(0x04) == (0, b"\x01")


def test_the_real_clock_runs_by_itself():
    with serving("pico", clock="real") as server, connect(server.addresses["control"]) as board:
        board.subscribe("dlpa3000.RESET_Z")
        board.set("dlpa3000.PROJ_ON", 0)
        assert board.next_change(PATIENCE).value == 0
        assert board.wait("dlpa3000.state", "off", PATIENCE) < board.advance("1h") - 3599


def test_a_held_chip_select_makes_others_wait(server):
    with Raw(server.spi) as holder, Raw(server.spi) as other:
        holder.do(2, b"\x00")
        other.send(1, b"\x02\x00")
        assert holder.spi("00 00") == "D3 82"
        assert other.reply() == (0, b"\x00\x70")


def test_a_held_chip_select_is_released_when_its_client_goes(server, monkeypatch):
    with connect(server.control) as board:
        with Raw(server.spi) as holder, monkeypatch.context() as patch:
            patch.setattr(connection, "BUSY_WAIT", 0)
            holder.do(2, b"\x8e")
            with pytest.raises(BusBusy):
                board.peek("dlpa3000.0")
            assert board.get("dlpa3000.state") == "WAIT"
        assert board.peek("dlpa3000.0") == 0xD3


def test_one_clients_settings_leave_another_alone(server):
    with Raw(server.spi) as wrong, Raw(server.spi) as right:
        wrong.do(0x06, b"\x01\0\0\0\0")
        assert wrong.spi("02 00") != right.spi("02 00") == "00 70"


@on_linux
def test_the_pty_passes_every_byte_and_reopens(server):
    for _ in range(3):
        with serial.Serial(server.pty, timeout=PATIENCE) as port:
            for value in range(256):
                port.write(bytes([1, 0, 2, 0x8E, value, 1, 0, 2, 0x0E, 0]))
                assert port.read(10) == bytes([0, 0, 2, 0, 0, 0, 0, 2, 0, value])


@on_linux
def test_closing_the_pty_releases_chip_select(server):
    with serial.Serial(server.pty, timeout=PATIENCE) as port:
        port.write(bytes.fromhex("02 0001 00"))
        assert port.read(4) == bytes.fromhex("00 0001 00")
    with Raw(server.spi) as client:
        assert client.spi("00 00") == "00 D3"


@pytest.mark.parametrize("address", ["{control}", "socket://{control}", pytest.param("{pty}", marks=on_linux)])
def test_the_python_api_on_each_transport(server, address):
    with connect(address.format(**vars(server))) as board:
        assert board.peek("dlpa3000.0x00") == 0xD3
        with pytest.raises(DlpemuError, match="does not fit"):
            board.poke("dlpa3000.DMD_EN", 2)


@on_linux
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_server_cleanly(tmp_path, number):
    with server_process(tmp_path, "pico", "--pty", "dlpa3000.spi=tty") as (process, ready), Raw(ready["control"]):
        assert (tmp_path / "tty").is_symlink()
        process.send_signal(number)
        output, errors = process.communicate(timeout=PATIENCE)
    assert (process.returncode, errors, os.listdir(tmp_path)) == (0, "", [])
    assert ready["ports"]["dlpa3000.spi"] in output


def test_a_busy_port(server):
    port = server.control.split(":")[1]
    result = shell("serve", "--port", port)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert f"port {port} is in use" in result.stderr


def test_a_pty_never_replaces_a_file(write):
    precious = write("notes", "mine")
    result = shell("serve", "pico", "--port", 0, "--pty", f"dlpa3000.spi={precious}")
    assert (result.returncode, precious.read_text()) == (1, "mine")


def test_a_long_call_travels_in_parts(server):
    text = json.dumps({"call": "get", "name": "dlpa3000.state" + " " * 70_000}).encode()
    with Raw(server.control) as client:
        client.do(0x0E, text[:60_000])
        assert json.loads(client.do(0x0D, text[60_000:]))["value"] == "WAIT"
