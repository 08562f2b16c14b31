"""Operating modes, powering and parking the DMD, and emergency shutdown (data sheet 7.1 and 8.4)."""

from dlpemu.common.values import MS, US
from dlpemu.emulator.chips.dlpc230.tasks import Block, Refused, Values
from dlpemu.regmaps.dlpc230.commands import SHOWING

_RAILS = ("VOFFSET_EN", "VBIAS_EN", "VRESET_EN")
_RAIL_TIME, _FIRST_FRAME = 2 * MS, 17 * MS
_PARK_TIME, _POWER_DOWN_TIME = 200 * US, 1 * MS


class Display(Block):
    SAVED = ("powered", "running", "park_asked")

    def build(self) -> None:
        chip = self.chip
        self._parkz = chip.input_pin("PMIC_PARKZ")
        self._arstz, self._park = chip.output_pin("DMD_DEN_ARSTZ"), chip.output_pin("DMD_PARK", 1)
        self._locked = chip.breakable("standby_lock", "System Reset and leaving Standby are refused with error 215")
        self._parking = chip.timer("park", lambda: self._park.drive(1))

    def reset(self) -> None:
        self.powered = False  # we have begun to power the DMD
        self.running = False  # its mirrors are not parked
        self.park_asked = False  # by the TPS99000
        self._parking.cancel()
        self._arstz.drive(0)

    def update(self) -> None:
        chip = self.chip
        chip.pmic.update()
        if self.powered and not self._parkz.value:
            self.powered = self.running = False
            self.park_asked = True
            self._parking.start(_PARK_TIME)
            chip.leds.drive_pins()
            chip.tasks.cancel()
        elif self.park_asked and self._parkz.value:
            # The TPS99000 is back in STANDBY with no reset, so it was not the host that turned us off.
            self.park_asked = False
            chip.status.watch("DMD_POWER", True, fatal=True)

    def refuse_if_locked(self) -> None:
        if self._locked.value or self.chip.status.emergency:
            raise Refused("STANDBY_LOCKED")

    def emergency_shutdown(self) -> None:
        chip = self.chip
        if not chip.status.emergency:
            self._power_down()
            chip.host_port.abandon()
            chip.status.host_irq.drive(1)
            self.step_become("STANDBY")

    def run_mirrors(self, run: bool) -> None:
        """Unpark and light up, or go dark and park."""
        chip, self.running = self.chip, run
        if run:
            self._park.drive(0)
        chip.leds.apply()
        chip.pmic.run_sequencer(run)
        self._park.drive(int(not self.running))

    def check_operating_mode(self, values: Values) -> None:
        if values["mode"] == "CALIBRATION" and self.options.product != "hud":
            raise Refused("OUT_OF_RANGE", "the headlight product has no Calibration mode")
        if values["mode"] != "STANDBY":
            self.refuse_if_locked()

    def on_operating_mode(self, values: Values) -> None:
        self.then(["enter", values["mode"]])

    def on_read_operating_mode(self, _: Values) -> Values:
        return {"mode": self.chip.state.value}

    def step_enter(self, mode: str) -> int:
        chip = self.chip
        if mode == "STANDBY":
            self._power_down()
            self.then(["become", mode])
            return _POWER_DOWN_TIME
        if chip.state.value in SHOWING:
            self.step_become(mode)
            return 0
        if chip.self_test.failed or not chip.thermal.allows_display:
            raise Refused("DISPLAY_REFUSED")
        chip.settings.apply_held()
        if not chip.video.start():
            raise Refused("DISPLAY_REFUSED")
        self.powered = True
        self._park.drive(1)
        self._arstz.drive(1)
        rails = [["rails", count] for count in (1, 2, 3)]
        self.then(*rails, ["dmd_ready"], ["unpark"], ["become", mode])
        return 0

    def step_rails(self, count: int) -> int:
        self.chip.pmic.write(DMD_ENABLE=self.chip.pmic.bits(*_RAILS[:count]))
        return _RAIL_TIME

    def step_dmd_ready(self) -> int:
        self.chip.leds.write_control()
        return _RAIL_TIME

    def step_unpark(self) -> int:
        self.chip.status.watch("DMD_POWER", self.chip.pmic.read_state() != "DISPLAY_RDY", fatal=True)
        if self.powered:
            self.run_mirrors(True)
        return _FIRST_FRAME

    def step_become(self, mode: str) -> None:
        changed = mode != self.chip.state.value
        self.chip.pmic.read_state()
        self.chip.status.enter(mode)
        if self.powered:
            self.chip.leds.apply()
        if changed:
            self.chip.leds.watch_dimming()

    def _power_down(self) -> None:
        pmic, was_powered = self.chip.pmic, self.powered
        self.run_mirrors(False)
        self.powered = False
        self._arstz.drive(0)
        if was_powered:
            pmic.write(CONTROL=pmic.bits("SW_PARK"))
