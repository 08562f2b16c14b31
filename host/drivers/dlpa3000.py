"""A DLPA3000 driver."""

from dlpemu.common.errors import DlpemuError
from dlpemu.common.files import Overlays
from dlpemu.host.drivers.transport import delay, map_for
from dlpemu.protocols.access import SpiTransport
from dlpemu.protocols.dlpa3000 import Dlpa3000Access
from dlpemu.regmaps.dlpa3000 import EEPROM_REGISTERS, PASSWORD, STATUS_REGISTERS

_PROGRAM_SECONDS = 0.3  # the data sheet asks for more than 250 ms


class Dlpa3000(Dlpa3000Access):
    """read(), write() and quantity() take the data sheet's field names."""

    def __init__(self, spi: SpiTransport, *, overlay: Overlays = None) -> None:
        super().__init__(spi, map_for(spi, "dlpa3000", overlay))

    def faults(self) -> list[str]:
        """The flags that are set in the fault tree, from the top down."""
        flags = [flag for register in STATUS_REGISTERS for flag in self.flags(register)]
        if not self.answered:
            raise DlpemuError("the DLPA3000 does not answer: it is off")
        return flags

    def read_eeprom(self) -> bytes:
        return bytes(map(self.read, EEPROM_REGISTERS))

    def program_eeprom(self, data: bytes) -> None:
        """Store the six user bytes for good, and lock them again."""
        if len(data) != len(EEPROM_REGISTERS):
            raise DlpemuError(f"the EEPROM holds {len(EEPROM_REGISTERS)} bytes, not {len(data)}")
        for byte in PASSWORD:
            self.write("USER_PASSWORD", byte)
        if self.read("USER_PASSWORD") != 1 or self.read("PROTECT_USER_REG"):
            raise DlpemuError("the EEPROM did not unlock: the chip is off, or PROTECT_USER_REG is set")
        for name, byte in zip(EEPROM_REGISTERS, data, strict=True):
            self.write(name, byte)
        self.write("EEPROM_PROGRAM", 1)
        delay(self._spi, _PROGRAM_SECONDS)
        self.write("EEPROM_PROGRAM", 0)
        self.write("USER_PASSWORD", 0)
