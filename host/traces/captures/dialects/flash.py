"""The flash's dialect."""

from collections.abc import Iterator

from dlpemu.emulator.core.chip import Chip
from dlpemu.host.traces.captures.dialects.base import (
    CONTENTS,
    EARLIER,
    Answer,
    Dialect,
    Mismatch,
    first_difference,
    is_silent,
)
from dlpemu.protocols import flash
from dlpemu.protocols.access import UNDRIVEN
from dlpemu.regmaps.flash import DUMMY_BYTES, ERASES

_ON_MORE_WIRES = ("dual_read", "dual_io_read", "quad_read", "quad_io_read", "quad_program")


class Flash(Dialect):
    def __init__(self, chip: Chip, port: str) -> None:
        super().__init__(chip, port)
        items = self.map.registers.items
        self._wip, self._wel = (1 << items[name].parts[0].shift for name in ("WIP", "WEL"))
        self._ready = 1 << items["READY"].parts[0].shift if "READY" in items else 0
        self._work = self._poll = ""

    def _name(self, request: bytes) -> str:
        asked = self.parser.request(request)
        return asked.command.name if isinstance(asked, flash.FlashFrame) else ""

    def why_not_compared(self, request: bytes) -> str:
        return "dual and quad transfers, which need more wires" if self._name(request) in _ON_MORE_WIRES else ""

    def fits(self, mosi: bytes, miso: bytes) -> bool:
        return mosi[0] in self.map.by_opcode and self.is_whole(mosi)

    def is_answered(self, request: bytes) -> bool:
        name = self._name(request)
        return len(request) > (flash.ANSWERS_AT.get(name, len(request)) if name else 1)

    def compare(self, request: bytes, recorded: bytes, actual: bytes) -> Iterator[Mismatch]:
        name = self._name(request)
        first = flash.ANSWERS_AT.get(name, len(recorded)) if name else 1
        at = first_difference(recorded, actual, range(first, len(recorded)))
        ignored = not name or (self.chip.own_signal("state").value != "IDLE" and set(actual) == {UNDRIVEN})
        if at is None or (ignored and is_silent(recorded[first:])):
            return
        if not name:
            yield Mismatch(f"op-code {request[0]:02X}h", at, "It is not modelled.")
        elif ignored and self.is_busy():
            yield Mismatch(
                name, at, "The board's flash was still busy.", (self.key(f"times.{self.time_of(self._work)}"),)
            )
        elif name == "read_sfdp":
            yield Mismatch(name, at, self.map.assumptions["sfdp"].text)
        elif name in DUMMY_BYTES:
            yield Mismatch(name, at, CONTENTS)
        elif request[0] in self.map.registers.by_address:
            yield Mismatch(name, at, EARLIER)
        else:
            yield Mismatch(name, at, f"The board's flash is an {self.map.part}; `part` in a board file sets that.")

    def take(self, sent: bytes) -> str:
        name = self._name(sent)
        if not self.time_of(name):
            return ""
        self._work = name
        return name

    def is_busy(self) -> bool:
        return bool(self.chip.own_signal("state").value == "BUSY")

    def shows_busy(self, request: bytes, answer: Answer) -> bool | None:
        self._poll = self._name(request)
        if self._poll not in ("read_status", "read_flag_status") or len(answer.data) < 2:
            return None
        return self._is_set(answer.data[-1])

    def _is_set(self, status: int) -> bool:
        return bool(status & self._wip) if self._poll == "read_status" else not status & self._ready

    def differ_in_progress_only(self, recorded: Answer, actual: Answer) -> bool:
        moving = self._wip | self._wel if self._poll == "read_status" else self._ready
        if self._work == "write_status":
            moving = 0xFF
        pairs = set(zip(recorded.data[1:], actual.data[1:], strict=False))
        return all(
            was == now or ((self._is_set(was) or self._is_set(now)) and not (was ^ now) & ~moving) for was, now in pairs
        )

    def time_of(self, work: str) -> str:
        if work in ERASES:
            return ERASES[work][1]
        return "page_program" if work in flash.PROGRAMS else work if work == "write_status" else ""


DIALECT = Flash
