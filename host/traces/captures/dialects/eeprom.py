"""The EEPROM's dialect."""

from collections.abc import Iterator

from dlpemu.host.traces.captures.dialects.base import CONTENTS, Answer, Dialect, Mismatch


class Eeprom(Dialect):
    """While it writes, it does not acknowledge its address."""

    SHOWS_BUSY_AT_ONCE = True
    _POINTER = 2  # bytes

    def compare(self, request: bytes, recorded: bytes, actual: bytes) -> Iterator[Mismatch]:
        advice = CONTENTS
        if 0 < len(request) < self._POINTER:
            advice = f"The host gave one byte of address, and the {self.map.part} takes two."
        for found in super().compare(request, recorded, actual):
            yield Mismatch(f"{self.chip.name} read", found.byte, advice)

    def take(self, sent: bytes) -> str:
        return "write" if len(sent) > self._POINTER else ""

    def is_busy(self) -> bool:
        return bool(self.chip.own_signal("state").value == "BUSY")

    def shows_busy(self, request: bytes, answer: Answer) -> bool | None:
        return answer.nak.startswith("address")

    def differ_in_progress_only(self, recorded: Answer, actual: Answer) -> bool:
        return recorded.nak.startswith("address")

    def time_of(self, work: str) -> str:
        return "write" if work == "write" else ""


DIALECT = Eeprom
