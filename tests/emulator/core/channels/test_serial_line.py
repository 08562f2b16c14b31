"""A serial channel, from both of its ends."""

import json
import random
from itertools import pairwise

import pytest

from benches import BYTE
from dlpemu.common.errors import DlpemuError
from dlpemu.common.values import MS, SECOND
from dlpemu.emulator.core import snapshot
from dlpemu.emulator.core.channels.serial import BUFFER, LineFormat
from dlpemu.emulator.core.channels.words import parse_heard, parse_send
from dlpemu.emulator.core.events import SerialData


def attach(circuit, **options):
    got = []
    return circuit.channel("vehicle").attach(lambda data: got.append((circuit.clock.now, data)), **options), got


def logged(circuit):
    return [(each.start, each.who, each.data) for each in circuit.events if isinstance(each, SerialData)]


def rules(circuit):
    return [finding.rule for finding in circuit.findings.ever()]


def test_each_byte_takes_ten_bits_and_both_ways_run_at_once(circuit):
    line, (end, got) = circuit.channel("vehicle"), attach(circuit, burst=1)
    line.send(b"abc")
    end.write(b"xy")
    assert (got, end.pending) == ([], 2)
    circuit.clock.run_to(MS)
    assert got == [(BYTE, b"a"), (2 * BYTE, b"b"), (3 * BYTE, b"c")]
    assert [(each.time, each.message) for each in line.heard] == [(BYTE, b"x"), (2 * BYTE, b"y")]
    assert (logged(circuit), end.pending) == ([(0, "host", b"xy"), (0, "bench", b"abc")], 0)


def test_a_host_that_comes_late_gets_only_the_rest(circuit):
    circuit.channel("vehicle").send(b"abcd")
    circuit.clock.run_to(2 * BYTE)
    _, got = attach(circuit, burst=1)
    circuit.clock.run_to(MS)
    assert got == [(3 * BYTE, b"c"), (4 * BYTE, b"d")]


def test_a_burst_ends_with_a_line(circuit):
    _, got = attach(circuit)
    circuit.channel("vehicle").send(b"ab\n" + b"c" * 20)
    circuit.clock.run_to(SECOND)
    assert got == [(3 * BYTE, b"ab\n"), (19 * BYTE, b"c" * 16), (23 * BYTE, b"cccc")]


def test_bytes_that_are_written_singly_are_logged_by_the_line(circuit):
    end, _ = attach(circuit, burst=1)
    for byte in b"OK\nno":
        end.write(bytes([byte]))
        circuit.clock.run_to(circuit.clock.now + BYTE)
    circuit.clock.run_to(SECOND)
    assert logged(circuit) == [(0, "host", b"OK\n"), (3 * BYTE, "host", b"no")]


@pytest.mark.parametrize(
    ("line_format", "works"),
    [
        (LineFormat(102_000), True),
        (LineFormat(100_000, stop_bits=2), True),
        (LineFormat(96_000), False),
        (LineFormat(100_000, parity="E"), False),
    ],
)
def test_a_wrong_format_garbles_both_ways(circuit, line_format, works):
    line, (end, got) = circuit.channel("vehicle"), attach(circuit)
    end.configure(line_format)
    assert rules(circuit) == []
    line.send(b"in")
    end.write(b"out")
    circuit.clock.run_to(MS)
    assert (got[0][1] == b"in", line.heard[0].message == b"out") == (works, works)
    assert rules(circuit) == ([] if works else ["serial-format"])


def test_a_host_that_floods_gets_a_finding_and_the_bench_a_refusal(circuit):
    line, (end, _) = circuit.channel("vehicle"), attach(circuit)
    assert (end.write(bytes(BUFFER)), rules(circuit)) == (BUFFER, [])
    assert (end.write(b"x"), rules(circuit)) == (0, ["channel-flood"])
    end.discard()
    assert end.pending == 16
    line.send(bytes(BUFFER))
    with pytest.raises(DlpemuError, match="let board time pass"):
        line.send(b"x")


@pytest.mark.parametrize(
    ("fault", "options", "expected"),
    [
        ("lost", {"nth": 1}, [(2 * BYTE, b"cd")]),
        ("silent", {}, []),
        ("late", {"once": 1, "delay": "5ms"}, [(2 * BYTE, b"cd"), (5 * MS + 2 * BYTE, b"ab")]),
        ("corrupted", {"nth": 2, "byte": 0, "bit": 5}, [(2 * BYTE, b"ab"), (4 * BYTE, b"Cd")]),
    ],
)
def test_faults(circuit, fault, options, expected):
    line, (end, got) = circuit.channel("vehicle"), attach(circuit)
    circuit.faults.inject(f"vehicle.{fault}", options)
    line.send(b"ab")
    line.send(b"cd")
    end.write(b"still heard")
    saved = json.loads(json.dumps(snapshot.take(circuit)))
    for _ in range(2):  # a snapshot holds all that is under way
        circuit.clock.run_to(SECOND)
        assert (got, line.heard[0].message) == (expected, b"still heard")
        snapshot.restore(circuit, saved)
        got.clear()


def test_words_make_messages_and_patterns(circuit):
    line, (end, got) = circuit.channel("vehicle"), attach(circuit)
    parse_send(line, [r'"a; #\t\x80\"\\"', "0D", "0x0a"])()
    pattern, matches = parse_heard(line, ['"aba"']), []
    line.listeners.append(lambda heard: matches.extend(pattern.offer(heard)))
    for piece in (b"xab", b"ab", b"a", b"x"):
        end.write(piece)
    circuit.clock.run_to(SECOND)
    assert got[0][1] == b'a; #\t\x80"\\\r\n'
    assert (matches, pattern.nearest()) == ([range(1, 4), range(3, 6)], '"xababax" at 0.000700 s')


@pytest.mark.parametrize(
    ("words", "cause"),
    [(["DIM"], "double quotes"), ([r'"\q"'], "not one of"), (['""'], "1 to"), (['"a"', "every", "1s"], "only a CAN")],
)
def test_bad_words(circuit, words, cause):
    with pytest.raises(DlpemuError, match=cause):
        parse_send(circuit.channel("vehicle"), words)


@pytest.mark.parametrize("seed", range(20))
def test_whatever_the_timing_every_byte_arrives_once_and_is_logged_once(circuit, seed):
    chance = random.Random(seed)
    line, (end, got) = circuit.channel("vehicle"), attach(circuit, burst=chance.choice([1, 16]))
    sent = {"host": b"", "bench": b""}
    for _ in range(60):
        who, data = chance.choice(list(sent)), bytes(chance.choices(b"ab\n\0", k=chance.choice([1, 1, 5, 300])))
        (end.write if who == "host" else line.send)(data)
        sent[who] += data
        circuit.clock.run_to(circuit.clock.now + chance.choice([0, BYTE // 2, BYTE, 400 * BYTE]))
    circuit.clock.run_to(100 * SECOND)
    assert (b"".join(each.message for each in line.heard), b"".join(data for _, data in got)) == tuple(sent.values())
    for who, data in sent.items():
        events = [(start, piece) for start, sender, piece in logged(circuit) if sender == who]
        assert b"".join(piece for _, piece in events) == data
        assert all(start + len(piece) * BYTE <= later for (start, piece), (later, _) in pairwise(events))
