"""From reset to System Initialized: the boot application, then the main one (DLPU048E 4.2)."""

from contextlib import suppress

from dlpemu.common.values import MS
from dlpemu.emulator.chips.dlpc230.tasks import Block, Refused, Values
from dlpemu.emulator.core.signals import INPUT, NUMBER
from dlpemu.regmaps.dlpc230.commands import PRODUCTS

_BOOT_TIME, _MAIN_TIME = 20 * MS, 150 * MS  # the second is long enough for the TMP411 to convert
_DEVICE_ID = 0x98
_RESET_ERRORS = {"WD1": "PROCESSOR_WATCHDOG", "WD2": "SEQUENCER_WATCHDOG", "OVER_TEMP": "TPS_OVER_TEMPERATURE"}


class Startup(Block):
    SAVED = ("last_reset",)

    def build(self) -> None:
        self._dmd_id = self.chip.signal("DMD_ID", NUMBER, INPUT, 0)

    def reset(self) -> None:
        self.last_reset = 0

    def begin(self) -> None:
        self.chip.status.enter("STARTING")
        self.chip.tasks.add(["wait", _BOOT_TIME], ["boot"])

    def step_boot(self) -> None:
        chip = self.chip
        if chip.straps["TSTPT_0"]:
            chip.status.enter("BOOT")
        elif not chip.update_flash.find_image():
            chip.status.log("MAIN_APPLICATION_INVALID")
            chip.status.enter("BOOT")
        else:
            chip.pmic.configure()
            chip.thermal.configure()
            tests = [["test", test] for test in self.options.startup_tests]
            self.then(["wait", _MAIN_TIME], *tests, ["initialized"])

    def step_initialized(self) -> None:
        chip, pmic = self.chip, self.chip.pmic
        chip.leds.configure()
        chip.thermal.poll()
        self.last_reset = chip.diagnostics.last_reset = pmic.read("LAST_RESET")
        cause = pmic.access.find("LAST_RESET").field.label(self.last_reset)
        pmic.read_state()
        chip.status.enter("STANDBY")
        if cause in _RESET_ERRORS:
            chip.status.watch(_RESET_ERRORS[cause], True, fatal=cause != "OVER_TEMP")
        chip.status.watch("DMD_DEVICE_ID", self._dmd_id.value != self.options.expected_dmd, fatal=True)
        if not chip.status.emergency:
            chip.host_port.begin_request()
            self.then(["batch", 0, 0], ["start_mode"])

    def step_start_mode(self) -> None:
        if self.options.start_mode == "DISPLAY" and self.chip.state.value == "STANDBY":
            with suppress(Refused):  # the cause is in the history, and no command is to blame
                self.chip.display.step_enter("DISPLAY")

    def check_system_reset(self, _: Values) -> None:
        self.chip.display.refuse_if_locked()

    def on_system_reset(self, _: Values) -> None:
        self.then(["wait", 1 * MS], ["power_cycle"])

    def step_power_cycle(self) -> None:
        pmic = self.chip.pmic
        pmic.write(CONTROL=pmic.read("CONTROL") | pmic.bits("SW_POWER_CYCLE"))

    def on_read_software_version(self, _: Values) -> Values:
        return dict(zip(("major", "minor", "patch"), self.options.version, strict=True))

    on_read_flash_data_version = on_read_flash_structure_version = on_read_software_version

    def on_read_dmd_id(self, _: Values) -> Values:
        return {"id": self._dmd_id.value}

    def on_read_controller_id(self, values: Values) -> bytes:
        return bytes((_DEVICE_ID, PRODUCTS.index(self.options.product))) if values["kind"] == "DEVICE" else bytes(8)

    def on_read_system_information(self, _: Values) -> Values:
        return {"last_reset": self.last_reset, **self.chip.self_test.results}
