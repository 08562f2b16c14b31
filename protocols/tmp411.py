"""TMP411 framing: a pointer byte, then data. Some registers are written through another pointer."""

from dlpemu.protocols.access import I2cTransport, RegisterAccess
from dlpemu.protocols.decoding import Decoder
from dlpemu.regmaps.chipmap import ChipMap
from dlpemu.regmaps.registers import Register, RegisterMap
from dlpemu.regmaps.tmp411 import ADDRESS


def pointers(registers: RegisterMap) -> dict[int, Register]:
    return registers.by_address | {r.write_address: r for r in registers if r.write_address is not None}


class Tmp411Access(RegisterAccess):
    def __init__(self, i2c: I2cTransport, chip_map: ChipMap, name: str = "tmp411", address: int = ADDRESS) -> None:
        super().__init__(chip_map, name)
        self._i2c, self._address = i2c, address

    def read_register(self, address: int) -> int:
        return self._i2c.write_read(self._address, bytes([address]), 1)[0]

    def write_register(self, address: int, value: int) -> None:
        register = self.map.registers.by_address.get(address)
        self._i2c.write_read(self._address, bytes([(register and register.write_address) or address, value]), 0)


class FrameDecoder(Decoder):
    def decode(self, port: str, sent: bytes, received: bytes) -> str:
        register = pointers(self.map.registers).get(sent[0]) if sent else None
        if register is None:
            return super().decode(port, sent, received)
        data = sent[1:] or received
        return f"{'write' if sent[1:] else 'read'} {self.register(register.address, data[0] if data else None)}"
