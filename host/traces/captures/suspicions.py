"""Signs that a capture is not what its replay takes it for, so that the chip is not to blame for a difference."""

from itertools import islice

from dlpemu.emulator.boards.files import DEFAULT_BOARD
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.host.traces.captures.capture import Capture
from dlpemu.host.traces.captures.dialects.base import Dialect
from dlpemu.host.traces.captures.transactions import SPI, Frame
from dlpemu.protocols.access import UNDRIVEN
from dlpemu.protocols.decoding import parser_for
from dlpemu.regmaps import catalog

_SAMPLE = 500  # frames
_IDLE = {0, UNDRIVEN}


def suspicion(capture: Capture, dialect: Dialect, circuit: Circuit) -> str:
    """Say what looks wrong with an SPI capture as this chip's, if anything does."""
    frames = {(each.mosi, each.miso) for each in islice(capture, _SAMPLE) if isinstance(each, Frame) and each.miso}
    if _look_swapped(frames):
        return f"MOSI and MISO look swapped; {capture.how_to_swap}"
    name = dialect.chip.name
    for chip_type in catalog.FAMILIES:
        kind = catalog.provided(chip_type, "protocols", "PARSER")
        if kind and kind.CHECK and not isinstance(dialect.parser, kind):
            parser = parser_for(chip_type, catalog.chip_map(chip_type))
            if 2 * sum(parser.is_its_own(mosi) for mosi, _ in frames) > len(frames):
                own = next((chip.name for chip in circuit.chips.values() if chip.type == chip_type), "")
                options = f"--port {own}.{SPI}" if own else f"--board {DEFAULT_BOARD} --port {chip_type}.{SPI}"
                return f"the frames carry {kind.CHECK}, so they are not {name}'s; give {options}"
    misfits = sum(not dialect.fits(mosi, miso) for mosi, miso in frames)
    if misfits > 1 and 2 * misfits > len(frames):
        return f"most frames are none that {name} takes, so this looks like another chip's traffic; check --port"
    return ""


def _look_swapped(frames: set[tuple[bytes, bytes]]) -> bool:
    """No chip can answer before it is asked, so the line whose first byte always rests is MISO."""
    asked, answered = ({frame[line][0] for frame in frames} for line in (0, 1))
    return len(asked) == 1 and asked <= _IDLE and bool(answered - _IDLE)
