"""The LED loop, solved at rest: LED_SEL, the DACs, both TIAs and over-brightness (sections 6.3.1 and 6.3.2)."""

from collections.abc import Container
from math import inf
from typing import Any

from dlpemu.emulator.chips.tps9900x.optics import Optics
from dlpemu.emulator.chips.tps9900x.options import Tps9900xOptions
from dlpemu.emulator.chips.tps9900x.sequencer import Sequencer
from dlpemu.emulator.chips.tps9900x.status import Status
from dlpemu.emulator.chips.tps9900x.supplies import Supplies
from dlpemu.emulator.chips.tps9900x.tia_filter import FilteredTia
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.saved import Saved
from dlpemu.emulator.core.signals import ANALOG, RAIL, Signal
from dlpemu.regmaps.tps9900x import ANALOG_FIELDS, COLOURS, TOP_STATES, analog_fields

_ROUNDING = 1e-6  # of ILED

# The fields of each colour.
_ILIM_DAC = {"R": "ILIM_DAC_R", "G": "ILIM_DAC_G", "B": "ILIM_DAC_B"}
_BLANKING_DAC = {"R": "BLANKING_DAC_R", "G": "BLANKING_DAC_G", "B": "BLANKING_DAC_B"}
_TIA1_TRIM = {"R": "TIA1_TRIM_R", "G": "TIA1_TRIM_G", "B": "TIA1_TRIM_B"}
_PULSE_LIMIT = {"R": "PULSE_LIMIT_R", "G": "PULSE_LIMIT_G", "B": "PULSE_LIMIT_B"}
_PHOTO_DACS = {  # by group
    "R": ("PHOTO_DAC_R0", "PHOTO_DAC_R1", "PHOTO_DAC_R2", "PHOTO_DAC_R3"),
    "G": ("PHOTO_DAC_G0", "PHOTO_DAC_G1", "PHOTO_DAC_G2", "PHOTO_DAC_G3"),
    "B": ("PHOTO_DAC_B0", "PHOTO_DAC_B1", "PHOTO_DAC_B2", "PHOTO_DAC_B3"),
}
_PINS = ("R_EN", "G_EN", "B_EN", "S_EN1", "S_EN2", "DRV_EN", "COMPOUT", "CMODE")
_DACS = {*_ILIM_DAC.values(), *_BLANKING_DAC.values(), *(name for names in _PHOTO_DACS.values() for name in names)}


