"""DLP5532-Q1 ratings. Source: its data sheet, sections 6.1, 6.4, 6.5 and 7.5. It has no host registers."""

from functools import cache

from dlpemu.regmaps.chipmap import ChipMap
from dlpemu.regmaps.provenance import Assumption

DATA_SHEET = "DLP5532-Q1 data sheet"
DEVICE_ID = 0x600D0097
ABSOLUTE_MAXIMUM = {
    "VDD": (-0.5, 2.3),
    "VDDI": (-0.5, 2.3),
    "VOFFSET": (-0.5, 8.75),
    "VBIAS": (-0.5, 17.0),
    "VRESET": (-11.0, 0.5),
}
RECOMMENDED = {
    "VDD": (1.7, 1.95),
    "VDDI": (1.7, 1.95),
    "VOFFSET": (8.25, 8.75),
    "VBIAS": (15.5, 16.5),
    "VRESET": (-10.5, -9.5),
}
DELTAS = {("VDDI", "VDD"): 0.3, ("VBIAS", "VOFFSET"): 8.75, ("VBIAS", "VRESET"): 28.0}
ARRAY_CELSIUS = (-40.0, 105.0)
CELSIUS_PER_WATT, WATTS_PER_LUMEN = 1.1, 0.00293

_ASSUMPTIONS = {
    "id": Assumption(
        "The device ID is 600D0097h, that of the DLP5530A-Q1: TI's list has no DLP5532-Q1.", "device_id in a board file"
    ),
    "park": Assumption("The PARK pin stands for the park command on the low-speed interface, which is not modelled."),
    "heat": Assumption(
        "The DMD dissipates the 0.4 W of TI's sample calculation, and the array follows the ceramic at once.",
        "electrical_watts in a board file",
    ),
}


@cache
def chip_map() -> ChipMap:
    return ChipMap("DLP5532-Q1", assumptions=_ASSUMPTIONS)
