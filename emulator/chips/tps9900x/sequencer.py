"""The top-level state machine (section 6.4, with the times of 5.13 and 5.14).

`top` is one of the 18 codes of register 0x05. A timed state ends by the table; the others end on
inputs and registers, in update(). Whatever parks the DMD leaves a `cause`, which STANDBY then acts on.
"""

from collections.abc import Callable
from typing import NamedTuple

from dlpemu.emulator.chips.tps9900x.supplies import MIRROR_ENABLES, Supplies
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.saved import Saved
from dlpemu.emulator.core.signals import Signal
from dlpemu.regmaps.tps9900x import TOP_STATES

_TIMED = {  # the figure that a state lasts for, the one that is taken off that, and the next state
    "INIT": ("init", "", "OFF"),
    "STARTING": ("enable_delay", "", "INIT_1P1V"),
    "INIT_1P1V": ("test_1p1v", "", "INIT_1P8V"),
    "INIT_1P8V": ("test_1p8v", "", "INIT_3P3V"),
    "INIT_3P3V": ("test_3p3v", "", "DEASSERT_RESETZ"),
    "DEASSERT_RESETZ": ("reset_release", "", "STANDBY"),
    "PARKING": ("park", "vbias_head_start", "VBIAS_VRESET_DISABLED"),
    "VBIAS_VRESET_DISABLED": ("vbias_head_start", "", "VOFFSET_DISABLED"),
    "VOFFSET_DISABLED": ("discharge", "", "DISCHARGE"),
    "DISCHARGE": ("reset_delay", "discharge", "STANDBY"),
}
_RAIL_STATES = {"VOFFSET": "VOFFSET_ENABLED", "VBIAS": "VBIAS_ENABLED", "VRESET": "VRESET_ENABLED"}
_STATES = list(TOP_STATES)
MODES = (
    {state: state for state in _STATES}
    | dict.fromkeys(_STATES[0x01:0x08], "OFF")
    | dict.fromkeys(_STATES[0x09:0x0C], "POWERING_DMD")
    | dict.fromkeys(_STATES[0x0E:], "PARKING")
)
# The causes that go on through OFF, weakest first, with what they leave in LAST_RESET.
_RESETS = {
    "SW_POWER_CYCLE": "SOFTWARE",
    "WD2_ERROR": "WD2",
    "WD1_ERROR": "WD1",
    "PROJ_ON_LOW": "PROJ_ON",
    "power": "POWER_ON",
    "DIE_TEMP_ERROR": "OVER_TEMP",
}
_RANKS = {cause: rank for rank, cause in enumerate(_RESETS, 1)}


class Readings(NamedTuple):
    """What the monitors tell the state machine. Each `_low` has outlasted its glitch filter."""

    proj_on: bool  # the pin as it is now
    proj_on_low: bool
    vmain_low: bool
    dvdd_low: bool
    power_bad: bool
    warm: bool
    hot: bool


