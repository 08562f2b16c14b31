"""Clients that crowd, stall, flood or vanish hold up only themselves."""

import socket
import struct
import urllib.request
from contextlib import ExitStack, suppress
from http.client import HTTPException

import pytest
import serial
from click.testing import CliRunner

from dlpemu.cli import cli
from dlpemu.emulator.boards.loader import load_board
from dlpemu.emulator.server import connection, pty
from dlpemu.emulator.server import server as server_module
from dlpemu.emulator.server.background import serve_in_background
from support import IS_WINDOWS, PATIENCE, Raw, on_linux, server_process, serving

READ_ID = bytes.fromhex("01 0002 0000")


@pytest.fixture
def server(tmp_path):
    with serving("lab", [] if IS_WINDOWS else [("dlpa3000.spi", tmp_path / "pty")]) as served:
        yield served


@pytest.fixture
def client(server):
    with ExitStack() as stack:
        yield lambda port="dlpa3000.spi": stack.enter_context(Raw(server.addresses["ports"][port]))


def buffered(server):
    return max(len(each.out) + len(each.received) for each in list(server._connections))


def test_200_clients_each_get_their_own_answers(client):
    crowd = [client() for _ in range(200)]
    for n, each in enumerate(crowd):
        each.send(1, b"\x8e" + bytes([n]), b"\x0e\x00")
        each.send(1, bytes(2 + n))
    for n, each in enumerate(crowd):
        assert (each.reply(), each.reply()) == ((0, b"\0\0"), (0, bytes([0, n])))
        assert len(each.reply()[1]) == 2 + n


def test_one_client_too_many_is_told(client, monkeypatch):
    monkeypatch.setattr(server_module, "MAX_CLIENTS", 2)
    first, second = client(), client()
    assert first.spi("00 00") == second.spi("00 00") == "00 D3"
    assert client().reply() == (1, b"the limit of 2 clients is reached")


def test_running_out_of_descriptors_refuses_clients_and_serves_the_rest(tmp_path):
    resource = pytest.importorskip("resource")
    with server_process(tmp_path, "pico") as (process, ready), ExitStack() as stack:
        resource.prlimit(process.pid, resource.RLIMIT_NOFILE, (32, 32))
        crowd = [stack.enter_context(Raw(ready["ports"]["dlpa3000.spi"])) for _ in range(40)]
        assert crowd[-1].reply() == (1, b"the server has run out of file descriptors")
        assert crowd[0].spi("00 00") == "00 D3"


def test_a_stall_in_mid_frame(client):
    stalled = client()
    stalled.socket.sendall(READ_ID[:4])
    assert client().spi("00 00") == "00 D3"
    stalled.socket.sendall(READ_ID[4:])
    assert stalled.reply() == (0, b"\0\xd3")


def test_a_client_that_never_reads_is_paused_and_loses_nothing(server, client):
    deaf, other, sent = client("flash.spi"), client(), 0
    request = b"\x01\xff\xff\x03" + bytes(0xFFFE)
    deaf.socket.setblocking(False)
    with suppress(BlockingIOError):
        while True:
            sent += deaf.socket.send(request[sent % len(request) :])
            assert other.spi("00 00") == "00 D3"
    assert buffered(server) < 1 << 20 < sent
    deaf.socket.settimeout(PATIENCE)
    assert all(len(deaf.reply()[1]) == 0xFFFF for _ in range(sent // len(request)))


def test_a_watcher_that_never_reads_is_dropped(server, client):
    deaf, other = client(), client("flash.spi")
    deaf.call("watch")
    while server.circuit.taps:
        other.do(1, b"\x03" + bytes(4000))
    assert (len(server._connections), client().spi("00 00")) == (1, "00 D3")


def test_a_chip_select_that_is_held_for_ever_blocks_only_its_port(client, monkeypatch):
    monkeypatch.setattr(connection, "BUSY_WAIT", 0)
    client().do(2, b"\0")
    assert client().ask(1, b"\0\0")[0] == 3
    assert client("flash.spi").spi("9F 00 00 00") == "FF C2 20 18"


@pytest.mark.parametrize("last_words", [b"\x02\x00\x01\x00", b"\x0c\x00\x08" + (10**16).to_bytes(8), b"\x0d\xff\xff{"])
def test_a_client_that_vanishes(client, last_words):
    gone = client()
    gone.socket.sendall(last_words)
    gone.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))  # a reset, not a goodbye
    gone.__exit__()
    assert client().spi("00 00") == "00 D3"


