"""Absolute maximum ratings (6.1) and recommended operating conditions (6.3), for all that can be set or forced."""

from collections.abc import Callable, Sequence
from math import inf

from dlpemu.emulator.chips.dlpa3000.leds import Leds
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.signals import RAIL, Signal
from dlpemu.regmaps.chipmap import ChipMap
from dlpemu.regmaps.dlpa3000 import DATA_SHEET

_BUCKS = ("PWR1", "PWR2", "PWR5", "PWR6", "PWR7")
_SENSE = ("ACMPR_IN_1", "ACMPR_IN_2", "ACMPR_IN_3", "ACMPR_IN_LABB")
_ABSOLUTE = {  # the figures of the two ends
    ("SYSPWR",): ("lowest_input", "highest_input"),
    _BUCKS: ("lowest_input", "highest_buck"),
    ("PWR3", "PWR4", "SUP_5P0V"): ("lowest_input", "highest_ldo"),
    (*_SENSE, "ACMPR_REF"): ("lowest_input", "highest_sense"),
    ("DMD_VOFFSET",): ("lowest_input", "highest_voffset"),
    ("DMD_VBIAS",): ("lowest_input", "highest_vbias"),
    ("DMD_VRESET",): ("lowest_vreset", "highest_vreset"),
}
_RECOMMENDED = {
    _BUCKS: ("least_input", "most_buck"),
    _SENSE: ("least_input", "most_sense"),
    ("ACMPR_REF",): ("least_input", "most_reference"),
}
_ABSOLUTE_SOURCE = f"{DATA_SHEET}, 6.1"


def _limits(chip_map: ChipMap) -> list[list[tuple[str, float, float]]]:
    """List each pin with its two limits: the absolute ones, and then the recommended ones."""
    figure = chip_map.figure
    return [
        [(name, figure(low), figure(high)) for names, (low, high) in table.items() for name in names]
        for table in (_ABSOLUTE, _RECOMMENDED)
    ]


class Ratings:
    def __init__(self, chip: Chip, leds: Leds, reset_z: Signal[int], state: Signal[str]) -> None:
        self._chip = chip
        self._reset_z = reset_z
        self._state = state
        figure = chip.map.figure
        absolute, recommended = chip.map.derived(_limits)
        for name, low, high in absolute:
            chip.rate(chip.own_signal(name), low, high, _ABSOLUTE_SOURCE)
        for name, low, high in recommended:
            self._recommend(chip.own_signal(name), low, high)
        vled = chip.own_signal("VLED")
        self._recommend(
            vled, figure("least_input"), figure("most_vled"), registers=["ILLUM_OLV_SEL"], causes=leds.faults
        )

        syspwr = chip.own_signal("SYSPWR")
        self._temperature = chip.own_signal("temperature")
        self._recommend(syspwr, -inf, figure("most_syspwr"))
        self._recommend_while_awake(syspwr, figure("least_syspwr"), inf)
        self._recommend_while_awake(self._temperature, figure("least_junction"), figure("most_junction"))
        self._coldest = figure("lowest_storage")
        self._hottest = figure("highest_storage")
        self._temperature.set_levels(self, self._coldest, self._hottest)
        self._temperature.watchers.append(self._check_storage)

    def _recommend(
        self,
        signal: Signal[float],
        low: float,
        high: float,
        *,
        awake_only: bool = False,
        registers: Sequence[str] = (),
        causes: Sequence[Signal[int]] = (),
    ) -> Callable[[], None]:
        def check() -> None:
            if low <= signal.value <= high or (awake_only and not self._reset_z.value):
                return
            regulated = signal.role == RAIL and signal.forced is None  # a buck's top code is a hair over 5 V
            if not regulated:
                side = f"under {low:g}" if signal.value < low else f"over {high:g}"
                message = f"{signal.name.partition('.')[2]} is {side} {signal.unit}"
                self._chip.warning(
                    "recommended-range", message, f"{DATA_SHEET}, 6.3", registers=registers, signals=[signal, *causes]
                )

        signal.set_levels(check, low, high)
        signal.watchers.insert(0, check)  # before the chip has shut down because of it
        return check

    def _recommend_while_awake(self, signal: Signal[float], low: float, high: float) -> None:
        self._reset_z.watchers.append(self._recommend(signal, low, high, awake_only=True))

    def _check_storage(self) -> None:
        """A running die has no rating, for its own thermal shutdown lies at the top of this one."""
        degrees = self._temperature.value
        beyond = degrees < self._coldest or (degrees > self._hottest and self._state.value == "OFF")
        if beyond:
            message = f"temperature is outside the storage range of {self._coldest:g} to {self._hottest:g} °C"
            self._chip.violation("absolute-maximum", message, f"{DATA_SHEET}, 6.1", signals=[self._temperature])
