"""The regulators (sections 6.5 and 7.3.3 to 7.3.5) and the colour wheel outputs."""

from math import isclose

from dlpemu.emulator.chips.dlpa3000.lines import Line
from dlpemu.emulator.chips.dlpa3000.options import Dlpa3000Options
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.regulator import Regulator
from dlpemu.emulator.core.signals import Signal
from dlpemu.regmaps.dlpa3000 import DATA_SHEET

_BLOCK_LDOS = {"PWR_5P5V": "pwr_5p5v_dropout", "DRST_5P5V": "drst_5p5v_dropout", "ILLUM_5P5V": "illum_5p5v_dropout"}
_BUCK_USE = {"BUCK_DMD1": "DMD_BUCK1_USE", "BUCK_DMD2": "DMD_BUCK2_USE"}
_ENABLE_AND_TRIM = {
    "BUCK_GP1": ("BUCK_GP1_EN", "BUCK_GP1_TRIM"),
    "BUCK_GP2": ("BUCK_GP2_EN", "BUCK_GP2_TRIM"),
    "BUCK_GP3": ("BUCK_GP3_EN", "BUCK_GP3_TRIM"),
}


class Supplies:
    def __init__(self, chip: Chip, options: Dlpa3000Options, syspwr: Signal[float]) -> None:
        def fed(name: str, volts: float, rise: int, good: tuple[float, float], over: float, dropout: str) -> Regulator:
            return Regulator(
                chip,
                name,
                volts,
                rise=rise,
                power_good=good,
                over=over,
                ramps=True,
                supply=syspwr,
                dropout=figure(dropout),
            )

        def buck(name: str, volts: float) -> Regulator:
            good = share("buck_good")
            return fed(name, volts, time("soft_start"), (good, good), share("buck_over"), "buck_dropout")

        def ldo(name: str, volts: float) -> Regulator:
            good = share("ldo_good_rising"), share("ldo_good_falling")
            rise = round(time("ldo_turn_on") / (good[0] or 1))
            return fed(name, volts, rise, good, figure("ldo_over") / volts, "ldo_dropout")

        def mirror(name: str, volts: float, power_good: tuple[float, float], *aliases: str) -> Regulator:
            rise, timeout = round(time("dmd_rail_rise") * self._loads[name]), time("dmd_rail_timeout")
            rail = Regulator(chip, name, volts, rise=rise, timeout=timeout, power_good=power_good, ramps=True)
            self._discharges[rail] = round(time("discharge") * self._loads[name])
            for alias in aliases:
                chip.alias(alias, rail.signal)
            return rail

        self._chip = chip
        self._options = options
        figure, share, time = chip.map.figure, chip.map.share, chip.map.time
        self._clk_out_hz = figure("clk_out")
        self._accuracy = share("buck_accuracy")
        self._loads = {  # each DMD rail's capacitor, over the recommended one
            "DMD_VOFFSET": round(options.voffset_capacitor / figure("rail_capacitor"), 6),
            "DMD_VBIAS": round(options.vbias_capacitor / figure("vbias_capacitor"), 6),
            "DMD_VRESET": round(options.vreset_capacitor / figure("rail_capacitor"), 6),
        }
        self._discharges: dict[Regulator, int] = {}
        volts, good = figure("sup_5p0v"), (share("sup_5p0v_good_rising"), share("sup_5p0v_good_falling"))
        self.sup_5p0v = fed("SUP_5P0V", volts, 0, good, figure("sup_5p0v_over") / volts, "ldo_dropout")
        self._sup_2p5v = chip.output("SUP_2P5V")
        self._block_ldos = {
            chip.output(name): Line(syspwr, 1.0, -figure(dropout), figure("block_ldo"))
            for name, dropout in _BLOCK_LDOS.items()
        }
        for output, line in self._block_ldos.items():  # here too, for a snapshot that is restored in mid-ramp
            syspwr.set_levels(output, line.reaches(0.0), line.reaches(line.ceiling))
        syspwr.watchers.append(self._regulate_block_ldos)
        # Keyed by their names in the register map.
        self.core = {
            "BUCK_DMD1": buck("PWR1", figure("pwr1")),
            "BUCK_DMD2": buck("PWR2", figure("pwr2")),
            "LDO_GP2": ldo("PWR3", figure("pwr3")),
            "LDO_GP1": ldo("PWR4", figure("pwr4")),
        }
        self.general = {"BUCK_GP1": buck("PWR5", 1.0), "BUCK_GP2": buck("PWR6", 1.0), "BUCK_GP3": buck("PWR7", 1.0)}
        for n, rail in enumerate(self.general.values(), 5):  # over the limit at any trim
            chip.fault(f"PWR{n}_high", f"PWR{n} is held at 6.5 V", rail.signal, 6.5)
        good, vreset_good = (share("dmd_good_rising"), share("dmd_good_falling")), share("vreset_good")
        self.vbias = mirror("DMD_VBIAS", figure("vbias"), good, "VBIAS")
        self.vreset = mirror("DMD_VRESET", figure("vreset"), (vreset_good, vreset_good), "VRESET", "VRST")
        self.voffset = mirror("DMD_VOFFSET", figure("voffset"), good, "VOFFSET", "VOFS")
        self.mirror_rails = (self.voffset, self.vbias, self.vreset)
        self._pwm = chip.output("CW_SPEED_PWM_OUT")
        self._clk_out = chip.output("CLK_OUT", "Hz")

    def switch_logic(self, on: bool) -> None:
        self._sup_2p5v.drive(self._chip.map.figure("sup_2p5v") if on else 0.0)
        self.sup_5p0v.switch(on)

    def switch_block_ldos(self, on: bool) -> None:
        for ldo, line in self._block_ldos.items():
            if on:
                line.drive(ldo)
            else:
                ldo.drive(0.0)

    def _regulate_block_ldos(self) -> None:
        self.switch_block_ldos(any(ldo.value for ldo in self._block_ldos))

    @property
    def mirrors_powered(self) -> bool:
        return self.voffset.enabled or any(rail.signal.driven_now for rail in self.mirror_rails)

    @property
    def discharge_time(self) -> int:
        return max(self._discharges.values())

    def discharge_mirrors(self) -> None:
        for rail, time in self._discharges.items():
            rail.switch(False, time)

    def check_capacitors(self) -> None:
        chip, options = self._chip, self._options
        voffset, vbias, vreset = options.voffset_capacitor, options.vbias_capacitor, options.vreset_capacitor
        if not isclose(voffset, vreset) or (vbias > voffset and not isclose(vbias, voffset)):
            message = "the capacitors on VOFS and VRST must be equal, and that on VBIAS no larger"
            chip.violation("rail-capacitors", message, f"{DATA_SHEET}, 7.3.3.2.1")
        for name, load in self._loads.items():
            if load > 1:
                message = f"the capacitor on {name} is too large to discharge within t_DIS"
                chip.warning("recommended-range", message, f"{DATA_SHEET}, 6.5")

    def switch_core(self, on: bool) -> None:
        for name, rail in self.core.items():
            unused = name in _BUCK_USE and not self._chip.regs[_BUCK_USE[name]]
            rail.switch(on and not unused)

    def update(self, *, awake: bool, powering_down: bool) -> None:
        regs = self._chip.regs
        for name, rail in self.general.items():
            enable, trim = _ENABLE_AND_TRIM[name]
            rail.adjust(regs.quantity(trim) * self._accuracy)
            still_on = rail.enabled and powering_down  # they go after the DMD rails
            rail.switch((awake or still_on) and bool(regs[enable]))
        wheel = awake and regs["CW_EN"]
        self._pwm.drive(regs.quantity("CW_PWM") if wheel else 0.0)
        self._clk_out.drive(self._clk_out_hz if wheel else 0.0)
