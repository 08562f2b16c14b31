"""Short, System and Communication Status: what sets each flag, and which read clears it."""

from collections.abc import Callable, Iterable

from dlpemu.emulator.chips.dlpc343x.pins import Pins
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware.block import Block
from dlpemu.emulator.core.firmware.marks import handles
from dlpemu.protocols.dlpc343x import WITH_AN_OPCODE, describe_error
from dlpemu.regmaps.commands import Values
from dlpemu.regmaps.dlpc343x.errors import COMMUNICATION, SYSTEM


class Status(Block):
    SAVED = ("errors", "standing", "opcode", "communication_error", "system_error", "erasing")
    lit_leds: Callable[[], Iterable[str]]

    def __init__(self, chip: Chip, pins: Pins) -> None:
        super().__init__(chip)
        self.pins = pins

    def reset(self) -> None:
        self.errors: list[str] = []  # whose flags are set
        self.standing: list[str] = []  # whose causes last, so that a read does not clear them
        self.opcode = 0
        self.communication_error = self.system_error = self.erasing = False
        self.pins.last_error.drive("NONE")

    def flag(self, error: str, opcode: int = 0) -> None:
        if error not in self.errors:
            self.errors.append(error)
        if error in WITH_AN_OPCODE:
            self.opcode = opcode
        if self.map.errors[error].category == COMMUNICATION:
            self.communication_error = True
        elif error != "FLASH_WRITE_FAILED":
            self.system_error = True
        self.pins.last_error.drive(error)

    def clear(self, error: str) -> None:
        if error in self.errors and error not in self.standing:
            self.errors.remove(error)

    def describe(self) -> list[Values]:
        return [describe_error(self.map, error, self.opcode) for error in self.errors]

    @handles("read_short_status")
    def on_read_short_status(self, _: Values) -> Values:
        reply = {
            "initialized": 1,
            "main_application": 1,
            "communication_error": self.communication_error,
            "system_error": self.system_error,
            "erasing": self.erasing,
            "flash_error": "FLASH_WRITE_FAILED" in self.errors,
        }
        self.communication_error = False
        self.system_error = bool(self.standing)
        self.clear("PMIC_FAULT")
        return reply

    @handles("read_system_status")
    def on_read_system_status(self, _: Values) -> Values:
        return self._take(SYSTEM) | {f"{led}_on": 1 for led in self.lit_leds()}

    @handles("read_communication_status")
    def on_read_communication_status(self, _: Values) -> Values:
        opcode = self.opcode
        self.opcode = 0
        return self._take(COMMUNICATION) | {"opcode": opcode}

    def _take(self, category: str) -> Values:
        """Give the flags of one status, and clear them."""
        flagged = [error for error in self.errors if self.map.errors[error].category == category]
        for error in flagged:
            self.clear(error)
        return {error.lower(): 1 for error in flagged}
