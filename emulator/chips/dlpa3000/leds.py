"""What the LED driver drives, and how that can break. The current loop is solved at rest (7.3.2).

An LED is a forward voltage in series with a resistance.
"""

from math import inf
from typing import NamedTuple

from dlpemu.emulator.chips.dlpa3000.lines import Line
from dlpemu.emulator.chips.dlpa3000.options import Dlpa3000Options
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.signals import Signal

CHANNELS = (1, 2, 3)


class Loop(NamedTuple):
    """Where the loop comes to rest, for any SYSPWR."""

    volts: Line
    amps: Line
    needs: float  # with SYSPWR under this, the current is not at its set point


class Leds:
    def __init__(self, chip: Chip, options: Dlpa3000Options, syspwr: Signal[float]) -> None:
        self._options = options
        self._syspwr = syspwr
        figure, share = chip.map.figure, chip.map.share
        self._switch_ohms = figure("switch_resistance")
        self._max_duty = share("max_duty")
        self._power_good = share("led_good")
        self._over_current = figure("over_current")
        self._offset = figure("sense_offset") / options.rlim
        self.open = {n: chip.breakable(f"LED{n}_open", f"the LED on CH{n} is disconnected") for n in CHANNELS}
        self._short = {n: chip.breakable(f"LED{n}_short", f"the LED on CH{n} is a short circuit") for n in CHANNELS}
        self._switch_short = chip.breakable("LED_switch_short", "the driver's high-side FET puts SYSPWR on the anodes")
        self._rlim_short = chip.breakable("over_current", "RLIM is bridged, so the LED current runs to the FET's limit")
        self.faults = (*self.open.values(), *self._short.values(), self._switch_short, self._rlim_short)
        self._nothing = Line(syspwr, 0.0)
        self._full_supply = Line(syspwr)

    @property
    def rlim(self) -> float:
        return 0.0 if self._rlim_short.value else self._options.rlim

    @property
    def cathode_ohms(self) -> float:
        """From CHx_SWITCH to ground, with the switch closed."""
        return self._switch_ohms + self.rlim

    def forward_volts(self, channel: int) -> float:
        return 0.0 if self._short[channel].value else self._options.led_forward_volts[channel - 1]

    def driver_off(self) -> Loop:
        return Loop(self._full_supply if self._switch_short.value else self._nothing, self._nothing, -inf)

    def open_loop(self, volts: float) -> Loop:
        if self._switch_short.value:
            return Loop(self._full_supply, self._nothing, inf)
        return Loop(Line(self._syspwr, self._max_duty, 0.0, volts), self._nothing, -inf)

    def lit(self, channel: int, target: float, *, limit: float, driver_amps: float) -> Loop:
        """`limit` is the switch's transient current limit, and `driver_amps` what the driver's FETs can carry."""
        if self.open[channel].value:
            return Loop(self._full_supply, self._nothing, inf)
        supply, forward = self._syspwr, self.forward_volts(channel)
        ohms = self.cathode_ohms + (0.0 if self._short[channel].value else self._options.led_resistance)
        if self._rlim_short.value:  # neither the loop nor the limit sees any current
            limit, wanted = inf, self._over_current
        else:
            target = max(0.0, target + self._offset)
            wanted = min(target, driver_amps)
        if self._switch_short.value:
            return Loop(self._full_supply, Line(supply, 1 / ohms, -forward / ohms, limit), inf)
        amps = Line(supply, self._max_duty / ohms, -forward / ohms, min(wanted, limit))
        good = self._power_good * target
        needs = inf if self._rlim_short.value or amps.ceiling < good else amps.reaches(good)
        # Short of the set point the loop keeps pushing, and the OVP comparator sees that.
        return Loop(Line(supply, 1.0, 0.0, round(forward + wanted * ohms, 6)), amps, needs)
