"""Short Status, the Error History and HOST_IRQ (data sheet 7.1; DLPU041G 8.2.110)."""

from typing import Any

from dlpemu.emulator.chips.dlpc230.tasks import Block, Values
from dlpemu.protocols.dlpc230 import describe_error
from dlpemu.regmaps.dlpc230.errors import CATEGORIES
from dlpemu.regmaps.dlpc230.layouts import ERROR_ENTRY, HISTORY_LENGTH, SHORT_STATUS

_SHIFT = {name: shift for name, (shift, _) in SHORT_STATUS.slots.items()}
_MODES = SHORT_STATUS.fields["mode"].enum
_FLAGS = SHORT_STATUS.join({f"{category}_error": 1 for category in CATEGORIES})


def error_word(before: int, category: str, code: int) -> int:
    """The flags stay, and the code is the latest."""
    return before & _FLAGS | SHORT_STATUS.join({f"{category}_error": 1, "error_code": code})


class Status(Block):
    SAVED = ("word", "history", "count", "standing")

    def build(self) -> None:
        chip = self.chip
        self.host_irq = chip.output_pin("HOST_IRQ")
        self._last = chip.state_signal(("NONE", *chip.map.errors), "last_error")

    def reset(self) -> None:
        self.word = 0  # the mode, and the flags that both ports show
        self.standing: list[str] = []  # conditions that have been logged and still hold
        self.history, self.count = b"", 0
        self.host_irq.drive(0)
        self._last.drive("NONE")

    @property
    def initialized(self) -> bool:
        return bool(self.word >> _SHIFT["initialized"] & 1)

    @property
    def emergency(self) -> bool:
        return bool(self.host_irq.value)

    def enter(self, state: str) -> None:
        ready = {"initialized": state in _MODES, "mode": _MODES.get(state, 0), "emergency_shutdown": self.emergency}
        self.word = SHORT_STATUS.join(ready)
        self.chip.state.drive(state)

    def log(self, name: str, tag: int = 0, opcode: int = 0) -> None:
        chip, error = self.chip, self.chip.map.errors[name]
        entry = {"opcode": opcode, "tag": tag, "error_code": error.code, f"{error.category}_error": 1}
        if len(self.history) < HISTORY_LENGTH * ERROR_ENTRY.size:
            self.history += ERROR_ENTRY.pack(entry)
        self.count = min(self.count + 1, 0xFF)
        chip.host_port.errors = error_word(chip.host_port.errors, error.category, error.code)
        self._last.drive(name)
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
            self.chip.display.emergency_shutdown()

    def describe_history(self) -> list[dict[str, Any]]:
        starts = range(0, len(self.history), ERROR_ENTRY.size)
        return [describe_error(self.chip.map, ERROR_ENTRY.unpack(self.history[at:])) for at in starts]

    def on_read_error_history(self, _: Values) -> bytes:
        return bytes([self.count]) + self.history.ljust(HISTORY_LENGTH * ERROR_ENTRY.size, b"\0")

    def on_clear_error_history(self, _: Values) -> None:
        self.history, self.count = b"", 0
        self._last.drive("NONE")
