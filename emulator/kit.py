"""What a chip of your own is made from. These names are public; docs/own-chips.md shows their use."""

from dlpemu.common.values import MS, SECOND, US
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.i2c import I2cTarget
from dlpemu.emulator.core.spi import SpiDevice
from dlpemu.regmaps.chipmap import ChipMap
from dlpemu.regmaps.layout import Field, reserved
from dlpemu.regmaps.registers import Register, RegisterMap

__all__ = [
    "MS",
    "SECOND",
    "US",
    "Chip",
    "ChipMap",
    "Field",
    "I2cTarget",
    "Register",
    "RegisterMap",
    "SpiDevice",
    "reserved",
]
