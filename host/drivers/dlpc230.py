"""A DLPC230-Q1 driver that follows TI's write and read procedures (DLPU041G 3.4.3, DLPU048E 3.5.4)."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any, Self

from dlpemu.common.errors import DlpemuError, Nak, WaitTimeout
from dlpemu.common.files import Overlays
from dlpemu.host.client.board import Board
from dlpemu.host.drivers.controller import CommandError, Controller
from dlpemu.host.drivers.transport import board_maps, delay, map_for
from dlpemu.protocols import dlpc230
from dlpemu.protocols.access import I2cTransport, SpiTransport
from dlpemu.protocols.dlpc230 import LAG, MAX_BULK, MAX_SHORT, Framing, describe_error
from dlpemu.regmaps.commands import Command, Values, find_command
from dlpemu.regmaps.dlpc230 import I2C_ADDRESS
from dlpemu.regmaps.dlpc230.errors import COMMAND, COMMUNICATION
from dlpemu.regmaps.dlpc230.layouts import HISTORY_LENGTH, SHORT_STATUS
from dlpemu.regmaps.flash import SIZE

_FIRST_POLL, _LONGEST_POLL = 0.0002, 0.05
_PAGE_SECONDS = 0.0003  # a flash write is seldom done sooner
_POWER_UP = ("enable_delay", "test_1p1v", "test_1p8v", "test_3p3v", "reset_release")
_POWER_UP_SECONDS, _MARGIN_SECONDS = 0.06, 0.009
_REFUSALS = (COMMAND, COMMUNICATION)
_BOOKKEEPING = ("read_error_history", "clear_error_history", "clear_short_status")
_FOR_AN_UPDATE = ("flash_interface_rate", "flash_data_type", "flash_erase", "flash_write", "flash_verify")
_SLOW = {"flash_erase": 460.0, "flash_verify": 60.0}  # seconds; the slowest flash's limit for a chip erase
_decode_status = lru_cache(1024)(SHORT_STATUS.decode)  # polls see the same few words again and again


class EmergencyShutdown(CommandError):
    """The controller has shut down. Read what you need, then cycle PROJ_ON."""


class Dlpc230(Controller):
    def __init__(
        self,
        transport: SpiTransport | I2cTransport,
        *,
        checksum: bool = False,
        diagnostic: bool = False,
        timeout: float = 5.0,
        overlay: Overlays = None,
    ) -> None:
        """`checksum` matches CRCZ_CHKSUM_SEL. `diagnostic` says that this is not the host port."""
        super().__init__(transport, map_for(transport, "dlpc230", overlay), timeout)
        self._transport: Any = transport
        self._is_i2c = hasattr(transport, "write_read")
        self._framing = Framing(self.map, checksum)
        self._tags = dlpc230.DIAGNOSTIC_TAGS if diagnostic else dlpc230.HOST_TAGS
        self._diagnostic = diagnostic
        self._sent = 0
        self._last_status: Values | None = None  # of the last poll that found the chip ready

    @classmethod
    def on_board(cls, board: Board, chip: str) -> Self:
        """Use the port, and the check byte, that the emulated chip's straps chose."""
        if board.get(f"{chip}.state") == "OFF":
            board.advance(_power_up_seconds(board))  # it may be on its way up
            if not board.get(f"{chip}.RESETZ"):
                raise DlpemuError(f"{chip} is held in reset: see PROJ_ON and the TPS99000's state")
        details = board.call("status")["chips"][chip]
        port = f"{chip}.{details['host_port']}"
        return cls(board.i2c(port) if details["host_port"] == "i2c" else board.spi(port), checksum=details["checksum"])

    def status(self) -> Values:
        """Short Status, by field."""
        return dict(_decode_status(self._fetch(self._framing.status, dlpc230.STATUS_LENGTH)))

    def wait_ready(self) -> Values:
        """Wait for System Initialized and for any request to end. Returns Short Status."""
        return self._poll(lambda status: True, self.timeout, "become ready")

    def write(self, command: str, /, **fields: Any) -> None:
        """Fields take numbers, labels or quantities. One that is left out is 0."""
        found = find_command(self.map.commands, command, read=False)
        self._execute(found, found.opcode, found.request.encode(fields))

    def read(self, command: str, /, **fields: Any) -> Values:
        found = find_command(self.map.commands, command, read=True)
        if found.opcode == self._framing.status:
            return self.status()
        data = self._execute(found, self._framing.pre_fetch, bytes([found.opcode]) + found.request.encode(fields))
        assert found.reply
        if not found.reply.fits(len(data)):
            raise DlpemuError(f"{found.name} returned {len(data)} bytes, which its layout does not fit")
        return found.reply.decode(data)

    def errors(self) -> list[Values]:
        """The Error History: name, code, category, op-code, tag and text of each entry."""
        history = self.read("error_history")
        return [describe_error(self.map, entry) for entry in history["records"][: history["count"]]]

    def clear_errors(self) -> None:
        if not self._diagnostic:
            self._write_known("clear_error_history")
        self._write_known("clear_short_status")

    def program_flash(self, image: bytes, progress: Callable[[int], None] = lambda count: None) -> None:
        """Erase, write and verify the whole flash, in either application. `progress` gets each write's length."""
        if not 0 < len(image) <= SIZE:
            raise DlpemuError(f"an image has 1 byte to {SIZE >> 20} MiB, and this one has {len(image)} bytes")
        status = self.wait_ready()
        in_boot = status["mode"] == "BOOT"
        if in_boot:
            self._write_known("flash_interface_rate", megahertz=50, lines="SINGLE")
        else:
            if not status["emergency_shutdown"]:  # which has forced Standby, and may need this image as its cure
                self._write_known("operating_mode", mode="STANDBY")
            self._write_known("flash_data_type", type="WHOLE_FLASH")
        self._write_known("flash_erase")
        write_unit = self.map.count("boot_write_unit" if in_boot else "main_write_unit")
        chunk = MAX_BULK - MAX_BULK % write_unit
        for at in range(0, len(image), chunk):
            data = image[at : at + chunk]
            padding = b"\xff" * (-len(data) % write_unit)
            self._write_page(data + padding, follows_another=at > 0)
            progress(len(data))
        self._write_known("flash_verify")

    def _write_page(self, data: bytes, follows_another: bool) -> None:
        """There are thousands, so the poll that ends one also shows that the next may be sent."""
        command = find_command(self.map.commands, "flash_write", read=False)
        before = self._last_status if follows_another else None
        self._execute(command, command.opcode, command.request.encode({"data": data}), before, _PAGE_SECONDS)

    def _write_known(self, name: str, **fields: Any) -> None:
        """A step of a procedure, less the command or fields that an overlay has taken away."""
        if command := self.map.commands.get(name):
            kept = {key: value for key, value in fields.items() if key in command.request.fields}
            self.write(name, **{**command.default, **kept})

    def _execute(
        self, command: Command, opcode: int, payload: bytes, before: Values | None = None, pause: float = 0.0
    ) -> bytes:
        """Returns a read's data. `before` is a Short Status that has just shown ready, and `pause` delays the poll."""
        bulk = opcode == self._framing.bulk
        least, most = (1, MAX_BULK) if bulk else (0, MAX_SHORT)
        if not least <= len(payload) <= most:
            raise DlpemuError(f"{command.name} cannot carry {len(payload)} bytes")
        self._warn_of_guess(command)
        before = before or self.wait_ready()
        # Error flags are sticky, so with old ones standing only a longer history shows a new error.
        bookkeeping = command.name in _BOOKKEEPING
        known = 0
        if _has_failed(before) and not bookkeeping and not self._diagnostic:
            known = len(self.errors())
        tag = self._next_tag(avoid=before["tag"])
        make_frame = self._framing.long if bulk else self._framing.short
        self._exchange(make_frame(opcode, tag, payload), 0)
        if pause:
            delay(self._transport, pause)

        def ended(status: Mapping[str, Any]) -> bool:
            # Any other tag will do: a batch set ends with one of its own, and a garbled frame with FF.
            answered = not command.reply or status["read_data_available"] or _has_failed(status)
            shut_down = status["emergency_shutdown"] != before["emergency_shutdown"]
            return bool((status["tag"] != before["tag"] and answered) or shut_down)

        if command.name == "system_reset":  # it has ended only once it was refused, or the chip is back
            status = self._poll(lambda status: status["tag"] != tag or _has_failed(status), self.timeout, "reset")
        else:
            timeout = max(self.timeout, _SLOW.get(command.name, 0))
            status = self._poll(lambda status: ended(status) or command.name == "clear_short_status", timeout, "finish")
        data = b""
        reply = command.reply
        if reply and status["read_data_available"]:  # before reading the history replaces it
            # Clocking a longest reply is harmless, and spares a second frame to learn the length.
            longest = MAX_BULK if reply.data or reply.records else reply.size
            data = self._fetch(self._framing.activate, dlpc230.LONG_HEADER + longest + 1)
        if not bookkeeping:
            self._raise_for(command, before, status, known)
        return data

    def _raise_for(self, command: Command, before: Values, status: Values, known: int) -> None:
        for_service = command.reply or command.name in _FOR_AN_UPDATE  # still of use after a shutdown
        shut_down = status["emergency_shutdown"] and not (before["emergency_shutdown"] and for_service)
        test_failed = command.name == "execute_bist" and status["bist_error"] and not before["bist_error"]
        if not (shut_down or test_failed or _has_failed(status)):
            return
        errors = [describe_error(self.map, status | {"opcode": command.opcode})] if self._diagnostic else self.errors()
        new = errors[known:]
        refused = any(error["category"] in _REFUSALS for error in new)
        history_full = len(errors) == HISTORY_LENGTH  # a refusal would then leave no entry
        if not (shut_down or test_failed or refused or history_full):
            return
        if status["emergency_shutdown"]:  # its history is the only record of the cause, so it is not cleared
            raise EmergencyShutdown(f"emergency shutdown: {'; '.join(error['text'] for error in errors)}", errors)
        self.clear_errors()
        raise CommandError(f"{command.name} failed: {'; '.join(error['text'] for error in new or errors[-1:])}", errors)

    def _poll(self, done: Callable[[Values], bool], timeout: float, aim: str) -> Values:
        waited, why = 0.0, "it stayed busy"
        while waited <= timeout:
            try:
                status = self.status()
                if status["initialized"] and not status["request_in_progress"] and done(status):
                    self._last_status = status
                    return status
                why = "it stayed busy"
            except _NoAnswer as error:
                why = str(error)
            pause = min(_LONGEST_POLL, max(_FIRST_POLL, waited))
            delay(self._transport, pause)
            waited += pause
        raise WaitTimeout(f"the DLPC230 did not {aim} within {timeout:g} s: {why}")

    def _fetch(self, opcode: int, count: int) -> bytes:
        tag = self._next_tag()
        reply = self._exchange(self._framing.short(opcode, tag), count)
        frame = self._framing.parse(reply, opcode == self._framing.activate)
        if frame.opcode != opcode or frame.tag != tag:
            raise _NoAnswer("there is no answer; it may be off, starting, or strapped for the other bus")
        if frame.fault:
            raise _NoAnswer("its reply has a wrong check byte; see CRCZ_CHKSUM_SEL")
        return frame.payload

    def _exchange(self, frame: bytes, count: int) -> bytes:
        if not self._is_i2c:
            return bytes(self._transport.transfer(frame.ljust(len(LAG) + count, b"\0")))[len(LAG) :]
        with suppress(Nak, OSError):
            return bytes(self._transport.write_read(I2C_ADDRESS, frame, count))
        raise _NoAnswer("I2C is not acknowledged; it may be off or starting")

    def _next_tag(self, avoid: int = -1) -> int:
        self._sent += 1
        tag = self._tags[(self._sent - 1) % len(self._tags)]
        return self._next_tag() if tag == avoid else tag


def _power_up_seconds(board: Board) -> float:
    supplies = [chip_map for chip_map in board_maps(board).values() if chip_map.frames]
    return max(
        [_POWER_UP_SECONDS, *(round(sum(map(each.figure, _POWER_UP)) + _MARGIN_SECONDS, 9) for each in supplies)]
    )


class _NoAnswer(DlpemuError):
    pass


def _has_failed(status: Mapping[str, Any]) -> bool:
    return bool(status["command_error"] or status["communication_error"])


DRIVER = Dlpc230
