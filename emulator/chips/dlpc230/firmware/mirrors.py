"""Parking and unparking the mirrors, with the light and the sequencer in step (data sheet 7.1 and 8.4)."""

from dlpemu.emulator.chips.dlpc230.block import Block
from dlpemu.emulator.chips.dlpc230.firmware.dmd import Dmd
from dlpemu.emulator.chips.dlpc230.firmware.leds import Leds
from dlpemu.emulator.chips.dlpc230.firmware.pmic import Pmic
from dlpemu.emulator.chips.dlpc230.hardware.pins import Pins
from dlpemu.emulator.chips.dlpc230.hardware.status import Status
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware.thread import Thread


class Mirrors(Block):
    def __init__(
        self, chip: Chip, pins: Pins, status: Status, thread: Thread, dmd: Dmd, pmic: Pmic, leds: Leds
    ) -> None:
        super().__init__(chip)
        self.pins = pins
        self.status = status
        self.thread = thread
        self.dmd = dmd
        self.pmic = pmic
        self.leds = leds

    def update(self) -> None:
        """Follow PMIC_PARKZ."""
        parkz = self.pins.pmic_parkz.value
        if self.dmd.powered and not parkz:
            self.dmd.park_for_pmic()
            self.leds.drive_pins()
            self.thread.cancel()
        elif self.dmd.park_asked and parkz:
            # The TPS99000 is back in STANDBY with no reset, so it was not the host that turned us off.
            self.dmd.park_asked = False
            self.status.watch("DMD_POWER", True, fatal=True)

    def run(self, run: bool) -> None:
        """Unpark and light up, or go dark and park."""
        self.dmd.running = run
        if run:
            self.pins.dmd_park.drive(0)
        self.leds.apply()
        self.pmic.run_sequencer(run)
        self.pins.dmd_park.drive(0 if self.dmd.running else 1)

    def power_down(self) -> None:
        was_powered = self.dmd.powered
        self.run(False)
        self.dmd.powered = False
        self.pins.dmd_arstz.drive(0)
        if was_powered:
            self.pmic.write(SW_PARK=1)