def test_a_huge_advance_lets_others_in_and_ends_with_its_client(client):
    hasty, other = client(), client()
    other.call("inject", fault="tps99000.spi1.flip", options={"rate": 0})  # so that no frame can be skipped
    start = other.advance(0)
    hasty.send(0x0C, (365 * 86400 * 10**9).to_bytes(8))
    while other.advance(0) == start:
        assert other.call("get", name="dlpa3000.state")["value"] == "WAIT"
    hasty.__exit__()
    while other.advance(0) != other.advance(0):
        continue
    assert other.advance(0) < 86400 * 10**9
    assert other.ask(0x0C, b"\xff" * 8) == (1, b"a duration is at most 366 days")


def test_an_http_request_has_no_effect(server, client):
    """Its body would be a write, for a parser that skipped what it did not understand."""
    body = bytes.fromhex("01 0002 8E 5A") * 30000
    for address in (server.addresses["control"], server.addresses["ports"]["dlpa3000.spi"]):
        with pytest.raises((OSError, HTTPException)):
            urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://{address}/", body, PATIENCE)
    assert client().spi("0E 00") == "00 00"


@on_linux
def test_the_pty_gets_back_in_step_after_noise(tmp_path, client, monkeypatch):
    now = [0]
    monkeypatch.setattr(pty, "monotonic_ns", lambda: now[0])
    with serial.Serial(str(tmp_path / "pty"), timeout=PATIENCE) as port:
        port.write(READ_ID + b"\x55\xaa\x13\x37")  # the start of a frame of 43,539 bytes
        assert port.read(5) == b"\0\0\x02\0\xd3"
        assert client().spi("00 00") == "00 D3"
        now[0] += 300_000_000
        port.write(READ_ID)
        assert port.read(5) == b"\0\0\x02\0\xd3"


@on_linux
def test_binding_beyond_loopback_warns(monkeypatch):
    """The sockets are never really bound there."""

    class Claiming(socket.socket):
        def bind(self, address):
            self.claimed = address
            super().bind(("127.0.0.1", 0))

        def getsockname(self):
            return self.claimed

    monkeypatch.setattr(socket, "socket", Claiming)
    monkeypatch.setattr(server_module.Server, "run", lambda self: None)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    binds = ("0.0.0.0", "127.0.0.1")
    said = [CliRunner().invoke(cli, ["serve", "pico", "--port", "0", "--bind", a]).stderr for a in binds]
    assert said == ["dlpemu: warning: the ports have no authentication, and 0.0.0.0 is not loopback\n", ""]


def test_a_board_that_cannot_keep_up_with_real_time_still_answers():
    circuit = load_board("pico", clock="real")
    frantic = circuit.clock.scratch_timer(lambda: frantic.start(1))
    frantic.start(1)
    with serve_in_background(circuit) as server, Raw(server.addresses["ports"]["dlpa3000.spi"]) as client:
        assert [client.spi("00 00") for _ in range(5)] == ["00 D3"] * 5


def test_a_crawling_bus_is_timed_at_10_khz(client):
    slow = client()
    slow.do(6, b"\0" + (1).to_bytes(4))
    start = slow.advance(0)
    slow.spi("00 00")
    assert slow.advance(0) - start == 16 * 100_000
