"""What TI's flash image would state. Its format is not public, so the board file says it instead."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

from dlpemu.emulator.core.firmware.batches import Batch, read_batches
from dlpemu.regmaps import adc, dlp5532
from dlpemu.regmaps.dlpc230.commands import BATCH_ONLY, COMMANDS, PRODUCTS
from dlpemu.regmaps.dlpc230.layouts import ADC_SLOTS, PATTERNS, PORTS, STARTUP_TESTS, TESTS

_INPUTS = [(port, *size) for port in reversed(PORTS) for size in ((1152, 576), (1152, 1152), (576, 288))]
DEFAULT_BATCHES: dict[int, Batch] = dict(
    enumerate(
        [
            [],
            *([("external_source", {"port": port, "width": w, "height": h})] for port, w, h in _INPUTS),
            *([("test_pattern", {"pattern": pattern})] for pattern in PATTERNS),
            [("splash", {"index": 0})],
        ]
    )
)
# A slot is a channel, and after the colon the LED that is lit while it is sampled.
_SLOTS = (
    *(f"{channel}:{colour}" for colour in "RGB" for channel in ("LS_SENSE", "TIA1")),
    *("ADC_IN5", "ADC_IN6", "ADC_IN7", "VBIAS", "VOFFSET", "VRESET", "VMAIN", "DIE_TEMP1"),
)
_ALL_SLOTS = tuple(f"{channel}{colour}" for channel in adc.NAMES for colour in ("", ":R", ":G", ":B"))


_read_batches = partial(read_batches, "batch set", (*COMMANDS, *BATCH_ONLY), DEFAULT_BATCHES)


def _count(default: int) -> Any:
    return field(default=default, metadata={"limits": (1, 255)})


def _one_of(*choices: str) -> Any:
    return field(default=choices[0], metadata={"choices": choices})


@dataclass(frozen=True)
class Dlpc230Options:
    product: str = _one_of(*PRODUCTS)
    start_mode: str = _one_of("STANDBY", "DISPLAY")
    startup_tests: tuple[str, ...] = field(default=STARTUP_TESTS, metadata={"choices": TESTS})
    expected_dmd: int = dlp5532.DEVICE_ID
    batch_sets: dict[int, Batch] = field(default_factory=DEFAULT_BATCHES.copy, metadata={"parse": _read_batches})
    system_modes: int = _count(4)
    bins: int = _count(12)
    degamma_tables: int = _count(2)
    adc_slots: tuple[str, ...] = field(default=_SLOTS, metadata={"choices": _ALL_SLOTS, "most": ADC_SLOTS})
    alternate_source: str = _one_of("SPLASH", "TEST_PATTERN")
    auto_recovery: bool = True
    checksum_action: str = _one_of("log", "alternate", "shut_down")
    photodiode_frames: int = _count(3)
    park_celsius: tuple[float, ...] = field(
        default=dlp5532.ARRAY_CELSIUS, metadata={"unit": "°C", "count": 2, "rising": True}
    )
    diagnostic_checksum: bool = False
    version: tuple[int, ...] = field(default=(0, 0, 0), metadata={"count": 3, "limits": (0, 255)})
