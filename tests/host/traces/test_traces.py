"""Traces: shown, replayed, and drawn for sigrok to decode."""

import gzip
import json
import re
import subprocess
import sys
from contextlib import closing

import pytest

import capturing
from dlpemu.emulator.boards.loader import load_board
from dlpemu.emulator.core.trace import recording
from dlpemu.host import Board, Dlpc230, Nak
from dlpemu.host.client.local import LocalLink
from hosts import has_nodes
from support import DLPEMU, PATIENCE, ROOT, Raw, needs, server_process, serving, shell

FRAMES = [("00 00", "00 D3"), ("8E 5A", "00 00"), ("0E 00 00", "00 5A 07")]


def record(path, board, act):
    with closing(load_board(board)) as circuit, recording(circuit, path):
        act(Board(LocalLink(circuit)))
    return path


def busy_session(board):
    controller = Dlpc230(board.spi("dlpc230.spi"))
    controller.write("operating_mode", mode="display")
    saved = board.snapshot()
    board.inject("dlpc230.spi.flip_reply", rate=0.3, seed=4)
    controller.wait_ready()
    board.restore(saved)
    spi = board.spi("tps99000.spi2")
    spi.configure(3, "1MHz")
    spi.transfer(b"\x05", hold=True)
    board.set("tps99000.photodiode_connected", 0)
    spi.transfer(b"\0\0\x07")
    board.advance("200ms")
    controller.errors()
    board.peek("tmp411.MANUFACTURER_ID")
    with pytest.raises(Nak):
        board.i2c("tmp411.i2c").write_read(0x11, b"\0", 1)


@pytest.fixture
def trace(tmp_path):
    return record(tmp_path / "run.trace", "hud", busy_session)


def test_it_is_shown_by_name(trace):
    shown = shell("trace", trace).stdout
    for text in (
        "operating_mode (tag 02h) mode=DISPLAY",
        "= DISPLAY_ON",
        "inject dlpc230.spi.flip_reply rate=0.3 seed=4",
        "TOP_STATE=13 DISPLAY_ON",
        "read_activate (tag",
        "PHOTODIODE_DISCONNECTED (1927)",
        "tmp411: read MANUFACTURER_ID=0x55",
    ):
        assert text in shown
    assert "(by dlpc230)" not in shown
    assert "write DMD_ENABLE=0x0003" in shell("trace", "--only", "tps99000.spi1", trace).stdout
    assert (
        json.loads(shell("trace", "show", trace, "--only", "*.DMD_VBIAS", "--json").stdout.splitlines()[1])["value"]
        == 16
    )


def test_a_replay_is_identical_or_names_the_first_differing_byte(trace):
    assert "transactions are identical" in shell("trace", "replay", trace).stdout
    trace.write_text(trace.read_text().replace('"received":"55"', '"received":"56"'))
    result = shell("trace", "replay", trace)
    assert (result.returncode, "byte 0 was 56, and the board gives 55" in result.stdout) == (1, True)


@pytest.mark.parametrize("clock", ["manual", pytest.param("program", marks=has_nodes)])
@pytest.mark.slow
def test_a_program_with_a_scenario_replays(tmp_path, clock):
    options = ["--clock", clock, "--no-nodes", "--scenario", "recovery.scenario", "--trace", tmp_path / "t"]
    assert shell("run", *options, "--", sys.executable, "supervisor.py", cwd=ROOT / "examples/hosts").returncode == 0
    assert shell("trace", "replay", tmp_path / "t").returncode == 0


def test_a_run_on_the_real_clock_replays(tmp_path):
    command = [*DLPEMU, "cmd", "dlpc230", "operating_mode", "mode=display"]
    assert shell("run", "hud", "--no-nodes", "--trace", tmp_path / "t", "--", *command).returncode == 0
    assert shell("trace", "replay", tmp_path / "t").returncode == 0


def test_a_version_1_trace_still_replays(write):
    path = write("old.trace", gzip.decompress((ROOT / "tests/formats/trace-1.jsonl.gz").read_bytes()))
    assert (shell("trace", "replay", path).returncode, shell("trace", path).returncode) == (0, 0)


def test_a_killed_server_leaves_its_trace_and_a_damaged_line_is_named(tmp_path):
    with server_process(tmp_path, "pico", "--trace", "t") as (_, ready), Raw(ready["ports"]["dlpa3000.spi"]) as client:
        client.spi("00 00")
    with (tmp_path / "t").open("a") as file:
        file.write('{"time":1')
    assert "read CHIP_ID=0xD3" in shell("trace", tmp_path / "t").stdout
    with (tmp_path / "t").open("a") as file:
        file.write("}\n")
    assert "t:3: this line of the trace is damaged" in shell("trace", tmp_path / "t").stderr


def test_watch():
    with serving("pico") as server, Raw(server.addresses["ports"]["dlpa3000.spi"]) as client:
        command = [*DLPEMU, "watch", "--connect", server.addresses["control"]]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as watcher:
            watcher.stderr.readline()
            client.spi("81 83")
            lines = watcher.stdout.readline() + watcher.stdout.readline()
            watcher.kill()
    assert ("write ENABLE=0x83" in lines, "= ACTIVE2" in lines) == (True, True)


def sigrok(vcd, decoder, *options):
    command = ["sigrok-cli", "-i", vcd, "-P", decoder, *options]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=PATIENCE).stdout


