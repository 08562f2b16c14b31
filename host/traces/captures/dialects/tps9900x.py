"""The TPS9900x-Q1's dialect. Its frame is assumed, so a difference may lie in the frame and not in a register."""

from collections.abc import Iterator

from dlpemu.host.traces.captures.dialects.base import Mismatch, RegisterDialect, first_difference, is_silent
from dlpemu.protocols.decoding import RegisterFrame
from dlpemu.protocols.tps9900x import Framing


class Tps9900x(RegisterDialect):
    FRAMED_BY = "a TPS9900x's frame size and parity"

    def next_frame(self, mosi: bytes, at: int) -> tuple[int, bool]:
        framing = self.map.derived(Framing)
        frame = mosi[at : at + framing.size]
        return at + len(frame), len(frame) == framing.size and not framing.parse_request(frame).fault

    def compare(self, request: bytes, recorded: bytes, actual: bytes) -> Iterator[Mismatch]:
        framing = self.map.derived(Framing)
        at = first_difference(recorded, actual, range(min(framing.size, len(recorded))))
        if at is None:
            return
        was, now = (framing.parse_reply(reply[: framing.size]) for reply in (recorded, actual))
        if is_silent(recorded) and not now.answered:
            return
        asked = self.parser.request(request)
        if not (was.answered and now.answered):
            yield Mismatch("whether it answers", at, "One of the two is silent, as in reset.", (self.key("frame"),))
        elif (
            isinstance(asked, RegisterFrame)
            and asked.is_whole
            and not asked.flaw
            and was.is_sound
            and was.data != now.data
        ):
            yield self.mismatch(asked.accesses[0].address, at, was.data, now.data)
        else:
            yield Mismatch("the SPI frame", at, "The capture does not fit the frame's layout.", (self.key("frame"),))


DIALECT = Tps9900x
