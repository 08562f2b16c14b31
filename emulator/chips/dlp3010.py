"""DLP3010: the DMD's ID and park state, and a witness to the order of its rails. No rating is checked."""

from dataclasses import dataclass
from itertools import combinations

from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.findings import Rules
from dlpemu.emulator.core.signals import NUMBER, RAIL
from dlpemu.regmaps.dlp3010 import DEVICE_ID, ORDER, RAILS


@dataclass(frozen=True)
class Dlp3010Options:
    device_id: int = DEVICE_ID


class Dlp3010(Chip):
    Options = Dlp3010Options
    options: Dlp3010Options
    RULES = Rules(violations=("rail-order", "unparked-power-loss"))
    SAVED = ("was_active", "out_of_order")

    def build(self) -> None:
        self.was_active = False
        self.out_of_order: list[str] = []  # the pairs of rails that have been reported, and are not back in order
        self.state = self.state_signal(("OFF", "PARKED", "ACTIVE"))
        self._rails = {name: self.input(name, 0) for name in RAILS}
        self._volts = {name: self.map.figure(name.lower()) for name in RAILS}
        self._up = self.map.share("up")
        self._absent = self.map.share("absent")
        for name, rail in self._rails.items():
            rail.set_levels(self, self._up * self._volts[name], self._absent * self._volts[name])
        self._arstz = self.input_pin("DMD_DEN_ARSTZ")
        self._park = self.input_pin("PARK", 1)
        self._id = self.signal("ID", NUMBER, RAIL, 0)
        self._link_ok = self.output_pin("link_ok")
        self._missing = self.breakable("missing", "the DMD is not fitted, or its cable is loose")
        self._link_broken = self.breakable("link_broken", "its high-speed link does not train")
        # Rails that move in one instant are judged together, once all have moved.
        self._witness = self.timer("witness", self._judge)

    def update(self) -> None:
        answers = self._is_up("VDD") and not self._missing.value
        runs = all(map(self._is_up, RAILS)) and self._arstz.value and not self._park.value
        self.state.drive("OFF" if not answers else "ACTIVE" if runs else "PARKED")
        self._id.drive(self.options.device_id if answers else 0)
        self._link_ok.drive(int(answers and not self._link_broken.value))
        self._witness.start(0)

    def _is_up(self, rail: str) -> bool:
        volts = self._volts[rail]
        return self._rails[rail].value >= self._up * volts if volts > 0 else self._rails[rail].value <= self._up * volts

    def _is_absent(self, rail: str) -> bool:
        return self._rails[rail].value / self._volts[rail] < self._absent

    def _judge(self) -> None:
        is_active = self.state.value == "ACTIVE"
        if self.was_active and not is_active and not self._park.value:
            self._report("unparked-power-loss", "power or DMD_DEN_ARSTZ went before the mirrors were parked", "assumed")
        self.was_active = is_active
        reported = self.out_of_order
        self.out_of_order = []
        for earlier, later in combinations(RAILS, 2):
            if self._is_up(later) and self._is_absent(earlier):
                self.out_of_order.append(f"{later} {earlier}")
                if self.out_of_order[-1] not in reported:
                    self._report("rail-order", f"{later} is up while {earlier} is absent", ORDER)

    def _report(self, rule: str, message: str, source: str) -> None:
        self.violation(
            rule,
            message,
            source,
            signals=[*self._rails.values(), self._missing],
            buses=[bus for bus in self.circuit.buses.values() if bus.driver],  # such as the one that sets DMD_EN
            within=self.map.time("fault_aftermath"),
        )


CHIP = Dlp3010
