"""Events, their JSON form, and frames that come in pieces."""

import gzip
import json

import pytest

from dlpemu.emulator.core.event_json import from_json, to_json
from dlpemu.emulator.core.events import I2cTransfer, Refusal, SpiFrame
from dlpemu.emulator.core.frames import FrameJoiner
from dlpemu.host.traces.reader import Trace
from support import ROOT

HEADER, *RELEASED = gzip.decompress((ROOT / "tests/formats/trace-1.jsonl.gz").read_bytes()).decode().splitlines()
NAK = (
    '{"time":9,"type":"i2c","port":"eeprom.i2c","start":1,"messages":[[80,"0001"],[80,"aabbcc"],[80,2]],'
    '"received":"","nak":"data byte 1 for 0x50","nak_at":1,"late":[[2,7]],"mode":0,"hz":100000,"fault":["cut"]}'
)


def test_released_traces_are_written_again_as_they_were():
    for line in [*RELEASED, NAK]:
        assert json.dumps(to_json(from_json(json.loads(line))), separators=(",", ":")) == line


def test_a_nak_is_data():
    event = from_json(json.loads(NAK))
    assert isinstance(event, I2cTransfer)
    assert (event.nak, event.sent.hex()) == (Refusal(message=1, address=0x50, byte=1), "0001aabbcc")


def test_a_reader_passes_over_what_a_later_release_adds(tmp_path):
    later = [
        {"time": 1, "type": "lin", "id": 3},
        {"time": 2, "type": "action", "call": "shake"},
        {"time": 3, "type": "signal", "name": "a.B", "value": 1, "colour": "red"},
    ]
    (tmp_path / "t").write_text("\n".join([HEADER, *map(json.dumps, later), ""]))
    assert [event.time for event in Trace(tmp_path / "t")] == [3]


@pytest.mark.parametrize("damage", [{"time": "1"}, {"received": "xy"}, {"messages": [3]}, {"nak": "?"}, {"type": []}])
def test_a_damaged_event_is_refused(damage):
    with pytest.raises(ValueError):
        from_json(json.loads(NAK) | damage)


def pieces(joiner, *sent):
    frames = [SpiFrame(n + 1, "a.spi", n, data, data, hold=n + 1 < len(sent)) for n, data in enumerate(sent)]
    return [(frame.start, frame.time, frame.sent, frame.hold) for frame in map(joiner.join, frames) if frame]


def test_pieces_are_joined_up_to_a_limit():
    assert pieces(FrameJoiner(), b"a", b"bc", b"") == [(0, 3, b"abc", False)]
    assert pieces(FrameJoiner(2), b"a", b"bc", b"d") == [(0, 3, b"ab", False)]
    assert pieces(FrameJoiner(2, split=True), b"a", b"bc", b"d") == [(0, 2, b"abc", True), (2, 3, b"d", False)]
