"""Supply, temperature and clock monitors, registers 0x01 and 0x38, and INT_Z (5.11, 6.3.4.1, 6.3.7)."""

from collections.abc import Callable
from math import inf
from typing import Any

from dlpemu.common.values import show_duration
from dlpemu.emulator.chips.tps9900x.sequencer import Readings, Sequencer
from dlpemu.emulator.chips.tps9900x.status import Status
from dlpemu.emulator.chips.tps9900x.supplies import BUCK_STATES, Supplies
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.saved import Saved
from dlpemu.emulator.core.signals import Signal
from dlpemu.regmaps.tps9900x import DATA_SHEET, SUPPLY_FLAGS, TOP_STATES

_NEVER = -1 << 60
_BUCK_TRIPS = {"1P1V": "trip_1p1v", "1P8V": "trip_1p8v", "3P3V": "trip_3p3v"}
_BUCK_FLAGS = {"1P1V": "V1P1_PG_FAULT", "1P8V": "V1P8_PG_FAULT", "3P3V": "V3P3_PG_FAULT"}
_MIRROR_FLAGS = {"VOFFSET": "VOFS_PG_FAULT", "VBIAS": "VBIAS_PG_FAULT", "VRESET": "VRST_PG_FAULT"}
_LDO_FLAGS = {  # power good, over-voltage
    "ADC_3V": ("ADC_3V_PG_FAULT", "ADC_3V_OV_FAULT"),
    "TIA_3V": ("TIA_3V_PG_FAULT", "TIA_3V_OV_FAULT"),
    "TIA_5V": (None, "TIA_5V_OV_FAULT"),
    "TIA_M8": ("TIA_M8_PG_FAULT", "TIA_M8_OV_FAULT"),
}


class Monitor(Saved):
    """Low once its input has stayed under the trip level for the glitch time, or at once under `gone`."""

    SAVED = ("low",)

    def __init__(
        self, chip: Chip, signal: Signal[Any], trip: float, glitch: int, hysteresis: float, gone: float = -inf
    ) -> None:
        self._release = trip * (1 + hysteresis)
        self._gone = gone
        self._chip = chip
        self._signal = signal
        self._trip = trip
        self._glitch = glitch
        self.low: bool = signal.value < trip
        self.on_dip: Callable[[bool], None] | None = None  # told as a dip starts, and if it proves to be a glitch
        name = f"{signal.name.partition('.')[2]}_monitor"
        self._timer = chip.timer(name, self._expire)
        chip.keep(name, self)
        signal.set_levels(self, gone, trip, self._release)
        signal.watchers.insert(0, self.update)  # before the chip settles

    def update(self) -> None:
        value = self._signal.value
        if self.low:
            self.low = value < self._release
        elif value < self._gone:
            self.low = True
            self._timer.cancel()
        elif (dipping := value < self._trip) != self._timer.running:
            self._timer.run_while(dipping, self._glitch)
            if self.on_dip:
                self.on_dip(dipping)

    def _expire(self) -> None:
        self.low = True
        self._chip.settle()


