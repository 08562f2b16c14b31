"""SPI NOR flash framing: an op-code, then for most commands a 3-byte address."""

from dataclasses import dataclass

from dlpemu.common.errors import DlpemuError
from dlpemu.common.values import show_bytes
from dlpemu.protocols.access import RegisterAccess, SpiTransport
from dlpemu.protocols.decoding import Access, Call, Decoded, Parser, RegisterFrame, Request, Write
from dlpemu.regmaps.chipmap import ChipMap
from dlpemu.regmaps.commands import Command
from dlpemu.regmaps.flash import DUMMY_BYTES, ERASES, SIZE

PROGRAMS = ("page_program", "quad_program")
ADDRESSED = {*DUMMY_BYTES, *PROGRAMS, *(name for name, (size, _) in ERASES.items() if size < SIZE)}
HEADER = 4
# The byte of its frame at which the flash begins to answer each command that it answers.
ANSWERS_AT = {
    **{name: HEADER + dummies for name, dummies in DUMMY_BYTES.items()},
    **dict.fromkeys(("read_manufacturer_id", "release_power_down"), HEADER),
    **dict.fromkeys(("read_id", "read_id_9e", "read_status", "read_flag_status"), 1),
    **dict.fromkeys(("read_configuration", "read_volatile_configuration", "read_security"), 1),
}
WRITES_A_REGISTER = ("write_status", "write_volatile_configuration")


class FlashAccess(RegisterAccess):
    def __init__(self, spi: SpiTransport, chip_map: ChipMap, name: str = "flash") -> None:
        super().__init__(chip_map, name)
        self._spi = spi

    def send(self, command: str, address: int | None = None, data: bytes = b"") -> bytes:
        """Send a command, and return what came back during `data`."""
        header = bytes([self.map.commands[command].opcode]) + (b"" if address is None else address.to_bytes(3))
        return self._spi.transfer(header + data)[len(header) :]

    def read_register(self, address: int) -> int:
        if address not in self.map.registers.by_address:  # any other op-code might erase something
            raise DlpemuError(f"{self.name} has no register that op-code 0x{address:02X} reads; use xfer")
        return self._spi.transfer(bytes((address, 0)))[1]

    def write_register(self, address: int, value: int) -> None:
        register = self.map.registers.by_address.get(address)
        if register is None or register.write_address is None:
            raise DlpemuError(f"{self.name} has no writable register at 0x{address:02X}; use xfer")
        self.send("write_enable")
        self._spi.transfer(bytes((register.write_address, value)))


@dataclass(frozen=True, kw_only=True)
class FlashFrame(Decoded):
    command: Command

    def words(self) -> str:
        name, sent = self.command.name, self.sent
        if name in ADDRESSED and len(sent) >= HEADER:
            length = len(sent) - HEADER - DUMMY_BYTES.get(name, 0)
            text = f"{name} 0x{sent[1:HEADER].hex().upper()}"
            return f"{text}, {length} bytes" if length > 0 else text
        data = self.received[ANSWERS_AT[name] :] if name in ANSWERS_AT and name not in ADDRESSED else sent[1:]
        return f"{name} {show_bytes(data, 16)}".rstrip()

    @property
    def kind(self) -> str:
        return self.command.name


class FlashParser(Parser):
    def __init__(self, chip_map: ChipMap) -> None:
        super().__init__(chip_map)
        self._written_by = {register.write_address: register.address for register in chip_map.registers}

    def parse(self, port: str, sent: bytes, received: bytes) -> Decoded:
        command = self.map.by_opcode.get(sent[0]) if sent else None
        if command is None:
            return super().parse(port, sent, received)
        requests: tuple[Request, ...] = (Call(command, sent[1:]),)
        if sent[0] in self._written_by and sent[1:]:
            requests += (Write(self._written_by[sent[0]], sent[1]),)
        if sent[0] in self.map.registers.by_address and len(received) > 1:
            read = Access(sent[0], received[1], 1)
            return RegisterFrame(
                map=self.map, sent=sent, received=received, requests=requests, is_write=False, accesses=(read,)
            )
        is_whole = len(sent) >= _least_length(command.name)
        return FlashFrame(
            map=self.map, sent=sent, received=received, requests=requests, is_whole=is_whole, command=command
        )


def _least_length(name: str) -> int:
    if name == "release_power_down":  # which answers only if the host goes on clocking
        return 1
    header = HEADER + DUMMY_BYTES.get(name, 0) if name in ADDRESSED else 1
    return header + (name in ANSWERS_AT or name in PROGRAMS)


PARSER = FlashParser
