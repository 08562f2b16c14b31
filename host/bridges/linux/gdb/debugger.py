"""When the program stops for gdb, and how it goes on.

The debugger stands between the pacer and the tracer, and sees each stop first. While it talks to gdb, the pacer does
not run, so board time stands still.
"""

import os
import shlex
import signal
import sys
from collections.abc import Callable

from dlpemu.common.values import show_time
from dlpemu.host.bridges import processes
from dlpemu.host.bridges.linux.board_time.pacer import Pacer
from dlpemu.host.bridges.linux.gdb.commands import Commands, Resume, id_of, signal_for_gdb
from dlpemu.host.bridges.linux.gdb.packets import Connection, Gone
from dlpemu.host.bridges.linux.gdb.stops import (
    PLAIN_STOP,
    Stops,
    Trap,
    back_to_breakpoint,
    cause_of_trap,
    is_at_breakpoint,
)
from dlpemu.host.bridges.linux.supervisor import ptrace
from dlpemu.host.bridges.linux.supervisor.threads import Thread, Wait, read_status
from dlpemu.host.bridges.linux.supervisor.tracer import Tracer

_CALLING_OFF = sum(1 << (number - 1) for number in (signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGTERM))
_FORKS = {ptrace.EVENT_FORK: "fork", ptrace.EVENT_VFORK: "vfork"}


