"""What TI's flash image would state. Its format is not public, so the board file says it instead."""

from dataclasses import dataclass, field
from functools import partial

from dlpemu.common.errors import DlpemuError
from dlpemu.emulator.core.firmware.batches import Batch, read_batches
from dlpemu.regmaps import dlp3010, flash
from dlpemu.regmaps.dlpc343x import I2C_ADDRESSES, LONG_STATUS, SHORT_STATUS
from dlpemu.regmaps.dlpc343x.commands import COMMANDS, PARTS

DEFAULT_BATCHES: dict[int, Batch] = {0: [("source", {"source": "SPLASH"})]}
_read_batches = partial(read_batches, "batch file", COMMANDS, DEFAULT_BATCHES)
_VERSION = {"count": 3, "limits": (0, 0xFF)}


@dataclass(frozen=True)
class Dlpc343xOptions:
    part: str = field(default=PARTS[0], metadata={"choices": PARTS})
    address: int = I2C_ADDRESSES[0]
    communication_status_bytes: int = LONG_STATUS
    expected_dmd: int = dlp3010.DEVICE_ID
    expected_pmic: int = field(default=0xD3, metadata={"limits": (0, 0xFF)})
    batch_files: dict[int, Batch] = field(default_factory=DEFAULT_BATCHES.copy, metadata={"parse": _read_batches})
    splash_screens: int = field(default=4, metadata={"limits": (1, 255)})
    looks: int = field(default=4, metadata={"limits": (1, 255)})
    led_ovp: bool = False  # whether an open LED trips the DLPA3000's over-voltage protection
    thermistor_volts: tuple[float, ...] = field(default=(0.5, 1.5), metadata={"unit": "V", "count": 2})
    thermistor_celsius: tuple[float, ...] = field(default=(25.0, 125.0), metadata={"unit": "°C", "count": 2})
    image_size: int = field(default=0, metadata={"limits": (0, flash.SIZE)})  # a shorter update does not boot
    version: tuple[int, ...] = field(default=(0, 0, 0), metadata=_VERSION)
    flash_version: tuple[int, ...] = field(default=(0, 0, 0), metadata=_VERSION)

    def __post_init__(self) -> None:
        if self.address not in I2C_ADDRESSES:
            raise DlpemuError(f"the address of a {self.part} is 0x1B or 0x1D, not 0x{self.address:02X}")
        if self.communication_status_bytes not in (LONG_STATUS, SHORT_STATUS):
            raise DlpemuError(f"communication_status_bytes is 6 or 2, not {self.communication_status_bytes}")
        if self.thermistor_volts[0] == self.thermistor_volts[1]:
            raise DlpemuError("thermistor_volts takes two different voltages")
