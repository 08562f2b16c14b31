"""Ramps. The expected times are worked out by hand from the straight line."""

import json
import random

import pytest

from dlpemu.common.errors import DlpemuError
from dlpemu.common.values import MS, SECOND, US
from dlpemu.emulator.core import conditions, snapshot
from dlpemu.emulator.core.chip import Chip, NoOptions
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.difference import Difference
from dlpemu.emulator.core.event_json import to_json
from dlpemu.emulator.core.regulator import Regulator
from dlpemu.emulator.core.signals import Signal


class Part(Chip):
    def build(self):
        self.updates = 0
        self.vin, self.sense, self.enable = self.input("VIN", 8), self.input("SENSE", 0), self.input_pin("EN")
        self.low, self.apart = self.output_pin("LOW"), self.output_pin("APART")
        self.vin.set_levels(self, 4.0)
        self.rate(self.vin, -1, 10, "test")
        self.negative = Regulator(self, "NEG", -8.0, rise=MS, power_good=(0.75, 0.5), ramps=True)
        self.ldo = Regulator(self, "LDO", 5.0, rise=0, supply=self.vin, dropout=1.0)
        self.gap = Difference(self, "gap", self.vin, self.sense, 12.0)

    def update(self):
        self.updates += 1
        self.low.drive(int(self.vin.value < 4.0))
        self.apart.drive(int(self.gap.value > 12.0))
        self.negative.switch(bool(self.enable.value), 400 * US)
        self.ldo.switch(True)


def make():
    circuit = Circuit("bench")
    part = circuit.chips["p"] = Part(circuit, "p", "part", Part.MAP, NoOptions())
    part.build()
    circuit.wire(part.sense, part.negative.signal)
    part.settle()
    events = []
    circuit.taps.append(lambda event: events.append(to_json(event)))
    return circuit, part, events


def changes(events, name):
    return [(event["time"], event["value"]) for event in events if event["type"] == "signal" and event["name"] == name]


def wait(circuit, name, comparison, value):
    work = conditions.wait(circuit.clock, conditions.Condition(circuit, name, comparison, value), 10 * SECOND)
    with pytest.raises(StopIteration) as end:
        next(work)
    return end.value.value


def test_a_ramp_is_right_whenever_it_is_read_and_ends_exactly():
    circuit, part, events = make()
    circuit.set("p.VIN", 0.1, over=MS)
    assert events[1]["ramp"] == {"to": 0.1, "until": MS}
    circuit.clock.run_to(250 * US)
    assert circuit.get("p.VIN")["value"] == pytest.approx(6.025)
    circuit.clock.run_to(2 * MS)
    assert changes(events, "p.VIN") == [(0, 8.0), (MS, 0.1)]
    assert type(part.vin) is Signal
    assert not circuit.clock.armed


