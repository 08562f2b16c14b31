"""The non-periodic self-tests, and the checks on the controller's own health (data sheet 8.3.8)."""

from dlpemu.emulator.chips.dlpc230.block import Block
from dlpemu.emulator.chips.dlpc230.firmware.dmd import Dmd
from dlpemu.emulator.chips.dlpc230.firmware.leds import Leds
from dlpemu.emulator.chips.dlpc230.firmware.pmic import Pmic
from dlpemu.emulator.chips.dlpc230.firmware.sampler import Sampler
from dlpemu.emulator.chips.dlpc230.hardware.pins import Pins
from dlpemu.emulator.chips.dlpc230.hardware.status import Status
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware.marks import handles, step
from dlpemu.emulator.core.firmware.thread import Step, Thread
from dlpemu.regmaps.adc import NAMES
from dlpemu.regmaps.commands import Values
from dlpemu.regmaps.dlpc230.layouts import TESTS, adc_counts


class SelfTest(Block):
    SAVED = ("results",)

    def __init__(
        self, chip: Chip, pins: Pins, status: Status, thread: Thread, dmd: Dmd, pmic: Pmic, leds: Leds, sampler: Sampler
    ) -> None:
        super().__init__(chip)
        self.pins = pins
        self.status = status
        self.thread = thread
        self.dmd = dmd
        self.pmic = pmic
        self.leds = leds
        self.sampler = sampler

    def reset(self) -> None:
        self.results = dict.fromkeys(TESTS, "NOT_RUN")

    @property
    def failed(self) -> bool:
        return "FAILED" in self.results.values()

    def poll(self) -> None:
        status = self.status
        status.watch("ECC_CORRECTED", self.pins.ecc_single.value)
        status.watch("ECC_UNCORRECTABLE", self.pins.ecc_double.value, fatal=True)
        for error, present in self.pins.added_errors.items():
            status.watch(error, present.value, fatal=self.map.errors[error].fatal)
        for test, ok in self.pins.link_ok.items():
            status.watch(f"{test.upper()}_TEST", self.dmd.powered and not ok.value, fatal=test == "dmd_low_speed")

    @handles("execute_bist")
    def on_execute_bist(self, values: Values) -> None:
        steps: list[Step] = []
        for test in TESTS:
            if values[test]:
                steps += [self.thread.wait(self.map.time("self_test")), Step(self.step_test, test)]
        self.thread.then(*steps)

    @step("test")
    def step_test(self, test: str) -> None:
        pmic = self.pmic
        if test == "dac_adc":
            pmic.write(OVERBRIGHT_DAC=pmic.counts("OVERBRIGHT_DAC", self.map.figure("loop_back_level")))
            self.thread.then(Step(self.sampler.step_convert, NAMES.index("OVERBRIGHT_DAC")), Step(self.step_loop_back))
        elif test == "tps_connection":
            self._record(test, pmic.read_state() == "STANDBY")
        elif test in self.pins.link_ok:
            self._record(test, bool(self.pins.link_ok[test].value))
        else:
            self._record(test, not self.pins.test_broken[test].value)

    @step("loop_back")
    def step_loop_back(self) -> None:
        channel = NAMES.index("OVERBRIGHT_DAC")
        result, level = self.sampler.fetch(channel), adc_counts(channel, self.map.figure("loop_back_level"))
        tolerance = adc_counts(channel, self.map.figure("loop_back_tolerance"))
        self._record("dac_adc", result["error"] == "NONE" and abs(result["value"] - level) <= tolerance)
        self.leds.limit_brightness()

    def _record(self, test: str, passed: bool) -> None:
        self.results[test] = "PASSED" if passed else "FAILED"
        if not passed:
            self.status.log(f"{test.upper()}_TEST")
