"""The story of a run, among its board's events: the steps, the host's output, how it ended, and the verdict.

In a trace each is an `action` with a `name` and a `value`, which the readers of every release can show and pass over.
"""

from msgspec import Struct

from dlpemu.emulator.core.events import Action
from dlpemu.emulator.core.hub import Hub

_LONGEST_LINE = 1000  # bytes of output in one event


class RunEvent(Action, frozen=True):
    name: str
    value: str


class RunStarted(RunEvent, frozen=True):
    """The instant from which a scenario's `at` and --until count. `name` is the run's, and `value` its command."""

    CALL = "start"


class StepBegan(RunEvent, frozen=True):
    """`name` is the step's line, as in "line 5", and `value` its text."""

    CALL = "step"


class StepFailed(RunEvent, frozen=True):
    """`name` is the check's, and `value` says what was found instead."""

    CALL = "failed"


class HostOutput(RunEvent, frozen=True):
    """`name` is stdout, stderr or console, and `value` one line without its end."""

    CALL = "output"


class HostEnded(RunEvent, frozen=True):
    """`name` is the reason in one word, and `value` the same in a sentence."""

    CALL = "ended"


class FailedCheck(Struct, frozen=True):
    name: str
    message: str


class RunEnded(RunEvent, frozen=True):
    """The verdict. `name` is the run's, and `value` is "passed" or "FAILED"."""

    CALL = "verdict"

    started: int
    failures: tuple[FailedCheck, ...] = ()  # the cause first
    failed_at: int | None = None  # the board time to look at

    @property
    def passed(self) -> bool:
        return not self.failures


RUN_EVENTS = (RunStarted, StepBegan, StepFailed, HostOutput, HostEnded, RunEnded)


class OutputRecorder:
    """Turns what a host writes into one event for each line."""

    def __init__(self, hub: Hub) -> None:
        self._hub = hub
        self._unfinished: dict[str, bytes] = {}  # by stream

    def write(self, stream: str, data: bytes) -> None:
        *lines, rest = (self._unfinished.get(stream, b"") + data).split(b"\n")
        if len(rest) >= _LONGEST_LINE:
            lines, rest = [*lines, rest], b""
        self._unfinished[stream] = rest
        for line in lines:
            self._emit(stream, line)

    def close(self) -> None:
        while self._unfinished:
            stream, rest = self._unfinished.popitem()
            if rest:
                self._emit(stream, rest)

    def _emit(self, stream: str, line: bytes) -> None:
        text = line[:_LONGEST_LINE].removesuffix(b"\r").decode(errors="replace")
        self._hub.emit(HostOutput(self._hub.clock.now, stream, text + ("..." if len(line) > _LONGEST_LINE else "")))
