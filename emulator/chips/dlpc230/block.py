"""The base of the DLPC230-Q1's blocks."""

from dlpemu.emulator.chips.dlpc230.options import Dlpc230Options
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware import block

GUIDE = "DLPC230-Q1 programmer's guide"


class Block(block.Block):
    def __init__(self, chip: Chip) -> None:
        super().__init__(chip)
        self.options: Dlpc230Options = chip.options
