import pytest

from benches import bench_board
from dlpemu.emulator.boards.loader import load_board


@pytest.fixture
def circuit(tmp_path):
    """At time 0, with its events in `circuit.events`."""
    made = load_board(bench_board(tmp_path))
    made.clock.load(0, {})
    made.events = []
    made.taps.append(made.events.append)
    return made
