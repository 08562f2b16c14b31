"""The host port: a FIFO of commands, which the firmware takes one at a time (DLPU041G 3.4.3, 3.5.4)."""

from collections.abc import Callable
from typing import Any, ClassVar

from dlpemu.emulator.chips.dlpc230.block import GUIDE
from dlpemu.emulator.chips.dlpc230.hardware.frame_port import FramePort
from dlpemu.emulator.chips.dlpc230.hardware.pins import Pins
from dlpemu.emulator.chips.dlpc230.hardware.status import Status
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware.block import Refused
from dlpemu.protocols.dlpc230 import HOST_TAGS, LONG_HEADER, Frame
from dlpemu.regmaps.commands import Command, Values
from dlpemu.regmaps.dlpc230.layouts import ERROR_ENTRY, SHORT_STATUS
from dlpemu.regmaps.dlpc230.unknown import IGNORED, is_lacking

_IN_PROGRESS, _BUSY = (SHORT_STATUS.join({flag: 1}) for flag in ("request_in_progress", "system_busy"))


class HostPort(FramePort):
    SAVED = (*FramePort.SAVED, "fifo", "in_progress", "error_origin", "sent_in", "mode_when_sent", "holds_history")
    NAMES_IN_SNAPSHOTS: ClassVar = {"in_progress": "current", "error_origin": "blamed"}
    TAGS = HOST_TAGS
    when_command_waits: Callable[[], None]

    def __init__(self, chip: Chip, pins: Pins, status: Status) -> None:
        super().__init__(chip, pins, status)
        self._depth = self.map.count("fifo_depth")

    def reset(self) -> None:
        super().reset()
        self.fifo: list[list[Any]] = []  # op-code, tag, payload in hex
        self.in_progress = False  # a host's command is under way
        self.error_origin = [0, 0]  # the tag and op-code that a failure now is logged against
        self._forget_commands()

    def forget(self) -> None:
        super().forget()
        self._forget_commands()

    def _forget_commands(self) -> None:
        self.sent_in: list[str] = []  # for each command in the FIFO: the mode that the host believed in, if mistaken
        self.mode_when_sent = ""  # the same, for the command under way
        self.holds_history = False  # the read data is the Error History

    def on_unrequested_stop(self) -> None:
        super().on_unrequested_stop()
        self.sent_in = [self.known_mode] * len(self.fifo)

    def on_status_read(self) -> None:
        self.known_mode = ""
        self.status.unread.polled_at = self.clock.now

    def history_in_reply(self, opcode: int) -> int:
        if not (self.holds_history and self.available and opcode == self.framing.activate):
            return 0
        return LONG_HEADER + 1 + (ERROR_ENTRY.size if any(self.data[:1]) else 0)  # the count, and the first error

    def take(self, frame: Frame) -> None:
        if len(self.fifo) == self._depth:
            why = "it came while System Busy was set, and was lost"
            self.refuse(Refused("FIFO_OVERFLOW", why, GUIDE), frame.tag, frame.opcode)
            return
        if self.activity:
            name = self.name_of(frame.opcode, frame.payload)
            self.chip.violation("request-in-progress", f"{name} came before the last command had ended", GUIDE)
        if frame.opcode == self.framing.pre_fetch:
            self.data = b""
            self.available = False
        self.fifo.append([frame.opcode, frame.tag, frame.payload.hex()])
        self.sent_in.append(self.known_mode)
        if not self.activity:
            self.when_command_waits()
        self._show_activity()

    def take_unknown(self, opcode: int, is_read: bool, has_payload: bool) -> Command:
        if is_read or self.map.options["unknown_writes"][0] == "refuse" or not is_lacking(self.map, opcode, is_read):
            return super().take_unknown(opcode, is_read, has_payload)
        self.chip.notice(
            "unknown_writes", f"The write {opcode:02X}h is not in our map; it was acknowledged and ignored."
        )
        return IGNORED

    def next_command(self) -> tuple[int, bytes]:
        """The oldest frame's op-code and payload. Short Status shows its tag from now on."""
        opcode, self.tag, payload = self.fifo.pop(0)
        self.mode_when_sent = self.sent_in.pop(0) if self.sent_in else ""
        return opcode, bytes.fromhex(payload)

    def set_in_progress(self, in_progress: bool) -> None:
        self.in_progress = in_progress
        self._show_activity()

    def answer(self, command: str, result: Values | bytes) -> None:
        read = self.map.commands[command]
        self.data = result if isinstance(result, bytes) else read.gives.encode(read.extras | result)
        self.available = True
        self.holds_history = command == "read_error_history"

    def record(self, error: str, tag: int, opcode: int) -> None:
        self.status.log(error, tag, opcode)

    def log_errors_against(self, tag: int, opcode: int) -> None:
        self.error_origin = [tag, opcode]

    def refuse_command(self, refusal: Refused) -> None:
        tag, opcode = self.error_origin
        self.refuse(refusal, tag, opcode)

    def _show_activity(self) -> None:
        self.activity = _IN_PROGRESS if self.fifo or self.in_progress else 0
        if len(self.fifo) == self._depth:
            self.activity |= _BUSY