@needs("sigrok-cli")
@pytest.mark.parametrize("mode", [0, 3])
def test_sigrok_decodes_the_spi_waveform_and_its_output_replays(tmp_path, write, mode):
    def act(board):
        spi = board.spi("dlpa3000.spi")
        spi.configure(mode)
        for sent, _ in FRAMES:
            spi.transfer(bytes.fromhex(sent[:2]), hold=True)
            spi.transfer(bytes.fromhex(sent[2:]))
        board.set("dlpa3000.temperature", 155)

    shell("trace", "vcd", record(tmp_path / "t", "pico", act), tmp_path / "t.vcd")
    lines = ":".join(
        f"{role}=dlpa3000_spi_{line}"
        for role, line in zip(("clk", "mosi", "miso", "cs"), ("sclk", "mosi", "miso", "cs"), strict=True)
    )
    decoded = sigrok(
        tmp_path / "t.vcd", f"spi:{lines}:cpol={mode // 2}:cpha={mode % 2}", "-A", "spi=mosi-transfer:miso-transfer"
    )
    assert decoded.splitlines() == [f"spi-1: {data}" for frame in FRAMES for data in reversed(frame)]
    assert "dlpa3000_INT_Z" in (tmp_path / "t.vcd").read_text()
    assert shell("trace", "replay", write("c.txt", decoded), "--port", "dlpa3000.spi").stdout.startswith("all 3 ")


@needs("sigrok-cli")
def test_sigrok_decodes_the_i2c_waveform(trace, tmp_path):
    shell("trace", "vcd", trace, tmp_path / "t.vcd", "--only", "dlpc230.mstr_i2c")
    rows = "i2c=repeat-start:stop:nack:address-read:address-write:data-read:data-write"
    decoded = sigrok(tmp_path / "t.vcd", "i2c:scl=dlpc230_mstr_i2c_scl:sda=dlpc230_mstr_i2c_sda", "-A", rows)
    words = "|".join(line[7:] for line in decoded.splitlines() if line[7:] not in ("Read", "Write"))
    read_id = "Address write: 4C|Data write: FE|Start repeat|Address read: 4C|Data read: 55|NACK|Stop"
    assert words.endswith(f"{read_id}|Address write: 11|NACK|Stop")


@needs("sigrok-cli")
@pytest.mark.parametrize(
    ("hz", "options", "scale"), [(0, [], "1 us"), ("10MHz", [], "1 us"), ("10MHz", ["--timescale", "1ns"], "1 ns")]
)
def test_a_long_trace_has_few_samples_and_its_true_times(tmp_path, hz, options, scale):
    def act(board):
        spi = board.spi("dlpa3000.spi")
        if hz:
            spi.configure(0, hz)
        spi.transfer(b"\0\0")
        board.advance(10)
        spi.transfer(b"\0\0")

    vcd = tmp_path / "t.vcd"
    result = capturing.trace("vcd", record(tmp_path / "t", "pico", act), vcd, *options)
    assert vcd.read_text().startswith(f"$timescale {scale} $end")
    assert ("too coarse for the host's clock rate" in result.err) == (bool(hz) and not options)
    assert capturing.frames_in(vcd) == [(0.01, "00 00", "00 D3"), (10.01, "00 00", "00 D3")]
    if not options:
        decoder = "spi:clk=dlpa3000_spi_sclk:miso=dlpa3000_spi_miso:cs=dlpa3000_spi_cs"
        assert sigrok(vcd, decoder, "-A", "spi=miso-transfer").splitlines() == ["spi-1: 00 D3"] * 2


def test_a_coarse_scale_is_not_taken_for_dense_traffic_and_loses_no_pulse(tmp_path):
    def act(board):
        board.spi("flash.spi").transfer(bytes.fromhex("03000000") + bytes(900))
        board.spi("flash.spi").transfer(bytes.fromhex("9F00"))
        for level in (0, 1):
            board.set("flash.WP_Z", level)
            board.advance("10ns")
        board.advance(6)
        board.set("flash.WP_Z", 0)

    capturing.trace("vcd", record(tmp_path / "t", "hud", act), tmp_path / "t.vcd", "--only", "flash")
    text = (tmp_path / "t.vcd").read_text()
    code = re.search(r"(\S+) flash_WP_Z", text)[1]
    at_each_time = [[line[0] for line in part.splitlines()[1:] if line[1:] == code] for part in text.split("\n#")]
    assert list(filter(None, at_each_time)) == [["1"], ["0"], ["1"], ["0"]]
    first, second = capturing.shown(tmp_path / "t.vcd")
    assert (len(first["sent"]), second["received"]) == (2 * 904, "ffc2")
    assert second["time"] - first["time"] < 2_000_000


def test_buses_that_overlap_in_a_vcd_read_back_as_they_were_traced(trace, tmp_path):
    capturing.trace("vcd", trace, tmp_path / "t.vcd")
    times = [int(time) for time in re.findall(r"^#(\d+)$", (tmp_path / "t.vcd").read_text(), re.MULTILINE)]
    assert times == sorted(set(times))
    events = [json.loads(line) for line in trace.read_text().splitlines()]
    for port, sent in (("dlpc230.spi", "sent"), ("tps99000.spi1", "sent"), ("dlpc230.mstr_i2c", "nak")):
        drawn = capturing.shown(tmp_path / "t.vcd", "--board", "hud", "--port", port)
        traced = [(event[sent], event["received"]) for event in events if event.get("port") == port]
        assert [(event[sent], event["received"]) for event in drawn] == traced


def test_rails_and_states_for_gtkwave(trace, tmp_path):
    from vcd.reader import TokenKind, tokenize

    shell("trace", "vcd", trace, tmp_path / "t.vcd", "--analog", "--only", "dlp5532")
    with (tmp_path / "t.vcd").open("rb") as file:
        values = [
            token.data.value
            for token in tokenize(file)
            if token.kind in (TokenKind.CHANGE_REAL, TokenKind.CHANGE_STRING)
        ]
    assert {16.0, "ACTIVE"} <= set(values)
