"""Short Status, the Error History and HOST_IRQ (data sheet 7.1; DLPU041G 8.2.110)."""

from collections.abc import Callable
from typing import Any

from dlpemu.emulator.chips.dlpc230.block import Block
from dlpemu.emulator.chips.dlpc230.hardware.pins import Pins
from dlpemu.emulator.chips.dlpc230.hardware.unread import Unread
from dlpemu.emulator.core.chip import Chip
from dlpemu.protocols.dlpc230 import describe_error
from dlpemu.regmaps.dlpc230.layouts import ERROR_ENTRY, HISTORY_LENGTH, SHORT_STATUS

INITIALIZED = SHORT_STATUS.join({"initialized": 1})
_MODES = SHORT_STATUS.fields["mode"].enum


class Status(Block):
    SAVED = ("word", "history", "count", "standing")
    when_logged: Callable[[str], None]
    when_fatal: Callable[[], None]

    def __init__(self, chip: Chip, pins: Pins, unread: Unread) -> None:
        super().__init__(chip)
        self.pins = pins
        self.unread = unread

    def reset(self) -> None:
        self.word = 0  # the mode, and the flags that both ports show
        self.standing: list[str] = []  # conditions that have been logged and still hold
        self.history = b""
        self.count = 0
        self.pins.host_irq.drive(0)
        self.pins.last_error.drive("NONE")

    @property
    def initialized(self) -> bool:
        return bool(self.word & INITIALIZED)

    @property
    def emergency(self) -> bool:
        return bool(self.pins.host_irq.value)

    def enter(self, state: str) -> None:
        ready = {"initialized": state in _MODES, "mode": _MODES.get(state, 0), "emergency_shutdown": self.emergency}
        if ready["initialized"] and not self.initialized:
            self.unread.on_initialized()
        self.word = SHORT_STATUS.join(ready)
        self.pins.state.drive(state)

    def log(self, name: str, tag: int = 0, opcode: int = 0) -> None:
        chip, error = self.chip, self.chip.map.errors[name]
        entry = {"opcode": opcode, "tag": tag, "error_code": error.code, f"{error.category}_error": 1}
        if len(self.history) < HISTORY_LENGTH * ERROR_ENTRY.size:
            self.history += ERROR_ENTRY.pack(entry)
            self.unread.on_logged(name)
        self.count = min(self.count + 1, 0xFF)
        self.when_logged(name)
        self.pins.last_error.drive(name)
        if error.source.kind == "assumed":
            chip.notice("error_codes", f"The number of error {name}, {error.code}, is ours.")

    def watch(self, name: str, holds: object, fatal: bool = False) -> None:
        """Log a condition once as it begins. A fatal one also ends the picture."""
        if holds and name not in self.standing:
            self.standing.append(name)
            self.log(name)
        elif not holds and name in self.standing:
            self.standing.remove(name)
        if holds and fatal:
            self.when_fatal()

    def load(self, state: dict[str, Any]) -> None:
        super().load(state)
        if self.initialized and self.unread.ready_at < 0:  # a snapshot from before the warnings
            self.unread.ready_at = 0

    def describe_history(self) -> list[dict[str, Any]]:
        starts = range(0, len(self.history), ERROR_ENTRY.size)
        return [describe_error(self.chip.map, ERROR_ENTRY.unpack(self.history[at:])) for at in starts]

    def read_history(self) -> bytes:
        return bytes([self.count]) + self.history.ljust(HISTORY_LENGTH * ERROR_ENTRY.size, b"\0")

    def clear_history(self) -> None:
        self.unread.on_history_cleared()
        self.history = b""
        self.count = 0
        self.pins.last_error.drive("NONE")
