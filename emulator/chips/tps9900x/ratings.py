"""What the board owes the chip: its ratings, its operating conditions and the hold times (5.1, 5.3 and 5.14)."""

from functools import partial

from dlpemu.common.values import show_duration, show_quantity
from dlpemu.emulator.chips.tps9900x.monitors import Monitors
from dlpemu.emulator.chips.tps9900x.sequencer import Sequencer
from dlpemu.emulator.chips.tps9900x.supplies import Supplies
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.saved import Saved
from dlpemu.emulator.core.signals import Signal
from dlpemu.regmaps.tps9900x import DATA_SHEET

_ADC_INPUTS = tuple(f"ADC_IN{n}" for n in range(1, 8))
_HIGHEST = {
    **dict.fromkeys(("VMAIN", "VIN_LDOT_5V", "DRVR_PWR"), "highest_6v"),
    **dict.fromkeys(("DVDD", "AVDD"), "highest_vdd"),
    **dict.fromkeys(("V1P1V", "V1P8V", "V3P3V"), "highest_buck"),
    **dict.fromkeys(_ADC_INPUTS, "highest_adc_input"),
}
_SUPPLIES = ("VIN_LDOT_5V", "DRVR_PWR", "DVDD", "AVDD")
_RECOMMENDED = {  # the figures of the least and the most, and their section
    "VIN_LDOT_5V": ("least_6v", "most_6v", "5.3"),
    "DRVR_PWR": ("least_drvr_pwr", "most_6v", "5.3"),
    **dict.fromkeys(("DVDD", "AVDD"), ("least_vdd", "most_vdd", "5.3")),
    # ADC_IN1 is the LEDs' anode, which is at 0 V between any two colours.
    **dict.fromkeys(_ADC_INPUTS[1:], ("least_adc_input", "most_adc_input", "5.3")),
    "temperature": ("lowest_junction", "most_junction", "5.3"),
    "SEQ_CLK": ("least_seq_clk", "seq_clk", "5.15"),
    "TIA_PD2": ("", "most_tia_input", "5.5"),
}
_HOLD_TIMES = {"VMAIN": "vmain_hold", "PROJ_ON": "proj_on_hold"}


class Ratings(Saved):
    SAVED = ("hold_until", "let_go", "outside", "overheated")

    def __init__(self, chip: Chip, supplies: Supplies, sequencer: Sequencer, monitors: Monitors) -> None:
        self._chip = chip
        self._supplies = supplies
        self._sequencer = sequencer
        figure = chip.map.figure
        self._signals: dict[str, Signal[float]] = {name: chip.own_signal(name) for name in _RECOMMENDED}
        self._ranges = {
            name: (figure(least) if least else 0.0, figure(most)) for name, (least, most, _) in _RECOMMENDED.items()
        }
        self._junction = figure("lowest_junction"), figure("highest_junction")
        self._storage = figure("lowest_storage"), figure("highest_storage")
        self.forget()
        for name, highest in _HIGHEST.items():
            chip.rate(chip.own_signal(name), figure("lowest_input"), figure(highest), f"{DATA_SHEET}, 5.1")
        # What moves in one instant, as SEQ_CLK does with RESET_Z, is judged once all of it has moved.
        judge_soon = partial(chip.timer("ratings", self._judge).start, 0)
        for name, signal in self._signals.items():
            ratings = (*self._junction, *self._storage) if name == "temperature" else ()
            signal.set_levels(self, *self._ranges[name], *ratings)
            signal.watchers.append(judge_soon)
        sequencer.reset_z.watchers.append(judge_soon)
        for name in _SUPPLIES:
            self._signals[name].watchers.insert(0, self._check_hold_time)  # before the chip acts on the loss
        monitors.vmain.on_dip = partial(self._on_dip, "VMAIN")
        monitors.proj_on.on_dip = partial(self._on_dip, "PROJ_ON")

    def forget(self) -> None:
        self.hold_until: dict[str, int] = {}  # by the pin that has asked for a power-down
        self.let_go: list[str] = []  # the supplies that have broken the hold time, and are not back
        self.outside: list[str] = []  # the inputs that have been warned of, and are not back
        self.overheated = False

    def _is_outside(self, name: str) -> bool:
        least, most = self._ranges[name]
        return not least <= self._signals[name].value <= most

    def _show_range(self, name: str) -> str:
        return " to ".join(show_quantity(end, self._signals[name].unit) for end in self._ranges[name])

    def _on_dip(self, pin: str, dipping: bool) -> None:
        """The hold time counts from the pin's crossing, unless the monitor then takes that for a glitch."""
        now = self._chip.clock.now
        self.hold_until = {other: end for other, end in self.hold_until.items() if other != pin and end > now}
        if dipping and self._sequencer.reset_z.value:
            self.hold_until[pin] = now + self._chip.map.time(_HOLD_TIMES[pin])
            self._check_hold_time()

    def _check_hold_time(self) -> None:
        chip, supplies = self._chip, self._supplies
        self.let_go = [name for name in self.let_go if self._is_outside(name)]
        # With both pins down, the power-down is over when the sooner of the two says.
        pin = min(self.hold_until, key=self.hold_until.__getitem__, default="")
        holding = pin and chip.clock.now < self.hold_until[pin]
        powered = any(rail.enabled for rail in supplies.mirror_rails.values())
        for name in _SUPPLIES:
            signal = self._signals[name]
            if name in self.let_go or not self._is_outside(name):
                continue
            if holding:
                hold = show_duration(chip.map.time(_HOLD_TIMES[pin]))
                message = f"{name} did not stay within {self._show_range(name)} for {hold} after {pin} fell"
            elif powered and signal is not supplies.drvr_pwr and supplies.is_gone(signal):
                message = f"{name} went before the DMD was powered down"
            else:
                continue
            self.let_go.append(name)
            chip.violation("hold-time", message, f"{DATA_SHEET}, 5.14", signals=[signal])

    def _judge(self) -> None:
        """A chip that is off may have its inputs low, but never high."""
        chip, running = self._chip, self._sequencer.reset_z.value
        before = self.outside
        self.outside = []
        for name, signal in self._signals.items():
            if self._is_outside(name) and (running or signal.value > self._ranges[name][1]):
                self.outside.append(name)
                if name not in before:
                    message = f"{name} is outside the recommended {self._show_range(name)}"
                    chip.warning(
                        "recommended-range", message, f"{DATA_SHEET}, {_RECOMMENDED[name][2]}", signals=[signal]
                    )
        self._check_temperature()

    def _check_temperature(self) -> None:
        chip, temperature = self._chip, self._signals["temperature"]
        low, high = self._storage if self._supplies.is_gone(self._supplies.dvdd) else self._junction
        before = self.overheated
        self.overheated = not low <= temperature.value <= high
        if self.overheated and not before:
            message = f"temperature is outside {low:g} to {high:g} °C"
            chip.violation("absolute-maximum", message, f"{DATA_SHEET}, 5.1", signals=[temperature])
