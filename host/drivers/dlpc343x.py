"""A driver for the DLPC3433 and DLPC3438. It asks Communication Status how each command went."""

from collections.abc import Callable
from typing import Any, Self

from dlpemu.common.errors import DlpemuError, Nak, WaitTimeout
from dlpemu.common.files import Overlays
from dlpemu.host.client.board import Board
from dlpemu.host.drivers.controller import CommandError, Controller
from dlpemu.host.drivers.transport import delay, map_for
from dlpemu.protocols.access import I2cTransport
from dlpemu.protocols.dlpc343x import STATUS_READS, celsius, describe_error
from dlpemu.regmaps.commands import Command, Values, find_command
from dlpemu.regmaps.dlpc343x import I2C_ADDRESSES
from dlpemu.regmaps.dlpc343x.layouts import FLASH_WORD, LONGEST_FLASH_READ, LONGEST_FLASH_WRITE
from dlpemu.regmaps.flash import SIZE

_POLL, _ERASE_POLL, _LONGEST_ERASE = 0.01, 0.5, 460.0  # seconds; the last is the slowest flash's limit


class Dlpc343x(Controller):
    def __init__(
        self,
        transport: I2cTransport,
        *,
        address: int = I2C_ADDRESSES[0],
        host_irq: Callable[[], object] | None = None,
        timeout: float = 5.0,
        overlay: Overlays = None,
    ) -> None:
        """Make a driver. `host_irq` reads that pin, for wait_ready()."""
        super().__init__(transport, map_for(transport, "dlpc3433", overlay), timeout)
        self._transport = transport
        self._address = address
        self._host_irq = host_irq
        self._earlier: list[Values] | None = None  # errors that were cleared by our reads, and not yet passed on
        self._flash_length = 0

    @classmethod
    def on_board(cls, board: Board, chip: str) -> Self:
        address = board.description["targets"][f"{chip}.i2c"][chip]
        driver = cls(board.i2c(f"{chip}.i2c"), address=address, host_irq=lambda: board.get(f"{chip}.HOST_IRQ"))
        if not board.get(f"{chip}.GPIO_08"):
            raise DlpemuError(f"{chip} is switched off: see PROJ_ON")
        driver.wait_ready()
        return driver

    def wait_ready(self) -> None:
        """Wait for HOST_IRQ to fall. Asking on I2C instead could spoil the start-up."""
        if self._host_irq is None:
            raise DlpemuError("wait_ready() needs the driver's `host_irq`, a function that reads that pin")
        host_irq = self._host_irq
        self._poll(lambda: not host_irq(), _POLL, self.timeout, "start: HOST_IRQ stayed high")

    def status(self) -> Values:
        """Read Short Status, which clears its two error flags."""
        return self.read("short_status")

    def temperature(self) -> float:
        """Read the thermistor, in °C."""
        return celsius(self.read("temperature"))

    def write(self, command: str, /, **fields: Any) -> None:
        """Send a write. Fields take numbers, labels or quantities, and one that is left out is 0."""
        found = find_command(self.map.commands, command, read=False)
        payload = found.request.encode(fields)
        self._execute(found, payload, 0)
        if found.name == "flash_data_length":
            self._flash_length = found.understand(payload)["length"]

    def read(self, command: str, /, **fields: Any) -> Values:
        found = find_command(self.map.commands, command, read=True)
        assert found.reply
        count = self._flash_length if found.reply.data else found.reply.short_size
        if not count:
            raise DlpemuError(f"{found.name} gives as many bytes as flash_data_length said; send that from this driver")
        return found.reply.decode(self._execute(found, found.request.encode(found.implied | fields), count))

    def errors(self) -> list[Values]:
        """Read all three statuses, which clears them, and name what they flag."""
        short = self.status()
        system = self._flagged("system_status")
        errors = [*(self._earlier or ()), *self._flagged("communication_status"), *system]
        self._earlier = []
        if short["system_error"] and not system:
            errors.append(describe_error(self.map, "PMIC_FAULT"))
        if short["flash_error"]:
            errors.append(describe_error(self.map, "FLASH_WRITE_FAILED"))
        return errors

    def clear_errors(self) -> None:
        self.errors()

    def program_flash(self, image: bytes, progress: Callable[[int], None] = lambda count: None) -> None:
        """Erase and write the whole flash, and read it back. `progress` gets each write's length."""
        if not 0 < len(image) <= SIZE:
            raise DlpemuError(f"an image has 1 byte to {SIZE >> 20} MiB, and this one has {len(image)} bytes")
        self.write("flash_data_type", type="ENTIRE_FLASH")
        if any(self.read("flash_precheck", size=len(image)).values()):
            raise DlpemuError(f"the controller refuses an image of {len(image)} bytes")
        self.write("flash_erase", signature="ERASE")
        self._poll(lambda: not self._flash_status()["erasing"], _ERASE_POLL, _LONGEST_ERASE, "finish erasing")
        padded = image + b"\xff" * (-len(image) % FLASH_WORD)
        for at in range(0, len(padded), LONGEST_FLASH_WRITE):
            block = self._next_block(padded, at, LONGEST_FLASH_WRITE)
            self.write("flash_write_continue" if at else "flash_write_start", data=block)
            self._flash_status()
            progress(min(len(block), len(image) - at))
        self.write("flash_data_type", type="ENTIRE_FLASH")
        for at in range(0, len(padded), LONGEST_FLASH_READ):
            block = self._next_block(padded, at, LONGEST_FLASH_READ)
            if self.read("flash_continue" if at else "flash_start")["data"] != block:
                raise CommandError(f"the flash differs from the image in the {len(block)} bytes from 0x{at:X}", [])

    def _next_block(self, image: bytes, at: int, most: int) -> bytes:
        block = image[at : at + most]
        if not at or len(block) != self._flash_length:
            self.write("flash_data_length", length=len(block))
        return block

    def _flash_status(self) -> Values:
        status = self.status()
        if status["flash_error"]:
            error = describe_error(self.map, "FLASH_WRITE_FAILED")
            raise CommandError(f"the update failed: {error['text']}", [error])
        return status

    def _execute(self, command: Command, payload: bytes, count: int) -> bytes:
        """Send a command. One that could be refused is followed by a look at Communication Status."""
        may_fail = command.name not in STATUS_READS and bool(payload or not command.reply or command.reply.data)
        if may_fail and self._earlier is None:  # what is flagged already is not this command's doing
            self._earlier = self._flagged("communication_status")
        self._warn_of_guess(command)
        try:
            data = bytes(self._transport.write_read(self._address, bytes([command.opcode]) + payload, count))
        except (Nak, OSError):
            raise DlpemuError(f"the {self.map.part} does not acknowledge; it may be off or starting") from None
        if may_fail and (errors := self._flagged("communication_status")):
            raise CommandError(f"{command.name} failed: {'; '.join(error['text'] for error in errors)}", errors)
        return data

    def _flagged(self, read: str) -> list[Values]:
        status = self.read(read)
        names = [name.upper() for name, value in status.items() if value and name.upper() in self.map.errors]
        return [describe_error(self.map, name, status.get("opcode", 0)) for name in names]

    def _poll(self, done: Callable[[], bool], pause: float, timeout: float, aim: str) -> None:
        waited = 0.0
        while not done():
            if waited >= timeout:
                raise WaitTimeout(f"within {timeout:g} s the {self.map.part} did not {aim}")
            delay(self._transport, pause)
            waited += pause


DRIVER = Dlpc343x
