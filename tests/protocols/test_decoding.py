"""Each chip's one parser: what it makes of a frame, and that no logic needs its words."""

import random

import pytest

from dlpemu.emulator.boards.loader import load_board
from dlpemu.host import Board, Dlpc230
from dlpemu.host.client.local import LocalLink
from dlpemu.host.testing.campaign.moments import MomentFinder
from dlpemu.host.testing.campaign.reactions import Reactions
from dlpemu.protocols.decoding import Write, parser_for
from dlpemu.protocols.dlpc230 import HostFrame
from dlpemu.regmaps import catalog


def parser(chip):
    return parser_for(chip, catalog.chip_map(chip))


@pytest.mark.parametrize("chip", catalog.FAMILIES)
def test_any_bytes_are_parsed_and_put_in_words(chip):
    dice, parse = random.Random(chip), parser(chip).parse
    for _ in range(500):
        sent, received = (dice.randbytes(dice.choice((0, 1, 1, 2, 3, 4, 6, 9))) for _ in range(2))
        decoded = parse(dice.choice(("spi", "i2c")), sent, received)
        assert decoded.words() or not (sent or received)
        assert decoded.reads_errors in (False, True) and isinstance(decoded.kind, str) and hash(decoded.gist)


def test_a_burst_to_the_dlpa3000_wraps_from_the_last_address():
    assert parser("dlpa3000").request(bytes([0xFF, 1, 2])).requests == (Write(0x7F, 1), Write(0x00, 2))


def test_a_campaign_finds_its_moments_and_reactions_without_any_words(monkeypatch):
    monkeypatch.setattr(HostFrame, "words", None)
    circuit = load_board("hud")
    finder, reactions, start = MomentFinder(circuit), Reactions(circuit), circuit.clock.now
    circuit.taps += [finder.observe, reactions.observe]
    with Board(LocalLink(circuit)) as board:
        controller = Dlpc230(board.spi("dlpc230.spi"))
        controller.write("operating_mode", mode="display")
        board.inject("tps99000.photodiode_open")
        board.advance("200ms")
        controller.errors()
        moments = {label: delay for delay, label in finder.moments(start, circuit.clock.now, 16).in_time}
    assert moments["dlpc230 operating_mode"] > 1_000_000  # in the middle of the 25 ms that polls show it to take
    assert reactions.read_after > 200_000_000
