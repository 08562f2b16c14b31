"""The STATUS register, where the other blocks report their events."""

from dlpemu.emulator.chips.tps9900x.sequencer import Sequencer
from dlpemu.emulator.core.chip import Chip


class Status:
    def __init__(self, chip: Chip, sequencer: Sequencer) -> None:
        self._chip = chip
        self._sequencer = sequencer

    def flag(self, name: str) -> None:
        """An event sets its bit of STATUS and, unless PARK_MASK has that bit, parks the DMD."""
        regs = self._chip.regs
        regs[name] = 1
        bit = 1 << regs.map.items[name].parts[0].shift
        if not (regs["PARK_MASK"] & bit):
            self._sequencer.request_park(name)
        self._chip.settle()
