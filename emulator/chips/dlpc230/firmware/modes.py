"""Operating modes, the order in which the DMD is powered, and emergency shutdown (data sheet 7.1 and 8.4)."""

from dlpemu.emulator.chips.dlpc230.block import GUIDE, Block
from dlpemu.emulator.chips.dlpc230.firmware.dispatcher import Dispatcher
from dlpemu.emulator.chips.dlpc230.firmware.dmd import Dmd
from dlpemu.emulator.chips.dlpc230.firmware.leds import Leds
from dlpemu.emulator.chips.dlpc230.firmware.mirrors import Mirrors
from dlpemu.emulator.chips.dlpc230.firmware.pmic import Pmic
from dlpemu.emulator.chips.dlpc230.firmware.self_test import SelfTest
from dlpemu.emulator.chips.dlpc230.firmware.settings import Settings
from dlpemu.emulator.chips.dlpc230.firmware.thermal import Thermal
from dlpemu.emulator.chips.dlpc230.firmware.video import Video
from dlpemu.emulator.chips.dlpc230.hardware.pins import Pins
from dlpemu.emulator.chips.dlpc230.hardware.status import Status
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware.block import Refused
from dlpemu.emulator.core.firmware.marks import checks, handles, step
from dlpemu.emulator.core.firmware.thread import Step, Thread
from dlpemu.regmaps.commands import Values
from dlpemu.regmaps.dlpc230.commands import SHOWING

_RAILS = ("VOFFSET_EN", "VBIAS_EN", "VRESET_EN")


class Modes(Block):
    def __init__(
        self,
        chip: Chip,
        pins: Pins,
        status: Status,
        thread: Thread,
        settings: Settings,
        dispatcher: Dispatcher,
        dmd: Dmd,
        pmic: Pmic,
        video: Video,
        leds: Leds,
        mirrors: Mirrors,
        self_test: SelfTest,
        thermal: Thermal,
    ) -> None:
        super().__init__(chip)
        self.pins = pins
        self.status = status
        self.thread = thread
        self.settings = settings
        self.dispatcher = dispatcher
        self.dmd = dmd
        self.pmic = pmic
        self.video = video
        self.leds = leds
        self.mirrors = mirrors
        self.self_test = self_test
        self.thermal = thermal

    def refuse_if_locked(self) -> None:
        if self.pins.standby_lock.value or self.status.emergency:
            raise Refused("STANDBY_LOCKED")

    def emergency_shutdown(self) -> None:
        if not self.status.emergency:
            self.mirrors.power_down()
            self.dispatcher.abandon()
            self.status.unread.on_shutdown()
            self.dispatcher.host_port.on_unrequested_stop()
            self.pins.host_irq.drive(1)
            self.step_become("STANDBY")

    @checks("operating_mode")
    def check_operating_mode(self, values: Values) -> None:
        if values["mode"] == "CALIBRATION" and self.options.product != "hud":
            raise Refused("OUT_OF_RANGE", "the headlight product has no Calibration mode", GUIDE)
        if values["mode"] != "STANDBY":
            self.refuse_if_locked()

    @handles("operating_mode")
    def on_operating_mode(self, values: Values) -> None:
        self.thread.then(Step(self.step_enter, values["mode"]))

    @handles("read_operating_mode")
    def on_read_operating_mode(self, _: Values) -> Values:
        return {"mode": self.pins.state.value}

    @step("enter")
    def step_enter(self, mode: str) -> int:
        if mode == "STANDBY":
            self.mirrors.power_down()
            self.thread.then(Step(self.step_become, mode))
            return self.pmic.power_down_time
        if self.pins.state.value in SHOWING:
            self.step_become(mode)
            return 0
        if self.self_test.failed or not self.thermal.allows_display:
            raise Refused("DISPLAY_REFUSED")
        self.settings.apply_held()
        if not self.video.start():
            raise Refused("DISPLAY_REFUSED")
        self.dmd.begin_power_up()
        rails = [Step(self.step_rails, count) for count in (1, 2, 3)]
        self.thread.then(*rails, Step(self.step_dmd_ready), Step(self.step_unpark), Step(self.step_become, mode))
        return 0

    @step("rails")
    def step_rails(self, count: int) -> int:
        self.pmic.write(**dict.fromkeys(_RAILS[:count], 1))
        return self.pmic.rail_time

    @step("dmd_ready")
    def step_dmd_ready(self) -> int:
        self.leds.write_control()
        return self.pmic.rail_time

    @step("unpark")
    def step_unpark(self) -> int:
        self.status.watch("DMD_POWER", self.pmic.read_state() != "DISPLAY_RDY", fatal=True)
        if self.dmd.powered:
            self.mirrors.run(True)
        return self.map.time("first_frame")

    @step("become")
    def step_become(self, mode: str) -> None:
        changed = mode != self.pins.state.value
        self.pmic.read_state()
        self.status.enter(mode)
        if self.dmd.powered:
            self.leds.apply()
        if changed:
            self.leds.watch_dimming()
