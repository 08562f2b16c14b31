"""The controller's driver for the DLPA3000, over that chip's SPI port and comparator. What it writes is assumed."""

from collections.abc import Mapping, Sequence
from functools import cached_property

from dlpemu.common.values import SECOND
from dlpemu.emulator.chips.dlpc343x.options import Dlpc343xOptions
from dlpemu.emulator.chips.dlpc343x.pins import Pins
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware.block import Block
from dlpemu.emulator.core.firmware.marks import handles
from dlpemu.protocols.dlpa3000 import Dlpa3000Access
from dlpemu.regmaps import dlpa3000
from dlpemu.regmaps.commands import Values

_IDACS = ("SW1_IDAC", "SW2_IDAC", "SW3_IDAC")
_ERRORS = {  # by the flag in MAIN_STATUS
    "ILLUM_FAULT": "LED_NOT_CONNECTED",
    "DMD_FAULT": "DMD_DEVICE",
    "BAT_LOW_WARN": "SUPPLY_LOW",
    "BAT_LOW_SHUT": "SUPPLY_LOW",
    "TS_WARN": "PMIC_FAULT",
    "TS_SHUT": "PMIC_FAULT",
}
_TENTHS = 10


class Pmic(Block):
    SAVED = ("step",)

    def __init__(self, chip: Chip, pins: Pins) -> None:
        super().__init__(chip)
        self.pins = pins
        self.options: Dlpc343xOptions = chip.options
        self._outlet = chip.outlet("pmic_spi", "spi")
        self._step_volts = self.map.figure("comparator_step")
        self._top_step = round(self.map.figure("comparator_span") / self._step_volts)

    def reset(self) -> None:
        self.step = 0  # the highest CMP_REF that the thermistor was last found to be above
        self.pins.cmp_ref.drive(0.0)

    @cached_property
    def access(self) -> Dlpa3000Access:
        return Dlpa3000Access(self._outlet, self._outlet.peer_map or dlpa3000.chip_map())

    def is_the_expected_one(self) -> bool:
        return self.access.read("CHIP_ID") == self.options.expected_pmic

    def configure(self) -> int:
        """Set the chip up and start the DMD's rails. Return how long they take."""
        access, figure = self.access, self.map.figure
        access.write("UVLO_SEL", f"{figure('uvlo')} V")
        access.write("LOWBATT_SEL", f"{figure('low_supply')} V")
        access.write("VLED_OVP_VIN_RATIO", self.map.count("ovp_vin_ratio"))
        # INT_Z parks the mirrors, so it is left only the faults that shut the chip down.
        access.write("DMD_FAULT_MASK", 0)
        if self.options.led_ovp:
            access.write("VLED_OVP_VLED_RATIO", self.map.count("ovp_vled_ratio"))
            access.write("ILLUM_FAULT_MASK", 0)
        access.write_registers(self._words({"AFE_SEL": "ACMPR_IN_1", "AFE_GAIN": 1, "AFE_EN": 1}))
        access.write("DMD_EN", 1)
        registers = access.map.registers
        seconds = sum(map(registers.quantity_at_reset, ("VOFS_STATE_DURATION", "VBIAS_STATE_DURATION")))
        return round(seconds * SECOND) + self.map.time("rail_margin")

    def set_currents(self, codes: Sequence[int]) -> None:
        self.access.write_registers(self._words(dict(zip(_IDACS, codes, strict=True))))

    def amps(self, code: int) -> float:
        return self.access.map.registers.to_quantity[_IDACS[0]](code)

    def _words(self, fields: Mapping[str, int | str]) -> dict[int, int]:
        """Place fields that fill their registers, in the order of their addresses."""
        words: dict[int, int] = {}
        for name, value in fields.items():
            item = self.access.find(name)
            for address, shift, mask, lsb in item.parts:
                words[address] = words.get(address, 0) | ((item.encode(value) >> lsb) & mask) << shift
        return dict(sorted(words.items()))

    def errors(self) -> list[str]:
        """Read the chip's status, and name the errors that it calls for."""
        flags = self.access.flags("MAIN_STATUS")
        return [_ERRORS[flag] for flag in flags if flag in _ERRORS] if self.access.answered else ["PMIC_FAULT"]

    @handles("read_temperature")
    def on_read_temperature(self, _: Values) -> Values:
        (first_volts, second_volts), (first, second) = self.options.thermistor_volts, self.options.thermistor_celsius
        celsius = first + (self._measure() - first_volts) * (second - first) / (second_volts - first_volts)
        tenths = round(celsius * _TENTHS)
        return {"magnitude": abs(tenths), "negative": tenths < 0}

    def _measure(self) -> float:
        """Find the thermistor's volts with the comparator. The search starts where the last one ended."""
        low, high, stride = self.step, self.step + 1, 1
        while low > 0 and not self._is_above(low):
            low, high, stride = max(0, low - stride), low, 2 * stride
        while high < self._top_step and self._is_above(high):
            low, high, stride = high, min(self._top_step, high + stride), 2 * stride
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if self._is_above(middle) else (low, middle)
        self.step = low
        return (low + high) / 2 * self._step_volts

    def _is_above(self, step: int) -> bool:
        self.pins.cmp_ref.drive(round(step * self._step_volts, 6))
        return bool(self.pins.cmp_out.value)
