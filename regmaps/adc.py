"""The TPS9900x-Q1's 32 ADC channels. Source: the TPS99002S-Q1 data sheet, Table 6-2 and section 5.7.

The TPS99000-Q1's channels 8 to 10 are from its own data sheet, DLPS039F.
"""

from functools import cache
from typing import NamedTuple

from dlpemu.common.errors import choose
from dlpemu.common.values import Value, parse_integer, to_integer
from dlpemu.regmaps.layout import numbered

FULL_SCALE = 1.6  # volts
CODES = 4096
LOWEST_VALID = 256
SAMPLE_NS, CONVERSION_NS = 5_200, 102_400
# What the DLPC230-Q1 reports to its host with each result (DLPU041G).
ERRORS = numbered(
    "NONE", "SATURATED", "UNDERFLOW", "TIMING", "PREVIOUS_MISMATCH", "PREVIOUS_PARITY", "PREVIOUS_STOP_BIT", "MISMATCH"
) | {"PARITY": 8}


class Channel(NamedTuple):
    number: int
    name: str
    gain: float
    offset: float = 0.0  # volts, added after the gain

    def code(self, volts: float) -> int:
        """What the converter would give if it had no limits."""
        return round((volts * self.gain + self.offset) / FULL_SCALE * CODES)

    def volts(self, code: int) -> float:
        return (code * FULL_SCALE / CODES - self.offset) / self.gain


_TABLE: list[tuple[str, float] | tuple[str, float, float]] = [
    ("LS_SENSE", 24),  # or 12 or 9, by SENSE_GAIN
    *((f"ADC_IN{n}", 1.0) for n in range(1, 8)),
    ("VBIAS", 0.055),
    ("VOFFSET", 0.1),
    ("VRESET", -0.19, -2.0),
    ("VMAIN", 0.559),
    ("DVDD", 0.333),
    ("V1P1V", 0.699),
    ("V1P8V", 0.429),
    ("V3P3V", 0.235),
    ("VLDOT_M8", 1.0, 8.4),
    ("ADC_VREF", 0.5),
    ("DRVR_PWR", 0.217),
    *((name, 0.5) for name in ("DIE_TEMP1", "DIE_TEMP2", "ILIM_DAC", "PHOTO_DAC", "OVERBRIGHT_DAC")),
    *((name, 0.5) for name in ("TIA1", "TIA1_FILTERED", "TIA2", "TIA2_FILTERED")),
    *((name, 1.0) for name in ("UNUSED", "BANDGAP", "TIA1_MONITOR", "TIA2_MONITOR")),
]
_TPS99000 = {"VBIAS": (0.0621, 0.0), "VOFFSET": (0.117, 0.0), "VRESET": (-0.190, -1.1935)}
NAMES = tuple(row[0] for row in _TABLE)


@cache
def channels(part: str, sense_gain: float = 24) -> tuple[Channel, ...]:
    own = {"LS_SENSE": (sense_gain, 0.0)} | (_TPS99000 if part == "TPS99000-Q1" else {})
    return tuple(Channel(number, row[0], *own.get(row[0], row[1:])) for number, row in enumerate(_TABLE))


def channel_number(channel: Value) -> int:
    """A channel by its number or its name."""
    if to_integer(channel) is None:
        return NAMES.index(choose("ADC channel", str(channel), NAMES))
    return parse_integer(channel, "an ADC channel", 0, len(NAMES) - 1)
