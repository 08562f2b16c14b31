"""What a serial line and a CAN bus have in common: the bench's end, and the faults between it and the host."""

from collections import deque
from collections.abc import Callable
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from dlpemu.common.errors import DlpemuError
from dlpemu.common.values import Report, parse_duration
from dlpemu.emulator.core.bus_faults import next_disturbance
from dlpemu.emulator.core.findings import VIOLATION, WARNING, Findings, Rules
from dlpemu.emulator.core.hub import Hub
from dlpemu.emulator.core.saved import Saved
from dlpemu.protocols.can import CanFrame

M = TypeVar("M", bytes, CanFrame)  # a message
SERIAL, CAN = "serial", "can"
HOST, BENCH = "host", "bench"
FAULTS = {
    "lost": "a message for the host never arrives",
    "late": "a message for the host is held up",
    "corrupted": "a bit of a message for the host is inverted",
    "silent": "nothing reaches the host",
}
MOST_HEARD = 16_384  # of the host's frames, or pieces of text, that are kept for `hear`
_MOST_LATE = 4096


class Heard(NamedTuple):
    """Something from the host that has reached the bench."""

    time: int
    number: int  # how many frames, or on a serial line bytes, the host had sent before it
    message: bytes | CanFrame


class Channel(Saved, Generic[M]):
    kind: ClassVar[str]
    RULES: ClassVar[Rules]

    def __init__(self, hub: Hub, name: str) -> None:
        self.hub, self.clock, self.name = hub, hub.clock, name
        self.node = ""  # where a Linux program finds it
        self.mcu = ""  # the peripheral through which firmware has it
        self.listeners: list[Callable[[Heard], None]] = []  # the bench's
        self.send_listeners: list[Callable[[M], None]] = []  # told of each message of the bench's, before any fault
        self.heard: deque[Heard] = deque(maxlen=MOST_HEARD)  # what no `hear` has used up
        self.count = 0  # of the host's frames or bytes so far
        self.faults: dict[str, dict[str, Any]] = {}  # those that are armed, by kind
        self.struck_at = -1  # when a fault last hit a message
        self._late: list[tuple[int, M, tuple[str, ...]]] = []  # each with when it is due, and its faults
        self._late_timer = hub.clock.timer(f"{name} late", self._release_late)

    def send(self, message: M) -> None:
        """Send from the bench, through any faults. Refuse a message for which there is no room."""
        self.check(message)
        if not self.has_room_for(message):
            raise DlpemuError(f"the bench has sent more on {self.name} than it has carried yet; let board time pass")
        for listener in self.send_listeners:
            listener(message)
        disturbance = next_disturbance(self.faults) if self.faults else None
        if not disturbance:
            self._queue(message, ())
            return
        hits, self.struck_at = disturbance.faults, self.clock.now
        if "corrupted" in hits:
            message = self._corrupted(message, hits["corrupted"]["byte"], hits["corrupted"]["bit"])
        if "lost" in hits or "silent" in hits:
            self._log_lost(message, tuple(hits))
        elif "late" in hits:
            self._late.append((self.clock.now + parse_duration(hits["late"]["delay"]), message, tuple(hits)))
            self._late.sort(key=lambda held: held[0])
            self._late_timer.start(self._late[0][0] - self.clock.now)
        else:
            self._queue(message, tuple(hits))

    def check(self, message: M) -> None:
        """Refuse a message that this channel cannot carry."""

    def has_room_for(self, message: M) -> bool:
        """Tell whether the bench may send this now."""
        return len(self._late) < _MOST_LATE

    def overrun(self, what: str) -> None:
        """Report that the host lost input as it read too slowly. `what` names the buffer that was full."""
        record_overrun(self.hub.findings, self.name, what)

    def describe(self) -> Report:
        return {"kind": self.kind, "node": self.node, "mcu": self.mcu}

    def silence_host(self) -> None:
        """Drop all that the host has not wholly sent, as it has lost power."""
        raise NotImplementedError

    def end_of_program(self) -> None:
        """Finish the trace's account of what the host has sent."""

    def forget(self) -> None:
        self.heard.clear()

    def save(self) -> Report:
        return {"late": [[due, self._as_json(message), list(faults)] for due, message, faults in self._late]}

    def load(self, state: Report) -> None:
        self._late = [(int(due), self._from_json(message), tuple(faults)) for due, message, faults in state["late"]]

    def _queue(self, message: M, faults: tuple[str, ...]) -> None:
        raise NotImplementedError

    def _corrupted(self, message: M, byte: int, bit: int) -> M:
        raise NotImplementedError

    def _log_lost(self, message: M, faults: tuple[str, ...]) -> None:
        raise NotImplementedError

    def _as_json(self, message: M) -> Any:
        raise NotImplementedError

    def _from_json(self, saved: Any) -> M:
        raise NotImplementedError

    def _tell_bench(self, message: M, count: int) -> None:
        heard = Heard(self.clock.now, self.count, message)
        self.count += count
        self.heard.append(heard)
        for listener in tuple(self.listeners):
            listener(heard)

    def _violation(self, rule: str, message: str) -> None:
        self.hub.findings.record(VIOLATION, self.name, rule, message, "the board file")

    def _release_late(self) -> None:
        while self._late and self._late[0][0] <= self.clock.now:
            _, message, faults = self._late.pop(0)
            self._queue(message, faults)
        if self._late:
            self._late_timer.start(self._late[0][0] - self.clock.now)


def record_overrun(findings: Findings, channel: str, what: str) -> None:
    findings.record(WARNING, channel, "channel-overrun", f"{what} was full, and input was lost", "assumed")


def flip(data: bytes, byte: int, bit: int) -> bytes:
    """Invert one bit. `byte` counts round again in a message that is too short for it."""
    flipped = bytearray(data)
    if flipped:
        flipped[byte % len(data)] ^= 1 << bit
    return bytes(flipped)