class Monitors(Saved):
    SAVED = ("present", "warm", "hot", "power_bad", "fell_at", "is_off")

    def __init__(
        self,
        chip: Chip,
        supplies: Supplies,
        sequencer: Sequencer,
        status: Status,
        *,
        proj_on: Signal[int],
        temperature: Signal[float],
        seq_clk: Signal[float],
    ) -> None:
        def supply(
            signal: Signal[float], trip: str, delay: str = "glitch", hysteresis: str = "hysteresis", gone: float = -inf
        ) -> Monitor:
            return Monitor(chip, signal, figure(trip), time(delay), chip.map.share(hysteresis), gone)

        self._chip = chip
        self._supplies = supplies
        self._sequencer = sequencer
        self._status = status
        figure, time = chip.map.figure, chip.map.time
        self._warning = figure("die_warning")
        self._emergency = figure("die_emergency")
        temperature.set_levels(self, self._warning, self._emergency)
        self._ratio_step = figure("clock_ratio_step") * chip.map.share("oscillator")
        self._ratio = chip.map.registers.items["CLOCK_RATIO"].field
        # The ratio is rounded, so it changes half-way between two counts.
        seq_clk.set_levels(
            self, 0.0, *((2 * n + 1) * self._ratio_step / 2 for n in range(1 << min(self._ratio.width, 8)))
        )
        self._supply_flags = chip.map.registers.masks(SUPPLY_FLAGS)
        # From PROJ_ON's fall to past RESET_Z's.
        self._power_down = sum(map(time, ("proj_on_delay", "park", "reset_delay", "discharge")))
        self._proj_on_pin = proj_on
        self._temperature = temperature
        self._seq_clk = seq_clk
        self.present: list[str] = []  # the conditions that have been flagged and still hold
        self.warm = self.hot = self.power_bad = False
        self.proj_on = Monitor(chip, proj_on, 1, time("proj_on_delay"), 0)
        self.forget()
        proj_on.watchers.insert(0, self._time_proj_on)  # before the state machine acts on the edge
        chip.circuit.switches[sequencer.reset_z.name] = self._switched_off_at
        self.vmain = supply(supplies.vmain, "trip_vmain", "vmain_delay", "vmain_hysteresis")
        gone = figure("supply_gone")
        self.dvdd = supply(supplies.dvdd, "trip_vdd", gone=gone)
        self._avdd = supply(supplies.avdd, "trip_vdd", gone=gone)
        self._six_volts = supply(supplies.six_volts, "trip_6v", hysteresis="hysteresis_6v", gone=gone)
        self.bucks = {name: supply(supplies.bucks[name].signal, trip) for name, trip in _BUCK_TRIPS.items()}
        self._unread = [self.proj_on, self.vmain, self.dvdd, self._avdd, self._six_volts, *self.bucks.values()]
        self._int_z = chip.output_pin("INT_Z", 1)
        chip.alias("INTZ", self._int_z)

    def load(self, state: dict[str, Any]) -> None:
        super().load({name: value for name, value in state.items() if name != "let_go"})  # which version 1 kept here

    def forget(self) -> None:
        self.fell_at = _NEVER  # PROJ_ON's last falling edge
        self.is_off = False  # it has not risen since

    def _time_proj_on(self) -> None:
        was_off, self.is_off = self.is_off, not self._proj_on_pin.value
        if self.is_off and not was_off:
            self.fell_at = self._chip.clock.now
        elif was_off and not self.is_off and not self.proj_on.low:
            self.fell_at = _NEVER
            if self._sequencer.top not in ("OFF", "INIT"):
                least = show_duration(self._chip.map.time("proj_on_delay"))
                message = f"PROJ_ON was low for under {least}, so the pulse did nothing"
                self._chip.warning("short-proj-on", message, f"{DATA_SHEET}, 5.14")

    def _switched_off_at(self) -> int | None:
        return self.fell_at if self.is_off or self._chip.clock.now - self.fell_at < self._power_down else None

    def update(self) -> None:
        regs = self._chip.regs
        while self._unread:  # a board's wires give inputs their first levels, and tell no watcher
            self._unread.pop().update()
        self.warm, self.hot = self._temperature.value >= self._warning, self._temperature.value >= self._emergency
        if self._sequencer.in_reset:
            return
        for address, flags in self._supply_flags.items():
            regs.values[address] &= ~flags
        faults = self._supply_faults()
        for name in faults:
            regs[name] = 1
        self.power_bad = "PG1_FAULT" in faults or "PG2_FAULT" in faults
        regs["PROJ_ON_LOW"] = not self._proj_on_pin.value
        ratio = self._ratio.saturate(self._seq_clk.value / self._ratio_step)
        regs["CLOCK_RATIO"] = ratio if self._sequencer.reset_z.value else 0

        rails = self._supplies.mirror_rails.values()
        conditions = {
            "PG_FAULT": faults,
            "VXPG_INIT": any(rail.timed_out for rail in rails),
            "VXPG_FAULT": any(rail.low and not rail.timed_out for rail in rails),
            "ADC_ERROR": regs["ADC_STATUS"],
            "DIE_TEMP_WARNING": self.warm,
            "DIE_TEMP_ERROR": self.hot,
        }
        before, self.present = self.present, [name for name, holds in conditions.items() if holds]
        for name in self.present:
            if name in before:
                regs[name] = 1  # a clear does not stick while the cause stands
            else:
                self._status.flag(name)

    def readings(self) -> Readings:
        return Readings(
            proj_on=bool(self._proj_on_pin.value),
            proj_on_low=self.proj_on.low,
            vmain_low=self.vmain.low,
            dvdd_low=self.dvdd.low,
            power_bad=self.power_bad,
            warm=self.warm,
            hot=self.hot,
        )

    def update_interrupt(self) -> None:
        regs = self._chip.regs
        pending = self._sequencer.reset_z.value and (regs["STATUS"] & ~regs["INT_MASK"])
        self._int_z.drive(0 if pending else 1)

    def _supply_faults(self) -> list[str]:
        supplies, sequencer = self._supplies, self._sequencer
        tested = TOP_STATES[sequencer.top]  # the states before this one have tested their bucks
        if sequencer.failed:
            tested += 1
        faults = [
            _BUCK_FLAGS[name]
            for name, monitor in self.bucks.items()
            if monitor.low and tested > TOP_STATES[BUCK_STATES[name]]
        ]
        if faults or self._six_volts.low:
            faults.append("PG2_FAULT")
        if self.vmain.low or self._avdd.low:
            faults.append("PG1_FAULT")
        faults += [flag for name, flag in _MIRROR_FLAGS.items() if supplies.mirror_rails[name].low]
        for name, ldo in supplies.ldos.items():
            pg_fault, ov_fault = _LDO_FLAGS[name]
            if ldo.high:
                faults.append(ov_fault)
            elif ldo.low and pg_fault:
                faults.append(pg_fault)
        return faults
