"""What the board puts between LED current and photodiode current: the LEDs, and the photodiode on TIA1.

None of it is TI's. Heat and age lower both, and photo feedback makes up for it until the current limit (6.3.1.3.5).
"""

from collections.abc import Callable
from math import ceil

from dlpemu.emulator.chips.tps9900x.options import Tps9900xOptions
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.saved import Saved
from dlpemu.regmaps.tps9900x import COLOURS

_NOMINAL = 100.0  # percent of the board's `photodiode` option
_STEP = 0.1  # percent. The loop's answer to a ramp is no straight line, so it is solved again after each such step
_MOST_STEPS = 1000


class Optics(Saved):
    def __init__(self, chip: Chip, options: Tps9900xOptions, solve_loop: Callable[[], None]) -> None:
        self._solve_loop = solve_loop
        self._nominal = dict(zip(COLOURS, options.photodiode, strict=True))
        self._efficiency = {colour: chip.input(f"{colour}_efficiency", _NOMINAL, "%") for colour in COLOURS}
        self._sensitivity = chip.input("photodiode_sensitivity", _NOMINAL, "%")
        self._inputs = (*self._efficiency.values(), self._sensitivity)
        self._timer = chip.timer("optics", self._follow)
        chip.hand_to(self._follow, *self._inputs)

    def forget(self) -> None:
        for signal in self._inputs:
            signal.load(_NOMINAL, None)

    def light_per_amp(self, colour: str) -> float:
        """Return an LED's light for each amp, as the current that it gives in a nominal photodiode."""
        efficiency = self._efficiency[colour].value
        return self._nominal[colour] * (efficiency / _NOMINAL) if efficiency > 0 else 0.0

    @property
    def sensitivity(self) -> float:
        sensitivity = self._sensitivity.value
        return sensitivity / _NOMINAL if sensitivity > 0 else 0.0

    def catch_up(self) -> None:
        """Solve the loop for this instant, which may lie between two steps of a ramp."""
        if self._timer.running:
            self._solve_loop()

    def _follow(self) -> None:
        self._timer.cancel()
        if ramps := [signal.ramp for signal in self._inputs if signal.ramp]:
            steps = [min(ceil(abs(ramp.end - ramp.start) / _STEP), _MOST_STEPS) for ramp in ramps]
            lengths = [(ramp.end_time - ramp.start_time) // count for ramp, count in zip(ramps, steps, strict=True)]
            self._timer.start(max(1, min(lengths)))
        self._solve_loop()
