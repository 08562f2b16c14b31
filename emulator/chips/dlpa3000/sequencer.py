"""The digital state machine: power-up, the DMD rails, and both power-downs (7.3.1.1, 7.3.3.2.1, 7.4).

A phase is one step of a timed sequence; the mode that users see follows from phase and registers.

    off -> logic -> ldos -> core -> awake -> vofs -> vbias -> running
    any powered phase -> parking -> vbias_off -> vofs_off -> discharge -> off, fault or awake

A fault takes the power-down with the delays in 0x0F and ends in `fault`; PROJ_ON low takes it slowly
and ends in `off`; clearing DMD_EN takes the DMD rails down alone. In `vbias_off` and `vofs_off` the rails
only stop regulating: all three fall together, in `discharge`.
"""

from collections.abc import Callable

from dlpemu.common.values import show_duration
from dlpemu.emulator.chips.dlpa3000.delays import delay
from dlpemu.emulator.chips.dlpa3000.supplies import Supplies
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.saved import Saved
from dlpemu.emulator.core.signals import Signal
from dlpemu.regmaps.dlpa3000 import DATA_SHEET

_DMD_ON = ("vofs", "vbias", "running")
_POWERING_DOWN = ("parking", "vbias_off", "vofs_off", "discharge")
_NEXT = {
    "logic": "ldos",
    "ldos": "core",
    "core": "awake",
    "vofs": "vbias",
    "vbias": "running",
    "parking": "vbias_off",
    "vbias_off": "vofs_off",
    "vofs_off": "discharge",
}
_TIME_FIGURES = {
    "logic": "logic_start",
    "ldos": "ldo_start",
    "core": "core_start",
    "parking": "parking",
    "vbias_off": "vbias_off",
    "vofs_off": "vofs_off",
}
_TIME_FIELDS = {"vofs": "VOFS_STATE_DURATION", "vbias": "VBIAS_STATE_DURATION"}
_FAST_FIELDS = {"parking": "VBIAS_VRST_DELAY", "vbias_off": "VOFS_RESETZ_DELAY"}


