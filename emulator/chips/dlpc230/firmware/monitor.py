"""The periodic checks, once a frame (data sheet 8.3.8).

The monitor sleeps while nothing changes, and wakes in mid-sweep if that is where it would be.
After a frame in which only the dimming level changed, it samples the light and leaves the rest as it was.
"""

from typing import ClassVar

from dlpemu.emulator.chips.dlpc230.firmware.dmd import Dmd
from dlpemu.emulator.chips.dlpc230.firmware.picture import Picture
from dlpemu.emulator.chips.dlpc230.firmware.pmic import Pmic
from dlpemu.emulator.chips.dlpc230.firmware.sampler import Sampler
from dlpemu.emulator.chips.dlpc230.firmware.self_test import SelfTest
from dlpemu.emulator.chips.dlpc230.firmware.thermal import Thermal
from dlpemu.emulator.chips.dlpc230.hardware.pins import Pins
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware.frames import FrameJob
from dlpemu.regmaps.dlpc230.commands import MAIN


class Monitor(FrameJob):
    SAVED = ("changed", "dimmed")
    NAMES_IN_SNAPSHOTS: ClassVar = {"changed": "stirred"}

    def __init__(
        self,
        chip: Chip,
        pins: Pins,
        dmd: Dmd,
        pmic: Pmic,
        sampler: Sampler,
        picture: Picture,
        self_test: SelfTest,
        thermal: Thermal,
    ) -> None:
        super().__init__(chip)
        self.pins = pins
        self.dmd = dmd
        self.pmic = pmic
        self.sampler = sampler
        self.picture = picture
        self.self_test = self_test
        self.thermal = thermal
        pins.brightness.wakes_pollers = False
        pins.brightness.watchers.append(self.wake_for_light)

    def forget(self) -> None:
        self.dimmed = False

    def reset(self) -> None:
        super().reset()
        self.dimmed = False

    def wake(self) -> None:
        self.changed = self.pins.state.value in MAIN
        if not self.changed:
            self.listen()
        else:
            self._resume(light_only=False)

    def wake_for_light(self) -> None:
        self.dimmed = self.pins.state.value in MAIN
        if self.pmic.lost:  # which the next poll must report
            self.wake()
        elif self.dimmed:
            self._resume(light_only=True)

    def _resume(self, light_only: bool) -> None:
        if not self.timer.running:
            if not self.start_on_the_grid(self.pmic.frame_time):
                self.sampler.sweep(light_only, self.sampler.next_slot)
        elif not light_only:
            self.sampler.sample_all_slots()

    def on_frame(self) -> None:
        chip = self.chip
        changed, dimmed = self.changed or chip.circuit.must_keep_polling, self.dimmed
        self.changed = self.dimmed = False
        self.listen()
        if not (changed or dimmed):
            return
        self.timer.start(self.pmic.frame_time)
        if changed and not (self.pins.processor_hung.value or self.dmd.park_asked):
            for block in (self.pmic, self.thermal, self.self_test, self.picture):
                block.poll()
        self.sampler.sweep(light_only=not changed)
