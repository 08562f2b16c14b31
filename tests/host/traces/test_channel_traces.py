"""Channels in the log, the VCD, a replay, and what led up to a violation."""

import json
import subprocess
from contextlib import closing

import pytest

from benches import bench_board
from dlpemu.common.values import MS
from dlpemu.emulator.boards.loader import load_board
from dlpemu.emulator.core.trace import recording
from dlpemu.host.client.board import Board
from dlpemu.host.client.local import LocalLink
from dlpemu.host.panel.excerpts import Excerpts
from dlpemu.host.panel.recording import Recording
from dlpemu.host.runs.traffic import HostTraffic, LeadUps
from dlpemu.host.traces.reader import Trace
from dlpemu.protocols.can import CanFrame
from support import PATIENCE, needs, shell

REQUEST = "bench sends HudRequest Ignition=Run Brightness=50% Outside=-7.5degC"


@pytest.fixture
def trace(tmp_path):
    with closing(load_board(bench_board(tmp_path))) as circuit, recording(circuit, tmp_path / "t"):
        board = Board(LocalLink(circuit))
        board.advance("1ms")
        board.set("bench.IGN", "high")
        board.send("body", "HudRequest", Ignition="run", Outside=-7.5, every="10ms")
        board.send("vehicle", "DIM 30\n")
        circuit.clock.run_to(circuit.clock.now + 15 * MS)
        circuit.channel("vehicle").attach(print).write(b"\x02\xff")
        circuit.channel("body").attach(lambda frame: None).send(CanFrame(0x18DAF110, b"\0\xff", extended=True))
        board.inject("body.lost", once=1)
        board.advance("10ms")
        board.stop("body", "HudRequest")
        board.peek("dlpa3000.CHIP_ID")
    (tmp_path / "body.dbc").unlink()  # a trace brings its own names
    return tmp_path / "t"


def test_the_log_names_messages_and_leaves_out_repeats(trace):
    lines = [" ".join(line.split()[2:]) for line in shell("trace", trace).stdout.splitlines()]
    assert lines == [
        "bench set bench.IGN 1",
        "bench.IGN = 1",
        "body bench repeats HudRequest every 10 ms",
        f"body {REQUEST}",
        'vehicle bench sends "DIM 30\\n"',
        "bench inject body.lost nth=1",
        "body host sends 0x18DAF110 00 FF",
        "vehicle host sends 02 FF",
        f"body {REQUEST} (fault: lost)",
        "body bench stops HudRequest",
        "dlpa3000.spi read CHIP_ID=0xD3 [CHIPID=13, REVID=3]",
    ]
    events = map(json.loads, shell("trace", trace, "--only", "body", "--json").stdout.splitlines())
    assert [event.get("repeat") for event in events if event.get("id") == 0x100 and "data" in event] == [
        None,
        True,
        None,
    ]


def test_the_panel_keeps_repeats_among_the_details(trace):
    with closing(Recording(Trace(trace).description)) as kept:
        for event in Trace(trace):
            kept.add(event)
        excerpt = Excerpts(kept).news()
    assert [[line["text"] for line in excerpt[part]].count(REQUEST) for part in ("lines", "details")] == [1, 1]


def test_a_replay_says_what_it_passed_over(trace):
    assert (
        "1 transactions are identical\nnot compared: 6 messages on channels" in shell("trace", "replay", trace).stdout
    )
    trace.write_text(trace.read_text().replace('"received":"00d3"', '"received":"00d4"'))
    assert f"{REQUEST} (fault: lost)" in shell("trace", "replay", trace).stdout


@needs("sigrok-cli")
def test_sigrok_decodes_the_wires(trace, tmp_path):
    def decode(decoder, rows):
        command = ["sigrok-cli", "-i", tmp_path / "v.vcd", "-P", decoder, "-A", rows]
        done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=PATIENCE)
        return [line.partition(": ")[2] for line in done.stdout.splitlines()]

    assert shell("trace", "vcd", trace, tmp_path / "v.vcd", "--timescale", "100ns").returncode == 0
    uart = decode("uart:rx=vehicle_rx:tx=vehicle_tx:baudrate=100000", "uart=rx-data:tx-data:rx-warnings:tx-warnings")
    assert bytes.fromhex("".join(uart)) == b"DIM 30\n\x02\xff"
    fields = decode("can:can_rx=body_can:nominal_bitrate=500000", "can=full-id:data:crc-sequence:warnings")
    data = [line[-2:] for line in fields if line.startswith("Data")]
    assert data == ["01", "64", "fb", "50"] * 2 + ["00", "ff"]
    assert "Full Identifier: 417001744 (0x18daf110)" in fields and len(fields) == len(data) + 4


def test_messages_are_among_what_led_up_to_a_violation(tmp_path):
    circuit = load_board(bench_board(tmp_path))
    lead_ups, board = LeadUps(circuit, HostTraffic(circuit)), Board(LocalLink(circuit))
    board.send("vehicle", "FAST\n")
    board.advance("1ms")
    port = board.spi("dlpa3000.spi")
    port.configure(hz="100 MHz")
    port.transfer(b"\0\0")
    request, transaction = lead_ups.lines(circuit.findings.ever()[0])
    assert request.endswith('bench sends "FAST\\n"') and "CHIP_ID" in transaction
