"""The DLPC230-Q1's dialect: its replies, its Short Status, and the overlay keys behind each."""

import re
from collections.abc import Iterator

from dlpemu.emulator.core.chip import Chip
from dlpemu.host.traces.captures.dialects.base import EARLIER, Answer, Dialect, Mismatch, first_difference, is_silent
from dlpemu.host.traces.captures.transactions import SPI
from dlpemu.protocols.dlpc230 import HEADER, LAG, LONG_HEADER, LONGEST, STATUS_LENGTH, Framing, HostFrame
from dlpemu.regmaps.commands import Command
from dlpemu.regmaps.dlpc230.errors import CATEGORIES
from dlpemu.regmaps.dlpc230.layouts import SHORT_STATUS

_ERRORS = {"error_code", *(f"{category}_error" for category in CATEGORIES)}
# What else takes a command's time is in the flash's figures.
_TIMES = {"": "main_start", "system_reset": "main_start", "execute_bist": "self_test"}
_IN_THE_FLASH = ("flash_erase", "flash_write", "flash_verify")
_FILL = re.compile(rb"\x00+|\xff+|")  # what a host sends after its request, to clock out the reply


class Dlpc230(Dialect):
    IDLE_KEY = "thresholds.idle_miso"
    FRAMED_BY = "a DLPC230's lengths and check bytes"

    def __init__(self, chip: Chip, port: str) -> None:
        super().__init__(chip, port)
        self._framing, self._lag = Framing(chip.map), len(LAG) if port == SPI else 0
        self._with_checksum = Framing(chip.map, checksum=True)
        self._pre_fetch = b""
        self._times = dict(_TIMES)  # by the work that take() has named
        self._opcode: int | None = None  # of the last command, or of the read in a pre-fetch

    def decode(self, sent: bytes, received: bytes) -> str:
        if self._pre_fetch:  # which names the data
            super().decode(self._pre_fetch, b"")
        return super().decode(sent, received)

    def next_frame(self, mosi: bytes, at: int) -> tuple[int, bool]:
        end = self._request_end(mosi, at)
        if not end:
            return next((n for n in range(at + 1, len(mosi)) if self._request_end(mosi, n)), len(mosi)), False
        fill = _FILL.match(mosi, end)
        assert fill
        stop = fill.end()
        if stop > end and self._request_end(mosi, stop - 1) and not self._request_end(mosi, stop):
            stop -= 1  # the next op-code has the fill's value
        return stop, True

    def _request_end(self, mosi: bytes, at: int) -> int:
        """Return where the sound request at `at` ends, or 0 if there is none."""
        if len(mosi) <= at + HEADER.size:
            return 0
        opcode, tag, length = mosi[at : at + HEADER.size]
        end = at + HEADER.size + length + 1
        if opcode == self._framing.bulk:
            end += int.from_bytes(mosi[at + HEADER.size : at + HEADER.size + 2], "little") + 1
        request = mosi[at : min(end, at + LONGEST)]
        is_sound = not (self._framing.parse_request(request).fault and self._with_checksum.parse_request(request).fault)
        return end if tag and is_sound else 0  # with a tag of 0, fill would pass the checksum

    def fits(self, mosi: bytes, miso: bytes) -> bool:
        """A host may have its check byte wrong, and then the chip still echoes the op-code."""
        return bool(self._request_end(mosi, 0)) or (len(mosi) > HEADER.size and miso[self._lag] == mosi[0])

    def take(self, sent: bytes) -> str:
        asked = self.parser.request(sent)
        assert isinstance(asked, HostFrame) and asked.frame
        opcode, _, payload, _ = asked.frame
        if opcode in (self._framing.status, self._framing.activate):
            return ""
        self._opcode = opcode
        if opcode == self._framing.pre_fetch and payload:
            self._pre_fetch, self._opcode = sent, payload[0]
        command = asked.command
        if command and command.name == "operating_mode" and command.request.fits(len(payload)):
            mode = command.request.decode(payload).get("mode", "")
            work = f"operating_mode {mode}".strip()
            self._times[work] = "power_down" if mode == "STANDBY" else "first_frame" if mode else "command"
            return work
        return self._name(self._opcode)

    def _name(self, opcode: int) -> str:
        command = self.map.by_opcode.get(opcode)
        return command.name if command else f"op-code {opcode:02X}h"

    def _length(self, reply: bytes) -> int:
        """Return the length that the reply itself gives."""
        if reply[:1] == bytes([self._framing.activate]):
            data = int.from_bytes(reply[HEADER.size : HEADER.size + 2], "little")
            return LONG_HEADER + (data + 1 if data else 0)
        return STATUS_LENGTH if reply[:1] == bytes([self._framing.status]) else HEADER.size + 1

    def compare(self, request: bytes, recorded: bytes, actual: bytes) -> Iterator[Mismatch]:
        was, now = recorded[self._lag :], actual[self._lag :]
        at = first_difference(was, now, range(min(len(was), max(self._length(was), self._length(now)))))
        if at is None or (is_silent(was) and is_silent(now)):
            return
        name, byte = self._name(request[0]) if request else "a read", at + self._lag
        if is_silent(was) or is_silent(now):
            advice = "One of the two is silent, as in reset, or with HOST_IF_SEL on the other bus."
            yield Mismatch("whether it answers", byte, advice)
        elif at in (self._length(was) - 1, LONG_HEADER - 1 if was[0] == self._framing.activate else -1):
            advice = "CRCZ_CHKSUM_SEL in a board file picks a CRC or a checksum, and the checksum is assumed."
            yield Mismatch("the check byte", byte, advice, (self.key("options.checksum"),))
        elif at < HEADER.size:
            yield Mismatch(f"the header of the reply to {name}", byte)
        elif was[0] == self._framing.status:
            yield from self._in_status(was, now, byte)
        else:
            yield self._in_data(was, now, byte)

    def _status(self, reply: bytes) -> dict[str, int]:
        return SHORT_STATUS.unpack(reply[HEADER.size :].ljust(SHORT_STATUS.size, b"\0"))

    def _in_status(self, recorded: bytes, actual: bytes, byte: int) -> Iterator[Mismatch]:
        was, now = self._status(recorded), self._status(actual)
        fields = [name for name in was if was[name] != now[name]]
        command = None if self._opcode is None else self.map.by_opcode.get(self._opcode)
        if _ERRORS & set(fields):
            yield Mismatch(
                "Short Status: the error", byte, *self._of_error(was["error_code"], now["error_code"], command)
            )
        if "tag" in fields and command and command.name == "clear_short_status":
            advice = self.map.assumptions["clear_tag"].text
            yield Mismatch("Short Status: the tag once cleared", byte, advice, (self.key("options.clear_tag"),))
        elif "tag" in fields and now["communication_error"] and now["tag"] == self.map.count("bad_frame_tag"):
            key = self.key(f"thresholds.bad_frame_tag = 0x{was['tag']:02X}")
            yield Mismatch("Short Status: the tag of a bad frame", byte, "That tag is assumed.", (key,))
        elif "tag" in fields:
            yield Mismatch("Short Status: tag", byte, EARLIER)
        if others := [name for name in fields if name not in {*_ERRORS, "tag"}] or (
            [] if fields else ["a reserved bit"]
        ):
            yield Mismatch(f"Short Status: {', '.join(others)}", byte, *self._of_command(command))

    def _of_error(self, was: int, now: int, command: Command | None) -> tuple[str, tuple[str, ...]]:
        ours = self.map.by_error_code.get(now)
        if ours and was and was != now and ours.source.kind == "assumed":
            return f"Both failed, and the code of {ours.name} is assumed.", (self.key(f"errors.{ours.name} = {was}"),)
        if ours and ours.name == "UNKNOWN_OPCODE":
            keys = self.key("commands"), self.key('options.unknown_writes = "acknowledge"')
            return "Our map lacks a command that the chip took.", keys
        if was and was not in self.map.by_error_code:
            return f"Our map has no error {was}. {EARLIER}", (self.key("errors"),)
        return self._of_command(command)

    def _of_command(self, command: Command | None) -> tuple[str, tuple[str, ...]]:
        if command is None:
            return (
                (EARLIER, ()) if self._opcode is None else ("Our map lacks the last command.", (self.key("commands"),))
            )
        guesses = [*command.guesses.split(" and "), "modes" if command.modes_source.kind == "assumed" else ""]
        if not any(guesses):
            return EARLIER, ()
        advice = f"The last command was {command.name}; assumed of it: {', '.join(filter(None, guesses))}."
        return advice, (self.key(f"commands.{command.name}"),)

    def _in_data(self, recorded: bytes, actual: bytes, byte: int) -> Mismatch:
        opcode = self._pre_fetch[HEADER.size] if self._pre_fetch else None
        if opcode is None:
            return Mismatch("read_activate", byte, "The capture has no Read Pre-Fetch before it.")
        command = self.map.by_opcode.get(opcode)
        if command is None:
            return Mismatch(self._name(opcode), byte, "Our map lacks this read.", (self.key("commands"),))
        if command.name == "read_error_history":
            return Mismatch(command.name, byte, f"Most error codes are assumed. {EARLIER}", (self.key("errors"),))
        same_length = self._length(recorded) == self._length(actual)
        advice = "" if same_length else "The replies differ in length."
        advice += f" Its {command.guesses} is assumed." if command.guesses else ""
        advice += f" The value may be a setting, or what the board file or the bench gives. {EARLIER}" * same_length
        keys = (self.key(f"commands.{command.name}"),) if command.guesses or not same_length else ()
        return Mismatch(command.name, byte, advice.strip(), keys)

    def is_busy(self) -> bool:
        return not self.chip.is_ready()

    def shows_busy(self, request: bytes, answer: Answer) -> bool | None:
        reply = answer.data[self._lag :]
        if answer.nak:
            return True
        if request[:1] != bytes([self._framing.status]) or len(reply) <= HEADER.size:
            return None
        return is_silent(reply) or self._is_under_way(self._status(reply))

    def _is_under_way(self, status: dict[str, int]) -> bool:
        return bool(status["request_in_progress"] or status["system_busy"] or not status["initialized"])

    def differ_in_progress_only(self, recorded: Answer, actual: Answer) -> bool:
        """Allow any change of the status at the end of a command, but for an error taken back."""
        was, now = recorded.data[self._lag :], actual.data[self._lag :]
        if recorded.nak or actual.nak or is_silent(was) or is_silent(now):
            return True
        real, board = self._status(was), self._status(now)
        fields = {name for name in real if real[name] != board[name]}
        if was[: HEADER.size] != now[: HEADER.size] or not self._is_under_way(real):
            return False
        if self._is_under_way(board):  # either may be further on
            return bool(fields) and not fields & _ERRORS
        return not any(real[name] for name in fields & {*_ERRORS, "emergency_shutdown"})

    def time_of(self, work: str) -> str:
        return "" if work in _IN_THE_FLASH else self._times.get(work, "command")


DIALECT = Dlpc230
