"""DLPC3433 commands on I2C. Source: DLPU072C, a sibling's guide, and public drivers.

    write   op parameters
    read    op parameters, then after a stop or a repeated start the reply

There is no tag, length or check byte. What went wrong is only in the three status reads.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dlpemu.common.values import show_bytes
from dlpemu.protocols.decoding import Call, Decoded, Parser, describe_payload
from dlpemu.regmaps.chipmap import ChipMap
from dlpemu.regmaps.commands import Command, Values
from dlpemu.regmaps.dlpc343x.layouts import LONGEST_FLASH_WRITE

LONGEST = 1 + LONGEST_FLASH_WRITE
STATUS_READS = ("read_short_status", "read_system_status", "read_communication_status")
# The guides say of the first two that they record their op-code, and that the third aborts its command.
WITH_AN_OPCODE = ("UNKNOWN_OPCODE", "PROCESSING_ERROR", "WRONG_LENGTH")


def describe_error(chip_map: ChipMap, name: str, opcode: int = 0) -> Values:
    """Put a flagged error in words. `opcode` is that in Communication Status."""
    error = chip_map.errors[name]
    report = {"name": name, "code": error.code, "category": error.category, "source": str(error.source)}
    if name not in WITH_AN_OPCODE:
        return report | {"text": f"{name}: {error.text}"}
    command = chip_map.by_opcode.get(opcode)
    text = f"{name}: {error.text} [{command.name if command else 'op-code'} {opcode:02X}h]"
    return report | {"text": text, "opcode": opcode}


def celsius(reply: Mapping[str, Any]) -> float:
    """Turn the fields of read_temperature into degrees."""
    return float(-reply["magnitude"] if reply["negative"] else reply["magnitude"]) / 10


@dataclass(frozen=True, kw_only=True)
class CommandFrame(Decoded):
    command: Command | None  # for a read in a transaction of its own, the one that was sent before it

    @property
    def kind(self) -> str:
        if self.command:
            return self.command.name
        return f"op-code {self.sent[0]:02X}h" if self.sent else "a read"

    @property
    def reply(self) -> Values | None:
        layout = self.command.reply if self.command else None
        return layout.decode(self.received) if layout and self.received and layout.fits(len(self.received)) else None

    @property
    def shows_work_under_way(self) -> bool:
        return bool(self.reply and self.reply.get("erasing"))

    def words(self) -> str:
        if not (self.sent or self.received):
            return "no bytes"
        text = self.kind
        if self.sent:
            request, payload = self.command.request if self.command else None, self.sent[1:]
            is_whole = request and request.is_whole(payload)
            text += f" {describe_payload(request, payload)}" if is_whole else f" {show_bytes(payload, 16)}"
            text = text.rstrip() + (" (wrong length)" if request and not is_whole else "")
        return f"{text}: {self._answer()}" if self.received else text

    def _answer(self) -> str:
        reply, command = self.reply, self.command
        if not (command and reply and command.name in STATUS_READS):
            return describe_payload(command.reply if command else None, self.received)
        flags = [name for name, value in reply.items() if value and name != "opcode"]
        if reply.get("opcode"):
            flags.append(f"op-code {reply['opcode']:02X}h")
        return ", ".join(flags) or "no flags"


class Dlpc343xParser(Parser):
    """Remembers the last command, to name a reply that is read after a stop."""

    def __init__(self, chip_map: ChipMap) -> None:
        super().__init__(chip_map)
        self._asked: Command | None = None

    def parse(self, port: str, sent: bytes, received: bytes) -> CommandFrame:
        command = self.map.by_opcode.get(sent[0]) if sent else self._asked
        self._asked = command if command and command.reply and not received else None
        calls = (Call(command, sent[1:]),) if sent and command and command.request.is_whole(sent[1:]) else ()
        return CommandFrame(map=self.map, sent=sent, received=received, requests=calls, command=command)


PARSER = Dlpc343xParser
