"""The diagnostic port and its 64-byte memory, which hardware serves at once (DLPU041G, Table 6-2)."""

from collections.abc import Callable

from dlpemu.emulator.chips.dlpc230.block import GUIDE
from dlpemu.emulator.chips.dlpc230.hardware.frame_port import FramePort
from dlpemu.emulator.chips.dlpc230.hardware.pins import Pins
from dlpemu.emulator.chips.dlpc230.hardware.status import Status
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware.block import Refused
from dlpemu.protocols.dlpc230 import DIAGNOSTIC_TAGS, Frame
from dlpemu.regmaps.commands import Payload, Values
from dlpemu.regmaps.dlpc230.commands import MAIN
from dlpemu.regmaps.dlpc230.layouts import DIAGNOSTIC_SIZE
from dlpemu.regmaps.layout import Field

_KNOWN = Payload(Field("mode", 8), Field("activity", 16), Field("tps_state", 8), Field("last_reset", 8))
_STOPPED = -1


class Diagnostics(FramePort):
    SAVED = (*FramePort.SAVED, "last_reset", "ticking_since", "ticks")
    TAGS = DIAGNOSTIC_TAGS
    tps_state: Callable[[], int]  # as the firmware last read it

    def __init__(self, chip: Chip, pins: Pins, status: Status) -> None:
        super().__init__(chip, pins, status)
        self.use(self.options.diagnostic_checksum)

    def reset(self) -> None:
        super().reset()
        self.last_reset = self.ticks = 0
        self.ticking_since = _STOPPED

    def count_activity(self, running: bool) -> None:
        if running != (self.ticking_since != _STOPPED):
            self.ticks = self._activity()
            self.ticking_since = self.clock.now if running else _STOPPED

    def take(self, frame: Frame) -> None:
        self.tag = frame.tag
        opcode = frame.opcode
        try:
            opcode, payload, is_read = self.unwrap(opcode, frame.payload)
            command = self.look_up(opcode, is_read, payload)
            if command.name == "clear_short_status":
                self.clear_status()
            elif command.name == "read_diagnostic_memory":
                self.data = self.read_memory(self.parse(command, payload))
                self.available = True
            elif command.name == "clear_diagnostic_memory":
                if _KNOWN.size - 1 in self._range(self.parse(command, payload)):
                    self.last_reset = 0  # the bytes before it are live, and those after it are not known
            else:
                raise Refused("UNKNOWN_OPCODE", f"{command.name} came on the diagnostic port; see HOST_IF_SEL")
        except Refused as refusal:
            self.refuse(refusal, frame.tag, opcode)

    def record(self, error: str, tag: int, opcode: int) -> None:
        self.flag_error(error)

    def read_memory(self, values: Values) -> bytes:
        wanted = self._range(values)
        mode = MAIN.index(self.pins.state.value) + 1 if self.pins.state.value in MAIN else 0
        known = {
            "mode": mode,
            "activity": self._activity(),
            "tps_state": self.tps_state(),
            "last_reset": self.last_reset,
        }
        return _KNOWN.pack(known).ljust(DIAGNOSTIC_SIZE, b"\0")[wanted.start : wanted.stop]

    def _activity(self) -> int:
        if self.ticking_since == _STOPPED:
            return self.ticks
        return self.ticks + (self.clock.now - self.ticking_since) // self.map.time("activity_tick")

    def _range(self, values: Values) -> range:
        if values["start"] + values["count"] > DIAGNOSTIC_SIZE:
            raise Refused("OUT_OF_RANGE", f"the diagnostic memory has {DIAGNOSTIC_SIZE} bytes", GUIDE)
        return range(values["start"], values["start"] + values["count"])
