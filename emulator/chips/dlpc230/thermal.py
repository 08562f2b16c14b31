"""The DMD's temperature, read from the TMP411, and parking for it (data sheet 8.3.10)."""

from functools import cached_property

from dlpemu.common.errors import Nak
from dlpemu.emulator.chips.dlpc230.tasks import Block, Values
from dlpemu.protocols.tmp411 import Tmp411Access
from dlpemu.regmaps import tmp411
from dlpemu.regmaps.dlpc230.commands import SHOWING

_READINGS = 4
_HYSTERESIS = 5.0
_SIXTEENTHS = 16


class Thermal(Block):
    SAVED = ("readings", "outside", "failed")

    def reset(self) -> None:
        self.readings: dict[str, list[int]] = {"DMD": [], "LOCAL": []}  # sixteenths of a degree, newest last
        self.outside = self.failed = False

    @cached_property
    def _sensor(self) -> Tmp411Access:
        return Tmp411Access(self.chip.mstr_i2c.master(internal=True), tmp411.chip_map())

    @property
    def allows_display(self) -> bool:
        return not (self.outside or self.failed)

    def configure(self) -> None:
        try:
            if not self.chip.mstr_i2c.in_use:
                self._sensor.write("RANGE", 1)
        except Nak:
            self.failed = True

    def poll(self) -> None:
        chip = self.chip
        if chip.mstr_i2c.in_use:  # a host has the bus
            chip.monitor.wake()
            return
        try:
            self._read()
        except Nak:
            self.failed = True
        chip.status.watch("TEMPERATURE_SENSOR", self.failed, fatal=chip.display.powered)
        if not self.failed:
            (low, high), margin = self.options.park_celsius, _HYSTERESIS * self.outside
            self.outside = not low + margin <= self._mean("DMD") / _SIXTEENTHS <= high - margin
            chip.status.watch("DMD_TEMPERATURE", self.outside)
        if chip.state.value in SHOWING and chip.display.powered and chip.display.running == self.outside:
            chip.display.run_mirrors(not self.outside)

    def on_read_temperature(self, values: Values) -> Values:
        sensor, _, filtered = values["sensor"].partition("_")
        code = self._mean(sensor) if filtered else (self.readings[sensor] or [0])[-1]
        return {"temperature": max(-0x800, min(0x7FF, code))}

    def _read(self) -> None:
        offset = tmp411.EXTENDED_OFFSET * _SIXTEENTHS * self._sensor.read("RANGE")
        self.failed = bool(self._sensor.read("OPEN"))
        if self.failed:
            self.failed = bool(self._sensor.read("OPEN"))  # the first read may have cleared an old one
        for sensor, field in (("DMD", "REMOTE"), ("LOCAL", "LOCAL"))[self.failed :]:
            readings = self.readings[sensor] = [*self.readings[sensor], self._sensor.read(field) - offset][-_READINGS:]
            if len(readings) == 1:
                readings *= _READINGS
            elif len(set(readings)) > 1:
                self.chip.monitor.wake()

    def _mean(self, sensor: str) -> int:
        return sum(self.readings[sensor]) // _READINGS
