"""The light: DAC levels and dimming on a HUD, PWM on a headlight, and the fade between bins."""

from collections.abc import Callable

from dlpemu.common.values import MS
from dlpemu.emulator.chips.dlpc230.block import Block
from dlpemu.emulator.chips.dlpc230.firmware.dmd import Dmd
from dlpemu.emulator.chips.dlpc230.firmware.pmic import Pmic
from dlpemu.emulator.chips.dlpc230.firmware.settings import Settings
from dlpemu.emulator.chips.dlpc230.firmware.video import Video
from dlpemu.emulator.chips.dlpc230.hardware.pins import Pins
from dlpemu.emulator.chips.dlpc230.hardware.status import Status
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware.marks import handles
from dlpemu.regmaps.commands import Values
from dlpemu.regmaps.dlpc230.layouts import COLOURS, FULL_DIMMING, FULL_PWM

_GROUPS = 4
# The TPS99000's fields for each colour.
_PHOTO_DACS = {colour: [f"PHOTO_DAC_{colour[0].upper()}{group}" for group in range(_GROUPS)] for colour in COLOURS}
_ILIM_DAC = {colour: f"ILIM_DAC_{colour[0].upper()}" for colour in COLOURS}
_BLANKING_DAC = {colour: f"BLANKING_DAC_{colour[0].upper()}" for colour in COLOURS}
_RESTING_COLOUR = "G"  # what LED_SEL shows between two frames' samples