def test_a_long_ramp_costs_what_a_short_one_does():
    updates = []
    for over in (8 * MS, 8000 * SECOND):
        circuit, part, events = make()
        circuit.set("p.VIN", 0, over=over)
        circuit.clock.run_to(over)
        assert changes(events, "p.LOW") == [(over // 2 + 1, 1)]
        updates.append(part.updates)
    assert updates[0] == updates[1] < 30


@pytest.mark.parametrize(
    ("comparison", "value", "time"),
    [("<=", 7, MS), ("<", 7, MS + 1), ("==", 7, MS), ("==", 6.9999995, MS + 1), ("!=", 8, 1), ("==", 0, 8 * MS)],
)
def test_a_condition_comes_true_at_the_crossing(comparison, value, time):
    circuit, _, _ = make()
    circuit.set("p.VIN", 0, over=8 * MS)
    assert wait(circuit, "p.VIN", comparison, value) == time


def test_an_absolute_maximum_is_broken_at_the_crossing():
    circuit, _, _ = make()
    circuit.set("p.VIN", 12, over=4 * MS)
    circuit.clock.run_to(SECOND)
    assert [(each["rule"], each["time"]) for each in circuit.findings.report()] == [("absolute-maximum", 2 * MS + 1)]


def test_a_rail_rises_and_discharges_and_its_wire_follows():
    circuit, part, events = make()
    circuit.set("p.EN", 1)
    circuit.clock.run_to(750 * US - 1)
    assert not part.negative.good
    circuit.clock.run_to(750 * US)
    assert (part.negative.good, part.sense.value) == (True, -6.0)
    circuit.clock.run_to(2 * MS)
    circuit.set("p.EN", 0)
    circuit.clock.run_to(2200 * US + 1)
    assert not part.negative.good
    circuit.clock.run_to(SECOND)
    assert changes(events, "p.SENSE") == [(0, 0.0), (MS, -8.0), (2 * MS, -8.0), (2400 * US, 0.0)]
    assert changes(events, "p.APART") == [(500 * US + 1, 1), (2200 * US, 0)]


def test_a_rail_that_stops_regulating_holds_until_it_is_discharged():
    circuit, part, _ = make()
    part.update = lambda: None
    part.negative.switch(True)
    circuit.clock.run_to(500 * US)
    part.negative.stop_regulating()
    circuit.clock.run_to(5 * MS)
    assert (part.negative.enabled, part.sense.value) == (False, -4.0)
    part.negative.switch(False, 400 * US)
    assert wait(circuit, "p.NEG", "==", 0) == 5200 * US


def test_a_rail_drops_out_with_its_supply():
    circuit, part, _ = make()
    circuit.set("p.VIN", 0, over=8 * MS)
    for time, volts in ((2, 5.0), (3, 4.0), (6, 1.0), (7.5, 0.0)):
        circuit.clock.run_to(int(time * MS))
        assert part.ldo.signal.value == pytest.approx(volts)
    circuit.set("p.VIN", 8, over=MS)
    circuit.clock.run_to(SECOND)
    assert (part.ldo.signal.value, part.ldo.good) == (5.0, True)


def test_a_ramp_goes_on_under_a_short():
    circuit, part, _ = make()
    circuit.set("p.EN", 1)
    circuit.faults.inject("p.NEG_short", {})
    circuit.clock.run_to(500 * US)
    assert part.sense.value == 0
    circuit.faults.clear()
    assert part.sense.value == -4.0


@pytest.mark.parametrize(("name", "value"), [("p.EN", 1), ("p.NEG", "auto")])
def test_what_cannot_ramp_is_refused(name, value):
    with pytest.raises(DlpemuError, match="cannot ramp"):
        make()[0].set(name, value, over=MS)


@pytest.mark.parametrize("seed", range(20))
def test_a_snapshot_carries_ramps_and_no_crossing_is_missed(seed):
    def play(circuit, part, dice):
        for _ in range(12):
            over = dice.choice((0, 1, 300 * US, 2 * MS))
            settings = [("p.VIN", dice.uniform(0, 9), over), ("p.NEG", dice.uniform(-9, 0), over), ("p.NEG", "auto", 0)]
            name, value, over = dice.choice([*settings, ("p.EN", 1 - part.enable.value, 0)])
            circuit.set(name, value, over=over)
            circuit.clock.run_to(circuit.clock.now + dice.randrange(600 * US))
            assert part.sense.value == part.negative.signal.value
            assert (part.low.value, part.apart.value) == (part.vin.value < 4, part.gap.value > 12)
            assert part.ldo.signal.value == pytest.approx(min(5, max(0, part.vin.value - 1)))

    (first, first_part, first_events), (second, second_part, second_events) = make(), make()
    play(first, first_part, random.Random(seed))
    snapshot.restore(second, json.loads(json.dumps(snapshot.take(first))))
    first_events.clear()
    second_events.clear()
    play(first, first_part, random.Random(-seed))
    play(second, second_part, random.Random(-seed))
    assert first_events == second_events
    assert snapshot.take(first) == snapshot.take(second)
