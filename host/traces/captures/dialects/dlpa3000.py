"""The DLPA3000's dialect: it drives only the data bytes of a read."""

from collections.abc import Iterator

from dlpemu.host.traces.captures.dialects.base import Mismatch, RegisterDialect
from dlpemu.protocols.decoding import RegisterFrame


class Dlpa3000(RegisterDialect):
    IDLE_KEY = "thresholds.idle_miso"

    def fits(self, mosi: bytes, miso: bytes) -> bool:
        frame = self.parser.request(mosi)
        known = self.map.registers.by_address
        return isinstance(frame, RegisterFrame) and all(access.address in known for access in frame.accesses)

    def is_answered(self, request: bytes) -> bool:
        frame = self.parser.request(request)
        return isinstance(frame, RegisterFrame) and not frame.is_write

    def compare(self, request: bytes, recorded: bytes, actual: bytes) -> Iterator[Mismatch]:
        frame = self.parser.request(request)
        if isinstance(frame, RegisterFrame) and not frame.is_write:
            for address, _, at in frame.accesses:
                if at < len(recorded) and recorded[at] != actual[at]:
                    yield self.mismatch(address, at, recorded[at], actual[at])


DIALECT = Dlpa3000
