"""From reset to System Initialized: the boot application, then the main one (DLPU048E 4.2)."""

from contextlib import suppress

from dlpemu.emulator.chips.dlpc230.block import Block
from dlpemu.emulator.chips.dlpc230.firmware.dispatcher import Dispatcher
from dlpemu.emulator.chips.dlpc230.firmware.leds import Leds
from dlpemu.emulator.chips.dlpc230.firmware.modes import Modes
from dlpemu.emulator.chips.dlpc230.firmware.pmic import Pmic
from dlpemu.emulator.chips.dlpc230.firmware.self_test import SelfTest
from dlpemu.emulator.chips.dlpc230.firmware.thermal import Thermal
from dlpemu.emulator.chips.dlpc230.firmware.update import Update
from dlpemu.emulator.chips.dlpc230.hardware.diagnostics import Diagnostics
from dlpemu.emulator.chips.dlpc230.hardware.pins import Pins
from dlpemu.emulator.chips.dlpc230.hardware.status import Status
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware.block import Refused
from dlpemu.emulator.core.firmware.marks import checks, handles, step
from dlpemu.emulator.core.firmware.thread import Step, Thread
from dlpemu.regmaps.commands import Values
from dlpemu.regmaps.dlpc230.commands import PRODUCTS

_DEVICE_ID = 0x98
_RESET_ERRORS = {"WD1": "PROCESSOR_WATCHDOG", "WD2": "SEQUENCER_WATCHDOG", "OVER_TEMP": "TPS_OVER_TEMPERATURE"}


class Startup(Block):
    SAVED = ("last_reset", "asked_for_reset")

    def __init__(
        self,
        chip: Chip,
        pins: Pins,
        status: Status,
        diagnostics: Diagnostics,
        thread: Thread,
        dispatcher: Dispatcher,
        pmic: Pmic,
        update: Update,
        leds: Leds,
        self_test: SelfTest,
        thermal: Thermal,
        modes: Modes,
    ) -> None:
        super().__init__(chip)
        self.pins = pins
        self.status = status
        self.diagnostics = diagnostics
        self.thread = thread
        self.dispatcher = dispatcher
        self.pmic = pmic
        self.update = update
        self.leds = leds
        self.self_test = self_test
        self.thermal = thermal
        self.modes = modes
        self.stay_in_boot = False  # the TSTPT_0 strap

    def reset(self) -> None:
        self.last_reset = 0
        self.asked_for_reset = False  # by System Reset

    def forget(self) -> None:
        self.asked_for_reset = False

    def begin(self) -> None:
        self.status.enter("STARTING")
        self.thread.add(self.thread.wait(self.map.time("boot")), Step(self.step_boot))

    @step("boot")
    def step_boot(self) -> None:
        if self.stay_in_boot:
            self.status.enter("BOOT")
        elif not self.update.find_image():
            self.status.log("MAIN_APPLICATION_INVALID")
            self.status.enter("BOOT")
        else:
            self.pmic.configure()
            self.thermal.configure()
            tests = [Step(self.self_test.step_test, test) for test in self.options.startup_tests]
            self.thread.then(self.thread.wait(self.map.time("main_start")), *tests, Step(self.step_initialized))

    @step("initialized")
    def step_initialized(self) -> None:
        pmic = self.pmic
        self.leds.configure()
        self.thermal.poll()
        self.last_reset = self.diagnostics.last_reset = pmic.read("LAST_RESET")
        cause = pmic.access.find("LAST_RESET").field.label(self.last_reset)
        pmic.read_state()
        self.status.enter("STANDBY")
        if cause in _RESET_ERRORS:
            self.status.watch(_RESET_ERRORS[cause], True, fatal=cause != "OVER_TEMP")
        self.status.watch("DMD_DEVICE_ID", self.pins.dmd_id.value != self.options.expected_dmd, fatal=True)
        if not self.status.emergency:
            self.dispatcher.begin_request()
            self.thread.then(Step(self.dispatcher.step_batch, 0, 0), Step(self.step_start_mode))

    @step("start_mode")
    def step_start_mode(self) -> None:
        if self.options.start_mode == "DISPLAY" and self.pins.state.value == "STANDBY":
            with suppress(Refused):  # the cause is in the history, and no command caused it
                self.modes.step_enter("DISPLAY")

    @checks("system_reset")
    def check_system_reset(self, _: Values) -> None:
        self.modes.refuse_if_locked()

    @handles("system_reset")
    def on_system_reset(self, _: Values) -> None:
        self.thread.then(self.thread.wait(self.map.time("system_reset")), Step(self.step_power_cycle))

    @step("power_cycle")
    def step_power_cycle(self) -> None:
        self.status.unread.on_system_reset()
        self.asked_for_reset = True
        self.pmic.set_flag("SW_POWER_CYCLE")

    @handles("read_software_version", "read_flash_data_version", "read_flash_structure_version")
    def read_version(self, _: Values) -> Values:
        return dict(zip(("major", "minor", "patch"), self.options.version, strict=True))

    @handles("read_dmd_id")
    def on_read_dmd_id(self, _: Values) -> Values:
        return {"id": self.pins.dmd_id.value}

    @handles("read_controller_id")
    def on_read_controller_id(self, values: Values) -> bytes:
        return bytes((_DEVICE_ID, PRODUCTS.index(self.options.product))) if values["kind"] == "DEVICE" else bytes(8)

    @handles("read_system_information")
    def on_read_system_information(self, _: Values) -> Values:
        return {"last_reset": self.last_reset, **self.self_test.results}
