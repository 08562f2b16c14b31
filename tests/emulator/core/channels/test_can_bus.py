"""A CAN channel, from both of its ends, and its DBC file."""

import json
import random

import cantools
import pytest

from benches import DBC
from dlpemu.common.errors import DlpemuError
from dlpemu.common.values import MS, SECOND, US
from dlpemu.emulator.core import snapshot
from dlpemu.emulator.core.channels.can import QUEUE
from dlpemu.emulator.core.channels.channel import Heard
from dlpemu.emulator.core.channels.words import parse_heard, parse_send, parse_stop
from dlpemu.protocols.can import CanFrame, bit_counts

ORACLE = cantools.database.load_string(DBC, "dbc")


def attach(circuit, name="body", **options):
    got = []
    return circuit.channel(name).attach(lambda frame: got.append((circuit.clock.now, frame)), **options), got


def send(circuit, words):
    parse_send(circuit.channel("body"), words.split())()


def test_a_frame_takes_its_bits(circuit):
    # ID 0 with no data has a CRC of 0: 34 dominant bits, which get 6 stuff bits, and then 10 more.
    _, got = attach(circuit)
    send(circuit, "0")
    send(circuit, "0")
    circuit.clock.run_to(MS)
    assert [time for time, _ in got] == [50 * 2 * US, (50 + 3 + 50) * 2 * US]


def test_bit_counts_lie_between_the_textbook_bounds():
    chance = random.Random(1)
    for _ in range(300):
        size, extended = chance.randrange(9), chance.random() < 0.5
        frame = CanFrame(chance.randrange(0x800), bytes(chance.choice((0, 0x3C, 0x55)) for _ in range(size)), extended)
        stuffable = (54 if extended else 34) + 8 * size
        assert stuffable + 10 <= bit_counts(frame)[0] <= stuffable + 10 + (stuffable - 1) // 4


def test_fd_data_goes_at_the_faster_rate(circuit):
    fast, frame = circuit.channel("fast"), CanFrame(0x555, b"\x55" * 64, fd=True)
    # 17 bits to BRS; ESI, DLC, data, a stuff count and CRC with 7 fixed stuff bits; 10 to the end.
    assert bit_counts(frame) == (17 + 5 + 512 + 25 + 7 + 10, 0)
    assert fast.duration(frame._replace(brs=True)) == (17 + 9) * 2000 + (5 + 512 + 25 + 7 + 1) * 500
    with pytest.raises(DlpemuError, match="classic CAN bus"):
        circuit.channel("body").send(frame)


@pytest.mark.parametrize(
    ("in_order", "expected"), [(True, [0x100, 0x200, 0x300, 0x50]), (False, [0x50, 0x100, 0x200, 0x300])]
)
def test_the_lowest_id_wins(circuit, in_order, expected):
    (end, _), (_, seen) = attach(circuit, in_order=in_order), attach(circuit)
    end.send(CanFrame(0x300))
    end.send(CanFrame(0x50))
    send(circuit, "200")
    send(circuit, "100")
    circuit.clock.run_to(SECOND)
    assert [frame.id for _, frame in seen] == expected


def test_a_frame_on_the_wire_is_neither_overtaken_nor_cancelled(circuit):
    (end, own), (_, seen), sent = attach(circuit), attach(circuit), []
    end.on_sent = sent.append
    first, second = CanFrame(0x700), CanFrame(0x701)
    assert end.send(first) and end.send(second)
    circuit.clock.run_to(US)
    send(circuit, "00000001")
    assert (end.cancel(first), end.cancel(second), end.pending) == (False, True, 1)
    circuit.clock.run_to(SECOND)
    assert [frame.key for _, frame in seen] == [(0x700, False), (1, True)]
    assert (sent, len(own)) == ([first], 1)


