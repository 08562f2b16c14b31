"""DLPA3000 SPI framing. Source: TI data sheet ZHCSE87, section 7.3.7.1 (documented).

A command byte, then data bytes. The address rises by one after each, and wraps from 0x7F to 0x00.
"""

from dlpemu.protocols.access import UNDRIVEN, RegisterAccess, SpiTransport
from dlpemu.protocols.decoding import Access, Decoded, Malformed, Parser, RegisterFrame, Write
from dlpemu.regmaps.chipmap import ChipMap
from dlpemu.regmaps.layout import Field, Layout

COMMAND = Layout(Field("write"), Field("address", 7))
WRITE = COMMAND.join({"write": 1})
ADDRESS = COMMAND.slots["address"][1]
# By the command that one data byte obeys: the command for the byte after it.
NEXT_COMMAND = bytes((command & WRITE) | ((command + 1) & ADDRESS) for command in range(256))


class Dlpa3000Access(RegisterAccess):
    def __init__(self, spi: SpiTransport, chip_map: ChipMap, name: str = "dlpa3000") -> None:
        super().__init__(chip_map, name)
        self._spi = spi

    def read_register(self, address: int) -> int:
        return self._frame(address, 0)[1]

    def write_register(self, address: int, value: int) -> None:
        self._frame(WRITE | address, value)

    def write_registers(self, values: dict[int, int]) -> None:
        # One burst where it can be, so that a 10-bit current is never left half written.
        first = min(values)
        if list(values) == list(range(first, first + len(values))):
            self._frame(WRITE | first, *values.values())
        else:
            super().write_registers(values)

    def _frame(self, *mosi: int) -> bytes:
        miso = self._spi.transfer(bytes(mosi))
        self.answered = miso[0] != UNDRIVEN
        return miso


class Dlpa3000Parser(Parser):
    def parse(self, port: str, sent: bytes, received: bytes) -> Decoded:
        if len(sent) < 2:
            return Malformed(map=self.map, sent=sent, received=received, flaw="no data byte")
        command, accesses = sent[0], []
        is_write = bool(command & WRITE)
        is_unanswered = set(received) == {UNDRIVEN}  # in a capture, MISO may rest high under the command byte
        data = sent if is_write else b"" if is_unanswered else received
        for at in range(1, len(sent)):
            accesses.append(Access(command & ADDRESS, data[at] if at < len(data) else None, at))
            command = NEXT_COMMAND[command]
        return RegisterFrame(
            map=self.map,
            sent=sent,
            received=received,
            requests=tuple(Write(address, sent[at]) for address, _, at in accesses) if is_write else (),
            is_write=is_write,
            accesses=tuple(accesses),
            is_unanswered=is_unanswered,
        )


PARSER = Dlpa3000Parser
