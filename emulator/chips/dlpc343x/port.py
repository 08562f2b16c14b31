"""The I2C port. A command is an op-code and its parameters; a read's reply follows a stop or a repeated start."""

from dlpemu.common.errors import DlpemuError
from dlpemu.emulator.chips.dlpc343x.dispatcher import Dispatcher
from dlpemu.emulator.chips.dlpc343x.pins import Pins
from dlpemu.emulator.chips.dlpc343x.startup import Startup
from dlpemu.emulator.chips.dlpc343x.status import Status
from dlpemu.emulator.core.chip import Chip, Involved
from dlpemu.emulator.core.firmware import bench
from dlpemu.emulator.core.firmware.block import Block, Refused
from dlpemu.emulator.core.firmware.thread import Thread
from dlpemu.emulator.core.i2c import I2cTarget
from dlpemu.protocols.access import UNDRIVEN
from dlpemu.protocols.dlpc343x import LONGEST
from dlpemu.regmaps.commands import Command
from dlpemu.regmaps.dlpc343x import SHORT_STATUS
from dlpemu.regmaps.dlpc343x.sources import GUIDE, sibling

_REFUSED = "refused"  # in place of a read's name: what follows a refused command is no further error


class Port(Block, I2cTarget):
    SAVED = ("asked", "reply")

    def __init__(
        self, chip: Chip, pins: Pins, status: Status, thread: Thread, dispatcher: Dispatcher, startup: Startup
    ) -> None:
        super().__init__(chip)
        self.pins = pins
        self.status = status
        self.thread = thread
        self.dispatcher = dispatcher
        self.startup = startup
        self.address = chip.options.address
        self._idle = self.map.count("idle_byte")
        self._bus = chip.i2c_port("i2c", self, max_hz=self.map.count("i2c_rate"), source=str(GUIDE))

    def reset(self) -> None:
        self.asked = ""  # the read whose reply waits
        self.reply = b""
        self._request = bytearray()
        self._bytes_read = 0

    @property
    def answers(self) -> bool:
        return self.pins.displaying and not self.pins.processor_hung.value

    def start(self, address: int, read: bool) -> bool:
        self.stop()
        if address != self.address:
            return False
        self._stretch_clock()
        if self.startup.is_too_early:
            message = "I2C was addressed before HOST_IRQ fell, which can spoil the start-up"
            self.chip.violation("not-initialized", message, str(sibling("DLPU115B and DLPU081A")))
        return self.answers

    def _stretch_clock(self) -> None:
        while self.answers and (resumes_at := self.thread.resumes_at) is not None:
            self.clock.skip(resumes_at - self.clock.now)

    def write(self, byte: int) -> bool:
        if self.answers and len(self._request) <= LONGEST:  # one more shows that it is too long
            self._request.append(byte)
        return self.answers

    def read(self) -> int:
        at, self._bytes_read = self._bytes_read, self._bytes_read + 1
        if not self.answers:
            return UNDRIVEN
        return self.reply[at] if at < len(self.reply) else self._idle

    def stop(self) -> None:
        request, count = bytes(self._request), self._bytes_read
        self._request.clear()
        self._bytes_read = 0
        if request and self.answers:
            self._take(request[0], request[1:])
        elif count and self.answers:
            self._check_read(count)

    def _take(self, opcode: int, payload: bytes) -> None:
        self.asked = _REFUSED
        self.reply = b""
        self.dispatcher.keep_busy()
        involved = Involved()
        try:
            command, values = self.dispatcher.understand(opcode, payload)
            involved = self._earlier_commands()
            self.reply = self.dispatcher.carry_out(command, values) or b""
            self.asked = command.name if command.reply else ""
            if (
                command.request.data
            ):  # the flash is written, or has failed, by the time that the transfer ends (DLPU078A)
                self._stretch_clock()
        except Refused as refusal:
            self.status.flag(refusal.error, opcode)
            known = self.map.by_opcode.get(opcode)
            refusal.report(self.chip, known.name if known else f"op-code {opcode:02X}h", **involved)

    def _earlier_commands(self) -> Involved:
        """Name what a rule rests on if it depends on what came before: any command since the start."""
        return Involved(buses=[self._bus], within=self.clock.now - self.startup.started_at)

    def _check_read(self, count: int) -> None:
        asked, length = self.asked, len(self.reply)
        self.asked = ""
        self.reply = b""
        layout = self.map.commands[asked].reply if asked in self.map.commands else None
        if asked == _REFUSED or (layout and (count == length if layout.data else layout.fits(count))):
            return
        message = f"{asked} gives {length} bytes, and the host read {count}"
        if not asked:
            message = "the host read with no read command before it"
        elif asked == "read_communication_status" and count == SHORT_STATUS:
            message += f"; `communication_status_bytes = {SHORT_STATUS}` in a board file gives the form of TI's C API"
        self.status.flag("WRONG_READ")
        self.chip.violation(
            "read-length", message, str(self.map.errors["WRONG_READ"].source), **self._earlier_commands()
        )

    def bench_command(self, command: Command, payload: bytes) -> bytes:
        """Carry out a command beside the host's, and leave the status as the host would have found it."""
        chip, pins = self.chip, self.pins
        bench.wait_until_idle(
            chip, resetz=pins.resetz, hung=pins.processor_hung, is_idle=chip.is_ready, supply="DLPA3000"
        )
        bench.announce(chip, command, payload)
        unread = self.status.save()
        try:
            with chip.circuit.findings.muting():
                command, values = self.dispatcher.understand(command.opcode, payload)
                self.dispatcher.keep_busy()
                data = self.dispatcher.carry_out(command, values)
        except Refused as refusal:
            raise DlpemuError(f"{command.name} failed: {refusal.error}: {refusal.why}") from None
        finally:
            if command.reply:
                self.status.load(unread)
        return data or b""
