"""Where a campaign aims a channel's faults."""

import pytest

from benches import bench_board
from dlpemu.common.values import MS
from dlpemu.emulator.boards.loader import load_board
from dlpemu.host.testing.campaign.moments import MomentFinder
from dlpemu.protocols.can import CanFrame

WINDOW = 30 * MS


def play(board, delay=None, nth=0):
    """A cyclic frame, a sweep's window, and two later sends. Gives the moments, and when each frame was lost."""
    circuit = load_board(board)
    finder, bus, clock, lost = MomentFinder(circuit), circuit.channel("body"), circuit.clock, []
    start = clock.now
    circuit.taps.append(lambda e: e.TYPE == "can" and e.is_lost and lost.append(((e.time - start) // MS, e.id)))
    bus.send_or_repeat(CanFrame(1), every=10 * MS)
    clock.run_to(start + (WINDOW if delay is None else delay))
    if nth:
        circuit.faults.inject("body.lost", {"nth": nth})
    if delay in (None, WINDOW):
        bus.send(CanFrame(2))
    clock.run_to(clock.now + 15 * MS)
    bus.send(CanFrame(3))
    clock.run_to(clock.now + 50 * MS)
    return finder.moments(start, start + WINDOW, 10), lost


@pytest.mark.parametrize(("column", "hit"), list(enumerate([(10, 1), (20, 1), (30, 1), (30, 2), (45, 3)])))
def test_each_moment_hits_its_own_message(tmp_path, column, hit):
    moments = play(bench_board(tmp_path))[0].on_buses
    assert (len(moments["body"]), moments["vehicle"]) == (5, [])
    moment = moments["body"][column]
    assert play(bench_board(tmp_path), moment.delay, moment.nth)[1] == [hit]
