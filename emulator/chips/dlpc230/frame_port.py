"""What the host port and the diagnostic port share: the hardware that checks frames and answers reads."""

from typing import ClassVar

from dlpemu.emulator.chips.dlpc230.tasks import Block, Refused, Values
from dlpemu.protocols.dlpc230 import UNKNOWN_TAG, Frame, Framing
from dlpemu.regmaps.commands import Command
from dlpemu.regmaps.dlpc230.layouts import SHORT_STATUS

GUIDE = "DLPC230-Q1 programmer's guide"
_TAG, _AVAILABLE, _INITIALIZED = (SHORT_STATUS.slots[name][0] for name in ("tag", "read_data_available", "initialized"))
_SIZE = SHORT_STATUS.size


class FramePort(Block):
    SAVED: ClassVar[tuple[str, ...]] = ("tag", "errors", "data", "available", "activity")
    TAGS: ClassVar[range]

    def reset(self) -> None:
        self.tag = 0
        self.errors = self.activity = 0  # their bits of Short Status, in place
        self.data, self.available = b"", False

    def use(self, checksum: bool) -> None:
        self.framing, self._checksum = Framing(self.chip.map, checksum), checksum

    @property
    def ready(self) -> bool:
        return self.chip.status.initialized

    def take(self, frame: Frame) -> None:
        """A sound frame that is not one of the two hardware reads."""
        raise NotImplementedError

    def record(self, error: str, tag: int, opcode: int) -> None:
        raise NotImplementedError

    def quick_status(self, mosi: bytes) -> bytes | None:
        """The answer to a faultless Short Status, which is most of all traffic and changes nothing."""
        framing, word = self.framing, self.chip.status.word
        sound = (
            mosi[0] == framing.status and mosi[1] in self.TAGS and not mosi[2] and mosi[3] == framing.check(mosi[:3])
        )
        if not (sound and word >> _INITIALIZED & 1) or self._checksum:
            return None
        return self.reply(mosi[0], mosi[1])

    def reply(self, opcode: int, tag: int) -> bytes:
        """It starts to go out before the request's check byte is in, so it cannot depend on that."""
        framing = self.framing
        if opcode == framing.status:
            word = self.chip.status.word | self.activity | self.available << _AVAILABLE | self.tag << _TAG | self.errors
            return framing.short(opcode, tag, word.to_bytes(_SIZE, "little"))
        if opcode == framing.activate:
            return framing.long(opcode, tag, self.data)
        return framing.short(opcode, tag)

    def receive(self, request: bytes) -> None:
        chip, framing = self.chip, self.framing
        frame = framing.parse_request(request)
        by_hardware = frame.opcode in (framing.status, framing.activate)
        if self._checksum:
            chip.notice("checksum")
        if fault := frame.fault or ("BAD_FRAME_LENGTH" if by_hardware and frame.payload else ""):
            self.tag = UNKNOWN_TAG
            self.refuse(Refused(fault, chip.map.errors[fault].text), UNKNOWN_TAG, frame.opcode)
            return
        if frame.tag not in self.TAGS:
            chip.violation("tag", f"this port's tags run from {self.TAGS[0]:02X} to {self.TAGS[-1]:02X}", GUIDE)
        if frame.opcode == framing.activate:
            if not self.available:
                chip.violation("no-read-data", "Read Activate came while Read Data Available was clear", GUIDE)
            self.data, self.available = b"", False
        elif not by_hardware:
            self.take(frame)

    def clear_status(self) -> None:
        self.errors = 0
        if self.chip.map.options["clear_tag"][0] == "zero":
            self.tag = 0

    def miss(self, opcode: int) -> None:
        if opcode != self.framing.status and self.chip.resetz.value:
            self.chip.violation("not-initialized", "a command came before System Initialized, and was lost", GUIDE)

    def refuse(self, refusal: Refused, tag: int, opcode: int) -> None:
        self.record(refusal.error, tag, opcode)
        if refusal.why:
            self.chip.violation(
                refusal.error.lower().replace("_", "-"), refusal.why, "assumed" if refusal.assumed else GUIDE
            )

    def unwrap(self, opcode: int, payload: bytes) -> tuple[int, bytes, bool]:
        """The op-code and parameters inside a pre-fetch, or else the write's own; and whether it reads."""
        if opcode != self.framing.pre_fetch:
            return opcode, payload, False
        if not payload:
            raise Refused("WRONG_LENGTH", "a pre-fetch needs the op-code of a read")
        return payload[0], payload[1:], True

    def look_up(self, opcode: int, is_read: bool) -> Command:
        command = self.chip.map.by_opcode.get(opcode)
        fits = command and is_read == bool(command.reply) and self.options.product in command.products
        if not (command and fits) or opcode in (self.framing.status, self.framing.activate):
            why = f"{opcode:02X}h is not a {'read' if is_read else 'write'} on this product"
            raise Refused("UNKNOWN_OPCODE", why, assumed=True)
        if guessed := command.guesses:
            self.chip.notice("commands", f"{command.name} ({opcode:02X}h): its {guessed} is assumed.")
        return command

    def parse(self, command: Command, payload: bytes) -> Values:
        request, guess = command.request, command.layout_source.kind == "assumed"
        if not request.fits(len(payload)):
            raise Refused("WRONG_LENGTH", f"{command.name} takes {request.size} bytes, not {len(payload)}", guess)
        for name, code in request.unpack(payload).items():
            if not request.fields[name].allows(code):
                raise Refused("OUT_OF_RANGE", f"{command.name} does not take {name} = {code}", guess)
        return request.decode(payload)
