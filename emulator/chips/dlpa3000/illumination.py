"""The LED driver: strobe decoder, current loop and its protections (7.3.2, 7.3.1.2.3)."""

from math import inf
from typing import Any

from dlpemu.common.values import show_quantity
from dlpemu.emulator.chips.dlpa3000.delays import delay
from dlpemu.emulator.chips.dlpa3000.leds import CHANNELS, Leds, Loop
from dlpemu.emulator.chips.dlpa3000.lines import Line
from dlpemu.emulator.chips.dlpa3000.sequencer import Sequencer
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.saved import Saved
from dlpemu.emulator.core.signals import Signal
from dlpemu.regmaps.dlpa3000 import DATA_SHEET, IDAC_MINIMUM

_IDAC = {1: "SW1_IDAC", 2: "SW2_IDAC", 3: "SW3_IDAC"}
_IDACS = tuple(_IDAC.values())
_DIRECT_SWITCH = {1: "SW1", 2: "SW2", 3: "SW3"}


class Illumination(Saved):
    SAVED = ("selected", "closed", "auto_off", "checked")

    def __init__(self, chip: Chip, leds: Leds, sequencer: Sequencer, syspwr: Signal[float]) -> None:
        self._chip = chip
        self._leds = leds
        self._sequencer = sequencer
        self._syspwr = syspwr
        figure, share, deglitch = chip.map.figure, chip.map.share, chip.map.time("deglitch")
        self._limit_margin = share("limit_margin")
        self._ovp_range = (figure("ovp_least"), figure("ovp_most"))
        self._single_fet = figure("single_fet_amps")
        self._dual_fet = figure("dual_fet_amps")
        self._least_supply = figure("block_ldo") * share("illum_5p5v_good") + figure("illum_5p5v_dropout")
        syspwr.set_levels(self, self._least_supply)
        self.selected = 0  # CH_SEL[1:0], once steady
        self.closed: list[int] = []  # the channels whose switch is closed
        self.auto_off = False
        self._read_settings()
        self._forget_driver()
        chip.regs.when_replaced.append(self._forget_driver)
        self.checked: list[int] = []  # the settings last held against the data sheet's rules
        self._select = [chip.input_pin(f"CH_SEL_{bit}") for bit in (0, 1)]
        self._gates = {n: chip.output_pin(f"CH{n}_GATE_CTRL") for n in CHANNELS}
        self.vled = chip.output("VLED")
        self.iled = chip.output("ILED", "A")
        chip.alias("ILLUM_A_FB", self.vled)
        self._deglitch = chip.timer("deglitch", self._take_selection)
        self._dead_time = chip.timer("break_before_make", chip.settle)
        self._auto_off = chip.timer("auto_off", self._turn_off)
        for pin in self._select:
            pin.watchers.append(lambda: self._deglitch.start(deglitch))
        strobed: list[Signal[Any]] = [*self._select, *self._gates.values(), self.vled, self.iled]
        for signal in strobed:
            signal.wakes_pollers = False  # a controller's periodic work itself moves these

    def _forget_driver(self) -> None:
        self._on: bool | None = None  # whether the driver runs; not known until the next update()

    def update(self, *, in_frame: bool) -> None:
        chip, regs = self._chip, self._chip.regs
        armed = bool(regs["ILLUM_LED_AUTO_OFF_EN"] and regs["LED_AUTO_TURN_OFF_CAP"])
        self.auto_off &= armed
        dip = armed and not self.auto_off and self._supply_under("auto off", regs.quantity("ILLUM_LED_AUTO_OFF_SEL"))
        self._auto_off.run_while(dip, delay(chip, "ILLUM_LED_AUTO_TURN_OFF_DELAY") if dip else 0)

        self._read_settings()
        enabled = self._sequencer.dmd_ready and regs["ILLUM_EN"] and self._driver_amps > 0
        self._on = bool(enabled) and self._syspwr.value >= self._least_supply
        self._switch(self._wanted() if self._on else [])
        self._regulate(in_frame)

    def _read_settings(self) -> None:
        """Read the settings that the loop needs beside the IDACs. A write to any of them is followed by update()."""
        regs = self._chip.regs
        self._driver_amps = self._fet_amps()
        limit, limited = regs.quantity("ILLUM_ILIM"), regs["ILLUM_SW_ILIM_EN"]
        self._limits = {n: limit if limited & (1 << (n - 1)) else inf for n in CHANNELS}
        self._ovp_divider = regs.quantity("VLED_OVP_VIN_RATIO")
        self._ovp_ratio = regs.quantity("VLED_OVP_VLED_RATIO") / self._ovp_divider
        self._checked_codes = regs["IREG_SWITCH_CONTROL"], regs["VLED_OVP_VIN_RATIO"]
        self._direct_mode = regs["DIRECT_MODE"]
        self._measured = regs["AFE_EN"]

    def follow_currents(self) -> None:
        """A frame has ended in which an IDAC may have changed. The switches stay as they are."""
        if self._on is None or self._regulate(in_frame=False) or self._measured:
            self._chip.settle()

    def _regulate(self, in_frame: bool) -> bool:
        """Returns whether a fault flag has changed."""
        chip, regs = self._chip, self._chip.regs
        was_low, was_over = regs["ILLUM_BC1_PG_FAULT"], regs["ILLUM_BC1_OV_FAULT"]
        if self._on:
            loop = self._solve(self.closed)
            over = not self._auto_off.running and self._over_voltage(loop.volts)
            if self.closed and not in_frame:  # a burst may be between the two halves of an IDAC
                self._check(self.closed)
        else:
            # With the driver off, the fault stands while switching it on would only trip it again.
            loop = self._leds.driver_off()
            over = bool(was_over) and (
                any(led.value for led in self._leds.open.values())
                or self._over_voltage(self._solve(self._wanted()).volts)
            )
        if over and not was_over:
            chip.notice("illum_ov")
        low = self._supply_under("current", loop.needs)
        flags_changed = low != was_low or over != was_over
        if flags_changed:
            regs["ILLUM_BC1_PG_FAULT"] = low
            regs["ILLUM_BC1_OV_FAULT"] = over
        loop.volts.drive(self.vled)
        loop.amps.drive(self.iled)
        return flags_changed

    def cathode(self, channel: int) -> Line:
        """The voltage on CHx_SWITCH."""
        if channel in self.closed:
            return Line(self.iled, self._leds.cathode_ohms)
        if self._leds.open[channel].value:
            return Line(self.vled, 0.0)
        return Line(self.vled, 1.0, -self._leds.forward_volts(channel))

    def _supply_under(self, comparator: str, level: float) -> bool:
        if self._syspwr.ramp:
            self._syspwr.set_levels(comparator, level)
        return self._syspwr.value < level

    def check_idac(self, channel: int) -> None:
        by_host = not self._chip.circuit.buses[f"{self._chip.name}.spi"].driver  # else the controller reports it
        if by_host and 0 < (code := self._chip.regs[_IDAC[channel]]) < IDAC_MINIMUM:
            message = f"SW{channel}_IDAC is {code}: between 0 (off) and the minimum code of {IDAC_MINIMUM}"
            self._chip.violation("idac-minimum", message, f"{DATA_SHEET}, Table 9", registers=_IDACS)

    def _wanted(self) -> list[int]:
        regs = self._chip.regs
        if self.auto_off:
            return []
        if regs["DIRECT_MODE"]:
            return [n for n in CHANNELS if regs[_DIRECT_SWITCH[n]]]
        return [n for n in CHANNELS if n == self.selected]

    def _switch(self, wanted: list[int]) -> None:
        if wanted == self.closed:
            return
        staying = [n for n in self.closed if n in wanted]
        if staying != self.closed and (dead_time := self._chip.regs.duration("BBM_DELAY")):
            self._dead_time.start(dead_time)
        self.closed = staying if self._dead_time.running else wanted
        for n in sorted(CHANNELS, key=lambda n: n in self.closed):  # break, then make
            self._gates[n].drive(int(n in self.closed))

    def _fet_amps(self) -> float:
        """What the FETs chosen in 0x17 can carry."""
        regs = self._chip.regs
        if regs["ILLUM_EXT_SWITCH_CAP"] and regs["ILLUM_EXT_SWITCH_SEL"]:
            return inf
        if not regs["ILLUM_INT_SWITCH_SEL"]:
            return 0.0
        return (
            self._single_fet
            if regs["ILLUM_3A_INT_SWITCH_SEL"] and not regs["ILLUM_DUAL_OUTPUT_CNTR_SEL"]
            else self._dual_fet
        )

    def _solve(self, closed: list[int]) -> Loop:
        regs = self._chip.regs
        target = regs.quantity(_IDAC[closed[0]]) if closed else 0.0
        if not target:
            return self._leds.open_loop(regs.quantity("ILLUM_OLV_SEL"))
        return self._leds.lit(closed[0], target, limit=self._limits[closed[0]], driver_amps=self._driver_amps)

    def _over_voltage(self, vled: Line) -> bool:
        """Whether VLED is at or over its share of SYSPWR. It is a share itself, up to what the loop asks for."""
        ratio = self._ovp_ratio
        return vled.gain >= ratio and self._supply_under("over-voltage", vled.ceiling / ratio)

    def _comparator_in_range(self) -> bool:
        divider, (least, most) = self._ovp_divider, self._ovp_range
        if self._syspwr.ramp:
            self._syspwr.set_levels("ovp-range", least * divider, most * divider)
        return least * divider <= self._syspwr.value <= most * divider

    def _check(self, closed: list[int]) -> None:
        chip, regs, channel = self._chip, self._chip.regs, closed[0]
        code, in_range = regs[_IDAC[channel]], self._comparator_in_range()
        settings = [channel, len(closed), code, *self._checked_codes, int(in_range)]
        if settings == self.checked:
            return
        self.checked = settings
        if code < IDAC_MINIMUM:
            self.check_idac(channel)
        if not in_range:
            least, most = self._ovp_range
            message = f"SYSPWR over VLED_OVP_VIN_RATIO is outside the comparator's {least:g} to {most:g} V"
            chip.violation(
                "ovp-range",
                message,
                f"{DATA_SHEET}, 7.3.2.5.2",
                registers=["VLED_OVP_VIN_RATIO"],
                signals=[self._syspwr],
            )
        if self._direct_mode:
            chip.notice("direct_mode")
        limit = self._limits[channel]
        if limit < inf and limit < self._limit_margin * regs.quantity(_IDAC[channel]):
            margin = f"{100 * (self._limit_margin - 1):g} %"
            message = f"ILLUM_ILIM ({show_quantity(limit, 'A')}) is not {margin} above the current of CH{channel}"
            chip.violation("current-limit", message, f"{DATA_SHEET}, 7.3.2.4.3", registers=[*_IDACS, "ILLUM_ILIM"])

    def _take_selection(self) -> None:
        self.selected = (self._select[1].value << 1) | self._select[0].value
        self._chip.settle()

    def _turn_off(self) -> None:
        self.auto_off = True
        self._chip.settle()
