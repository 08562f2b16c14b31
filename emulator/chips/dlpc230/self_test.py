"""The non-periodic self-tests, and the checks on the controller's own health (data sheet 8.3.8)."""

from dlpemu.common.values import MS
from dlpemu.emulator.chips.dlpc230.tasks import Block, Values
from dlpemu.regmaps.adc import NAMES
from dlpemu.regmaps.dlpc230.layouts import TESTS

_TEST_TIME = 35 * MS
_LOOP_BACK_CODE, _LOOP_BACK_MILLIVOLTS, _TOLERANCE = 0x60, 753, 50


class SelfTest(Block):
    SAVED = ("results",)

    def build(self) -> None:
        chip = self.chip
        self._broken = {
            test: chip.breakable(f"{test}_broken", f"the {test.replace('_', ' ')} self-test fails")
            for test in TESTS[:3]
        }
        self._links = {
            "dmd_high_speed": chip.input_pin("DMD_HS_link_ok"),
            "dmd_low_speed": chip.input_pin("DMD_LS_link_ok"),
        }
        self._ecc_single = chip.breakable("ecc_single", "a memory has a single-bit error")
        self._ecc_double = chip.breakable("ecc_double", "a memory has a multi-bit error")

    def reset(self) -> None:
        self.results = dict.fromkeys(TESTS, "NOT_RUN")

    @property
    def failed(self) -> bool:
        return "FAILED" in self.results.values()

    def poll(self) -> None:
        status = self.chip.status
        status.watch("ECC_CORRECTED", self._ecc_single.value)
        status.watch("ECC_UNCORRECTABLE", self._ecc_double.value, fatal=True)
        for test, ok in self._links.items():
            status.watch(f"{test.upper()}_TEST", self.chip.display.powered and not ok.value, fatal="low" in test)

    def on_execute_bist(self, values: Values) -> None:
        self.then(*(step for test in TESTS if values[test] for step in (["wait", _TEST_TIME], ["test", test])))

    def step_test(self, test: str) -> None:
        pmic = self.chip.pmic
        if test == "dac_adc":
            pmic.write(OVERBRIGHT=pmic.bits(OVERBRIGHT_DAC=_LOOP_BACK_CODE))
            self.then(["convert", NAMES.index("OVERBRIGHT_DAC")], ["loop_back"])
        elif test == "tps_connection":
            self._record(test, pmic.read_state() == "STANDBY")
        else:
            self._record(test, bool(self._links[test].value) if test in self._links else not self._broken[test].value)

    def step_loop_back(self) -> None:
        result = self.chip.sampler.fetch(NAMES.index("OVERBRIGHT_DAC"))
        self._record(
            "dac_adc", result["error"] == "NONE" and abs(result["value"] - _LOOP_BACK_MILLIVOLTS) <= _TOLERANCE
        )
        self.chip.leds.limit_brightness()

    def _record(self, test: str, passed: bool) -> None:
        self.results[test] = "PASSED" if passed else "FAILED"
        if not passed:
            self.chip.status.log(f"{test.upper()}_TEST")
