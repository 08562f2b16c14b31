"""The DLPA3000's dialect: it drives only the data bytes of a read."""

from collections.abc import Iterator

from dlpemu.host.traces.captures.dialects.base import Mismatch, RegisterDialect
from dlpemu.protocols.decoding import RegisterFrame


class Dlpa3000(RegisterDialect):
    IDLE_KEY = "thresholds.idle_miso"

    def compare(self, request: bytes, recorded: bytes, actual: bytes) -> Iterator[Mismatch]:
        frame = self.parser.request(request)
        if isinstance(frame, RegisterFrame) and not frame.is_write:
            for address, _, at in frame.accesses:
                if at < len(recorded) and recorded[at] != actual[at]:
                    yield self.mismatch(address, at, recorded[at], actual[at])


DIALECT = Dlpa3000
