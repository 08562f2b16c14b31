"""Following every thread and child of a program, and handing each stopped system call to its handler."""

import errno
import os
import signal
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress

from dlpemu.host.bridges.linux.supervisor import ptrace
from dlpemu.host.bridges.linux.supervisor.machine import MACHINE, NAMES
from dlpemu.host.bridges.linux.supervisor.threads import (
    BadAddress,
    Handler,
    Process,
    Steps,
    Thread,
    read_status,
    refuse_if_hidden,
)
from dlpemu.host.bridges.processes import Exit, send

_AT_A_CALL = (ptrace.EVENT_SECCOMP << 16) | (signal.SIGTRAP << 8) | 0x7F  # waitpid's status
_JOB_CONTROL = (signal.SIGSTOP, signal.SIGTSTP, signal.SIGTTIN, signal.SIGTTOU)


def _wait_for_stop() -> tuple[int, int]:
    return os.waitpid(-1, ptrace.OWN_TRACEES)


class Tracer:
    """Follows a program. Only the thread that calls follow() may act on it."""

    def __init__(self) -> None:
        self.threads: dict[int, Thread] = {}
        self.next_stop: Callable[[], tuple[int, int]] = _wait_for_stop
        self.on_exec: list[Callable[[Thread], None]] = []
        self.on_signal: list[Callable[[Thread, int], None]] = []  # before the thread takes it
        self.on_thread_exit: list[Callable[[Thread], None]] = []
        self.on_process_exit: list[Callable[[Process], None]] = []
        # Children end with the program, unless it may be a daemon or all have been asked to end.
        self.may_detach = self.is_ending = False
        self.exits: list[Exit] = []  # of the first process and of any that failed, in order, and of the last
        self._handlers: dict[int, list[Handler]] = {}
        self._processes: dict[int, Process] = {}

    @property
    def calls(self) -> list[str]:
        return [NAMES[number] for number in self._handlers]

    def handle(self, handlers: Mapping[str, Handler]) -> None:
        """Add handlers, which are asked before any that the same calls have already."""
        for name, handler in handlers.items():
            if name in MACHINE.numbers:
                self._handlers.setdefault(MACHINE.numbers[name], []).insert(0, handler)

    def seize(self, pid: int) -> None:
        ptrace.request(ptrace.SEIZE, pid, 0, ptrace.OPTIONS)
        self.meet(pid)

    def follow(self, pid: int) -> int:
        """Serve the program until no process is left. Return the first one's exit code, or minus its signal."""
        code = None
        try:
            while code is None or (self.threads and (self.is_ending or (self.may_detach and code == 0))):
                tid, status = self.next_stop()
                if os.WIFSTOPPED(status):
                    try:
                        self.on_stop(self.threads.get(tid) or self.meet(tid), status)
                    except ProcessLookupError:
                        continue  # it was killed, which waitpid tells next
                    except PermissionError:
                        refuse_if_hidden(tid)
                else:
                    if process := self._processes.get(tid):
                        ended = Exit(tid, process.name, os.waitstatus_to_exitcode(status))
                        if tid == pid or ended.code or len(self._processes) == 1:
                            self.exits.append(ended)
                        code = ended.code if tid == pid else code
                    self._forget(tid)
            if self._processes and code == 0:
                left = "the processes that it left behind are killed; with --until they go on"
                print(f"dlpemu: the program has exited, so {left}", file=sys.stderr, flush=True)
        except ChildProcessError:  # an exec that failed, after which subprocess collects the child itself
            pass
        finally:
            self._end_the_rest()
        return 127 if code is None else code

    def has_news(self) -> bool:
        return bool(os.waitid(os.P_ALL, 0, os.WEXITED | os.WSTOPPED | os.WNOHANG | os.WNOWAIT | ptrace.OWN_TRACEES))

    def living(self) -> list[int]:
        """List the processes. Any thread may call this."""
        return list(self._processes)

    def is_at_a_new_call(self, tid: int, status: int) -> bool:
        return status == _AT_A_CALL and tid in self.threads and not self.threads[tid].steps

    def _ask_handlers(self, thread: Thread) -> int | Steps | None:
        number, a, b, c, d, e, f = thread.call()
        if number not in self._handlers:  # a filter of the program's own may ask for a tracer too
            return -errno.ENOSYS
        try:
            for handler in self._handlers[number]:
                if (answer := handler(thread, a, b, c, d, e, f)) is not None:
                    return answer
        except BadAddress:
            return -errno.EFAULT
        return None

    def on_stop(self, thread: Thread, status: int) -> None:
        if status == _AT_A_CALL and not thread.steps:
            thread.answer(self._ask_handlers(thread))
            return
        thread.is_stopped = False
        event, number = status >> 16, os.WSTOPSIG(status)
        if number == ptrace.SYSCALL_STOP:
            thread.on_syscall_stop()
        elif event == ptrace.EVENT_STOP and number in _JOB_CONTROL:
            thread.is_stopped = True
            ptrace.request(ptrace.LISTEN, thread.tid)
        elif event == ptrace.EVENT_EXEC:
            self._after_exec(thread)
        elif event:
            if event in (ptrace.EVENT_FORK, ptrace.EVENT_VFORK, ptrace.EVENT_CLONE):
                with suppress(ProcessLookupError):  # the child has come and gone already
                    child = self.meet(ptrace.event_message(thread.tid))
                    child.parent, child.elder_siblings = thread, thread.children
                thread.children += 1
            thread.is_in_vfork = event == ptrace.EVENT_VFORK
            thread.resume()
        else:
            for listener in self.on_signal:
                listener(thread, number)
            thread.resume(number)

    def meet(self, tid: int) -> Thread:
        if tid not in self.threads:
            pid = int(read_status(tid, "Tgid") or 0)
            if not pid or read_status(tid, "TracerPid") in ("", "0"):
                raise ProcessLookupError
            if pid not in self._processes:
                self._processes[pid] = Process(pid)
            self.threads[tid] = Thread(tid, self._processes[pid])
        return self.threads[tid]

    def _forget(self, tid: int) -> None:
        self._forget_thread(tid)
        if process := self._processes.pop(tid, None):  # the first thread is reported last
            process.forget_memory()
            for listener in self.on_process_exit:
                listener(process)

    def _forget_thread(self, tid: int) -> None:
        if thread := self.threads.pop(tid, None):
            for listener in self.on_thread_exit:
                listener(thread)

    def _after_exec(self, old: Thread) -> None:
        """Start afresh with one thread: whichever called exec goes on under the ID of the first."""
        for tid in (ptrace.event_message(old.tid), old.tid):
            self._forget_thread(tid)
        old.process.forget_memory()
        thread = self.threads[old.tid] = Thread(old.tid, old.process)
        thread.parent = old.parent
        thread.elder_siblings, thread.children = old.elder_siblings, old.children
        thread.process.name = thread.status("Name")
        if not thread.load_registers():
            program = os.readlink(f"/proc/{thread.tid}/exe")
            print(f"dlpemu: {program} is a 32-bit program, which cannot be supervised", file=sys.stderr, flush=True)
            os.kill(thread.tid, signal.SIGKILL)
            return
        for listener in self.on_exec:
            listener(thread)
        thread.resume()

    def _end_the_rest(self) -> None:
        """Kill what is left. With nobody to answer them, its calls would all fail."""
        for pid in self._processes:
            send(pid, signal.SIGKILL)
        with suppress(ChildProcessError):
            while True:
                tid, status = _wait_for_stop()
                if os.WIFSTOPPED(status):
                    os.kill(tid, signal.SIGKILL)
                else:
                    self._forget(tid)
        for tid in list(self.threads):
            self._forget(tid)
