"""DLP5532-Q1: the DMD, and the board's witness to what would harm it. Source: its data sheet, 6, 7.5 and 9."""

from dataclasses import dataclass, field

from dlpemu.emulator.core.chip import Chip, Involved
from dlpemu.emulator.core.difference import Difference
from dlpemu.emulator.core.findings import Rules
from dlpemu.emulator.core.ramps import Ramp
from dlpemu.emulator.core.signals import NUMBER, RAIL
from dlpemu.regmaps import dlp5532
from dlpemu.regmaps.dlp5532 import DATA_SHEET, DELTAS, RAILS

_LOGIC, _MIRROR = ("VDD", "VDDI"), ("VOFFSET", "VBIAS", "VRESET")
_ROUNDING = 1e-6  # volts, so that 1.8 V and 2.1 V are no more than 0.3 V apart
_RULES_OF_A_RAIL = ("absolute-maximum", "operating-range", "rail-delta")
_Rules = dict[str, tuple[str, str]]


@dataclass(frozen=True)
class Dlp5532Options:
    device_id: int = dlp5532.DEVICE_ID
    electrical_watts: float = field(default=0.4, metadata={"unit": "W", "limits": (0, 10)})


class Dlp5532(Chip):
    Options = Dlp5532Options
    options: Dlp5532Options
    RULES = Rules(
        violations=(
            "absolute-maximum",
            "operating-range",
            "rail-delta",
            "array-temperature",
            "storage-temperature",
            "power-up-order",
            "power-down-order",
            "input-without-supply",
            "unparked-power-loss",
        ),
        warnings=("recommended-range",),
    )
    SAVED = ("broken", "had_logic", "was_active", "too_high")

    def build(self) -> None:
        self.broken: list[str] = []  # rules that have been reported and are still broken
        self.had_logic = self.was_active = False
        self.too_high: list[str] = []  # rails that have been warned of
        figure = self.map.figure
        self._ratings_of = {n: (figure(f"{n.lower()}_lowest"), figure(f"{n.lower()}_highest")) for n in RAILS}
        self._recommended = {n: (figure(f"{n.lower()}_least"), figure(f"{n.lower()}_most")) for n in RAILS}
        self._deltas = {(one, other): figure(f"{one}_to_{other}".lower()) for one, other in DELTAS}
        self._coldest = figure("array_lowest")
        self._hottest = figure("array_highest")
        self._watts_per_lumen = figure("watts_per_lumen")
        self._celsius_per_watt = figure("thermal_resistance")
        self._storage = figure("storage_lowest"), figure("storage_highest")
        self._applied = figure("applied")
        self._discharged = figure("discharged")
        self.state = self.state_signal(("OFF", "PARKED", "ACTIVE"))
        self._rails = {name: self.input(name, 0) for name in RAILS}
        self._arstz = self.input_pin("DMD_DEN_ARSTZ")
        self._park = self.input_pin("PARK", 1)
        self._ceramic = self.input("temperature", 25, "°C")
        self._lumens = self.input("lumens", 50, "lm")
        self._brightness = self.input("brightness", 100, "%")
        self.hand_to(self._heat, self._brightness)  # a host may dim in every frame
        self.circuit.restore_listeners.append(self._follow_brightness)
        self._array = self.output("T_ARRAY", "°C")
        for signal in (self._brightness, self._array):
            signal.wakes_pollers = False  # the sensor does, when its result changes
        self._id = self.signal("ID", NUMBER, RAIL, 0)
        self._links = {
            self.output_pin(f"{name}_link_ok"): self.breakable(f"{name}_link_open", f"the {speed} link is broken")
            for name, speed in (("hs", "high-speed"), ("ls", "low-speed"))
        }
        self.fault("overheat", "the ceramic is at 115 °C", self._ceramic, 115.0)
        self.fault("wrong_id", "a DLP462xx-Q1 is fitted", self._id, 0x600D00A1)
        # Rails that move in one instant are judged together, once all have moved.
        self._check_timer = self.timer("witness", self._judge)
        for name, rail in self._rails.items():
            order = (self._applied, -self._applied, self._discharged, -self._discharged) if name in _MIRROR else ()
            rail.set_levels(self, *self._ratings_of[name], *self._recommended[name], *order)
        self._differences = {
            (one, other): Difference(
                self, f"{one}-{other}", self._rails[one], self._rails[other], most + _ROUNDING, -most - _ROUNDING
            )
            for (one, other), most in self._deltas.items()
        }
        self._array.set_levels(self, self._coldest, self._hottest, *self._storage)
        self._array.watchers.append(self._on_array)

    def update(self) -> None:
        logic = self._within(*_LOGIC)
        active = logic and self._within(*_MIRROR) and bool(self._arstz.value) and not self._park.value
        self.was_active |= active
        if active:
            self.state.drive("ACTIVE")
        else:
            self.state.drive("PARKED" if logic else "OFF")
        self._heat()
        self._id.drive(self.options.device_id if logic else 0)
        for ok, broken in self._links.items():
            ok.drive(int(logic and not broken.value))
        self._check_timer.start(0)

    def _array_at(self, time: int) -> float:
        """Section 7.5."""
        watts = 0.0 if self.state.value == "OFF" else self.options.electrical_watts
        if self.state.value == "ACTIVE":
            watts += self._watts_per_lumen * self._lumens.value_at(time) * self._brightness.value_at(time) / 100
        return float(round(self._ceramic.value_at(time) + watts * self._celsius_per_watt, 4))

    def _heat(self) -> None:
        if ramps := [each.ramp for each in (self._ceramic, self._lumens, self._brightness) if each.ramp]:
            start, end = max(ramp.start_time for ramp in ramps), min(ramp.end_time for ramp in ramps)
            self._array.steer(Ramp(start, self._array_at(start), end, self._array_at(end)), None)
        else:
            self._array.drive(self._array_at(self.clock.now))

    def _on_array(self) -> None:
        if self.broken or not self._coldest <= self._array.value <= self._hottest:
            self._check_timer.start(0)

    def _follow_brightness(self) -> None:
        """A version 1 snapshot holds the controller's brightness, but not this end of the wire."""
        if wire := self.circuit.wires.get(self._brightness.name):
            wire.resume()

    def _within(self, *names: str) -> bool:
        """At the end of their operating range that is nearer to ground, or beyond it."""
        for name in names:
            least, most = self._recommended[name]
            volts = self._rails[name].value
            if (volts > most) if most < 0 else (volts < least):
                return False
        return True

    def _stopped_unparked(self) -> bool:
        ran = self.was_active or "unparked-power-loss" in self.broken
        return ran and self.state.value != "ACTIVE" and not self._park.value

    def _judge(self) -> None:
        broken = self._ratings() | self._sequencing()
        for key, (message, section) in broken.items():
            if key not in self.broken:
                rule, _, rail = key.partition(" ")
                source = f"{DATA_SHEET}, {section}" if section else "assumed"
                self.violation(rule, message, source, **self._involved(rule, rail))
        self.broken, self.was_active = list(broken), self.state.value == "ACTIVE"
        self._warn_of_high_rails()

    def _warn_of_high_rails(self) -> None:
        """A parked DMD's rails pass through every lower voltage, but have no reason to be higher."""
        before = self.too_high
        self.too_high = []
        for name, rail in self._rails.items():
            least, most = self._recommended[name]
            if (rail.value < least) if most < 0 else (rail.value > most):
                self.too_high.append(name)
                is_violation = any(f"{rule} {name}" in self.broken for rule in _RULES_OF_A_RAIL)
                if name not in before and not is_violation:
                    message = f"{name} is outside the recommended {least:g} to {most:g} V"
                    self.warning("recommended-range", message, f"{DATA_SHEET}, 6.4", signals=[rail])

    def _involved(self, rule: str, rail: str) -> Involved:
        if rule in ("array-temperature", "storage-temperature"):
            return Involved(signals=[self._ceramic])
        if rule == "absolute-maximum":
            return Involved(signals=[self._rails[rail]])
        names = {"operating-range": (rail,), "rail-delta": ("VBIAS", rail), "input-without-supply": _LOGIC}
        rails = [self._rails[name] for name in names.get(rule, (*_LOGIC, *_MIRROR))]
        return Involved(signals=rails, within=self.map.time("fault_aftermath"))

    def _describe(self, name: str) -> str:
        rail = self._rails[name]
        return f"{name} is on its way to {rail.ramp.end:g} V" if rail.ramp else f"{name} is {rail.value:g} V"

    def _ratings(self) -> _Rules:
        broken, active = {}, self.state.value == "ACTIVE"
        unparked = self._within(*_LOGIC) and self._arstz.value and not self._park.value
        lost = self._stopped_unparked()  # that rule says it better
        volts = {name: rail.value for name, rail in self._rails.items()}
        for name, (low, high) in self._ratings_of.items():
            least, most = self._recommended[name]
            if not low <= volts[name] <= high:
                message = f"{self._describe(name)}; its absolute maximum rating is {low:g} to {high:g} V"
                broken[f"absolute-maximum {name}"] = (message, "6.1")
            elif unparked and not lost and not least <= volts[name] <= most:
                broken[f"operating-range {name}"] = (f"{self._describe(name)}, not {least:g} to {most:g} V", "6.4")
        for (one, other), most in self._deltas.items():
            if (delta := abs(self._differences[one, other].value)) > most + _ROUNDING:
                is_crossing = round(delta, 3) == most
                how = "goes" if is_crossing else f"is {delta:g} V,"
                broken[f"rail-delta {other}"] = (f"|{one} − {other}| {how} over {most:g} V", "6.1 and 9.3")
        if active and not self._coldest <= self._array.value <= self._hottest:
            span = f"{self._coldest:g} to {self._hottest:g} °C".replace("-", "−")
            broken["array-temperature"] = (f"the mirrors run with the array outside {span}", "6.1")
        coldest, hottest = self._storage
        if not active and not coldest <= self._array.value <= hottest:
            span = f"{coldest:g} to {hottest:g} °C".replace("-", "−")
            broken["storage-temperature"] = (f"the DMD is at rest outside {span}", "6.2")
        return broken

    def _sequencing(self) -> _Rules:
        broken, logic = {}, self._within(*_LOGIC)
        highest = max(abs(self._rails[name].value) for name in _MIRROR)
        if not logic and self.had_logic and highest > self._discharged:
            message = f"VDD or VDDI went before the mirror rails were within {self._discharged:g} V of 0"
            broken["power-down-order"] = (message, "9.2")
        if not logic and not self.had_logic and highest > self._applied:
            broken["power-up-order"] = ("a mirror rail is up before VDD and VDDI have settled", "9.1")
        if self._arstz.value and not logic:
            broken["input-without-supply"] = ("DMD_DEN_ARSTZ is high while VDD and VDDI are not up", "9.1 and 9.2")
        if self._stopped_unparked():
            broken["unparked-power-loss"] = ("power or DMD_DEN_ARSTZ went before the mirrors were parked", "")
        self.had_logic = logic or (self.had_logic and highest > self._applied)
        return broken


CHIP = Dlp5532