class Sequencer(Saved):
    SAVED = ("phase", "cause", "fast", "low_input", "off_asked", "under_uvlo")

    def __init__(
        self,
        chip: Chip,
        supplies: Supplies,
        *,
        proj_on: Signal[int],
        syspwr: Signal[float],
        state: Signal[str],
        on_off: Callable[[], None],
    ) -> None:
        self._chip = chip
        self._supplies = supplies
        self._proj_on = proj_on
        self._syspwr = syspwr
        self._state = state
        self._on_off = on_off
        figure = chip.map.figure
        self._logic_volts = figure("logic_volts")
        self._least_volts = figure("least_syspwr")
        self._times = {phase: chip.map.time(name) for phase, name in _TIME_FIGURES.items()}
        self._times["discharge"] = supplies.discharge_time
        self.phase = "off"
        self.cause = ""  # of the power-down under way: "fault", "proj_on" or "dmd_en"
        self.fast = self.low_input = self.under_uvlo = False
        self.off_asked = False  # PROJ_ON has been low, so whatever is under way ends in OFF
        self.reset_z = chip.output_pin("RESET_Z")
        self._timer = chip.timer("sequencer", self._step)
        self._uvlo_hold = chip.timer("uvlo_hold", chip.settle)
        syspwr.set_levels(self, self._logic_volts, self._least_volts)

    def forget(self) -> None:
        self.under_uvlo = False

    @property
    def dmd_ready(self) -> bool:
        return self.phase == "running" and all(rail.good for rail in self._supplies.mirror_rails)

    @property
    def dmd_on(self) -> bool:
        return self.phase in _DMD_ON

    @property
    def powering_down(self) -> bool:
        return self.phase in _POWERING_DOWN

    def update(self, *, fault: bool) -> None:
        chip, phase = self._chip, self.phase
        wanted = self._proj_on.value
        self.off_asked = phase != "off" and (self.off_asked or not wanted)
        self._check_input(fault)  # before a lost supply takes the rails with it
        if fault:
            chip.regs["DMD_EN"] = 0
        if self._syspwr.value < self._logic_volts or (phase == "fault" and not wanted):
            if phase != "off":
                self._enter("off")
        elif phase in ("off", "fault"):
            if wanted and not fault:
                self._enter("logic")
        elif fault:
            if self.cause != "fault":
                self._power_down("fault")
        elif not wanted:
            if self.cause in ("", "dmd_en"):
                self._power_down("proj_on")
        elif phase == "awake" and chip.regs["DMD_EN"]:
            self._enter("vofs")
        elif phase in _DMD_ON and not chip.regs["DMD_EN"]:
            self._power_down("dmd_en")
        self._state.drive(self._mode())

    def _mode(self) -> str:
        if self.phase == "off":
            return "OFF"
        if self.phase == "fault" or self.cause == "fault":
            return "STANDBY"
        if self.cause == "proj_on":
            return self._state.value
        if self.phase in _DMD_ON:
            return "ACTIVE2" if self._chip.regs["ILLUM_EN"] else "ACTIVE1"
        return "WAIT"

    def _power_down(self, cause: str) -> None:
        earlier = self.cause
        self.cause = cause
        self.fast = cause == "fault" and bool(self._chip.regs["FAST_SHUTDOWN_EN"])
        if cause == "fault" and not self.fast:
            self._chip.notice("slow_fault")
        if cause == "dmd_en":
            self._enter("vbias_off")
        elif not self.powering_down or earlier == "dmd_en":
            self._enter("parking")
        elif self.fast:
            self._enter(self.phase)  # what is left of a normal power-down is hurried

    def _step(self) -> None:
        if self.phase != "discharge":
            self._enter(_NEXT[self.phase])
        elif self.off_asked:
            self._enter("off")
        elif self.cause == "fault":
            self._enter("fault")
        else:
            self._enter("awake")

    def _enter(self, phase: str) -> None:
        with self._chip.changing():
            self.phase = phase
            self._timer.cancel()
            if (time := self._time(phase)) is not None:
                self._timer.start(time)
            self._act(phase)

    def _time(self, phase: str) -> int | None:
        if phase in _TIME_FIELDS:
            return self._chip.regs.duration(_TIME_FIELDS[phase])
        if self.fast and phase in _FAST_FIELDS:
            return delay(self._chip, _FAST_FIELDS[phase])
        if self.fast and phase == "vofs_off":
            return 0
        return self._times.get(phase)

    def _act(self, phase: str) -> None:
        supplies = self._supplies
        match phase:
            case "logic":
                supplies.switch_logic(True)
            case "ldos":
                supplies.switch_block_ldos(True)
            case "core":
                supplies.switch_core(True)
            case "awake":
                self.cause = ""
                self.reset_z.drive(1)
            case "vofs":
                supplies.check_capacitors()
                supplies.voffset.switch(True)
            case "vbias":
                supplies.vbias.switch(True)
            case "running":
                supplies.vreset.switch(True)
            case "vbias_off":
                supplies.vbias.stop_regulating()
                supplies.vreset.stop_regulating()
            case "vofs_off":
                supplies.voffset.stop_regulating()
                if self.cause != "dmd_en":
                    self.reset_z.drive(0)
            case "discharge":
                supplies.discharge_mirrors()
            case "fault" | "off":
                self.cause = ""
                self.fast = False
                self.reset_z.drive(0)
                supplies.discharge_mirrors()
                supplies.switch_core(False)
                if phase == "off":
                    supplies.switch_block_ldos(False)
                    supplies.switch_logic(False)
                    self._on_off()

    def _check_input(self, fault: bool) -> None:
        chip = self._chip
        before, self.under_uvlo = self.under_uvlo, fault and bool(chip.regs["BAT_LOW_SHUT"])
        if self.under_uvlo and not before and self._supplies.mirrors_powered:
            self._uvlo_hold.start(chip.map.time("uvlo_hold"))
        low = self._syspwr.value < self._least_volts and (self._supplies.mirrors_powered or self._uvlo_hold.running)
        if low and not self.low_input:
            message = f"SYSPWR is under {self._least_volts:g} V "
            if self._supplies.mirrors_powered:
                message += "before the DMD rails are off"
            else:
                message += f"within {show_duration(chip.map.time('uvlo_hold'))} of UVLO"
            if chip.regs.quantity("UVLO_SEL") < self._least_volts:
                message += "; keep UVLO_SEL at 6.21 V or more"
            chip.violation("input-voltage", message, f"{DATA_SHEET}, 6.5 note 1", signals=[self._syspwr])
        self.low_input = low
