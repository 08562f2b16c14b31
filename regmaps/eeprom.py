"""M24C64 I2C EEPROM. The DLPC230-Q1 data sheet (Table 13) names it; its own data sheet was not a source."""

from functools import cache

from dlpemu.regmaps.chipmap import ChipMap
from dlpemu.regmaps.figures import figure
from dlpemu.regmaps.looks import Looks
from dlpemu.regmaps.provenance import Assumption

ADDRESS = 0x50
SIZE, PAGE = 8192, 32
_FIGURES = {"write": figure("5 ms", "one page")}

_ASSUMPTIONS = {
    "protocol": Assumption(
        "It is the usual 24C64: a two-byte address, 32-byte pages that wrap, and no acknowledge "
        "for the 5 ms of a write. The identification page is not modelled. The address counter starts at 0, "
        "which captures of real parts show that a host cannot rely on.",
        "times.write, address in a board file",
    )
}


@cache
def chip_map() -> ChipMap:
    return ChipMap("M24C64", assumptions=_ASSUMPTIONS, figures=_FIGURES, looks=Looks(card=("WC",)))
