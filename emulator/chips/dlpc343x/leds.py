"""The light: which currents the DLPA3000 is given, and which LED its strobes select."""

from collections.abc import Callable

from dlpemu.emulator.chips.dlpc343x.pins import Pins
from dlpemu.emulator.chips.dlpc343x.pmic import Pmic
from dlpemu.emulator.chips.dlpc343x.settings import Settings
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware.block import Block
from dlpemu.emulator.core.firmware.marks import handles
from dlpemu.regmaps.commands import Values
from dlpemu.regmaps.dlpa3000 import DATA_SHEET, IDAC_MINIMUM
from dlpemu.regmaps.dlpc343x.layouts import FULL_CURRENT, LEDS

_HUNDREDTHS = 100


class Leds(Block):
    SAVED = ("codes", "slot")
    when_changed: Callable[[], None]

    def __init__(self, chip: Chip, pins: Pins, settings: Settings, pmic: Pmic) -> None:
        super().__init__(chip)
        self.pins = pins
        self.settings = settings
        self.pmic = pmic
        shares = {led: self.map.share(f"{led}_duty") for led in LEDS}
        self.duty = {led: share / sum(shares.values()) for led, share in shares.items()}

    def reset(self) -> None:
        self.codes = dict.fromkeys(LEDS, 0)  # as the DLPA3000 was last given them
        self.slot = ""  # the LED whose turn it is; none while the sequence sleeps
        self.show()

    def lit(self) -> list[str]:
        if not self.pins.displaying or self.pins.sequencer_hung.value:
            return []
        return [led for led in LEDS if self.settings.applied["led_enable"][led] and self.codes[led]]

    def apply(self) -> None:
        if self.pins.displaying and (codes := self._wanted()) != self.codes:
            self.codes = codes
            self.pmic.set_currents(list(codes.values()))
            self.when_changed()
        self.show()

    def select(self, slot: str) -> None:
        self.slot = slot
        self._strobe(self.lit())

    def show(self) -> None:
        """Bring the strobes and the light in line with the currents. It needs no SPI."""
        lit = self.lit()
        self._strobe(lit)
        self.pins.brightness.drive(round(100 * sum(self.duty[n] * self.codes[n] for n in lit) / FULL_CURRENT, 2))
        self.pins.led_amps.drive(round(sum((self.duty[n] * self.pmic.amps(self.codes[n]) for n in lit), 0.0), 4))

    def _strobe(self, lit: list[str]) -> None:
        """While the sequence sleeps, the strobes rest on the LED with the most current."""
        led = self.slot or max(lit, key=self.codes.__getitem__, default="")
        channel = LEDS.index(led) + 1 if led in lit else 0
        for bit, pin in enumerate(self.pins.led_select):
            pin.drive((channel >> bit) & 1)

    def _for_white(self) -> dict[str, int]:
        applied = self.settings.applied
        return {led: round(min(applied["led_current"][led], applied["led_max_current"][led])) for led in LEDS}

    def _wanted(self) -> dict[str, int]:
        white = self._for_white()
        if not self._under_caic() or self.settings.source != "EXTERNAL":
            return white
        level = max(0.0, min(1.0, self.pins.picture_level.value / 100))
        return {led: max(min(code, IDAC_MINIMUM), round(code * level)) for led, code in white.items()}

    def _under_caic(self) -> bool:
        return bool(self.settings.applied["led_control"]["method"] == "CAIC")

    @handles("led_control", "led_enable")
    def on_led_setting(self, _: Values) -> None:
        self.apply()
        self.when_changed()

    @handles("led_current", "led_max_current")
    def on_led_current(self, values: Values) -> None:
        for led, code in self._for_white().items():
            if 0 < code < IDAC_MINIMUM and code == values[led]:
                message = (
                    f"the {led} current is {code}: between 0 (off) and the DLPA3000's minimum code of {IDAC_MINIMUM}"
                )
                self.chip.violation("idac-minimum", message, f"{DATA_SHEET}, Table 9")
        self.apply()

    @handles("read_led_actual_current")
    def on_read_led_actual_current(self, _: Values) -> Values:
        return dict(self.codes)

    @handles("read_led_power")
    def on_read_led_power(self, _: Values) -> Values:
        white = self._for_white() if self._under_caic() else {}
        watts = sum(self.duty[n] * self.pmic.amps(code) * self.map.figure(f"{n}_volts") for n, code in white.items())
        return {"power": watts * _HUNDREDTHS}
