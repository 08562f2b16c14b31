"""What the drivers share. Each takes any transport, so the same code runs on real hardware."""

import time
import warnings

from dlpemu.common.files import Overlays
from dlpemu.host.client.board import Board
from dlpemu.host.client.ports import Port
from dlpemu.regmaps import catalog
from dlpemu.regmaps.chipmap import ChipMap


class AssumedCommandWarning(UserWarning):
    """A driver is about to send one of dlpemu's guesses to something that is not the emulator."""


class Guesses:
    """Warns before each guess first goes to what may be a real chip, where it could mean anything."""

    def __init__(self, transport: object, part: str) -> None:
        self._is_emulated = isinstance(transport, Port)
        self._part = part
        self._warned_of: set[str] = set()

    def warn(self, what: str, guessed: str) -> None:
        if not self._is_emulated and what not in self._warned_of:
            message = (
                f"{what} is going to a {self._part} that may be real, and dlpemu has only guessed its {guessed}. "
                "Check TI's guide, and state it in an overlay"
            )
            warnings.warn(message, AssumedCommandWarning, stacklevel=5)  # which may raise, and so stop the command
            self._warned_of.add(what)


def delay(transport: object, seconds: float) -> None:
    """Wait in the transport's own time if it keeps one, as an emulated board does."""
    getattr(transport, "delay", time.sleep)(seconds)


def map_for(transport: object, chip_type: str, overlay: Overlays = None) -> ChipMap:
    """The chip's map: that of the board behind an emulated port, else the data sheet's with any overlay."""
    if not overlay and isinstance(transport, Port):
        chip = transport.board.description["chips"][transport.name.partition(".")[0]]
        if catalog.FAMILIES.get(chip["type"]) == catalog.FAMILIES[catalog.chip_type(chip_type)]:
            return catalog.described(chip)
    return catalog.overlaid(chip_type, overlay)


def board_maps(board: Board) -> dict[str, ChipMap]:
    """The maps of a board's built-in chips, by their names on it."""
    chips = board.description["chips"].items()
    return {n: catalog.described(c) for n, c in chips if c["type"] in catalog.FAMILIES}
