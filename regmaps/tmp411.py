"""TMP411 temperature sensor. Source: TI data sheets SBOS383C and SBOS527G.

Reset values that were not read there are from a public register dump of a real TMP411A.
"""

from functools import cache, partial
from typing import Any

from dlpemu.regmaps.chipmap import ChipMap
from dlpemu.regmaps.figures import figure
from dlpemu.regmaps.layout import Field, lookup, reserved
from dlpemu.regmaps.looks import Looks
from dlpemu.regmaps.provenance import Assumption, documented, in_part, observed
from dlpemu.regmaps.registers import READ_ONLY, WRITE_ONLY, Register, RegisterMap

DATA_SHEET = "TMP411 data sheet"
ADDRESS = 0x4C
EXTENDED_OFFSET = 64
VARIANTS = {"A": (0x4C, 0x12), "B": (0x4D, 0x13), "C": (0x4E, 0x10)}  # bus address, device ID

_DOCUMENTED, _DUMP = documented(DATA_SHEET), observed("a dump of a real chip")
_EXTREME = in_part(_DUMP, "the reset value is assumed")
_register = partial(Register, source=_DOCUMENTED)
_dumped = partial(Register, source=_DUMP)


def _byte(address: int, name: str, docs: str = "", **details: Any) -> Register:
    return _register(address, name, Field(name, 8, docs), **details)


def _temperature(name: str, high: int, low: int, reset: int = 0, **details: Any) -> list[Register]:
    """One 12-bit value in sixteenths of a degree, over two registers."""
    docs = "sixteenths of a °C; 64 °C more with RANGE set"
    low_details = {key: value for key, value in details.items() if key != "write_address"}
    return [
        _register(high, f"{name}_MSB", Field(name, 8, docs, lsb=4), reset=reset >> 8, **details),
        _register(low, f"{name}_LSB", Field(name, 4, docs), reserved(4), reset=reset & 0xFF, **low_details),
    ]


_STATUS = ("BUSY", "LHIGH", "LLOW", "RHIGH", "RLOW", "OPEN", "RTHRM", "LTHRM")
_REGISTERS = [
    *_temperature("LOCAL", 0x00, 0x15, access=READ_ONLY),
    *_temperature("REMOTE", 0x01, 0x10, access=READ_ONLY),
    _register(0x02, "STATUS", *map(Field, _STATUS), access=READ_ONLY),
    _dumped(
        0x03,
        "CONFIGURATION",
        Field("MASK", 1, "masks ALERT"),
        Field("SD", 1, "shutdown"),
        Field("AL_TH", 1, "the ALERT pin acts as THERM2"),
        reserved(2),
        Field("RANGE", 1, "−64 to 191 °C instead of 0 to 127"),
        reserved(2),
        write_address=0x09,
    ),
    _dumped(
        0x04,
        "CONVERSION_RATE",
        reserved(4),
        Field(
            "CONVERSION_RATE", 4, "time between updates", scale=lookup("s", [0.125 * 2 ** (7 - n) for n in range(8)])
        ),
        reset=0x08,
        write_address=0x0A,
    ),
    *_temperature("LOCAL_HIGH", 0x05, 0x16, 0x5500, write_address=0x0B),
    *_temperature("LOCAL_LOW", 0x06, 0x17, write_address=0x0C),
    *_temperature("REMOTE_HIGH", 0x07, 0x13, 0x5500, write_address=0x0D, source=_DUMP),
    *_temperature("REMOTE_LOW", 0x08, 0x14, write_address=0x0E, source=_DUMP),
    _byte(0x0F, "ONE_SHOT", "any write converts once, in shutdown", reset=0xFF, access=WRITE_ONLY),
    _register(0x18, "N_FACTOR", Field("N_FACTOR", 8, "ideality is 1.008 × 300 / (300 − N)", signed=True)),
    _byte(0x19, "REMOTE_THERM", reset=0x55, source=_DUMP),
    _register(0x1A, "RESOLUTION", reserved(6), Field("RES", 2, "local channel: 9 to 12 bits"), reset=0x1C),
    _byte(0x20, "LOCAL_THERM", reset=0x55, source=_DUMP),
    _byte(0x21, "THERM_HYSTERESIS", "°C", reset=0x0A),
    _dumped(0x22, "CONSECUTIVE_ALERT", Field("TO_EN"), reserved(3), Field("C", 3), reserved(1), reset=0x81),
    *_temperature("LOCAL_MIN", 0x30, 0x31, 0xFFF0, source=_EXTREME),
    *_temperature("LOCAL_MAX", 0x32, 0x33, source=_EXTREME),
    *_temperature("REMOTE_MIN", 0x34, 0x35, 0xFFF0, source=_EXTREME),
    *_temperature("REMOTE_MAX", 0x36, 0x37, source=_EXTREME),
    *(_byte(at, f"UNUSED_{at:02X}", access=READ_ONLY, source=_DUMP) for at in (0x11, 0x12, 0x24, 0x25, 0x26)),
    _byte(0xFC, "SOFTWARE_RESET", "any write resets", reset=0xFF, access=WRITE_ONLY),
    _byte(0xFE, "MANUFACTURER_ID", reset=0x55, access=READ_ONLY, source=_DUMP),
    _byte(0xFF, "DEVICE_ID", reset=0x12, access=READ_ONLY, source=_DUMP),
]

_FIGURES = {
    "lowest_reset": figure(0xFFF, "the 12-bit code that the minimum registers start from", allowed=(0, 0xFFF)),
    "highest_reset": figure(0, "and the maximum registers", allowed=(0, 0xFFF)),
    "remote_conversion": figure("100 ms", "of the diode", allowed=(1e-3, 10)),
    "local_conversion": figure("12.5 ms", "at 9 bits; each further bit doubles it", _DOCUMENTED),
    "lowest_temperature": figure("-55 °C", "absolute maximum of the sensor itself", _DOCUMENTED),
    "highest_temperature": figure("127 °C", "absolute maximum of the sensor itself", _DOCUMENTED),
}

_ASSUMPTIONS = {
    "timing": Assumption(
        "A remote conversion takes 100 ms, and rate codes from 8 act as 7. The board starts with one conversion done.",
        "times.remote_conversion",
    ),
    "diode": Assumption("An open diode leaves the last remote reading in place, as a sister part's data sheet says."),
    "timeout": Assumption("22h resets to the 81h that real chips read, not the 01h of the data sheet.", "resets"),
    "limits": Assumption(
        "A DLPC230-Q1 looks for variants A, B and C, selects the extended range, "
        "and sets the high and THERM limits of both channels to the temperature at which it parks."
    ),
    "unlisted": Assumption(
        "A pointer that is not listed is not acknowledged. The extremes reset to FFF0h and 0.",
        "thresholds.lowest_reset, thresholds.highest_reset",
    ),
}


@cache
def chip_map() -> ChipMap:
    return ChipMap(
        "TMP411",
        RegisterMap(_REGISTERS, size=256),
        assumptions=_ASSUMPTIONS,
        figures=_FIGURES,
        error_reads=("STATUS",),
        looks=Looks(card=("diode", "ALERT", "THERM")),
    )
