"""DLP3010: its ID, and the order of its rails from the DLPA3000's data sheet. Its own data sheet was not a source."""

from functools import cache

from dlpemu.regmaps.chipmap import ChipMap
from dlpemu.regmaps.figures import figure
from dlpemu.regmaps.looks import Looks
from dlpemu.regmaps.provenance import Assumption, Source, documented

DEVICE_ID = 0x68000D60  # 60 0D 00 68 on the wire, as a public DLPC3438 host expects
RAILS = ("VDD", "VOFFSET", "VBIAS", "VRESET")  # in the order in which they rise
ORDER = "DLPA3000 data sheet, 7.3.3.2.1"

_SUPPLIED = documented("DLPA3000 data sheet, 6.5")
_FIGURES = {
    "vdd": figure("1.8 V", "what the DLPA3000 supplies", _SUPPLIED),
    "voffset": figure("10 V", "what the DLPA3000 supplies", _SUPPLIED),
    "vbias": figure("18 V", "what the DLPA3000 supplies", _SUPPLIED),
    "vreset": figure("-14 V", "what the DLPA3000 supplies", _SUPPLIED),
    "up": figure("86 %", "of that, a rail is up", Source("assumed", "the DLPA3000's power good level")),
    "absent": figure("10 %", "and under this it is absent"),
    "fault_aftermath": figure("50 ms", "a power-down that a fault began goes on for this long after it is cleared"),
}
_ASSUMPTIONS = {
    "ratings": Assumption("The DLP3010's own ratings were not found, so no voltage or temperature is checked."),
    "order": Assumption(
        "No rail may be up while one that the DLPA3000 raises before it is absent, and the mirrors must be parked "
        "before a rail goes.",
        "thresholds",
    ),
}


@cache
def chip_map() -> ChipMap:
    looks = Looks(card=("PARK", *RAILS), lanes=("state",), is_dmd=True)
    return ChipMap("DLP3010", assumptions=_ASSUMPTIONS, figures=_FIGURES, looks=looks)
