"""The controller's hold on the TPS99000-Q1: its registers over SPI1, its watchdogs and its flags."""

from functools import cached_property

from dlpemu.common.errors import DlpemuError
from dlpemu.common.values import SECOND
from dlpemu.emulator.chips.dlpc230.block import Block
from dlpemu.emulator.chips.dlpc230.firmware.dmd import Dmd
from dlpemu.emulator.chips.dlpc230.firmware.shadow import ShadowedAccess
from dlpemu.emulator.chips.dlpc230.hardware.diagnostics import Diagnostics
from dlpemu.emulator.chips.dlpc230.hardware.pins import Pins
from dlpemu.emulator.chips.dlpc230.hardware.status import Status
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware.marks import handles
from dlpemu.regmaps import tps9900x
from dlpemu.regmaps.commands import Values
from dlpemu.regmaps.placing import Placing

_CORRUPT = ("SPI_PARITY_ERROR", "CHECKSUM_ERROR1", "CHECKSUM_ERROR2", "CHECKSUM_ERROR3")
_POLLED = ("STATE_CHANGE", "DM_MAX_WIDTH", "ADC_ERROR")  # of no concern, so neither interrupting nor cleared


class Pmic(Block):
    SAVED = ("top", "lost", "restarts", "serving", "sequencing")

    def __init__(self, chip: Chip, pins: Pins, status: Status, diagnostics: Diagnostics, dmd: Dmd) -> None:
        super().__init__(chip)
        self.pins = pins
        self.status = status
        self.diagnostics = diagnostics
        self.dmd = dmd
        self._outlet = chip.outlet("pmic_spi", "spi")
        self._watchdog_hz = self.map.figure("watchdog_rate")
        self._frame_hz = self.map.figure("frame_rate")
        self.frame_time = round(SECOND / self._frame_hz)
        self._most_restarts = self.map.count("sequencer_restarts")
        self._ratio = self.map.count("clock_ratio")
        self._ratio_tolerance = self.map.count("clock_ratio_tolerance")

    def reset(self) -> None:
        self.top = self.restarts = 0
        self.lost = False  # an access has failed since the last look
        self.serving = self.sequencing = False
        self.forget()
        self.update()

    def forget(self) -> None:
        if "access" in vars(self):  # it is made on first use, once the board has joined the chips
            self.access.forget()

    @cached_property
    def access(self) -> ShadowedAccess:
        return ShadowedAccess(self._outlet, self._outlet.peer_map or tps9900x.chip_map("tps99000"))

    @cached_property
    def _placing(self) -> Placing:
        return Placing(self.access.map.registers)

    @cached_property
    def rail_time(self) -> int:
        return max(self.map.time("dmd_rail"), 2 * self.access.map.time("rail_rise"))

    @cached_property
    def power_down_time(self) -> int:
        tps = self.access.map
        return max(self.map.time("power_down"), tps.time("park") + tps.time("reset_delay"))

    def read(self, name: str) -> int:
        try:
            value = self.access.read(name)
        except DlpemuError:
            self.access.answered = False
        self.lost |= not self.access.answered
        return value if self.access.answered else 0

    def write(self, **fields: float) -> None:
        """Fields in their built-in units. The rest of each one's built-in register is written 0, wherever it sits."""
        try:
            self.access.write_registers(self._placing.words(fields, self.access.read_register))
        except DlpemuError:
            self.lost = True

    def set_flag(self, name: str) -> None:
        """All other fields keep their values."""
        try:
            self.access.write(name, 1)
        except DlpemuError:
            self.lost = True

    def counts(self, field: str, quantity: float) -> float:
        return tps9900x.BUILT_IN_FIELDS[field].counts(quantity)

    def bits(self, *flags: str) -> int:
        """Put these flags of STATUS in their places."""
        items, bits = self.access.map.registers.items, 0
        for name in flags:
            bits |= 1 << items[name].parts[0].shift
        return bits

    def read_state(self) -> str:
        self.top = self.read("TOP_STATE")
        return self.access.find("TOP_STATE").field.label(self.top)

    def configure(self) -> None:
        masked = self.read("PARK_MASK") | self.bits("WD2_ERROR")  # the sequencer gets its restarts first
        self.write(ADC_STATUS_CLEAR=0xFFFF, STATUS_CLEAR=0xFFFF, INT_MASK=self.bits(*_POLLED), PARK_MASK=masked)
        self.write(WD1_EN=1)
        self.serving = True
        self.update()

    def run_sequencer(self, run: bool) -> None:
        self.sequencing = False
        self.update()
        self.write(WD1_EN=1)
        if run:
            self.write(WD1_EN=1, WD2_EN=1)
            for level in (1, 0):  # the first edge starts the watchdog's window
                self.pins.seq_start.drive(level)
            self.sequencing = True
            self.update()

    def update(self) -> None:
        alive = self.serving and not self.pins.processor_hung.value
        self.pins.wd1_rate.drive(self._watchdog_hz if alive else 0.0)
        self.pins.seq_start_rate.drive(
            self._frame_hz if self.sequencing and not self.pins.sequencer_hung.value else 0.0
        )
        self.diagnostics.count_activity(alive)

    def poll(self) -> None:
        status, showing = self.status, self.dmd.powered
        flags = 0 if self.pins.pmic_intz.value else self.read("STATUS") & ~self.bits(*_POLLED)
        self.top, ratio = self.read("TOP_STATE"), self.read("CLOCK_RATIO")
        lost = self.lost
        self.lost = False
        status.watch("TPS_COMMUNICATION", lost or flags & self.bits(*_CORRUPT), fatal=lost and showing)
        status.watch("CLOCK_RATIO", not lost and abs(ratio - self._ratio) > self._ratio_tolerance)
        status.watch("TPS_HOT", flags & self.bits("DIE_TEMP_WARNING"))
        status.watch("TPS_SUPPLY", flags & self.bits("PG_FAULT"))
        status.watch("EXCESSIVE_BRIGHTNESS", flags & self.bits("EXCESSIVE_BRIGHTNESS"))
        if flags & self.bits("WD2_ERROR") and self.sequencing:
            self.restarts += 1
            status.watch("SEQUENCER_WATCHDOG", self.restarts > self._most_restarts, fatal=True)
            self.run_sequencer(self.sequencing)
        elif not self.pins.sequencer_hung.value:
            self.restarts = 0
        if flags:
            self.write(STATUS_CLEAR=flags)

    @handles("read_tps_id")
    def on_read_tps_id(self, _: Values) -> Values:
        return {"major": self.read("MAJOR"), "minor": self.read("MINOR")}
