"""DLPC230-Q1 host frames, the same on SPI and I2C. Source: DLPU041G chapter 3, and a capture of a real chip.

    short write   op tag n data K           reply  op tag 00 K
    bulk write    op tag 02 nL nH K data K  reply  op tag 00 K
    Short Status  C0 tag 00 K               reply  C0 tag 04 status K
    Read Activate 02 tag 00 K               reply  02 tag 02 nL nH K data K

On SPI the reply runs one byte behind the request (observed). On I2C a write has no reply.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, NamedTuple

import crcmod

from dlpemu.protocols.access import UNDRIVEN
from dlpemu.protocols.decoding import Call, Decoded, Parser, describe_payload
from dlpemu.regmaps.chipmap import ChipMap
from dlpemu.regmaps.commands import Command, Payload, Values
from dlpemu.regmaps.dlpc230.errors import CATEGORIES, COMMAND, COMMUNICATION
from dlpemu.regmaps.dlpc230.layouts import SHORT_STATUS
from dlpemu.regmaps.layout import Field

HEADER = Payload(Field("opcode", 8), Field("tag", 8), Field("length", 8))
MAX_SHORT, MAX_BULK = 64, 256
HOST_TAGS, BATCH_TAGS, DIAGNOSTIC_TAGS = range(0x01, 0xD0), range(0xD0, 0xE0), range(0xE0, 0xF0)
LAG = bytes([UNDRIVEN])
STATUS_LENGTH = HEADER.size + SHORT_STATUS.size + 1
LONG_HEADER = HEADER.size + 3
LONGEST = LONG_HEADER + MAX_BULK + 1
_REMEMBERED = 4096  # frames of each kind: most are polls, which differ only in their tags


class Frame(NamedTuple):
    opcode: int
    tag: int
    payload: bytes
    fault: str = ""  # the name of the communication error, if it is one


@cache
def _crc() -> Callable[[bytes], int]:
    function: Callable[[bytes], int] = crcmod.mkCrcFun(0x107, initCrc=0xFF, rev=False)
    return function


class Framing:
    def __init__(self, chip_map: ChipMap, checksum: bool = False) -> None:
        sign = -1 if chip_map.options["checksum"][0] == "negated" else 1
        self.check: Callable[[bytes], int] = (lambda data: (sign * sum(data)) & 0xFF) if checksum else _crc()
        commands = chip_map.commands
        self.pre_fetch, self.activate, self.status, self.bulk = (
            commands[name].opcode for name in ("pre_fetch", "read_activate", "read_short_status", "flash_write")
        )
        remember = lru_cache(_REMEMBERED)
        self.short = remember(self._short)
        self.parse = remember(self._parse)

    def _short(self, opcode: int, tag: int, payload: bytes = b"") -> bytes:
        body = bytes((opcode, tag, len(payload))) + payload
        return body + bytes((self.check(body),))

    def long(self, opcode: int, tag: int, data: bytes) -> bytes:
        return self.short(opcode, tag, len(data).to_bytes(2, "little")) + (data and data + bytes((self.check(data),)))

    def _parse(self, frame: bytes, long: bool) -> Frame:
        """Bytes past the last check byte are fill."""
        opcode, tag, length = frame[: HEADER.size].ljust(HEADER.size, b"\0")
        if length > MAX_SHORT or (long and length != 2 and len(frame) >= HEADER.size):
            return Frame(opcode, tag, b"", "BAD_FRAME_LENGTH")
        end = HEADER.size + length
        payload, fault = frame[HEADER.size : end], self._fault(frame, end)
        if long and not fault:
            length, rest = int.from_bytes(payload, "little"), frame[LONG_HEADER:]
            bad_length = length > MAX_BULK or (not length and opcode == self.bulk)
            payload = rest[:length]
            if bad_length:
                fault = "BAD_FRAME_LENGTH"
            elif length:
                fault = self._fault(rest, length)
        return Frame(opcode, tag, payload, fault)

    def parse_request(self, frame: bytes) -> Frame:
        return self.parse(frame[:LONGEST], frame[0] == self.bulk)

    def _fault(self, data: bytes, end: int) -> str:
        if len(data) <= end:
            return "FRAME_CUT_SHORT"
        return "" if data[end] == self.check(data[:end]) else "BAD_CHECK_BYTE"


def describe_error(chip_map: ChipMap, entry: Mapping[str, Any]) -> dict[str, Any]:
    """An Error History entry in words."""
    error = chip_map.by_error_code.get(entry["error_code"])
    category = next((category for category in CATEGORIES if entry[f"{category}_error"]), "")
    text = f"{error.name} ({error.code}): {error.text}" if error else f"{category} error {entry['error_code']}"
    if category in (COMMAND, COMMUNICATION):
        command = chip_map.by_opcode.get(entry["opcode"])
        text += f" [{command.name if command else 'op-code'} {entry['opcode']:02X}h, tag {entry['tag']:02X}h]"
    report = {"name": error.name if error else "", "code": entry["error_code"], "category": category, "text": text}
    return report | {"opcode": entry["opcode"], "tag": entry["tag"], "source": str(error.source) if error else ""}


class ReadData(NamedTuple):
    """What a Read Activate brought."""

    command: Command | None  # the read in the pre-fetch before it, if that was seen
    data: bytes


@dataclass(frozen=True, kw_only=True)
class HostFrame(Decoded):
    frame: Frame | None  # None for an I2C read that comes in a transaction of its own
    fetched: Command | None = None  # the read inside a pre-fetch
    is_unanswered: bool = False
    status: Values | None = None  # Short Status, if that came back
    read: ReadData | None = None

    @property
    def command(self) -> Command | None:
        return self.map.by_opcode.get(self.frame.opcode) if self.frame else None

    @property
    def kind(self) -> str:
        if not self.frame:
            return "a read"
        return self.command.name if self.command else f"op-code {self.frame.opcode:02X}h"

    @property
    def shows_work_under_way(self) -> bool:
        return bool(self.status and self.status["request_in_progress"])

    @property
    def gist(self) -> Hashable:
        """A poll of Short Status differs each time in its tag and check bytes."""
        if self.frame and self._is_poll:
            return self.frame.payload, self.frame.fault, self.is_unanswered, tuple((self.status or {}).values())
        return super().gist

    @property
    def _is_poll(self) -> bool:
        return self.command is self.map.commands["read_short_status"]

    def words(self) -> str:
        return self._words(with_tag=True)

    def words_when_repeated(self) -> str:
        return self._words(with_tag=not self._is_poll)

    def _words(self, with_tag: bool) -> str:
        frame, answer = self.frame, self._answer()
        if not frame:
            return answer or "no bytes"
        text = f"{self.kind} (tag {frame.tag:02X}h)" if with_tag else self.kind
        if frame.fault:
            return f"{text}: {self.map.errors[frame.fault].text}"
        if self.fetched:
            text += f" {self.fetched.name} {describe_payload(self.fetched.request, frame.payload[1:])}"
        else:
            text += f" {describe_payload(self.command.request if self.command else None, frame.payload)}"
        return text.rstrip() + (f": {answer}" if answer else "")

    def _answer(self) -> str:
        if self.is_unanswered:
            return "no answer"
        if status := self.status:
            flags = [name for name, field in SHORT_STATUS.fields.items() if field.width == 1 and status[name]]
            error = self.map.by_error_code.get(code := status["error_code"])
            named = [f"{error.name if error else 'code'} ({code})"] if code else []
            return ", ".join([status["mode"], f"executed {status['tag']:02X}h", *flags, *named])
        if not self.read:
            return ""
        command, data = self.read
        if command and command.reply and command.name == "read_error_history" and command.reply.fits(len(data)):
            history = command.reply.decode(data)
            entries = history["records"][: history["count"]]
            return "; ".join(describe_error(self.map, entry)["text"] for entry in entries) or "no errors"
        return describe_payload(command.reply if command else None, data) or "no data"


class Dlpc230Parser(Parser):
    """Takes either check byte, and remembers the last pre-fetch to name the data of the activate that follows."""

    CHECK = "a DLPC230's CRC"

    def __init__(self, chip_map: ChipMap) -> None:
        super().__init__(chip_map)
        self.framing = Framing(chip_map)
        self._with_checksum = Framing(chip_map, checksum=True)
        self._fetched: dict[str, Command] = {}  # by port

    def parse(self, port: str, sent: bytes, received: bytes) -> HostFrame:
        framing, frame, fetched = self.framing, self._frame(sent) if sent else None, None
        reply = received if port == "i2c" else received[len(LAG) :]
        if frame and frame.fault:
            reply = b""
        elif frame and frame.opcode == framing.pre_fetch and frame.payload:
            fetched = self.map.by_opcode.get(frame.payload[0])
        if fetched:
            self._fetched[port] = fetched
        is_unanswered, status, read = set(reply) == {UNDRIVEN}, None, None
        if not is_unanswered and len(reply) >= STATUS_LENGTH - 1 and reply[0] == framing.status:
            status = SHORT_STATUS.decode(reply[HEADER.size :])
        elif not is_unanswered and len(reply) >= LONG_HEADER and reply[0] == framing.activate:
            length = int.from_bytes(reply[HEADER.size : HEADER.size + 2], "little")
            read = ReadData(self._fetched.pop(port, None), reply[LONG_HEADER:][:length])
        return HostFrame(
            map=self.map,
            sent=sent,
            received=received,
            requests=self._calls(frame, fetched) if frame and not frame.fault else (),
            is_whole=not frame or frame.fault not in ("FRAME_CUT_SHORT", "BAD_FRAME_LENGTH"),
            frame=frame,
            fetched=fetched,
            is_unanswered=is_unanswered,
            status=status,
            read=read,
        )

    def is_its_own(self, sent: bytes) -> bool:
        return not self.framing.parse_request(sent).fault

    def _frame(self, sent: bytes) -> Frame:
        frame = self.framing.parse_request(sent)
        if frame.fault and not (other := self._with_checksum.parse_request(sent)).fault:
            return other
        return frame

    def _calls(self, frame: Frame, fetched: Command | None) -> tuple[Call, ...]:
        """List the frame's command and the read inside it, each if it goes the right way and its payload fits."""
        by_hardware, calls = (self.framing.status, self.framing.activate), []
        command = self.map.by_opcode.get(frame.opcode)
        if command and bool(command.reply) == (frame.opcode in by_hardware):
            calls.append(Call(command, frame.payload))
        if fetched and fetched.reply and fetched.opcode not in by_hardware:
            calls.append(Call(fetched, frame.payload[1:]))
        return tuple(call for call in calls if call.command.request.fits(len(call.payload)))


PARSER = Dlpc230Parser
