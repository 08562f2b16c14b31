"""What the host port and the diagnostic port share: the hardware that checks frames and answers reads."""

from typing import ClassVar

from dlpemu.emulator.chips.dlpc230.block import GUIDE, Block
from dlpemu.emulator.chips.dlpc230.hardware.pins import Pins
from dlpemu.emulator.chips.dlpc230.hardware.status import INITIALIZED, Status
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware.block import Refused
from dlpemu.emulator.core.firmware.commands import note_guesses, parse
from dlpemu.protocols.dlpc230 import HOST_TAGS, Frame, Framing
from dlpemu.regmaps.commands import Command, Values
from dlpemu.regmaps.dlpc230.errors import CATEGORIES
from dlpemu.regmaps.dlpc230.layouts import SHORT_STATUS
from dlpemu.regmaps.dlpc230.unknown import explain
from dlpemu.regmaps.provenance import Source, documented

_TAG_SHIFT, _ = SHORT_STATUS.slots["tag"]
_AVAILABLE = SHORT_STATUS.join({"read_data_available": 1})
_ERROR_FLAGS = SHORT_STATUS.join({f"{category}_error": 1 for category in CATEGORIES})
_SIZE = SHORT_STATUS.size


class FramePort(Block):
    SAVED: ClassVar[tuple[str, ...]] = ("tag", "errors", "data", "available", "activity", "known_mode")
    TAGS: ClassVar[range]

    def __init__(self, chip: Chip, pins: Pins, status: Status) -> None:
        super().__init__(chip)
        self.pins = pins
        self.status = status
        self.forget()

    def forget(self) -> None:
        self.known_mode = ""  # the mode before a reset or shutdown that the host has had no chance to see

    def on_unrequested_stop(self) -> None:
        """Excuse one frame after a reset or shutdown that the host did not ask for, as it may have just polled."""
        if self.ready and not self.known_mode:
            self.known_mode = self.pins.state.value

    def on_status_read(self) -> None:
        self.known_mode = ""

    def history_in_reply(self, opcode: int) -> int:
        """Say how much of the reply to this frame a host must take, to have read the Error History. 0 if it is none."""
        return 0

    def reset(self) -> None:
        self.tag = 0
        self.errors = self.activity = 0  # their bits of Short Status, in place
        self.data = b""
        self.available = False

    def use(self, checksum: bool) -> None:
        self.framing = Framing(self.chip.map, checksum)
        self._checksum = checksum

    @property
    def ready(self) -> bool:
        return bool(self.status.word & INITIALIZED)

    def take(self, frame: Frame) -> None:
        """A sound frame that is not one of the two hardware reads."""
        raise NotImplementedError

    def record(self, error: str, tag: int, opcode: int) -> None:
        raise NotImplementedError

    def reply(self, opcode: int, tag: int) -> bytes:
        """Make the reply, which starts to go out before the request's check byte is in, and so cannot depend on it."""
        framing = self.framing
        if opcode == framing.status:
            self.on_status_read()
            word = self.status.word | self.activity | self.errors | (self.tag << _TAG_SHIFT)
            if self.available:
                word |= _AVAILABLE
            return framing.short(opcode, tag, word.to_bytes(_SIZE, "little"))
        if opcode == framing.activate:
            return framing.long(opcode, tag, self.data)
        return framing.short(opcode, tag)

    def receive(self, request: bytes) -> None:
        chip, framing = self.chip, self.framing
        frame = framing.parse_request(request)
        if self._checksum:
            chip.notice("checksum")
        if frame.opcode == framing.status and frame.tag in self.TAGS and not (frame.fault or frame.payload):
            return  # most of all traffic, and reply() has done all that it asks
        by_hardware = frame.opcode in (framing.status, framing.activate)
        fault = frame.fault
        if not fault and by_hardware and frame.payload:
            fault = "BAD_FRAME_LENGTH"
        if fault:
            self.tag = chip.map.count("bad_frame_tag")
            self.refuse(Refused(fault, chip.map.errors[fault].text, GUIDE), self.tag, frame.opcode)
            return
        if frame.tag not in self.TAGS:
            tags = f"{self.TAGS[0]:02X} to {self.TAGS[-1]:02X}"
            message = f"{self.name_of(frame.opcode, frame.payload)}: this port's tags run from {tags}"
            if frame.tag in HOST_TAGS:
                message += ", as it is the diagnostic port; see HOST_IF_SEL"
            chip.violation("tag", message, GUIDE)
        if frame.opcode == framing.activate:
            if not self.available and not self.known_mode:
                chip.violation("no-read-data", "Read Activate came while Read Data Available was clear", GUIDE)
            self.data = b""
            self.available = False
        elif not by_hardware:
            self.take(frame)
        if frame.opcode != framing.status:
            self.known_mode = ""

    def name_of(self, opcode: int, payload: bytes = b"") -> str:
        """A frame's command, for a finding. A pre-fetch goes by the read inside it."""
        if opcode == self.framing.pre_fetch and payload:
            opcode = payload[0]
        command = self.chip.map.by_opcode.get(opcode)
        return command.name if command else f"op-code {opcode:02X}h"

    def flag_error(self, name: str) -> None:
        """In Short Status the flags of earlier errors stay, and the code is the latest."""
        error = self.chip.map.errors[name]
        latest = SHORT_STATUS.join({f"{error.category}_error": 1, "error_code": error.code})
        self.errors = (self.errors & _ERROR_FLAGS) | latest

    def clear_status(self) -> None:
        self.errors = 0
        if self.chip.map.options["clear_tag"][0] == "zero":
            self.tag = 0

    def miss(self, request: bytes) -> None:
        if not self.pins.resetz.value:
            return
        if request[0] != self.framing.status and not self.known_mode:
            name = self.name_of(request[0], self.framing.parse_request(request).payload)
            self.chip.violation("not-initialized", f"{name} came before System Initialized, and was lost", GUIDE)
        self.known_mode = ""

    def refuse(self, refusal: Refused, tag: int, opcode: int) -> None:
        self.record(refusal.error, tag, opcode)
        refusal.report(self.chip, self.name_of(opcode))

    def unwrap(self, opcode: int, payload: bytes) -> tuple[int, bytes, bool]:
        """The op-code and parameters inside a pre-fetch, or else the write's own; and whether it reads."""
        if opcode != self.framing.pre_fetch:
            return opcode, payload, False
        if not payload:
            raise Refused("WRONG_LENGTH", "a pre-fetch needs the op-code of a read", GUIDE)
        return payload[0], payload[1:], True

    def look_up(self, opcode: int, is_read: bool, payload: bytes) -> Command:
        command = self.chip.map.by_opcode.get(opcode)
        fits = command and is_read == bool(command.reply) and self.options.product in command.products
        if not (command and fits) or opcode in (self.framing.status, self.framing.activate):
            return self.take_unknown(opcode, is_read, bool(payload))
        note_guesses(self.chip, command)
        return command

    def take_unknown(self, opcode: int, is_read: bool, has_payload: bool) -> Command:
        """Refuses it, unless the port has something to stand in for it."""
        raise Refused("UNKNOWN_OPCODE", explain(self.map, self.options.product, opcode, is_read, has_payload))

    def parse(self, command: Command, payload: bytes) -> Values:
        return parse(command, payload, _cite)


def _cite(source: Source) -> str:
    """Name TI's guide only for a layout that it gives in full."""
    return GUIDE if source == documented("programmer's guide") else str(source)