def test_a_later_send_changes_what_is_repeated(circuit):
    _, got = attach(circuit)
    send(circuit, "HudRequest Ignition=run every 10 ms")
    circuit.clock.run_to(15 * MS)
    send(circuit, "hudrequest Brightness=30 %")
    saved = json.loads(json.dumps(snapshot.take(circuit)))
    parse_stop(circuit.channel("body"), ["0x100"])()
    snapshot.restore(circuit, saved)
    circuit.clock.run_to(25 * MS)
    parse_stop(circuit.channel("body"), ["HudRequest"])()
    circuit.clock.run_to(SECOND)
    seen = [(time // MS, *ORACLE.decode_message(0x100, frame.data).values()) for time, frame in got]
    assert seen == [(0, "Run", 50, 0), (10, "Run", 50, 0), (20, "Run", 30, 0)]
    assert [each.repeat for each in circuit.events if each.TYPE == "can"] == [False, True, False]


def test_a_bus_that_is_asked_too_much_does_not_fill_up(circuit):
    send(circuit, "1 0011223344556677 every 100us")
    circuit.clock.run_to(100 * MS)
    assert len(circuit.channel("body").waiting) <= 1


def test_a_flood_and_a_wrong_rate_are_findings(circuit):
    end, got = attach(circuit)
    assert [end.send(CanFrame(1)) for _ in range(QUEUE + 1)].count(False) == 1
    end.bitrate = 250_000
    send(circuit, "0")
    circuit.clock.run_to(MS)
    assert (end.send(CanFrame(1)), got) == (False, [])
    assert [finding.rule for finding in circuit.findings.ever()] == ["channel-flood", "can-bitrate"]


def test_signals_are_packed_as_cantools_packs_them(circuit):
    message, chance = circuit.channel("body").database.message("HudRequest"), random.Random(2)
    for _ in range(200):
        values = {
            "Ignition": chance.randrange(3),
            "Brightness": chance.uniform(0, 100),
            "Outside": chance.uniform(-40, 85),
        }
        data = message.encode({name: message.signal(name).encode(value) for name, value in values.items()})
        assert data == ORACLE.encode_message("HudRequest", values)
        assert message.decode(data) == ORACLE.decode_message("HudRequest", data, decode_choices=False, scaling=False)


@pytest.mark.parametrize(
    ("words", "matches"),
    [
        ("HudStatus", True),
        ("HudStatus Volts=12.5V", True),
        ("HudStatus Volts > 12.4 Page=2", True),
        ("HudStatus Volts=12..13", True),
        ("0x00000200 02 7D", True),
        ("00000200 Volts=12.5", True),
        ("HudStatus Volts<12.5", False),
        ("HudStatus Volts=12.6..13", False),
        ("HudStatus Code!=0", False),  # which is not in the frame
        ("0x200", False),
        ("00000200 7D", False),
    ],
)
def test_patterns(circuit, words, matches):
    frame = CanFrame(0x200, ORACLE.encode_message("HudStatus", {"Page": 2, "Volts": 12.5}), extended=True)
    pattern = parse_heard(circuit.channel("body"), words.split())
    assert pattern.offer(Heard(0, 7, frame)) == ([range(7, 8)] if matches else [])


def test_a_multiplexed_signal_selects_its_page(circuit):
    _, got = attach(circuit)
    send(circuit, "HudStatus Code=0x1927")
    send(circuit, "HudStatus Volts=1")
    circuit.clock.run_to(MS)
    assert [frame.data.hex() for _, frame in got] == ["0119270000000000", "020a000000000000"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("HudReqest", "did you mean HudRequest"),
        ("HudRequest Brightnes=1", "did you mean Brightness"),
        ("HudRequest Brightness=101", "takes 0 to 100 %"),
        ("HudRequest Brightness=1V", "a number in %"),
        ("HudRequest Ignition=Runn", "did you mean Run"),
        ("HudRequest Ignition<1", "one value"),
        ("HudRequest Ignition", "not SIGNAL=VALUE"),
        ("HudStatus Code=1 Volts=1", "only when Page is"),
        ("0x20000000", "a CAN ID is"),
        ("1 000000000000000000", "classic CAN bus"),
        ("1 every 1us", "at most every 100 µs"),
        ("", "name a message"),
    ],
)
def test_bad_words(circuit, words, cause):
    with pytest.raises(DlpemuError, match=cause):
        parse_send(circuit.channel("body"), words.split())


def test_a_question_and_its_answer_are_never_repeats(circuit):
    end = circuit.channel("body").attach(lambda frame: end.send(CanFrame(0x7E8)))
    for _ in range(2):
        send(circuit, "7E0")
        circuit.clock.run_to(circuit.clock.now + MS)
    assert [each.repeat for each in circuit.events] == [False] * 4


@pytest.mark.parametrize(("size", "rules"), [(7, ["can-length"]), (8, [])])
def test_a_message_that_is_shorter_than_the_dbc_says(circuit, size, rules):
    end, _ = attach(circuit)
    end.send(CanFrame(0x200, bytes(size), extended=True))
    assert [finding.rule for finding in circuit.findings.ever()] == rules
