"""TMP411 framing: a pointer byte, then data. Some registers are written through another pointer."""

from dlpemu.protocols.access import I2cTransport, RegisterAccess
from dlpemu.protocols.decoding import Access, Decoded, Parser, RegisterFrame, Write
from dlpemu.regmaps.chipmap import ChipMap
from dlpemu.regmaps.registers import Register, RegisterMap
from dlpemu.regmaps.tmp411 import ADDRESS


def pointers(registers: RegisterMap) -> dict[int, Register]:
    return registers.by_address | {r.write_address: r for r in registers if r.write_address is not None}


class Tmp411Access(RegisterAccess):
    def __init__(self, i2c: I2cTransport, chip_map: ChipMap, name: str = "tmp411", address: int = ADDRESS) -> None:
        super().__init__(chip_map, name)
        self._i2c = i2c
        self._address = address

    def read_register(self, address: int) -> int:
        return self._i2c.write_read(self._address, bytes([address]), 1)[0]

    def write_register(self, address: int, value: int) -> None:
        register = self.map.registers.by_address.get(address)
        self._i2c.write_read(self._address, bytes([(register and register.write_address) or address, value]), 0)


class Tmp411Parser(Parser):
    def __init__(self, chip_map: ChipMap) -> None:
        super().__init__(chip_map)
        self._pointers = pointers(chip_map.registers)

    def parse(self, port: str, sent: bytes, received: bytes) -> Decoded:
        register = self._pointers.get(sent[0]) if sent else None
        if register is None:
            return super().parse(port, sent, received)
        is_write, data = len(sent) > 1, sent[1:] or received
        is_stored = is_write and register.write_address in (None, sent[0])
        return RegisterFrame(
            map=self.map,
            sent=sent,
            received=received,
            requests=(Write(register.address, sent[1]),) if is_stored else (),
            is_write=is_write,
            accesses=(Access(register.address, data[0] if data else None),),
        )


PARSER = Tmp411Parser
