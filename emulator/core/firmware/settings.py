"""Stored settings: what was last written, and what is applied while a write is held."""

from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar

from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware.block import Block
from dlpemu.emulator.core.readings import Reading
from dlpemu.regmaps.commands import Command, Values


class Settings(Block):
    SAVED = ("written", "applied")
    SHORT_NAMES: ClassVar[Mapping[str, str]] = {}  # by SETTING.FIELD: a further name for `get`

    def __init__(self, chip: Chip, commands: Mapping[str, Command], product: str) -> None:
        super().__init__(chip)
        self.commands, self._product = commands, product

    def reset(self) -> None:
        assert self.map.controller
        # A setting whose command an overlay removed keeps its default.
        every = (*self.map.controller.built_in.values(), *self.commands.values())
        writes = [command for command in every if command.setting and not command.reply]
        self.written: dict[str, Values] = {command.setting: command.at_reset for command in writes}
        self.applied = dict(self.written)

    def write(self, command: Command, values: Values) -> None:
        plain = {name: value.hex() if isinstance(value, bytes) else value for name, value in values.items()}
        self.written[command.setting] = plain
        if not self.holds(command):
            self.applied[command.setting] = plain

    def holds(self, command: Command) -> bool:
        return bool(command.held)

    def readings(self) -> list[Reading]:
        """Offer each field as SETTING.FIELD, and as SETTING if it is the only one."""
        readings = []
        for command in self.commands.values():
            if not command.setting or command.reply or self._product not in command.products:
                continue
            for field in command.request.fields.values():
                names = [f"{command.setting}.{field.name}"]
                if names[0] in self.SHORT_NAMES:
                    names.append(self.SHORT_NAMES[names[0]])
                if len(command.request.fields) == 1:
                    names.append(command.setting)
                read = partial(self._read, command, field.name)
                readings += [Reading(f"{self.chip.name}.{name}", field, read) for name in names]
        return readings

    def _read(self, command: Command, field: str) -> Any:
        value = self.written[command.setting].get(field, 0)
        return value if isinstance(value, str) else command.takes.code(field, value)
