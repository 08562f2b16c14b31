"""Stopping the program's threads for gdb, so that the program cannot tell.

A thread that runs is interrupted, and its stop is kept from the tracer until gdb lets it go on. One that sleeps is
left asleep unless gdb asks about it: waking it would cost it its place in a queue.
"""

import ctypes
import os
import signal
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from enum import Enum, auto

from dlpemu.host.bridges.linux.gdb import registers
from dlpemu.host.bridges.linux.supervisor import ptrace
from dlpemu.host.bridges.linux.supervisor.machine import AARCH64, MACHINE
from dlpemu.host.bridges.linux.supervisor.threads import AGAIN, Thread, read_status
from dlpemu.host.bridges.linux.supervisor.tracer import Tracer

# waitpid's status after PTRACE_INTERRUPT. The tracer only resumes such a stop, so it also stands for any of gdb's own.
PLAIN_STOP = (ptrace.EVENT_STOP << 16) | (signal.SIGTRAP << 8) | 0x7F
_MOMENT = 100e-6  # seconds

# A breakpoint: its instruction, the si_code that it gives, and how far past it the thread has stopped.
_BREAKPOINT, _BREAKPOINT_CODE, _OVERSHOOT = (b"\x00\x00\x20\xd4", 1, 0) if MACHINE is AARCH64 else (b"\xcc", 0x80, 1)
_PC = next(register for register in registers.REGISTERS if register.type == "code_ptr")


class Trap(Enum):
    """The cause of a SIGTRAP."""

    SENT = auto()
    STEP = auto()
    BREAKPOINT = auto()
    REMOVED_BREAKPOINT = auto()  # gdb took it out after the thread had come to it


class Stops:
    def __init__(self, tracer: Tracer) -> None:
        self._tracer = tracer
        self.kept: dict[int, int] = {}  # waitpid's status, by thread

    def halt(self, tids: Iterable[int], *, even_if_asleep: bool = False) -> None:
        """Return when none of these threads runs."""
        for tid in tids:
            was_interrupted = False
            while (state := read_status(tid, "State")[:1]) in ("R", "D") or (even_if_asleep and state == "S"):
                if tid in self._tracer.threads and self._tracer.threads[tid].is_in_vfork:
                    break
                if not was_interrupted:
                    with suppress(ProcessLookupError):
                        ptrace.request(ptrace.INTERRUPT, tid)
                was_interrupted = True
                time.sleep(_MOMENT)
            with suppress(ChildProcessError):
                stopped, status = os.waitpid(tid, ptrace.OWN_TRACEES | os.WNOHANG)
                if stopped:
                    self.kept[tid] = status

    def bring_to_rest(self, thread: Thread) -> None:
        """Stop a thread outside any call of ours, so that gdb can have it call a function. A wait is resumed later."""
        with suppress(ProcessLookupError):
            while True:
                thread.stops_after_call = True
                self.halt([thread.tid], even_if_asleep=True)
                status = self.kept.get(thread.tid)
                if status is None or not os.WIFSTOPPED(status):
                    break
                if self._tracer.is_at_a_new_call(thread.tid, status):
                    del self.kept[thread.tid]
                    thread.call()
                    thread.answer(AGAIN)
                elif thread.steps:
                    self._tracer.on_stop(thread, self.kept.pop(thread.tid))
                else:
                    break
        thread.stops_after_call = False

    def is_at_rest(self, thread: Thread) -> bool:
        status = self.kept.get(thread.tid)
        return status is not None and not (thread.steps or self._tracer.is_at_a_new_call(thread.tid, status))

    def registers_of(self, thread: Thread) -> dict[int, bytes]:
        """Read its registers. In a call that we have rewritten, they are those with which the program made it."""
        if thread.steps:
            return {registers.GENERAL: thread.at_entry}
        self.halt([thread.tid], even_if_asleep=True)
        return {which: registers.read_set(thread.tid, which) for which in (registers.GENERAL, registers.FLOATING)}

    def take(self, may_go_on: Callable[[int], bool]) -> tuple[int, int] | None:
        for tid, status in self.kept.items():
            if may_go_on(tid) or not os.WIFSTOPPED(status):
                return tid, self.kept.pop(tid)
        return None


def cause_of_trap(thread: Thread) -> Trap:
    info = (ctypes.c_int * 32)()
    ptrace.request(ptrace.GETSIGINFO, thread.tid, 0, ctypes.addressof(info))
    if (code := info[2]) != _BREAKPOINT_CODE:
        return Trap.STEP if code > 0 else Trap.SENT
    return Trap.BREAKPOINT if is_at_breakpoint(thread, _OVERSHOOT) else Trap.REMOVED_BREAKPOINT


def is_at_breakpoint(thread: Thread, overshoot: int = 0) -> bool:
    thread.load_registers()
    instruction = thread.read_up_to(thread.registers[MACHINE.pc] - overshoot, len(_BREAKPOINT))
    return instruction[-1:] == _BREAKPOINT[-1:]  # on aarch64 the others differ in a trap of the program's own


def back_to_breakpoint(thread: Thread) -> None:
    thread.load_registers()
    registers.write(thread.tid, _PC, (thread.registers[MACHINE.pc] - _OVERSHOOT).to_bytes(8, "little"))
