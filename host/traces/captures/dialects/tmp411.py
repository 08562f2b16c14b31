"""The TMP411's dialect: a difference goes by the register that the pointer names."""

from collections.abc import Iterator

from dlpemu.host.traces.captures.dialects.base import EARLIER, Dialect, Mismatch
from dlpemu.protocols.decoding import RegisterFrame


class Tmp411(Dialect):
    def compare(self, request: bytes, recorded: bytes, actual: bytes) -> Iterator[Mismatch]:
        asked = self.parser.request(request)
        for found in super().compare(request, recorded, actual):
            if isinstance(asked, RegisterFrame):
                yield Mismatch(self.map.registers.by_address[asked.accesses[0].address].name, found.byte, EARLIER)
            else:
                yield found


DIALECT = Tmp411
