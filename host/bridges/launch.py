"""What a program and a firmware have in common: how one is to be run, what can be asked of it, and how it ended."""

import signal
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from typing import Any, ClassVar, Protocol

from dlpemu.emulator.core.findings import Finding

RUN_DIR = "DLPEMU_RUN_DIR"  # the variable that names the run's own folder
CRASHES = ("SIGABRT", "SIGBUS", "SIGFPE", "SIGILL", "SIGSEGV", "SIGSYS", "SIGTRAP")


@dataclass(frozen=True, kw_only=True)
class Launch:
    """How a host is to be run. Times are in ns."""

    nodes: bool = True
    supervise: bool = False
    program_clock: bool = False
    sysroot: Path | None = None
    until: int | None = None  # board time since its start
    timeout: int | None = None  # wall time
    has_a_scenario: bool = False
    has_a_bench: bool = False  # somebody may act on the board meanwhile, so waiting for it is never hopeless
    ftdi: str | None = None  # the ports of an FTDI adapter, with commas between
    gdb: int | None = None  # the port on which firmware waits for it; 0 takes any
    records_output: bool = False  # as HostOutput events, for a trace or the panel
    is_paced: bool = False  # firmware is held back to the wall clock
    may_be_stuck: bool = False  # firmware that is stuck with interrupts off runs on, and only gets the violation
    marks_lines: bool = False  # firmware tells which lines of its source ran


class Why(Enum):
    EXITED = "exited"  # by itself, or by a signal that was not ours
    UNTIL = "until"
    DEADLINE = "deadline"  # it should have ended by then
    TIMEOUT = "timeout"
    STUCK = "stuck"  # nothing could ever wake it
    FAULT = "fault"  # of firmware: an exception, a lock-up or a hopeless spin
    SCENARIO = "scenario"  # firmware never exits, so it ends with its scenario
    STOPPED = "stopped"  # as a step of the scenario has failed
    FROZEN = "frozen"  # by a step, at once and with no warning
    UNPOWERED = "unpowered"  # it has lost power, which never came back


_NOT_ITS_FAULT = (Why.UNTIL, Why.SCENARIO, Why.STOPPED, Why.FROZEN, Why.UNPOWERED)
_OCCASIONS = {
    Why.UNTIL: "at --until",
    Why.SCENARIO: "with the scenario",
    Why.STOPPED: "when the scenario failed",
    Why.FROZEN: "by a freeze step",
}
_FAILURES = {
    Why.DEADLINE: "it hangs: it was still running after {} of board time",
    Why.TIMEOUT: "it was still running after {} of wall time (if it never exits, give --until)",
    Why.STUCK: "nothing can ever wake it: {}",
}


@dataclass(frozen=True)
class Ending:
    why: Why
    code: int  # as subprocess gives it: minus a signal's number
    detail: str = ""
    stdout: Any = None
    stderr: Any = None
    was_cut_off: bool = False  # with no signal that it could have answered by shutting the board down
    findings: list[Finding] = field(default_factory=list)  # firmware's own, unknown to a served board
    crashed: tuple[str, ...] = ()  # a text for each of its other processes that crashed
    code_of: str = ""  # the process that gave `code`, if not the first: a daemon, or a stage of a pipeline
    was_killed: bool = False  # one of its processes outlived our SIGTERM, and had SIGKILL
    cancelled_by: str = ""  # the signal with which somebody called the run off
    lines: frozenset[Any] = frozenset()  # each mcu.lines.Line that ran, if the launch asked

    @property
    def failure(self) -> str:
        """What went wrong, if anything did. A reason that is not listed as harmless fails."""
        if self.why is not Why.EXITED and self.why not in _NOT_ITS_FAULT:
            return _FAILURES.get(self.why, "{}").format(self.detail or self.why.value)
        if self.signal_name in CRASHES:
            return f"it crashed with {self.signal_name}"
        if self.why is Why.EXITED and self.code:
            return f"it was killed by {self.signal_name}" if self.code < 0 else f"it exited with {self.code}"
        return ""

    def __str__(self) -> str:
        if self.failure:
            return self.failure
        how = f"died of {self.signal_name}" if self.code < 0 else f"exited with {self.code}"
        if self.why is Why.EXITED:
            return f"it {how}"
        return f"it was ended {_OCCASIONS.get(self.why, self.why.value)}" + ("" if self.was_cut_off else f", and {how}")

    @property
    def exit_code(self) -> int:
        """For the shell: the program's own, 128 + N after signal N, or 1 if we had to end it."""
        if not self.failure:
            return 0
        if self.why is not Why.EXITED and self.why not in _NOT_ITS_FAULT:
            return 1
        return self.code if self.code >= 0 else 128 - self.code

    @property
    def signal_name(self) -> str:
        """The signal that it died of, if any."""
        return signal_name(self.code)


def signal_name(code: int) -> str:
    """Name the signal in an exit code as subprocess gives it, if there is one."""
    if code >= 0:
        return ""
    try:
        return signal.Signals(-code).name
    except ValueError:
        return f"signal {-code}"


class Host(Protocol):
    """A program or a firmware that is ready to run on a board. All that can be checked beforehand has been."""

    EXITS_BY_ITSELF: ClassVar[bool]

    def run(self, input: Any = None, on_start: Callable[[], None] = ...) -> Ending:
        """Run it to its end."""

    def end(self, why: Why = Why.STOPPED, detail: str = "") -> None:
        """Have it end, from the board's thread."""

    def send_signal(self, number: int) -> None: ...
