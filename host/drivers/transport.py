"""What the drivers share. Each takes any transport, so the same code runs on real hardware."""

import time

from dlpemu.common.files import Overlays
from dlpemu.host.client.board import Board
from dlpemu.host.client.ports import Port
from dlpemu.regmaps import catalog
from dlpemu.regmaps.chipmap import ChipMap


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