class Sequencer(Saved):
    SAVED = ("top", "cause", "in_reset", "failed")

    def __init__(
        self,
        chip: Chip,
        supplies: Supplies,
        *,
        state: Signal[str],
        buck_is_low: Callable[[str], bool],
        on_reset: Callable[[bool], None],
    ) -> None:
        self._chip = chip
        self._supplies = supplies
        self._state = state
        self._buck_is_low = buck_is_low
        self._on_reset = on_reset
        self._times = {
            top: max(0, chip.map.time(figure) - (chip.map.time(less) if less else 0))
            for top, (figure, less, _) in _TIMED.items()
        }
        for top in self._times:
            if MODES[top] == "OFF":  # the internal oscillator times the power-up (6.3.7.3)
                self._times[top] = round(self._times[top] / chip.map.share("oscillator"))
        self.top = "OFF"
        self.cause = ""
        self.in_reset = False  # DVDD is too low for the logic
        self.failed = False  # a rail missed its test, and power-up has stopped there
        self.park_z = chip.output_pin("PARK_Z")
        self.reset_z = chip.output_pin("RESET_Z")
        self._shown = chip.state_signal((self.top, *(top for top in _STATES if top != self.top)), "step")
        chip.alias("PARKZ", self.park_z)
        chip.alias("RESETZ", self.reset_z)
        self._timer = chip.timer("sequencer", self._step)
        chip.regs.set_label("TOP_STATE", self.top)

    @property
    def mode(self) -> str:
        """The state as users see it."""
        return self._state.value

    def request_park(self, cause: str) -> None:
        if self.reset_z.value and _RANKS.get(cause, 0) >= _RANKS.get(self.cause, 0):
            self.cause = cause

    def update(self, readings: Readings) -> None:
        mode = MODES[self.top]
        if readings.dvdd_low != self.in_reset:
            self.in_reset = readings.dvdd_low
            self._enter("INIT")
        elif self.top == "SHUTDOWN":
            if readings.proj_on_low:
                self._enter("OFF")
        elif self.top == "OFF":
            if readings.proj_on and not (readings.vmain_low or readings.warm):
                self._enter("STARTING")
        elif mode == "OFF":
            self._update_power_up(readings)
        else:
            # PROJ_ON alone lets a DMD power-up run to its end (6.4.3).
            unwanted = readings.proj_on_low and mode != "POWERING_DMD"
            for cause, present in (
                ("PROJ_ON_LOW", unwanted),
                ("power", readings.power_bad),
                ("DIE_TEMP_ERROR", readings.hot),
            ):
                if present:
                    self.request_park(cause)
            if mode != "PARKING":
                self._update_running()

    def _update_power_up(self, readings: Readings) -> None:
        if self.top == "INIT":
            return
        if readings.hot:
            self._go_down("DIE_TEMP_ERROR")
        elif readings.proj_on_low:
            self._go_down("PROJ_ON_LOW")
        elif readings.vmain_low:
            self._go_down("power")
        elif not self.failed:
            waiting = readings.warm or (self.top == "DEASSERT_RESETZ" and readings.power_bad)
            self._timer.run_while(not waiting, self._times[self.top])

    def _update_running(self) -> None:
        regs, rails = self._chip.regs, self._supplies.mirror_rails
        enabled = [name for name in rails if regs[MIRROR_ENABLES[name]]]
        if self.cause:
            if self.top != "STANDBY":
                self._enter("PARKING")
            elif self.cause in _RESETS:
                self._go_down(self.cause)
            else:
                self.cause = ""
            return
        if not enabled:
            top = "STANDBY"
        elif len(enabled) < len(rails) or not regs["DMD_READY"]:
            top = _RAIL_STATES[enabled[-1]]
        elif self.top in ("DISPLAY_RDY", "DISPLAY_ON"):
            top = "DISPLAY_ON" if regs["ILLUM_EN"] else "DISPLAY_RDY"
        else:
            top = "DISPLAY_RDY" if all(rail.good for rail in rails.values()) else "VRESET_ENABLED"
        if top != self.top:
            self._enter(top)

    def _step(self) -> None:
        rail = self.top.removeprefix("INIT_")
        if rail in self._supplies.bucks and self._buck_is_low(rail):
            self.failed = True
            self._chip.settle()
        else:
            self._enter(_TIMED[self.top][-1])

    def _go_down(self, cause: str) -> None:
        self._chip.regs.set_label("LAST_RESET", _RESETS[cause])
        self._enter("SHUTDOWN" if cause == "DIE_TEMP_ERROR" else "OFF")

    def _enter(self, top: str) -> None:
        chip, regs, mode = self._chip, self._chip.regs, MODES[top]
        with chip.changing():
            regs["STATE_CHANGE"] |= self.reset_z.value
            self.top = top
            self._timer.cancel()
            if top in _TIMED and not self.in_reset:
                self._timer.start(self._times[top])
            if top in ("INIT", "OFF", "SHUTDOWN"):
                self.cause = ""
                self.failed = False
                power_on = top == "INIT"
                self._on_reset(power_on)
            elif top == "PARKING":
                regs["ILLUM_EN"] = regs["DMD_READY"] = 0
            elif top == "VBIAS_VRESET_DISABLED":
                regs["VBIAS_EN"] = regs["VRESET_EN"] = 0
            elif top == "VOFFSET_DISABLED":
                regs["VOFFSET_EN"] = 0
            regs.set_label("TOP_STATE", top)
            self._shown.drive(top)
            self._state.drive(mode)
            running = mode not in ("OFF", "SHUTDOWN")
            self.park_z.drive(int(running and mode != "PARKING" and self.cause not in _RESETS))
            self.reset_z.drive(int(running))
