"""The host port: a FIFO of commands, each carried out by the firmware in board time (DLPU041G 3.4.3, 3.5.4)."""

from typing import Any

from dlpemu.common.values import US
from dlpemu.emulator.chips.dlpc230.frame_port import GUIDE, FramePort
from dlpemu.emulator.chips.dlpc230.tasks import Refused, Values
from dlpemu.protocols.dlpc230 import BATCH_TAGS, HOST_TAGS, Frame
from dlpemu.regmaps.commands import Command
from dlpemu.regmaps.dlpc230.layouts import SHORT_STATUS

_FIFO_DEPTH = 4
_COMMAND_TIME = 100 * US


class HostPort(FramePort):
    SAVED = (*FramePort.SAVED, "fifo", "current", "blamed")
    TAGS = HOST_TAGS

    def reset(self) -> None:
        super().reset()
        self.fifo: list[list[Any]] = []  # op-code, tag, payload in hex
        self.current = False  # a host's command is under way
        self.blamed = [0, 0]  # the tag and op-code that a failure now is logged against

    def take(self, frame: Frame) -> None:
        if len(self.fifo) == _FIFO_DEPTH:
            why = "a command came while System Busy was set, and was lost"
            self.refuse(Refused("FIFO_OVERFLOW", why), frame.tag, frame.opcode)
            return
        if self.activity:
            self.chip.violation("request-in-progress", "a command came before the last one had ended", GUIDE)
        if frame.opcode == self.framing.pre_fetch:
            self.data, self.available = b"", False
        self.fifo.append([frame.opcode, frame.tag, frame.payload.hex()])
        if not self.activity:
            self._queue_next()
        self._show_activity()

    def record(self, error: str, tag: int, opcode: int) -> None:
        self.chip.status.log(error, tag, opcode)

    def fail(self, refusal: Refused) -> None:
        """The rest of the command, or of its batch set, is dropped."""
        steps = self.chip.tasks.steps
        del steps[: steps.index(["finish"]) if self.current else len(steps) - (2 if self.fifo else 0)]
        self.refuse(refusal, *self.blamed)

    def abandon(self) -> None:
        """Drop the work under way. Commands that wait in the FIFO still get their turn."""
        self.chip.tasks.cancel()
        self.step_finish()

    def answer(self, command: str, result: Values | bytes) -> None:
        reply = self.chip.map.commands[command].reply
        assert reply
        self.data, self.available = result if isinstance(result, bytes) else reply.encode(result), True

    def _queue_next(self) -> None:
        self.chip.tasks.add(["wait", _COMMAND_TIME], ["command"])

    def _show_activity(self) -> None:
        busy = {"request_in_progress": bool(self.fifo or self.current), "system_busy": len(self.fifo) == _FIFO_DEPTH}
        self.activity = SHORT_STATUS.join(busy)

    def begin_request(self) -> None:
        """Request in Progress is set until the steps that are put in front of this are done."""
        self.current = True
        self._show_activity()
        self.then(["finish"])

    def step_command(self) -> None:
        opcode, self.tag, text = self.fifo.pop(0)
        self.blamed = [self.tag, opcode]
        self.begin_request()
        self.blamed[1], payload, is_read = self.unwrap(opcode, bytes.fromhex(text))
        command = self.look_up(self.blamed[1], is_read)
        self._carry_out(command, payload)

    def step_finish(self) -> None:
        self.current = False
        self._show_activity()
        if self.fifo:
            self._queue_next()

    def step_batch(self, index: int, position: int) -> int:
        batch = self.options.batch_sets[index]
        if position == len(batch):
            return 0
        self.then(["batch", index, position + 1])
        name, values = batch[position]
        command = self.chip.settings.commands[name]
        self.blamed = [BATCH_TAGS[position % len(BATCH_TAGS)], max(0, command.opcode)]
        if self.options.product not in command.products:
            raise Refused("UNKNOWN_OPCODE")
        self._carry_out(command, command.request.encode(values))
        return _COMMAND_TIME

    def _carry_out(self, command: Command, payload: bytes) -> None:
        chip, name = self.chip, command.name
        if chip.state.value not in command.modes:
            raise Refused("WRONG_MODE", f"{name} is not allowed in {chip.state.value}", assumed=True)
        values = self.parse(command, payload)
        if check := chip.tasks.find(f"check_{name}"):
            check(values)
        if command.setting and not command.reply:
            chip.settings.write(command, values)
        if handler := chip.tasks.find(f"on_{name}"):
            if (result := handler(values)) is not None:
                self.answer(name, result)
        elif command.reply:
            self.answer(name, chip.settings.written[command.setting])

    def check_execute_batch(self, values: Values) -> None:
        if values["index"] not in self.options.batch_sets:
            raise Refused("OUT_OF_RANGE", f"there is no batch set {values['index']}")

    def on_execute_batch(self, values: Values) -> None:
        self.then(["batch", values["index"], 0])

    def on_clear_short_status(self, _: Values) -> None:
        self.clear_status()
