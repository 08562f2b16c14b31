"""The colour sequence: red, green and blue in each frame, with a look at the DLPA3000's status after each.

It sleeps while nothing changes. The errors that its last frame found then stand, and the strobes rest.
"""

from dlpemu.common.values import SECOND
from dlpemu.emulator.chips.dlpc343x.leds import Leds
from dlpemu.emulator.chips.dlpc343x.pins import Pins
from dlpemu.emulator.chips.dlpc343x.pmic import Pmic
from dlpemu.emulator.chips.dlpc343x.status import Status
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware.frames import FrameJob
from dlpemu.regmaps.dlpc343x.layouts import LEDS


class Sequence(FrameJob):
    SAVED = ("changed", "found")

    def __init__(self, chip: Chip, pins: Pins, status: Status, pmic: Pmic, leds: Leds) -> None:
        super().__init__(chip)
        self.pins = pins
        self.status = status
        self.pmic = pmic
        self.leds = leds
        self._frame_time = round(SECOND / self.map.figure("frame_rate"))
        self._slot = chip.timer("slot", self._next_slot)

    def reset(self) -> None:
        super().reset()
        self.found: list[str] = []  # the errors of this frame so far
        self._slot.cancel()

    def wake(self) -> None:
        self.changed = self.pins.displaying
        if not self.changed:
            self.listen()
        elif not self.timer.running:
            self.start_on_the_grid(self._frame_time)

    def on_frame(self) -> None:
        if self.leds.slot:
            self._end_frame()
        is_needed = self.pins.displaying and (self.changed or self._must_go_on())
        self.changed = False
        self.listen()
        if is_needed:
            self.timer.start(self._frame_time)
            self.leds.apply()  # under CAIC the currents follow the picture
            self._begin_slot(LEDS[0])
        else:
            self.leds.select("")

    def _must_go_on(self) -> bool:
        """Tell whether anything is on its way that no signal will announce. A warming thermistor is not."""
        circuit = self.chip.circuit
        is_ramping = any(circuit.signals[name.lower()].wakes_pollers for name in circuit.ramping)
        return is_ramping or circuit.awaits_chips_traffic

    def _begin_slot(self, led: str) -> None:
        self.leds.select(led)
        if led != LEDS[-1]:
            self._slot.start(self._frame_time * self.leds.duty[led])

    def _next_slot(self) -> None:
        self._look()
        self._begin_slot(LEDS[LEDS.index(self.leds.slot) + 1])

    def _end_frame(self) -> None:
        self._look()
        self.status.standing = self.found
        self.found = []

    def _look(self) -> None:
        pins = self.pins
        if not pins.displaying or pins.processor_hung.value:
            return
        seen = {
            "DMD_DEVICE": not pins.dmd_id.value,
            "PRODUCT_CONFIGURATION": pins.dmd_id.value not in (0, self.chip.options.expected_dmd),
            "DMD_TRAINING": not pins.dmd_link_ok.value,
            "SEQUENCE_ERROR": pins.sequencer_hung.value,
        }
        for error in (*self.pmic.errors(), *filter(seen.get, seen)):
            if error not in self.found:
                self.found.append(error)
                if error not in self.status.standing:
                    self.status.flag(error)