class Illumination(Saved):
    SAVED = ("pulse", "ilim_dac", "photo_dac", "too_bright", "shunt_amps", "charging", "conditions")

    def __init__(
        self,
        chip: Chip,
        options: Tps9900xOptions,
        supplies: Supplies,
        sequencer: Sequencer,
        status: Status,
        seq_clk: Signal[float],
    ) -> None:
        self._chip = chip
        self._options = options
        self._supplies = supplies
        self._sequencer = sequencer
        self._status = status
        self._seq_clk = seq_clk
        figure, share = chip.map.figure, chip.map.share
        self._dac_full_scale = figure("dac_full_scale")
        self._tia_clip = figure("tia_clip")
        self._led_ohms = figure("led_resistance")
        self._led_supply = figure("led_supply")
        self._anode_divider = share("anode_divider")
        self._tia2_share = share("tia2_share")
        self._ns_per_amp = chip.map.time("pulse_rise")
        self._toggle_time = chip.map.time("drv_en_toggle")
        self._lockout = figure("led_driver_lockout")
        supplies.six_volts.set_levels(self, self._lockout)
        self._tia_gain = share("tia_gain")
        self._dac_gain = share("dac_gain")
        self._overbright_dac_gain = share("overbright_dac_gain")
        self._runaway_amps = options.full_scale_amps * share("led_runaway")
        self._fields_at = chip.map.derived(analog_fields)
        self._settings: dict[str, float] = {}  # those fields in their units, which are read far more often than written
        self._read_settings()
        chip.regs.when_replaced.append(self._read_settings)
        self.forget()
        self.pulse = "idle"  # in discontinuous mode: idle, on, reached or cut
        self.ilim_dac = self.photo_dac = 0.0
        self.too_bright = False
        self.shunt_amps = 0.0  # what flows past the LED, and still through the sense resistor
        self._select = [chip.input_pin(f"LED_SEL_{bit}") for bit in range(4)]
        self._d_en = chip.input_pin("D_EN")
        self._s_en = chip.input_pin("S_EN")
        self._connected = chip.input_pin("photodiode_connected", 1)
        self._stray = chip.input("TIA_PD2", 0, "A")
        self._led_open = chip.breakable("led_open", "the LEDs are open circuit")
        self._led_shorted = chip.breakable("led_shorted", "the green LED is shorted")
        self._switch_shorted = chip.breakable("led_switch_shorted", "the LED driver's high-side FET is shorted")
        self._runaway = chip.breakable("led_overcurrent", "the LED driver has lost regulation")
        chip.fault("photodiode_open", "the photodiode on TIA1 is disconnected", self._connected, 0)
        chip.fault("overbright", "the second photodiode gives 4 mA too much", self._stray, 4e-3)
        self._pins = [chip.output_pin(name) for name in _PINS]
        self.amps = chip.output("ILED", "A")
        self.tia1, self.tia2 = (
            chip.keep(f"{name}_filter", FilteredTia(chip.clock, chip.output(name), options.tia_filter))
            for name in ("TIA1", "TIA2")
        )
        self.tia2.output.watchers.append(self._on_tia2)
        self.anode = chip.signal("ADC_IN1", ANALOG, RAIL, 0.0, "V")
        self._timer = chip.timer("pulse", self._end_pulse)
        self._toggle = chip.timer("DRV_EN", self.update)
        self.optics = chip.keep("optics", Optics(chip, options, self.update))
        faults = (self._led_open, self._led_shorted, self._switch_shorted, self._runaway)
        strobes = (*self._select, self._d_en, self._s_en)
        chip.hand_to(self.update, self._connected, self._stray, *faults, *strobes)
        # These move many times a frame, and touch nothing outside this block.
        outputs: list[Signal[Any]] = [*self._pins, self.amps, self.tia1.output, self.tia2.output, self.anode]
        for signal in (*strobes, *outputs):
            signal.wakes_pollers = False

    def forget(self) -> None:
        self.charging = False  # the controller has the driver on, and the shunt closed
        self.conditions: list[int] = []  # what the rest of the chip gave the loop when it was last solved

    def _read_settings(self) -> None:
        self._settings = {name: self._chip.regs.quantity(name) for name in ANALOG_FIELDS}
        self._dacs_in_use: Container[str] = _DACS  # until the loop is solved, any may be

    def follow_chip(self) -> None:
        """Most of what happens in the other blocks leaves the loop as it is."""
        sequencer, supplies = self._sequencer, self._supplies
        conditions = [
            TOP_STATES[sequencer.top],
            sequencer.reset_z.value,
            self._seq_clk.value > 0,
            supplies.is_gone(supplies.drvr_pwr),
            supplies.six_volts.value >= self._lockout,
            supplies.feed_the_tias,
        ]
        if conditions != self.conditions:
            self.conditions = conditions
            self.update()
        elif self.too_bright:
            self._check_brightness()  # its flag may have been cleared

    def on_write(self, address: int) -> None:
        """A register of the light sensor, LED or ADC section has changed."""
        is_in_use = False
        for name in self._fields_at.get(address, ()):
            self._settings[name] = self._chip.regs.quantity(name)
            is_in_use = is_in_use or name not in _DACS or name in self._dacs_in_use
        if is_in_use:
            self.update()

    def update(self) -> None:
        settings, options, supplies = self._settings, self._options, self._supplies
        colour, group, blanking = self._decode()
        driving = bool(colour and self._d_en.value)
        shunted = not colour or blanking or bool(self._s_en.value)
        dissipating = blanking and not driving and not settings["DISCONTINUOUS"]  # blanking's first phase (6.3.1.3.2)
        if self.charging and driving and not shunted:
            self._toggle.start(self._toggle_time)  # on, off and on, for a new cycle of the driver (6.3.1.4)
        self.charging = driving and shunted
        # With no colour selected, the DACs rest on red.
        limit_dac, photo_dac = (
            (_BLANKING_DAC if blanking else _ILIM_DAC)[colour or "R"],
            _PHOTO_DACS[colour or "R"][group],
        )
        self._dacs_in_use = limit_dac, photo_dac
        self.ilim_dac, self.photo_dac = settings[limit_dac] * self._dac_gain, settings[photo_dac] * self._dac_gain

        gates = not supplies.is_gone(supplies.drvr_pwr)  # without it the FETs of the LEDs and the shunts stay off
        fed = supplies.six_volts.value >= self._lockout
        limit = self.ilim_dac / self._dac_full_scale * options.full_scale_amps if gates and fed else 0.0
        self.shunt_amps = limit if self.charging else 0.0
        conducts = gates and not self._led_open.value
        shorted = colour == "G" and bool(self._led_shorted.value)
        index = COLOURS.index(colour or "G")
        forward_volts = 0.0 if shorted else options.led_forward_volts[index]

        amps, reached = 0.0, False
        if driving and not shunted:
            needed = self._amps_for_target(colour)
            limit = limit if conducts else 0.0
            amps = needed if settings["PHOTO_FEEDBACK_EN"] and needed < limit else limit
            if self._runaway.value and conducts and fed:
                amps = limit = self._runaway_amps
            reached = needed <= limit
            if settings["DISCONTINUOUS"]:
                amps, reached = self._run_pulse(colour, amps, reached)
                shunted = self.pulse != "on"
        elif self.pulse != "idle":
            self.pulse = "idle"
            self._timer.cancel()

        anode = forward_volts + amps * self._led_ohms if amps else 0.0
        if fed and self._switch_shorted.value:
            anode = self._led_supply
            if conducts and not shunted:
                amps = max(0.0, (anode - forward_volts) / self._led_ohms)
                reached = self._amps_for_target(colour) <= amps
        elif fed and driving and not (conducts or (shunted and gates)):
            anode = self._led_supply  # the driver stays on; the Zener clamp is above its supply (6.3.1.3.3)

        lit = colour if gates and not blanking else ""
        shunts = gates and shunted and not dissipating, gates and dissipating
        driver = driving and not self._toggle.running
        self._drive_pins(lit == "R", lit == "G", lit == "B", *shunts, driver, not reached, bool(settings["CMODE_EN"]))
        self.amps.drive(round(amps, 6))
        self.anode.drive(round(anode * self._anode_divider, 6))
        self._drive_tias(colour, 0.0 if shorted else amps * self.optics.light_per_amp(colour or "G"))
        self._check_brightness()

    def _drive_pins(self, *levels: bool) -> None:
        """In the order of _PINS."""
        running = self._sequencer.reset_z.value
        for pin, level in zip(self._pins, levels, strict=True):
            if pin.value != (level and running):
                pin.drive(running if level else 0)

    def _decode(self) -> tuple[str, int, bool]:
        """Table 6-1: the colour, its group, and whether this is its blanking time."""
        if self._sequencer.top != "DISPLAY_ON" or self._seq_clk.value <= 0:
            return "", 0, False
        select = self._select
        low, high = select[0].value | (select[1].value << 1), select[2].value | (select[3].value << 1)
        if low == high == 0:
            return "", 0, False
        if low:
            return COLOURS[low - 1], high, False
        return COLOURS[high - 1], 0, True

    def _tia1_gain(self, colour: str) -> float:
        settings = self._settings
        return (
            settings["TIA1_GAIN"] * settings[_TIA1_TRIM[colour or "G"]] * self._tia_gain if settings["TIA1_EN"] else 0.0
        )

    def _drive_tias(self, colour: str, light: float) -> None:
        settings, stray = self._settings, self._stray
        gain1 = gain2 = 0.0
        if self._supplies.feed_the_tias:
            gain1 = self._tia1_gain(colour)
            gain2 = settings["TIA2_GAIN"] * settings["TIA2_TRIM"] * self._tia_gain if settings["TIA2_EN"] else 0.0
        seen = light * self.optics.sensitivity if self._connected.value else 0.0
        self.tia1.drive(self._amplify(seen, gain1, settings["TIA1_OFFSET"]))
        light *= self._tia2_share
        if stray.ramp and gain2:
            offset = light * gain2 + settings["TIA2_OFFSET"]
            lowest, highest = -offset / gain2, (self._tia_clip - offset) / gain2  # between them it does not clip
            stray.set_levels(self, lowest, highest)
            if lowest < stray.value < highest:
                self.tia2.output.set_levels(self, self.overbright_dac)
                self.tia2.follow(stray, gain2, offset)
                return
        self.tia2.drive(self._amplify(light + stray.value, gain2, settings["TIA2_OFFSET"]))

    def _amplify(self, photocurrent: float, gain: float, offset: float) -> float:
        volts = photocurrent * gain + offset
        if not gain or volts <= 0:
            return 0.0
        return round(volts if volts < self._tia_clip else self._tia_clip, 6)

    def _on_tia2(self) -> None:
        if self.tia2.output.ramp:
            self._check_brightness()

    @property
    def overbright_dac(self) -> float:
        return self._settings["OVERBRIGHT_DAC"] * self._overbright_dac_gain

    def _amps_for_target(self, colour: str) -> float:
        volts_per_amp = self.optics.light_per_amp(colour) * self.optics.sensitivity * self._tia1_gain(colour)
        sees_light = self._connected.value and not (colour == "G" and self._led_shorted.value)
        if volts_per_amp <= 0 or not (sees_light and self._supplies.feed_the_tias):
            return inf
        return max(0.0, self.photo_dac - self._settings["TIA1_OFFSET"]) / volts_per_amp

    def _run_pulse(self, colour: str, amps: float, reaches: bool) -> tuple[float, bool]:
        if self.pulse == "idle":
            self.pulse = "on"
            width, limit = round(amps * self._ns_per_amp), self._chip.regs.duration(_PULSE_LIMIT[colour])
            self._timer.start(min(width, limit) if reaches else limit)
        flowing = amps if self.pulse == "on" else 0.0
        return flowing, self.pulse == "reached"

    def _end_pulse(self) -> None:
        colour = self._decode()[0]
        needed = self._amps_for_target(colour)
        in_time = needed * self._ns_per_amp <= self._chip.regs.duration(_PULSE_LIMIT[colour])
        self.pulse = "reached" if in_time and needed <= self.amps.value + _ROUNDING else "cut"
        self.update()
        if self.pulse == "cut":
            self._status.flag("DM_MAX_WIDTH")

    def _check_brightness(self) -> None:
        before = self.too_bright
        self.too_bright = bool(self._settings["OVERBRIGHT_EN"]) and self.tia2.output.value > self.overbright_dac
        if self.too_bright and not (before and self._chip.regs["EXCESSIVE_BRIGHTNESS"]):
            self._status.flag("EXCESSIVE_BRIGHTNESS")
