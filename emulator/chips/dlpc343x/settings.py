"""The stored settings. One that belongs to a source is held until that source is chosen (DLPU035, DLPU115B)."""

from dlpemu.emulator.core.firmware import settings
from dlpemu.regmaps.commands import Command


class Settings(settings.Settings):
    @property
    def source(self) -> str:
        return str(self.applied["source"]["source"])

    def holds(self, command: Command) -> bool:
        return command.held not in ("", self.source)

    def is_on(self, setting: str) -> bool:
        return bool(self.applied[setting]["enable"])

    def apply_held(self) -> None:
        """Apply what has waited for the source that is now chosen, or for any source."""
        for command in self.commands.values():
            if command.held in ("source", self.source):
                self.applied[command.setting] = self.written[command.setting]