class Leds(Block):
    SAVED = ("groups", "bin", "next_bin", "between", "frames_left", "no_current")
    when_dimmed: Callable[[], None]

    def __init__(
        self, chip: Chip, pins: Pins, status: Status, settings: Settings, dmd: Dmd, pmic: Pmic, video: Video
    ) -> None:
        super().__init__(chip)
        self.pins = pins
        self.status = status
        self.settings = settings
        self.dmd = dmd
        self.pmic = pmic
        self.video = video
        self._hud = self.options.product == "hud"
        self._bins_per_halving = self.map.figure("bins_per_halving")
        self._fade = chip.timer("fade", self._step_fade)
        self._dimming_watchdog = chip.timer("dimming", self._lose_dimming)

    def reset(self) -> None:
        self.groups = [self.settings.written["dac_levels"] | {"group": group} for group in range(_GROUPS)]
        self.bin = self.next_bin = self.frames_left = 0
        self.between = 0.0  # the bin, or how far a fade has come between two
        self.forget()
        self._fade.cancel()
        self._dimming_watchdog.cancel()
        for output in (*self.pins.pwm, self.pins.brightness):
            output.drive(0.0)
        self.strobe("")

    def forget(self) -> None:
        self.no_current = False  # the last frame's samples found none in any LED

    @property
    def lit(self) -> bool:
        return self.dmd.running and not self.video.changing

    @property
    def discontinuous(self) -> bool:
        return bool(self.settings.applied["drive_mode"]["cmode"])

    def configure(self) -> None:
        if self._hud:
            self.pmic.write(TIA1_EN=1)
            self.limit_brightness()
            self.apply()

    def limit_brightness(self) -> None:
        limit = self.pmic.counts("OVERBRIGHT_DAC", self.map.figure("overbright_limit"))
        self.pmic.write(TIA2_EN=1, OVERBRIGHT_EN=self._hud, OVERBRIGHT_DAC=limit)

    def apply(self) -> None:
        """Bring the TPS99000 and the pins in line with the settings."""
        self.drive_pins()
        if self._hud:
            self.pmic.write(**self._fields())
        if self.dmd.powered:
            self.write_control()

    @handles("current_limits", "blanking_levels", "drive_mode", "tia1_offsets", "pwm_duty")
    def apply_setting(self, _: Values) -> None:
        self.apply()

    def write_control(self) -> None:
        self.pmic.write(DMD_READY=1, M8_LDO_EN=self._hud, ILLUM_EN=self._hud and self.lit)

    def drive_pins(self) -> None:
        duty, lit = self.settings.applied["pwm_duty"], self.lit
        for n, output in enumerate(self.pins.pwm):
            output.drive(round(100 * min(duty[f"pwm{n}"], FULL_PWM) / FULL_PWM, 3) if lit else 0.0)
        self._drive_brightness()
        self.strobe(_RESTING_COLOUR if self.lit else "")

    def _drive_brightness(self) -> None:
        percent = 100 * self._dimming() * 2 ** (-self.between / self._bins_per_halving)
        self.pins.brightness.drive(round(percent, 3) if self.lit and not self.no_current else 0.0)

    def strobe(self, colour: str) -> None:
        """Light one LED, as the sequence does for its part of a frame. In discontinuous mode that is one pulse."""
        code = "RGB".index(colour) + 1 if colour and self._hud else 0
        if not code:
            self.pins.led_den.drive(0)
        self.pins.led_sen.drive(1 if code and self.discontinuous else 0)
        for bit, pin in enumerate(self.pins.led_select):
            pin.drive((code >> bit) & 1)
        self.pins.led_den.drive(1 if code else 0)
        self.pins.led_sen.drive(0)

    def _dimming(self) -> float:
        level: float = self.settings.applied["dimming"]["level"]
        return min(level / FULL_DIMMING, 1.0) if self.dmd.running and self.pins.state.value != "CALIBRATION" else 1.0

    def _fields(self) -> dict[str, float]:
        applied = self.settings.applied
        scale = self._dimming()
        mode, offsets = applied["drive_mode"], applied["tia1_offsets"]
        offset = offsets["stage1"] + offsets["stage2"] if offsets["source"] == "COMMANDED" else 0
        fields = {
            "PHOTO_FEEDBACK_EN": mode["photo_feedback"],
            "DISCONTINUOUS": mode["cmode"],
            "CMODE_EN": mode["cmode"],
        }
        fields["TIA1_OFFSET"] = offset
        for colour in COLOURS:
            for name, group in zip(_PHOTO_DACS[colour], self.groups, strict=True):
                fields[name] = group[colour] * scale
            fields[_ILIM_DAC[colour]] = applied["current_limits"][colour]
            fields[_BLANKING_DAC[colour]] = applied["blanking_levels"][colour]
        return fields

    @handles("dac_levels")
    def on_dac_levels(self, values: Values) -> None:
        self.groups[values["group"]] = values
        self.apply()

    @handles("read_dac_levels")
    def on_read_dac_levels(self, values: Values) -> Values:
        group: Values = self.groups[values["group"]]
        return group

    @handles("read_tia1_offsets")
    def on_read_tia1_offsets(self, values: Values) -> Values:
        offsets = self.settings.written["tia1_offsets"]  # the model's TIA has no offset to calibrate or measure
        return offsets if values["source"] == "COMMANDED" else {"source": offsets["source"]}

    @handles("dimming")
    def on_dimming(self, _: Values) -> None:
        self.apply()
        self.watch_dimming()
        self.when_dimmed()

    def watch_dimming(self) -> None:
        timeout = self.settings.applied["dimming_watchdog"]["timeout"]
        self._dimming_watchdog.cancel()
        if timeout and self.pins.state.value == "DISPLAY":
            self._dimming_watchdog.start(round(timeout * MS))  # the built-in field counts milliseconds

    @handles("dimming_watchdog")
    def on_dimming_watchdog(self, _: Values) -> None:
        self.watch_dimming()

    def _lose_dimming(self) -> None:
        if not self.pins.processor_hung.value:
            self.status.watch("DIMMING_COMMAND_LOST", True, fatal=True)

    @handles("illumination_bin")
    def on_illumination_bin(self, values: Values) -> None:
        self._end_fade()
        self.next_bin, frames = values["index"], self.settings.applied["transition_rate"]["frames"]
        if frames and self.lit and self.video.showing != "SPLASH":
            self.frames_left = frames
            self._fade.start(self.pmic.frame_time)
        else:
            self._end_fade()

    def _step_fade(self) -> None:
        if self.frames_left <= 1:
            self._end_fade()
            return
        self.between += (self.next_bin - self.between) / self.frames_left
        self.frames_left -= 1
        self._fade.start(self.pmic.frame_time)
        self._drive_brightness()

    def _end_fade(self) -> None:
        self._fade.cancel()
        self.between = self.bin = self.next_bin
        self.drive_pins()
