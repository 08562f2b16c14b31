"""Carries out the host's commands and the batch sets, in board time (DLPU041G 3.4.3, 3.5.4)."""

from collections.abc import Callable, Sequence

from dlpemu.emulator.chips.dlpc230.block import Block
from dlpemu.emulator.chips.dlpc230.firmware.settings import Settings
from dlpemu.emulator.chips.dlpc230.hardware.host_port import HostPort
from dlpemu.emulator.chips.dlpc230.hardware.pins import Pins
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware import block
from dlpemu.emulator.core.firmware.block import BOARD_FILE, Refused
from dlpemu.emulator.core.firmware.commands import Handlers
from dlpemu.emulator.core.firmware.marks import checks, handles, step
from dlpemu.emulator.core.firmware.thread import END_OF_COMMAND, Step, Thread
from dlpemu.protocols.dlpc230 import BATCH_TAGS
from dlpemu.regmaps.commands import Command, Values
from dlpemu.regmaps.dlpc230.commands import BATCH_ONLY, COMMANDS

_KNOWN = {command.name for command in (*COMMANDS, *BATCH_ONLY)}


class Dispatcher(Block):
    when_batch_runs: Callable[[str], None]

    def __init__(self, chip: Chip, pins: Pins, host_port: HostPort, thread: Thread, settings: Settings) -> None:
        super().__init__(chip)
        self.pins = pins
        self.host_port = host_port
        self.thread = thread
        self.settings = settings
        self._command_time = self.map.time("command")

    def learn_commands(self, blocks: Sequence[block.Block]) -> None:
        self._handlers = Handlers(blocks, _KNOWN, self.settings)

    def queue_next(self, follows_another: bool = False) -> None:
        self.thread.add(
            self.thread.wait(self._command_time), Step(self.step_command), may_be_a_read=not follows_another
        )

    def begin_request(self) -> None:
        """Request in Progress is set until the steps that follow from this one are done, or refused."""
        self.host_port.set_in_progress(True)
        self.thread.end_command_with(Step(self.step_finish))

    def abandon(self) -> None:
        """Drop the work under way. Commands that wait in the FIFO still get their turn."""
        self.thread.cancel()
        self.step_finish()

    @step("command")
    def step_command(self) -> None:
        port = self.host_port
        opcode, payload = port.next_command()
        port.log_errors_against(port.tag, opcode)
        self.begin_request()
        opcode, payload, is_read = port.unwrap(opcode, payload)
        port.log_errors_against(port.tag, opcode)  # for a read, the op-code inside the pre-fetch
        command = port.look_up(opcode, is_read, payload)
        self.thread.only_reads &= is_read or command.name == "dimming"  # which wakes the checks for the light itself
        self._check_mode(command)
        self._carry_out(command, port.parse(command, payload))

    @step(END_OF_COMMAND)
    def step_finish(self) -> None:
        self.host_port.set_in_progress(False)
        if self.host_port.fifo:
            self.queue_next(follows_another=True)

    @step("batch")
    def step_batch(self, index: int, position: int) -> int:
        batch = self.options.batch_sets[index]
        if position == len(batch):
            return 0
        self.thread.then(Step(self.step_batch, index, position + 1))
        name, values = batch[position]
        command = self.settings.commands.get(name)  # an overlay may have removed it
        opcode = max(0, command.opcode) if command else 0  # a command that only batch sets have has none
        self.host_port.log_errors_against(BATCH_TAGS[position % len(BATCH_TAGS)], opcode)
        if not command or self.options.product not in command.products:
            raise Refused("UNKNOWN_OPCODE")
        self._check_mode(command)
        built_in = command.built_in or command  # whose fields a board file's batch sets have
        values = self.host_port.parse(built_in, built_in.request.encode(values))
        self._carry_out(command, command.at_reset | values)
        return self._command_time

    def _check_mode(self, command: Command) -> None:
        name, mode = command.name, self.pins.state.value
        if mode not in command.modes:
            if self.host_port.mode_when_sent in command.modes:
                raise Refused("WRONG_MODE")  # the mode changed behind the host's back
            raise Refused("WRONG_MODE", f"{name} is not allowed in {mode}", str(command.modes_source))

    def _carry_out(self, command: Command, values: Values) -> None:
        if (data := self._handlers.carry_out(command, values)) is not None:
            self.host_port.answer(command.name, data)

    @checks("execute_batch")
    def check_execute_batch(self, values: Values) -> None:
        if values["index"] not in self.options.batch_sets:
            raise Refused("OUT_OF_RANGE", f"there is no batch set {values['index']}", BOARD_FILE)

    @handles("execute_batch")
    def on_execute_batch(self, values: Values) -> None:
        self.when_batch_runs("execute_batch")
        self.thread.then(Step(self.step_batch, values["index"], 0))
