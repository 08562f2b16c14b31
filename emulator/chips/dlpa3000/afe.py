"""The measurement system: mux, amplifier, LABB sample-and-hold and comparator (7.3.6)."""

from typing import Any

from dlpemu.emulator.chips.dlpa3000.illumination import Illumination
from dlpemu.emulator.chips.dlpa3000.leds import Leds
from dlpemu.emulator.chips.dlpa3000.lines import Line
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.difference import Difference
from dlpemu.emulator.core.saved import Saved
from dlpemu.emulator.core.signals import Signal
from dlpemu.regmaps.dlpa3000 import DATA_SHEET, SYSPWR_DIVIDERS


class AnalogFrontEnd(Saved):
    SAVED = ("held", "target", "over_range", "tracking")

    def __init__(
        self,
        chip: Chip,
        leds: Leds,
        illumination: Illumination,
        *,
        syspwr: Signal[float],
        temperature: Signal[float],
    ) -> None:
        self._chip = chip
        self._leds = leds
        self._illumination = illumination
        self._syspwr = syspwr
        self._temperature = temperature
        figure = chip.map.figure
        self._settling_time = chip.map.time("afe_settling")
        self._range = figure("afe_range")
        self._clip = figure("afe_clip")
        self._vots_zero = figure("vots_zero")
        self._vots_slope = figure("vots_slope")
        self.held = 0.0  # the LABB sample
        self.target = 0.0  # where the amplifier is settling to
        self.over_range = self.tracking = False
        self._external = {name: chip.input(name, 0) for name in ("ACMPR_IN_1", "ACMPR_IN_2", "ACMPR_IN_3")}
        self._labb = chip.input("ACMPR_IN_LABB", 0)
        self._track = chip.input_pin("ACMPR_LABB_SAMPLE")
        self._reference = chip.input("ACMPR_REF", 0)
        self._amplifier = chip.output("AFE_OUT")
        self._comparator = chip.output_pin("ACMPR_OUT")
        measured: list[Signal[Any]] = [*self._external.values(), self._reference, self._amplifier, self._comparator]
        for signal in measured:
            signal.wakes_pollers = False  # a controller looks at these only when it is asked to
        self._settling = chip.timer("afe", chip.settle)
        self._window = chip.timer("labb", self._end_sample)
        self._amplifier_offset = figure("amplifier_offset")
        self._comparator_offset = figure("comparator_offset")
        self._excess = Difference(chip, "comparator", self._amplifier, self._reference, self._comparator_offset)
        self._nothing = self._constant(0.0)
        for output in (illumination.vled, illumination.iled):
            output.watchers.append(self._follow_leds)

    def forget(self) -> None:
        self.tracking = False

    def update(self) -> None:
        regs = self._chip.regs
        sampling, enabled = bool(regs["SAMPLE_LABB"]), regs["AFE_EN"]
        self._window.run_while(sampling, regs.duration("TSAMPLE_SEL") if sampling else 0)
        was_tracking, self.tracking = self.tracking, bool(enabled and (sampling or self._track.value))
        if was_tracking or self.tracking:
            self.held = self._labb.value
        if enabled:
            selected, gain = regs.label("AFE_SEL"), regs.quantity("AFE_GAIN")
            volts = self._mux(selected)
            offset = volts.offset + (self._amplifier_offset if regs["AFE_CAL_DIS"] else 0.0)
            self._amplify(Line(volts.source, volts.gain * gain, offset * gain, self._clip))
            self._check_range(selected, volts, gain if selected == "LABB" else 1.0)
        else:
            self._amplify(self._nothing)
            self.over_range = False
        self._comparator.drive(int(bool(enabled) and self._excess.value > self._comparator_offset))

    def _amplify(self, output: Line) -> None:
        ramp = output.source.ramp
        target = round(output.at(ramp.end if ramp else output.source.value), 9)
        if target != self.target:
            self.target = target
            self._settling.start(self._settling_time)
        elif ramp and not self._settling.running:
            output.drive(self._amplifier)
        elif not self._settling.running:
            self._amplifier.drive(target)

    def _follow_leds(self) -> None:
        """Settle as VLED and ILED move: they are the chip's own outputs, so nothing else tells it of a crossing."""
        if self._syspwr.ramp:
            self._chip.settle()

    def _constant(self, volts: float) -> Line:
        return Line(self._labb, 0.0, volts)

    def _mux(self, selected: str) -> Line:
        regs, driver = self._chip.regs, self._illumination
        match selected:
            case "ILLUM_A_FB":
                return Line(driver.vled, 1 / regs.quantity("VLED_OVP_VLED_RATIO"))
            case "SYSPWR":
                return Line(self._syspwr, 1 / SYSPWR_DIVIDERS[regs["ILLUM_LED_AUTO_OFF_SEL"]])
            case "LABB":
                return Line(self._labb) if self.tracking else self._constant(self.held)
            case "RLIM_K1" | "RLIM_K2":
                return Line(driver.iled, self._leds.rlim)
            case "CH1_SWITCH" | "CH2_SWITCH" | "CH3_SWITCH":
                return driver.cathode(int(selected[2]))
            case "VREF_1V2":
                return self._constant(self._chip.map.figure("vref"))
            case "VOTS":
                return Line(self._temperature, 1 / self._vots_slope, -self._vots_zero / self._vots_slope)
            case "VPROG1" | "VPROG2":
                return self._constant(regs["EEPROM_PROGRAM"])  # 12 V, divided by 12
        return Line(self._external[selected]) if selected in self._external else self._nothing

    def _check_range(self, selected: str, volts: Line, gain: float) -> None:
        before, source = self.over_range, volts.source
        if volts.gain and gain:
            level = volts.reaches(self._range / gain)
            source.set_levels(self, level)
            self.over_range = source.value > level
        else:
            self.over_range = volts.offset * gain > self._range
        if self.over_range and not before:
            causes = self._leds.faults if source in (self._illumination.vled, self._illumination.iled) else ()
            message = f"{selected}, which AFE_SEL selects, is past the {self._range:g} V range of the analog front end"
            self._chip.violation(
                "afe-range", message, f"{DATA_SHEET}, 7.3.6", registers=["AFE_SEL", "AFE_GAIN"], signals=causes
            )

    def _end_sample(self) -> None:
        self._chip.regs["SAMPLE_LABB"] = 0
        self._chip.settle()
