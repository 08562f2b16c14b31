"""Repeated polls as one line."""

import json
import random
from contextlib import closing
from itertools import pairwise

import pytest

from dlpemu.emulator.boards.loader import load_board
from dlpemu.emulator.core.events import SpiFrame
from dlpemu.emulator.core.trace import recording
from dlpemu.host import Board, Dlpc230
from dlpemu.host.client.local import LocalLink
from dlpemu.host.traces.folding import fold
from dlpemu.host.traces.narrator import is_notable
from support import shell


def folded(name, act):
    with closing(load_board(name)) as circuit:
        events = []
        circuit.taps.append(events.append)
        act(Board(LocalLink(circuit)))
        return list(fold(circuit.describe(), filter(is_notable, events)))


@pytest.mark.parametrize("port", ["spi", "i2c"])
def test_polls_fold_whatever_their_tags(port):
    def act(board):
        controller = Dlpc230(getattr(board, port)(f"dlpc230.{port}"), diagnostic=port == "i2c")
        for _ in range(500):  # more than twice round the tags
            controller.status()

    (line,) = (line for line in folded("hud", act) if port == line.event.TYPE)
    assert (line.count, line.text) == (500, "read_short_status: STANDBY, executed 00h, initialized")
    assert line.until > line.event.time


def test_a_changed_status_starts_a_new_line():
    def act(board):
        controller = Dlpc230(board.spi("dlpc230.spi"))
        controller.status()
        board.spi("dlpc230.spi").transfer(bytes.fromhex("c27bffff"))  # too long a frame
        for _ in range(3):
            controller.status()

    polls = [
        (line.count, "communication_error" in line.text)
        for line in folded("hud", act)
        if line.event.TYPE == "spi" and line.text.startswith("read_short_status")
    ]
    assert polls == [(1, False), (3, True)]


def test_lines_are_the_runs_of_equal_frames():
    chance = random.Random(1)
    addresses = [chance.choice([0x00, 0x00, 0x00, 0x01]) for _ in range(300)]
    lines = folded("pico", lambda board: [board.spi("dlpa3000.spi").transfer(bytes([at, 0])) for at in addresses])
    assert [line.event.sent[0] for line in lines for _ in range(line.count)] == addresses
    assert len(lines) == 1 + sum(one != other for one, other in pairwise(addresses))


def test_frames_that_only_read_alike_do_not_fold():
    events = [SpiFrame(0, "mine.spi", 0, bytes(40) + bytes([last]), b"", hold=False) for last in (1, 2)]
    first, second = fold({"chips": {}}, events)
    assert first.text == second.text


def test_the_shell_folds_unless_it_is_asked_not_to(tmp_path):
    with closing(load_board("hud")) as circuit, recording(circuit, tmp_path / "t"):
        controller = Dlpc230(Board(LocalLink(circuit)).spi("dlpc230.spi"))
        for _ in range(5):
            controller.status()
    (line,) = shell("trace", tmp_path / "t").stdout.splitlines()
    assert "initialized  [5 times, until 0." in line
    assert len(shell("trace", tmp_path / "t", "--no-fold").stdout.splitlines()) == 5
    texts = [json.loads(line)["text"] for line in shell("trace", tmp_path / "t", "--json").stdout.splitlines()]
    assert [text[:27] for text in texts] == [f"read_short_status (tag 0{n}h)" for n in range(1, 6)]
