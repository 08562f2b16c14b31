"""DLP5532-Q1 ratings. Source: its data sheet, sections 6.1, 6.2, 6.4, 6.5 and 7.5. It has no host registers."""

from functools import cache

from dlpemu.regmaps.chipmap import ChipMap
from dlpemu.regmaps.figures import figure
from dlpemu.regmaps.looks import OVERHEAT, Looks
from dlpemu.regmaps.provenance import Assumption, documented

DATA_SHEET = "DLP5532-Q1 data sheet"
DEVICE_ID = 0x600D0097
RAILS = ("VDD", "VDDI", "VOFFSET", "VBIAS", "VRESET")
DELTAS = (("VDDI", "VDD"), ("VBIAS", "VOFFSET"), ("VBIAS", "VRESET"))
ARRAY_CELSIUS = (-40.0, 105.0)

_RATING, _RECOMMENDED = documented(f"{DATA_SHEET}, 6.1"), documented(f"{DATA_SHEET}, 6.4")
_VOLTS = {  # the absolute maximum rating and the recommended range, from the lowest up
    "vdd": (-0.5, 1.7, 1.95, 2.3),
    "vddi": (-0.5, 1.7, 1.95, 2.3),
    "voffset": (-0.5, 8.25, 8.75, 8.75),
    "vbias": (-0.5, 15.5, 16.5, 17.0),
    "vreset": (-11.0, -10.5, -9.5, 0.5),
}
_ENDS = {"lowest": _RATING, "least": _RECOMMENDED, "most": _RECOMMENDED, "highest": _RATING}
_FIGURES = {
    **{
        f"{rail}_{end}": figure(f"{volts} V", "absolute maximum" if source is _RATING else "recommended", source)
        for rail, row in _VOLTS.items()
        for (end, source), volts in zip(_ENDS.items(), row, strict=True)
    },
    "fault_aftermath": figure("2 ms", "a power-down that a fault began goes on for this long after it is cleared"),
    "vddi_to_vdd": figure("0.3 V", "the most between them", _RATING),
    "vbias_to_voffset": figure("8.75 V", "the most between them", _RATING),
    "vbias_to_vreset": figure("28 V", "the most between them", _RATING),
    "array_lowest": figure(f"{ARRAY_CELSIUS[0]} °C", "while the mirrors run", _RATING),
    "array_highest": figure(f"{ARRAY_CELSIUS[1]} °C", "while the mirrors run", _RATING),
    "storage_lowest": figure("-40 °C", "while they do not", documented(f"{DATA_SHEET}, 6.2")),
    "storage_highest": figure("125 °C", "while they do not", documented(f"{DATA_SHEET}, 6.2")),
    "applied": figure("0.5 V", "a mirror rail counts as applied beyond this"),
    "discharged": figure("4 V", "a mirror rail is down within this of ground", documented(f"{DATA_SHEET}, 9.2")),
    "thermal_resistance": figure("1.1 °C", "array over ceramic, for each watt", documented(f"{DATA_SHEET}, 6.5")),
    "watts_per_lumen": figure(0.00293, "of the light that the array absorbs", documented(f"{DATA_SHEET}, 7.5")),
}

_ASSUMPTIONS = {
    "id": Assumption(
        "The device ID is 600D0097h, that of the DLP5530A-Q1: TI's list has no DLP5532-Q1.", "device_id in a board file"
    ),
    "park": Assumption("The PARK pin stands for the park command on the low-speed interface, which is not modelled."),
    "unparked": Assumption(
        "Losing power before the mirrors are parked is a violation. The data sheet says only that the TPS99000-Q1 "
        "takes the rails down after parking."
    ),
    "applied": Assumption(
        "At power-up, a mirror voltage counts as applied once it is 0.5 V from ground.", "thresholds.applied"
    ),
    "storage": Assumption("A parked DMD counts as not operating, so the storage range applies although it has power."),
    "heat": Assumption(
        "The DMD dissipates the 0.4 W of TI's sample calculation, and the array follows the ceramic at once. "
        "The screen lumens of that calculation are `lumens` times `brightness`.",
        "electrical_watts in a board file",
    ),
}
_LOOKS = Looks(
    card=("PARK", "VDD", "VOFFSET", "VBIAS", "VRESET"),
    bench=("temperature",),
    lanes=("state",),
    shortcuts=OVERHEAT,
    works_with=("tps99000", "tmp411"),
    is_dmd=True,
)


@cache
def chip_map() -> ChipMap:
    return ChipMap("DLP5532-Q1", assumptions=_ASSUMPTIONS, figures=_FIGURES, looks=_LOOKS)