class Debugger:
    def __init__(self, connection: Connection, tracer: Tracer, pacer: Pacer) -> None:
        self._connection = connection
        self._tracer = tracer
        self._pacer = pacer
        self._stops = Stops(tracer)
        self._gdb = Commands(connection, tracer, self._stops, lambda: f"board time {show_time(pacer.now)}")
        self._has_begun = False
        self._told: set[int] = set()  # the threads whose kept stop gdb has heard of
        self._resumes: dict[int, Resume] = {}  # as gdb last said
        self._frozen: set[int] = set()  # the threads that it left out
        self._last_caller: Thread | None = None
        self._reason = ""  # for a stop that has been asked for
        self._signals_before = 0  # those pending at a stop, taken before anybody is told, who might then send one
        self._on_leaving: list[Callable[[], None]] = []
        tracer.next_stop = self.next_stop
        tracer.on_exec.append(self._after_exec)

    def stop_for(self, reason: str, on_leaving: Callable[[], None]) -> bool:
        """Stop in gdb at this board time, and call back when gdb has gone. Return False if it is not there."""
        if not self._gdb.processes:
            return False
        self._reason = reason
        self._on_leaving.append(on_leaving)
        if self._last_caller:
            self._last_caller.stops_after_call = True
        return True

    def next_stop(self) -> tuple[int, int]:
        self._pacer.count_stop()
        while True:
            try:
                if stop := self._stops.take(self._may_go_on) or self._pacer.wait_for_stop(self._should_pause):
                    if self._is_for_the_tracer(*stop):
                        return stop
                else:
                    self._pause_where_it_is()
            except ProcessLookupError:
                continue  # it was killed, which waitpid tells next
            except Gone:  # its breakpoints may still be in the program
                for pid in self._gdb.processes if not self._is_called_off() else ():
                    processes.send(pid, signal.SIGKILL)
                self._leave()

    def _should_pause(self) -> bool:
        return bool(self._gdb.processes) and (bool(self._reason) or self._connection.has_ctrl_c())

    def _may_go_on(self, tid: int) -> bool:
        """Tell whether a thread may run. A new one waits until the tracer has heard of it from its parent."""
        threads = self._tracer.threads
        if tid not in threads:
            return not self._gdb.processes
        if tid not in self._frozen or threads[tid].process.pid not in self._gdb.processes:
            return True
        # Time cannot pass for a thread that gdb runs alone, unless the others go on too.
        return all(alone not in threads or isinstance(threads[alone].step, Wait) for alone in self._resumes)

    def _is_for_the_tracer(self, tid: int, status: int) -> bool:
        if not os.WIFSTOPPED(status):
            self._stops.kept.pop(tid, None)
            self._tell_of_exit(tid, status)
            return True
        if not self._may_go_on(tid):
            self._stops.kept[tid] = status
            return False
        was_told = tid in self._told
        self._told.discard(tid)
        if not (thread := self._tracer.threads.get(tid)):
            return True
        if not was_told and self._stop_if_of_interest(thread, status):
            return False
        if status == PLAIN_STOP:  # which the pacer must not count
            self._tracer.on_stop(thread, status)
            return False
        if thread.process.pid in self._gdb.processes:
            self._last_caller = thread
        return True

    def _stop_if_of_interest(self, thread: Thread, status: int) -> bool:
        """Tell gdb of a signal, a fork or an exec. Return whether the stop is now among the kept ones."""
        event, number = status >> 16, os.WSTOPSIG(status)
        is_debugged = thread.process.pid in self._gdb.processes
        trap = cause_of_trap(thread) if not event and number == signal.SIGTRAP else None
        if trap is Trap.REMOVED_BREAKPOINT or (trap is Trap.BREAKPOINT and is_debugged):
            back_to_breakpoint(thread)
        if trap is Trap.REMOVED_BREAKPOINT or (trap is Trap.STEP and not thread.is_stepping):
            self._stops.kept[thread.tid] = PLAIN_STOP
        elif event == ptrace.EVENT_EXEC and not self._has_begun:
            self._begin(thread, status)
        elif not is_debugged:
            return False
        elif event == ptrace.EVENT_EXEC:
            self._pause(thread, status, signal.SIGTRAP, f"exec:{os.readlink(b'/proc/%d/exe' % thread.tid).hex()};")
        elif event in _FORKS:
            child = self._tracer.meet(ptrace.event_message(thread.tid))
            self._gdb.processes.add(child.process.pid)
            self._pause(thread, status, signal.SIGTRAP, f"{_FORKS[event]}:{id_of(child)};")
        elif event == ptrace.EVENT_VFORK_DONE:
            self._pause(thread, status, signal.SIGTRAP, "vforkdone:;")
        elif not event and number == signal.SIGSEGV and is_at_breakpoint(thread):
            self._pause(thread, status, signal.SIGTRAP, "swbreak:;")  # a function that gdb called returns to the stack
        elif not event and number != ptrace.SYSCALL_STOP:
            if number in self._gdb.passed_signals and not (trap or thread.is_stepping):
                return False
            self._pause(thread, status, number, "swbreak:;" if trap is Trap.BREAKPOINT else "")
        else:
            return False
        return True

    def _begin(self, thread: Thread, status: int) -> None:
        """Wait for gdb before the program's first instruction."""
        program, target = os.readlink(f"/proc/{thread.tid}/exe"), f"target remote {self._connection.address}"
        _say(f"waiting for {shlex.join(['gdb', program, '-ex', 'set sysroot /', '-ex', target])}")
        self._has_begun = True
        self._gdb.processes.add(thread.process.pid)
        self._pause(thread, status, signal.SIGTRAP)

    def _pause_where_it_is(self) -> None:
        """Stop for a failure or for Ctrl-C, in the thread that was last at work."""
        reason, self._reason = self._reason, ""
        self._signals_before = self._pending_signals()
        self._stops.halt(thread.tid for thread in self._gdb.threads())
        threads = [thread for thread in self._gdb.threads() if not thread.status("State").startswith("Z")]
        if self._last_caller:
            self._last_caller.stops_after_call = False
        if not threads:
            return
        thread = self._last_caller if self._last_caller in threads else threads[0]
        assert thread
        if not self._pacer.turns.is_due(thread):  # or it would run out of its turn
            self._stops.bring_to_rest(thread)
        if reason:
            _say(f"stopped in the debugger: {reason}. To end the run, quit gdb")
            self._connection.send("O" + f"dlpemu: {reason}\n".encode().hex())
        self._pause(thread, None, signal.SIGTRAP if reason else signal.SIGINT)

    def _pause(self, thread: Thread, status: int | None, number: int, detail: str = "") -> None:
        """Stop all that gdb sees, and serve it until it goes on. `status` is that of the stop that is the cause."""
        gdb, kept = self._gdb, self._stops.kept
        is_at_a_signal = status is not None and not status >> 16
        if status is not None:
            kept[thread.tid] = PLAIN_STOP if is_at_a_signal and number == signal.SIGTRAP else status
            self._told.add(thread.tid)
        self._stops.halt(each.tid for each in gdb.threads())
        was_running = bool(gdb.last_stop)
        gdb.selected, gdb.last_stop = thread.tid, f"T{signal_for_gdb(number)}thread:{id_of(thread)};{detail}"
        if was_running:
            if status is not None:
                self._signals_before = self._pending_signals()
            self._connection.send(gdb.last_stop)
        self._serve()

    def _serve(self) -> None:
        self._resumes = self._gdb.serve(self._is_called_off)
        self._frozen = {thread.tid for thread in self._gdb.threads()} - self._resumes.keys()
        for thread in self._tracer.threads.values():
            thread.is_stepping = self._resumes.get(thread.tid, Resume()).steps
        for tid, resume in self._resumes.items():
            status = self._stops.kept.get(tid, 0)
            if tid in self._told and not status >> 16:  # at a signal, which gdb passes on, drops or changes
                self._stops.kept[tid] = (resume.signal << 8) | 0x7F if resume.signal else PLAIN_STOP
            elif resume.signal:
                processes.send(tid, resume.signal)
        if not self._gdb.processes:
            self._leave()

    def _tell_of_exit(self, pid: int, status: int) -> None:
        if pid in self._gdb.processes:
            self._gdb.processes.remove(pid)
            code = os.waitstatus_to_exitcode(status)
            self._stops.halt(thread.tid for thread in self._gdb.threads())
            self._signals_before = self._pending_signals()
            try:
                how = f"W{code:02x}" if code >= 0 else f"X{signal_for_gdb(-code)}"
                self._connection.send(f"{how};process:{pid:x}")
                self._serve()
            except Gone:
                self._leave()

    def _leave(self) -> None:
        self._gdb.processes.clear()
        self._reason, self._resumes = "", {}
        for thread in self._tracer.threads.values():
            thread.is_stepping = thread.stops_after_call = False
        self._connection.close()
        while self._on_leaving:
            self._on_leaving.pop()()

    def _after_exec(self, thread: Thread) -> None:
        thread.is_stepping = self._resumes.get(thread.tid, Resume()).steps

    def _pending_signals(self) -> int:
        pending = 0
        for pid in self._gdb.processes:
            pending |= int(read_status(pid, "ShdPnd") or "0", 16)
        return pending

    def _is_called_off(self) -> bool:
        """Tell whether the stopped program has been killed, or sent a signal such as the terminal's Ctrl-C."""
        is_dead = any(read_status(pid, "State")[:1] in ("Z", "") for pid in self._gdb.processes)
        return is_dead or bool(self._pending_signals() & ~self._signals_before & _CALLING_OFF)


def _say(text: str) -> None:
    print(f"dlpemu: {text}", file=sys.stderr, flush=True)
