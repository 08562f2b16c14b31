"""What a replay must know of each chip: which bytes it drives, how it shows that it is busy, and what is assumed."""

from collections.abc import Iterator
from typing import NamedTuple

from dlpemu.emulator.core.chip import Chip
from dlpemu.protocols.access import UNDRIVEN
from dlpemu.protocols.decoding import Write, parser_for
from dlpemu.regmaps import catalog
from dlpemu.regmaps.registers import READ_ONLY, Register

EARLIER = "If that was set before the capture began, stage it and give --snapshot."
CONTENTS = "The memory's contents differ. Write the same to a board, and give its --snapshot."


class Answer(NamedTuple):
    data: bytes
    nak: str = ""  # what was refused on I2C, as a trace words it


class Mismatch(NamedTuple):
    subject: str  # differences are grouped by it
    byte: int
    advice: str = ""
    overlay: tuple[str, ...] = ()  # keys, each with its value where the capture shows it


def is_silent(data: bytes) -> bool:
    """Tell whether nothing drove the line, which then rests high or low."""
    return bool(data) and data[0] in (0, UNDRIVEN) and data.count(data[0]) == len(data)


def first_difference(recorded: bytes, actual: bytes, span: range) -> int | None:
    if recorded[span.start : span.stop] == actual[span.start : span.stop]:
        return None
    return next(at for at in span if recorded[at : at + 1] != actual[at : at + 1])


class Dialect:
    """Knows nothing of its chip, and so compares every byte. `request` is what the host sent it last."""

    SHOWS_BUSY_AT_ONCE = False  # by its first byte, so that the rest of a poll's length does not blur the time
    IDLE_KEY = ""  # of what the model puts in the bytes that are not compared
    FRAMED_BY = ""  # what next_frame() goes by, if SPI frames can be found without chip select

    def __init__(self, chip: Chip, port: str) -> None:
        self.chip, self.map, self.port = chip, chip.map, port
        self.parser = parser_for(chip.type, chip.map)

    def key(self, name: str) -> str:
        return f"{self.chip.type}.{name}"

    def decode(self, sent: bytes, received: bytes) -> str:
        return self.parser.parse(self.port, sent, received).words()

    def compare(self, request: bytes, recorded: bytes, actual: bytes) -> Iterator[Mismatch]:
        at = first_difference(recorded, actual, range(len(recorded)))
        if at is not None:
            yield Mismatch(f"{self.chip.name}'s reply", at)

    def is_whole(self, request: bytes) -> bool:
        """Tell whether a host might send this SPI frame. If not, it may be a piece of one."""
        return self.parser.request(request).is_whole

    def next_frame(self, mosi: bytes, at: int) -> tuple[int, bool]:
        """Return where the SPI frame that begins at `at` ends, and whether it is sound."""
        return len(mosi), False

    def fits(self, mosi: bytes, miso: bytes) -> bool:
        """Tell whether an SPI frame could be this chip's at all."""
        return True

    def is_answered(self, request: bytes) -> bool:
        """Tell whether compare() looks at any byte of the answer to this SPI frame."""
        return True

    def why_not_compared(self, request: bytes) -> str:
        return ""

    def take(self, sent: bytes) -> str:
        """Follow what the host has done. Returns its name, if it may make the chip busy."""
        return ""

    def is_busy(self) -> bool:
        """Tell whether the board's chip is busy, by looking inside it."""
        return False

    def shows_busy(self, request: bytes, answer: Answer) -> bool | None:
        """Tell whether an answer says that the chip is busy. None if this is no poll."""
        return None

    def differ_in_progress_only(self, recorded: Answer, actual: Answer) -> bool:
        """Tell whether a longer or shorter busy time would explain how two answers to a poll differ."""
        return False

    def time_of(self, work: str) -> str:
        """Name the figure that says how long a request keeps the chip busy."""
        return ""


class RegisterDialect(Dialect):
    """Advises by register, and knows which ones the capture has written."""

    def __init__(self, chip: Chip, port: str) -> None:
        super().__init__(chip, port)
        self._written: set[int] = set()

    def take(self, sent: bytes) -> str:
        for request in self.parser.request(sent).requests:
            if isinstance(request, Write):
                self._written.add(request.address)
        return ""

    def mismatch(self, address: int, at: int, was: int, now: int) -> Mismatch:
        register = self.map.registers.by_address.get(address)
        if register is None:
            return Mismatch(f"register 0x{address:02X}", at, "Our map lacks it.", (self.key("registers"),))
        advice, keys = [], []
        if register.source.kind == "assumed":
            advice.append("Its address and fields are assumed.")
            keys += [self.key(f"addresses.{register.name}"), self.key("fields")]
        if self._starts_at_its_reset_value(register) and now == register.reset and address not in self._written:
            advice.append(f"The board has its reset value. {'' if register.access == READ_ONLY else EARLIER}".strip())
            keys.append(self.key(f"resets.{register.name} = 0x{was:02X}"))
        return Mismatch(register.name, at, " ".join(advice), tuple(keys))

    def _starts_at_its_reset_value(self, register: Register) -> bool:
        """Tell whether a first read shows the reset value. Read-only registers but IDs follow the chip's conditions."""
        return register.access != READ_ONLY or register.name.endswith(("_ID", "_REV", "REVISION"))


def dialect_for(chip: Chip, port: str) -> Dialect:
    kind: type[Dialect] = catalog.provided(chip.type, "host.traces.captures.dialects", "DIALECT") or Dialect
    return kind(chip, port)
