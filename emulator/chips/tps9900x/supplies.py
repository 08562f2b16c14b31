"""The supplies in, the board's three bucks, the LDOs and the DMD rails (sections 5.10, 6.3.5 and 6.3.6)."""

from dlpemu.emulator.chips.tps9900x.options import Tps9900xOptions
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.regulator import Regulator
from dlpemu.emulator.core.signals import Signal
from dlpemu.regmaps.tps9900x import TOP_STATES

MIRROR_ENABLES = {"VOFFSET": "VOFFSET_EN", "VBIAS": "VBIAS_EN", "VRESET": "VRESET_EN"}
BUCK_STATES = {"1P1V": "INIT_1P1V", "1P8V": "INIT_1P8V", "3P3V": "INIT_3P3V"}  # where each is turned on and tested


class Supplies:
    def __init__(self, chip: Chip, options: Tps9900xOptions) -> None:
        def ldo(name: str, volts: str, supply: Signal[float] | None) -> Regulator:
            good, over, dropout = share("ldo_good"), share("ldo_over"), figure("ldo_dropout")
            return Regulator(
                chip, name, figure(volts), rise=rise, power_good=(good, good), over=over, supply=supply, dropout=dropout
            )

        def mirror(name: str, volts: str, power_good: tuple[float, float], *aliases: str) -> Regulator:
            timeout = chip.map.time("dmd_rail_timeout")
            rail = Regulator(
                chip, f"DMD_{name}", figure(volts), rise=rise, timeout=timeout, power_good=power_good, ramps=True
            )
            for alias in (name, *aliases):
                chip.alias(alias, rail.signal)
            return rail

        self._chip = chip
        figure, share, rise = chip.map.figure, chip.map.share, chip.map.time("rail_rise")
        discharge, usual = chip.map.time("discharge"), Tps9900xOptions()
        self._discharges = {
            "VOFFSET": round(discharge * options.voffset_capacitor / usual.voffset_capacitor),
            "VBIAS": round(discharge * options.vbias_capacitor / usual.vbias_capacitor),
            "VRESET": round(discharge * options.vreset_capacitor / usual.vreset_capacitor),
        }
        self._buck_discharge = chip.map.time("buck_discharge")
        self.vmain = chip.input("VMAIN", 2.0)
        self.dvdd = chip.input("DVDD", 3.3)
        self.avdd = chip.input("AVDD", 3.3)
        self.six_volts = chip.input("VIN_LDOT_5V", 6.0)
        self.drvr_pwr = chip.input("DRVR_PWR", 6.0)
        self._gone = figure("supply_gone")
        for supply in (self.dvdd, self.avdd, self.six_volts, self.drvr_pwr):
            supply.set_levels(self, self._gone)
        chip.alias("VDD_IO", self.dvdd)
        for alias in ("VIN_DRST", "VIN_LDOT_3P3V", "VIN_LDOA_3P3"):  # one 6 V rail feeds them all
            chip.alias(alias, self.six_volts)
        chip.fault("brownout", "VMAIN falls to 1 V", self.vmain, 1.0)
        chip.fault("DVDD_lost", "the digital supply goes with no warning", self.dvdd, 0.0)
        chip.fault("AVDD_low", "the analog supply falls to 2.5 V", self.avdd, 2.5)
        chip.fault("6V_low", "the 6 V supply falls to 4 V", self.six_volts, 4.0)

        # The bucks are on the board, not in the chip: they follow ENB_*, and the chip watches them.
        bucks = (("1P1V", "v1p1v"), ("1P8V", "v1p8v"), ("3P3V", "v3p3v"))
        self.enables = {name: chip.output_pin(f"ENB_{name}") for name, _ in bucks}
        self.bucks = {name: Regulator(chip, f"V{name}", figure(volts), rise=rise) for name, volts in bucks}
        # Keyed by their names in the register map.
        self.ldos = {
            "ADC_3V": ldo("VLDOA_3P3", "ldo_3p3v", self.six_volts),
            "TIA_3V": ldo("VLDOT_3P3V", "ldo_3p3v", self.six_volts),
            "TIA_5V": ldo("VLDOT_5V", "ldo_5v", self.six_volts),
            "TIA_M8": ldo("VLDOT_M8", "ldo_m8", None),  # it is made from VRESET
        }
        good = share("dmd_good_rising"), share("dmd_good_falling")
        self.mirror_rails = {
            "VOFFSET": mirror("VOFFSET", "voffset", good, "VOFS"),
            "VBIAS": mirror("VBIAS", "vbias", good),
            "VRESET": mirror("VRESET", "vreset", (share("vreset_good"), share("vreset_good")), "VRST"),
        }
        for rail in (*self.bucks.values(), *self.mirror_rails.values()):
            chip.circuit.follows[rail.signal.name] = self.dvdd  # without it they drop, in no order

    def is_gone(self, supply: Signal[float]) -> bool:
        """Too low for anything to run on, and not merely under its range."""
        return supply.value < self._gone

    @property
    def feed_the_adc(self) -> bool:
        return self.ldos["ADC_3V"].good and not self.is_gone(self.avdd)

    @property
    def feed_the_tias(self) -> bool:
        ldos = self.ldos
        return ldos["TIA_M8"].good and ldos["TIA_5V"].good and ldos["TIA_3V"].good and not self.is_gone(self.avdd)

    def update(self, top: str) -> None:
        regs, code = self._chip.regs, TOP_STATES[top]
        fed = not self.is_gone(self.six_volts)
        for name, rail in self.mirror_rails.items():
            rail.switch(fed and bool(regs[MIRROR_ENABLES[name]]), self._discharges[name])
        for name, buck in self.bucks.items():
            on = code >= TOP_STATES[BUCK_STATES[name]]
            self.enables[name].drive(int(on))
            buck.switch(on, self._buck_discharge)
        vreset = self.mirror_rails["VRESET"]
        for name, ldo in self.ldos.items():
            biased = name != "TIA_M8" or bool(regs["M8_LDO_EN"] and vreset.enabled and vreset.good)
            ldo.switch(code >= TOP_STATES["STARTING"] and biased)
