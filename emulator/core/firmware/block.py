"""The base of a controller's blocks, and how one refuses a command."""

from typing import Any, ClassVar, Unpack

from dlpemu.emulator.core.chip import Chip, Involved
from dlpemu.emulator.core.saved import Saved

BOARD_FILE = "assumed (the board file stands for the flash image)"


class Refused(Exception):
    """A command failed, with this error. `why` is given if the host broke a rule, and `source` is that rule's."""

    def __init__(self, error: str, why: str = "", source: str = "assumed") -> None:
        self.error, self.why, self.source = error, why, source

    def report(self, chip: Chip, command: str, **involved: Unpack[Involved]) -> None:
        """Hold it against the host, if it broke a rule. The rule has the error's name."""
        if self.why:
            message = self.why if self.why.partition(" ")[0] == command else f"{command}: {self.why}"
            chip.violation(self.error.lower().replace("_", "-"), message, self.source, **involved)


class Block(Saved):
    """A part of a controller. `chip` gives it timers and findings; the blocks that it uses are handed to it."""

    NAMES_IN_SNAPSHOTS: ClassVar[dict[str, str]] = {}  # for attributes that the format knows by another name

    def __init__(self, chip: Chip) -> None:
        self.chip, self.clock, self.map = chip, chip.clock, chip.map

    def reset(self) -> None:
        """Give every saved attribute its value at reset."""

    def save(self) -> dict[str, Any]:
        return {self.NAMES_IN_SNAPSHOTS.get(name, name): value for name, value in super().save().items()}

    def load(self, state: dict[str, Any]) -> None:
        attributes = {stored: name for name, stored in self.NAMES_IN_SNAPSHOTS.items()}
        super().load({attributes.get(name, name): value for name, value in state.items()})
