"""The diagnostic port and its 64-byte memory, which hardware serves at once (DLPU041G, Table 6-2)."""

from dlpemu.common.values import MS
from dlpemu.emulator.chips.dlpc230.frame_port import FramePort
from dlpemu.emulator.chips.dlpc230.status import error_word
from dlpemu.emulator.chips.dlpc230.tasks import Refused, Values
from dlpemu.protocols.dlpc230 import DIAGNOSTIC_TAGS, Frame
from dlpemu.regmaps.commands import Payload
from dlpemu.regmaps.dlpc230.commands import MAIN
from dlpemu.regmaps.dlpc230.layouts import DIAGNOSTIC_SIZE
from dlpemu.regmaps.layout import Field

_KNOWN = Payload(Field("mode", 8), Field("activity", 16), Field("tps_state", 8), Field("last_reset", 8))
_TICK = 16 * MS


class Diagnostics(FramePort):
    SAVED = (*FramePort.SAVED, "last_reset", "ticking_since", "ticks")
    TAGS = DIAGNOSTIC_TAGS

    def build(self) -> None:
        self.use(self.options.diagnostic_checksum)

    def reset(self) -> None:
        super().reset()
        self.last_reset = self.ticks = 0
        self.ticking_since = -1

    def count_activity(self, running: bool) -> None:
        if running != (self.ticking_since >= 0):
            self.ticks, self.ticking_since = self._activity(), self.clock.now if running else -1

    def take(self, frame: Frame) -> None:
        self.tag, opcode = frame.tag, frame.opcode
        try:
            opcode, payload, is_read = self.unwrap(opcode, frame.payload)
            command = self.look_up(opcode, is_read)
            if command.name == "clear_short_status":
                self.clear_status()
            elif command.name == "read_diagnostic_memory":
                self.data, self.available = self.on_read_diagnostic_memory(self.parse(command, payload)), True
            elif command.name == "clear_diagnostic_memory":
                if _KNOWN.size - 1 in self._range(self.parse(command, payload)):
                    self.last_reset = 0  # the bytes before it are live, and those after it are not known
            else:
                raise Refused("UNKNOWN_OPCODE", f"{command.name} came on the diagnostic port; see HOST_IF_SEL")
        except Refused as refusal:
            self.refuse(refusal, frame.tag, opcode)

    def record(self, error: str, tag: int, opcode: int) -> None:
        found = self.chip.map.errors[error]
        self.errors = error_word(self.errors, found.category, found.code)

    def on_read_diagnostic_memory(self, values: Values) -> bytes:
        chip, wanted = self.chip, self._range(values)
        mode = MAIN.index(chip.state.value) + 1 if chip.state.value in MAIN else 0
        known = {"mode": mode, "activity": self._activity(), "tps_state": chip.pmic.top, "last_reset": self.last_reset}
        return _KNOWN.pack(known).ljust(DIAGNOSTIC_SIZE, b"\0")[wanted.start : wanted.stop]

    def _activity(self) -> int:
        return self.ticks + ((self.clock.now - self.ticking_since) // _TICK if self.ticking_since >= 0 else 0)

    def _range(self, values: Values) -> range:
        if values["start"] + values["count"] > DIAGNOSTIC_SIZE:
            raise Refused("OUT_OF_RANGE", f"the diagnostic memory has {DIAGNOSTIC_SIZE} bytes")
        return range(values["start"], values["start"] + values["count"])
