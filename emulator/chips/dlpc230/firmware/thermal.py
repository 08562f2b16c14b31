"""The DMD's temperature, read from the TMP411, and parking for it (data sheet 8.3.10)."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

from dlpemu.common.errors import Nak
from dlpemu.emulator.chips.dlpc230.block import Block
from dlpemu.emulator.chips.dlpc230.firmware.dmd import Dmd
from dlpemu.emulator.chips.dlpc230.firmware.mirrors import Mirrors
from dlpemu.emulator.chips.dlpc230.hardware.pins import Pins
from dlpemu.emulator.chips.dlpc230.hardware.status import Status
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware.marks import handles
from dlpemu.emulator.core.i2c import I2cBus
from dlpemu.protocols.tmp411 import Tmp411Access
from dlpemu.regmaps import tmp411
from dlpemu.regmaps.commands import Values
from dlpemu.regmaps.dlpc230.commands import SHOWING
from dlpemu.regmaps.dlpc230.layouts import COUNTS_PER_DEGREE


class Thermal(Block):
    SAVED = ("readings", "outside", "failed", "address")
    poll_again: Callable[[], None]

    def __init__(self, chip: Chip, pins: Pins, status: Status, dmd: Dmd, mirrors: Mirrors, mstr_i2c: I2cBus) -> None:
        super().__init__(chip)
        self.pins = pins
        self.status = status
        self.dmd = dmd
        self.mirrors = mirrors
        self.mstr_i2c = mstr_i2c
        self._filter_length = self.map.count("temperature_readings")
        self._hysteresis = self.map.figure("temperature_hysteresis")
        self._settling = chip.timer("sensor", lambda: self.poll_again())

    def reset(self) -> None:
        self.readings: dict[str, list[int]] = {"DMD": [], "LOCAL": []}  # sixteenths of a degree, newest last
        self.outside = self.failed = False
        self.address = 0  # the sensor's, once it has been found
        self._settling.cancel()

    def forget(self) -> None:
        self.address = tmp411.ADDRESS

    @cached_property
    def _variants(self) -> dict[int, Tmp411Access]:
        master, chip_map = self.mstr_i2c.master(internal=True), tmp411.chip_map()
        return {address: Tmp411Access(master, chip_map, address=address) for address, _ in tmp411.VARIANTS.values()}

    @property
    def _sensor(self) -> Tmp411Access:
        self.address = self.address or self._find()
        return self._variants[self.address]

    def _find(self) -> int:
        for address, sensor in self._variants.items():
            with suppress(Nak):
                sensor.read("MANUFACTURER_ID")
                return address
        raise Nak("no TMP411 answers")

    @property
    def allows_display(self) -> bool:
        return not (self.outside or self.failed)

    def configure(self) -> None:
        try:
            if not self.mstr_i2c.in_use:
                if self.map.time("main_start") < self.map.time("sensor_settling"):
                    self._read()  # results are in the old range until the next conversion, so this one must last
                    self._settling.start(self.map.time("sensor_settling"))
                self._set_limits()
                self._sensor.write("RANGE", 1)
        except Nak:
            self.failed = True

    def _set_limits(self) -> None:
        """The sensor does not convert its limits: in the extended range their reset value would mean 21 °C."""
        code = max(0, min(0xFF, round(self.options.park_celsius[1]) + tmp411.EXTENDED_OFFSET))
        for limit in ("LOCAL_HIGH_MSB", "REMOTE_HIGH_MSB", "LOCAL_THERM", "REMOTE_THERM"):
            self._sensor.write(limit, code)

    def poll(self) -> None:
        if self.mstr_i2c.in_use:  # a host has the bus
            self.poll_again()
            return
        try:
            if not self._settling.running:
                self._read()
        except Nak:
            self.failed = True
        self.status.watch("TEMPERATURE_SENSOR", self.failed, fatal=self.dmd.powered)
        if not self.failed:
            low, high = self.options.park_celsius
            margin = self._hysteresis if self.outside else 0.0
            self.outside = not low + margin <= self._mean("DMD") / COUNTS_PER_DEGREE <= high - margin
            self.status.watch("DMD_TEMPERATURE", self.outside)
        if self.pins.state.value in SHOWING and self.dmd.powered and self.dmd.running == self.outside:
            self.mirrors.run(not self.outside)

    @handles("read_temperature")
    def on_read_temperature(self, values: Values) -> Values:
        sensor, _, filtered = values["sensor"].partition("_")
        code = self._mean(sensor) if filtered else (self.readings[sensor] or [0])[-1]
        return {"temperature": code}

    def _read(self) -> None:
        offset = tmp411.EXTENDED_OFFSET * COUNTS_PER_DEGREE if self._sensor.read("RANGE") else 0
        self.failed = bool(self._sensor.read("OPEN"))
        if self.failed:
            self.failed = bool(self._sensor.read("OPEN"))  # the first read may have cleared an old one
        if not self.failed:
            self._add_reading("DMD", self._sensor.read("REMOTE") - offset)
        self._add_reading("LOCAL", self._sensor.read("LOCAL") - offset)

    def _add_reading(self, sensor: str, reading: int) -> None:
        earlier = self.readings[sensor] or [reading] * self._filter_length  # the first reading fills the filter
        self.readings[sensor] = [*earlier, reading][-self._filter_length :]
        if len(set(self.readings[sensor])) > 1:
            self.poll_again()

    def _mean(self, sensor: str) -> int:
        return sum(self.readings[sensor]) // self._filter_length
