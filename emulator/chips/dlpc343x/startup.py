"""From RESETZ to HOST_IRQ falling, both parks, and the watchdog (DLPU020C, DLPU115B, DLPS143B).

OFF -> STARTING -> DISPLAY, or BOOT if start-up cannot go on
any of those -> PARKING -> PARKED, which only a reset ends
"""

from collections.abc import Callable

from dlpemu.common.values import show_duration
from dlpemu.emulator.chips.dlpc343x.dispatcher import Dispatcher
from dlpemu.emulator.chips.dlpc343x.leds import Leds
from dlpemu.emulator.chips.dlpc343x.options import Dlpc343xOptions
from dlpemu.emulator.chips.dlpc343x.pins import Pins
from dlpemu.emulator.chips.dlpc343x.pmic import Pmic
from dlpemu.emulator.chips.dlpc343x.status import Status
from dlpemu.emulator.chips.dlpc343x.update import Update
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware.block import Block
from dlpemu.emulator.core.firmware.marks import handles, step
from dlpemu.emulator.core.firmware.thread import Step, Thread
from dlpemu.regmaps.commands import Values

_LONG_AGO = -1 << 60
_RUNNING = ("STARTING", "BOOT", "DISPLAY")


class Startup(Block):
    # None of these is lost in a reset.
    SAVED = ("proj_on", "switched_at", "is_unrequested", "causes", "is_fast", "started_at")
    reset_blocks: Callable[[], None]

    def __init__(
        self,
        chip: Chip,
        pins: Pins,
        status: Status,
        thread: Thread,
        pmic: Pmic,
        leds: Leds,
        update: Update,
        dispatcher: Dispatcher,
    ) -> None:
        super().__init__(chip)
        self.options: Dlpc343xOptions = chip.options
        self.pins = pins
        self.status = status
        self.thread = thread
        self.pmic = pmic
        self.leds = leds
        self.update = update
        self.dispatcher = dispatcher
        self.proj_on = 0
        self.switched_at = _LONG_AGO  # when PROJ_ON last moved
        self.started_at = 0
        self.is_unrequested = False  # the last stop was not the host's doing, and the chip is not back yet
        self.causes: list[str] = []  # of that stop, as errors
        self.is_fast = False
        self._parking = chip.timer("park", self._on_parked)
        self._watchdog = chip.timer("watchdog", self._on_watchdog)

    def reset(self) -> None:
        self._parking.cancel()
        self._watchdog.cancel()
        self.is_fast = False
        self.pins.host_irq.drive(1)
        self.pins.dmd_arstz.drive(0)

    @property
    def is_too_early(self) -> bool:
        """Whether the host has switched the projector on, and has yet to wait for HOST_IRQ."""
        just_on = self.clock.now - self.switched_at < self.map.time("boot")
        is_starting = self.pins.state.value == "STARTING" or (just_on and not self.pins.displaying)
        return bool(self.proj_on) and is_starting and not self.is_unrequested

    def follow_pins(self) -> None:
        pins = self.pins
        if pins.proj_on.value != self.proj_on:
            self._on_proj_on()
        if not pins.resetz.value:
            if pins.state.value != "OFF":
                self._stop("OFF")
                self.reset_blocks()
            return
        if pins.state.value == "OFF":
            self._begin()
        if not pins.parkz.value and not self.is_fast and pins.state.value != "PARKED":
            self.is_fast = True
            self._park("fast_park")
        elif not self.proj_on and pins.state.value in _RUNNING:
            self._park("park")
        self._watchdog.run_while(
            bool(pins.processor_hung.value) and pins.state.value in _RUNNING, self.map.time("watchdog")
        )

    def _on_proj_on(self) -> None:
        self.proj_on = self.pins.proj_on.value
        least = self.map.time("proj_on_low")
        if self.proj_on and self.clock.now - self.switched_at < least:
            source = str(self.map.figures["proj_on_low"].source)
            self.chip.warning("short-proj-on", f"PROJ_ON was low for less than {show_duration(least)}", source)
        self.switched_at = self.clock.now
        if not self.proj_on:
            self.is_unrequested = False
            self.causes = []

    def _stop(self, state: str) -> None:
        if self.proj_on and self.pins.state.value in _RUNNING:
            self.is_unrequested = True
            self.update.on_unrequested_stop()
        self.pins.state.drive(state)
        self.thread.cancel()
        self.leds.show()

    def _park(self, time: str) -> None:
        self._stop("PARKING")
        self._parking.start(self.map.time(time))

    def _on_parked(self) -> None:
        if self.is_fast and self.proj_on and self.map.options["reset_cause"][0] == "keep":
            self.causes = ["SEQUENCE_ABORT", *self.pmic.errors()]
        self.pins.dmd_park.drive(1)
        self.pins.state.drive("PARKED")

    def _on_watchdog(self) -> None:
        with self.chip.changing():
            self.pins.dmd_park.drive(1)
            self._stop("OFF")
            self.reset_blocks()
            self.causes = ["WATCHDOG_TIMEOUT"]

    def _begin(self) -> None:
        self.started_at = self.clock.now
        self.pins.dmd_park.drive(1)
        self.pins.state.drive("STARTING")
        self.thread.add(self.thread.wait(self.map.time("boot")), Step(self.step_boot))

    @step("boot")
    def step_boot(self) -> int:
        if not (self.update.has_image() and self.pins.dmd_id.value and self.pmic.is_the_expected_one()):
            self.chip.notice("start_up")
            self.pins.state.drive("BOOT")
            return 0
        self.thread.then(Step(self.step_unpark), Step(self.dispatcher.step_batch, 0, 0), Step(self.step_initialized))
        return max(self.map.time("main_start"), self.pmic.configure())

    @step("unpark")
    def step_unpark(self) -> None:
        self.pins.dmd_arstz.drive(1)
        self.pins.dmd_park.drive(0)

    @step("initialized")
    def step_initialized(self) -> None:
        if "SEQUENCE_ABORT" in self.causes:
            self.chip.notice("reset_cause")
        for cause in self.causes:
            self.status.flag(cause)
        self.causes = []
        self.is_unrequested = False
        with self.chip.changing():
            self.pins.state.drive("DISPLAY")
            self.pins.host_irq.drive(0)
            self.leds.apply()

    @handles("read_device_id")
    def on_read_device_id(self, _: Values) -> Values:
        return {"part": self.options.part}

    @handles("read_dmd_id")
    def on_read_dmd_id(self, values: Values) -> Values:
        return {"id": 0 if values["item"] else self.pins.dmd_id.value}

    @handles("read_software_version")
    def on_read_software_version(self, _: Values) -> Values:
        return dict(zip(("major", "minor", "patch"), self.options.version, strict=True))

    @handles("read_flash_version")
    def on_read_flash_version(self, _: Values) -> Values:
        return dict(zip(("major", "minor", "patch"), self.options.flash_version, strict=True))
