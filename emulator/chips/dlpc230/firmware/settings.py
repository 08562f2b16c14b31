"""The stored settings, which of them are held (DLPU048E, Table 8-1), and the checks of those that are only stored."""

from typing import ClassVar

from dlpemu.emulator.chips.dlpc230.block import GUIDE
from dlpemu.emulator.chips.dlpc230.options import Dlpc230Options
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware import settings
from dlpemu.emulator.core.firmware.block import BOARD_FILE, Refused
from dlpemu.emulator.core.firmware.marks import checks
from dlpemu.regmaps.commands import Values
from dlpemu.regmaps.dlpc230.commands import BATCH_ONLY

_BEZEL_STEPS = {"x": ("bezel_x_step", "width", "bezel_x_most"), "y": ("bezel_y_step", "height", "bezel_y_most")}


class Settings(settings.Settings):
    SHORT_NAMES: ClassVar = {"source_select.source": "source"}

    def __init__(self, chip: Chip) -> None:
        self.options: Dlpc230Options = chip.options
        commands = {**chip.map.commands, **{command.name: command for command in BATCH_ONLY}}
        super().__init__(chip, commands, self.options.product)

    def apply_held(self) -> None:
        self.applied = dict(self.written)

    @checks("system_mode")
    def check_system_mode(self, values: Values) -> None:
        _check_index(values, self.options.system_modes, "system mode")

    @checks("degamma")
    def check_degamma(self, values: Values) -> None:
        _check_index(values, self.options.degamma_tables, "de-gamma table")

    @checks("illumination_bin")
    def check_illumination_bin(self, values: Values) -> None:
        _check_index(values, self.options.bins, "illumination bin")

    @checks("bezel_offset")
    def check_bezel_offset(self, values: Values) -> None:
        for axis, (step_figure, side, most_figure) in _BEZEL_STEPS.items():
            step, share = self.map.count(step_figure), self.map.share(most_figure)
            most = int(self.written["external_source"][side] * share)
            if values[axis] % step or abs(values[axis]) > most:
                raise Refused("OUT_OF_RANGE", f"the bezel's {axis} goes in steps of {step}, up to ±{most}", GUIDE)


def _check_index(values: Values, count: int, what: str) -> None:
    if values["index"] >= count:
        raise Refused("OUT_OF_RANGE", f"there is no {what} {values['index']}", BOARD_FILE)
