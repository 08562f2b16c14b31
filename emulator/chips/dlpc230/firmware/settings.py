"""Stored settings: what was last written, and what is applied while a write is held (DLPU048E, Table 8-1)."""

from functools import partial
from typing import Any

from dlpemu.emulator.chips.dlpc230.block import GUIDE, Block
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware.block import BOARD_FILE, Refused
from dlpemu.emulator.core.firmware.marks import checks
from dlpemu.emulator.core.readings import Reading
from dlpemu.regmaps.commands import Command, Values
from dlpemu.regmaps.dlpc230.commands import BATCH_ONLY, COMMANDS

_SHORT_NAMES = {"source_select.source": "source"}
_BEZEL_STEPS = {"x": ("bezel_x_step", "width", "bezel_x_most"), "y": ("bezel_y_step", "height", "bezel_y_most")}


class Settings(Block):
    SAVED = ("written", "applied")

    def __init__(self, chip: Chip) -> None:
        super().__init__(chip)
        self.commands = {**self.chip.map.commands, **{command.name: command for command in BATCH_ONLY}}

    def reset(self) -> None:
        every = (*COMMANDS, *self.commands.values())  # a setting whose command an overlay removed keeps its default
        writes = [command for command in every if command.setting and not command.reply]
        self.written: dict[str, Values] = {command.setting: command.at_reset for command in writes}
        self.apply_held()

    def write(self, command: Command, values: Values) -> None:
        plain = {name: value.hex() if isinstance(value, bytes) else value for name, value in values.items()}
        self.written[command.setting] = plain
        if not command.held:
            self.applied[command.setting] = plain

    def apply_held(self) -> None:
        self.applied = dict(self.written)

    def readings(self) -> list[Reading]:
        """Each field as SETTING.FIELD, and as SETTING if it is the only one."""
        readings = []
        for command in self.commands.values():
            if not command.setting or command.reply or self.options.product not in command.products:
                continue
            for field in command.request.fields.values():
                names = [f"{command.setting}.{field.name}"]
                if names[0] in _SHORT_NAMES:
                    names.append(_SHORT_NAMES[names[0]])
                if len(command.request.fields) == 1:
                    names.append(command.setting)
                read = partial(self._read, command, field.name)
                readings += [Reading(f"{self.chip.name}.{name}", field, read) for name in names]
        return readings

    def _read(self, command: Command, field: str) -> Any:
        value = self.written[command.setting].get(field, 0)
        return value if isinstance(value, str) else command.takes.code(field, value)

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
