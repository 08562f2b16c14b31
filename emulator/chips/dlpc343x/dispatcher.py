"""Carries out the host's commands and the batch files, one at a time (DLPU072C, DLPU081B, DLPU115B)."""

from collections.abc import Sequence

from dlpemu.common.values import US
from dlpemu.emulator.chips.dlpc343x.options import Dlpc343xOptions
from dlpemu.emulator.chips.dlpc343x.picture import Picture
from dlpemu.emulator.chips.dlpc343x.settings import Settings
from dlpemu.emulator.chips.dlpc343x.status import Status
from dlpemu.emulator.chips.dlpc343x.update import Update
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware.block import BOARD_FILE, Block, Refused
from dlpemu.emulator.core.firmware.commands import Handlers, note_guesses, parse
from dlpemu.emulator.core.firmware.marks import checks, handles, step
from dlpemu.emulator.core.firmware.thread import Step, Thread
from dlpemu.regmaps.commands import Command, Values
from dlpemu.regmaps.dlpc343x.commands import COMMANDS

_KNOWN = {command.name for command in COMMANDS}


class Dispatcher(Block):
    def __init__(
        self, chip: Chip, status: Status, thread: Thread, settings: Settings, update: Update, picture: Picture
    ) -> None:
        super().__init__(chip)
        self.options: Dlpc343xOptions = chip.options
        self.status = status
        self.thread = thread
        self.settings = settings
        self.update = update
        self.picture = picture
        self._command_time = self.map.time("command")

    def learn_commands(self, blocks: Sequence[Block]) -> None:
        self._handlers = Handlers(blocks, _KNOWN, self.settings)

    def understand(self, opcode: int, payload: bytes) -> tuple[Command, Values]:
        """Find a request's command and fields, or refuse what is wrong whatever came before it."""
        command = self.map.by_opcode.get(opcode)
        if not command or self.options.part not in command.products:
            table = f"`[{self.chip.type}.commands.op_{opcode:02x}]`"
            raise Refused(
                "UNKNOWN_OPCODE",
                f"no source gives the {self.options.part} this command. If yours has it, the overlay lines {table} "
                f"`opcode = 0x{opcode:02X}` `data = true` add it as a write, with no effect on the board",
            )
        note_guesses(self.chip, command)
        values = parse(command, payload)
        if command.name == "flash_data_type" and len(payload) < command.request.size:
            why = "flash_data_type came with one byte, as TI's C API sends it; the guides have four"
            if self.map.options["short_data_type"][0] == "refuse":
                raise Refused("WRONG_LENGTH", why, str(command.layout_source))
            self.chip.warning("short-data-type", why, str(command.layout_source))
        return command, values

    def keep_busy(self) -> None:
        """Begin a command's time. The steps that its handler queues come first."""
        self.thread.add(self.thread.wait(self._command_time))

    def carry_out(self, command: Command, values: Values) -> bytes | None:
        """Return a read's data, or raise Refused."""
        data = self._handlers.carry_out(command, values)
        if not command.reply:
            self.picture.refresh()
        return data

    @checks("execute_batch")
    def check_execute_batch(self, values: Values) -> None:
        if values["index"] not in self.options.batch_files:
            raise Refused("OUT_OF_RANGE", f"there is no batch file {values['index']}", BOARD_FILE)

    @handles("execute_batch")
    def on_execute_batch(self, values: Values) -> None:
        self.update.warn_if_changed("execute_batch")
        self.thread.then(Step(self.step_batch, values["index"], 0))

    @handles("batch_delay")
    def on_batch_delay(self, values: Values) -> None:
        self.thread.then(self.thread.wait(round(values["delay"] * US)))

    @step("batch")
    def step_batch(self, index: int, position: int) -> int:
        """Run one command of a batch file. What is wrong with it is the image's fault, and the next one still runs."""
        batch = self.options.batch_files[index]
        if position == len(batch):
            return 0
        self.thread.then(Step(self.step_batch, index, position + 1))
        name, fields = batch[position]
        command = self.map.commands.get(name)  # an overlay may have removed it
        try:
            if not command:
                raise Refused("UNKNOWN_OPCODE")
            built_in = command.built_in or command  # whose fields a board file's batch files have
            self.carry_out(command, command.at_reset | parse(built_in, built_in.request.encode(fields)))
        except Refused as refusal:
            self.status.flag(refusal.error, command.opcode if command else 0)
            self.status.flag("BATCH_ERROR")
        return self._command_time
