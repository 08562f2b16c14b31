"""A program's family of processes, and the signals that a shell would pass on to it."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cache
from pathlib import Path
from time import monotonic, sleep
from typing import Any, NamedTuple

from dlpemu.host.bridges.launch import CRASHES, signal_name

if sys.platform == "win32":
    from dlpemu.host.bridges import windows

    SIGKILL, SIGCONT, SIGSTOP = 9, 18, 19  # Windows has none of these, and send() does what they would
else:
    SIGKILL, SIGCONT, SIGSTOP = signal.SIGKILL, signal.SIGCONT, signal.SIGSTOP

_FROM_TERMINAL = 0x80  # SI_KERNEL
_TIME_TO_DIE = 5  # seconds
_TIME_TO_HEAR = 0.25  # seconds, for a Windows program's handler of Ctrl-Break to run
_adopts_orphans = False


def adopt_orphans() -> None:
    """Keep a daemon that detaches itself in the family. The program must be this process's only child."""
    global _adopts_orphans
    if sys.platform == "linux":
        from dlpemu.host.bridges.linux.supervisor import ptrace

        ptrace.prctl(ptrace.PR_SET_CHILD_SUBREAPER, 1)
        _adopts_orphans = True


class Exit(NamedTuple):
    pid: int
    name: str
    code: int  # as subprocess gives it: minus a signal's number

    @property
    def has_crashed(self) -> bool:
        return signal_name(self.code) in CRASHES


class Family:
    """A program that no supervisor follows: the processes that stem from its first, and how they ended."""

    def __init__(self, first: "subprocess.Popen[Any]") -> None:
        self._first = first
        self._known: set[tuple[int, bytes]] = set()  # each one's ID and start time
        self.exits: list[Exit] = []  # of those that this process has reaped, in that order
        self.was_cut_off = False  # it was to be asked to end, and could only be killed

    def send(self, pid: int, number: int) -> None:
        send(pid, number)

    def living(self) -> list[int]:
        """List the processes. One that was seen once is not lost when its parent goes."""
        everybody = {}
        for status in Path("/proc").glob("[0-9]*/stat"):
            with suppress(OSError, IndexError):
                words = status.read_bytes().rpartition(b") ")[2].split()
                if words[0] != b"Z" or int(words[17]) > 1:  # a first thread may exit before the others
                    everybody[int(status.parent.name)] = int(words[1]), words[19]
        found = {pid for pid, start in self._known if everybody.get(pid, (0, b""))[1] == start}
        if self._first.returncode is None:
            found.add(self._first.pid)
        parents = found | {os.getpid()} if _adopts_orphans else found
        while children := {pid for pid, (parent, _) in everybody.items() if parent in parents} - found:
            found |= children
            parents = children
        self._known = {(pid, everybody[pid][1]) for pid in found if pid in everybody}
        return sorted(found)

    def note_end_of_first(self) -> None:
        """Put the first process among the exits. A child that is dead already came before it, unless it crashed."""
        known = len(self.exits)
        self.reap_orphans()
        self.exits.append(Exit(self._first.pid, "", self._first.returncode))
        self.exits[known:] = sorted(self.exits[known:], key=lambda each: each.has_crashed)

    def reap_orphans(self) -> None:
        """Reap as init would, or a script that waits for a daemon to go would wait for ever."""
        with suppress(ChildProcessError):
            while _adopts_orphans and (ended := os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)):
                if ended.si_pid == self._first.pid:
                    break
                name = name_of(ended.si_pid)
                self.exits.append(Exit(ended.si_pid, name, os.waitstatus_to_exitcode(os.waitpid(ended.si_pid, 0)[1])))


if sys.platform == "win32":

    class WindowsFamily(Family):
        """A program in a job. SIGTERM is Ctrl-Break, and exit codes are put as the signals that they stand for."""

        def __init__(self, first: "subprocess.Popen[Any]", job: windows.Job) -> None:
            super().__init__(first)
            self._job = job
            self._asked_with: int | None = None

        def living(self) -> list[int]:
            return self._job.living()

        def send(self, pid: int, number: int) -> None:
            if number == SIGKILL:
                send(pid, number)
                windows.has_ended(pid, _TIME_TO_DIE)
            elif self._asked_with is None or number != signal.SIGTERM:  # one Ctrl-Break reaches them all
                self._asked_with = number
                self._ask_to_end()

        def note_end_of_first(self) -> None:
            code = self._first.returncode
            endings = {windows.KILLED: SIGKILL, windows.CONTROL_C_EXIT: self._asked_with or signal.SIGINT}
            if number := (windows.CRASHES | endings).get(code):
                self._first.returncode = -number
            super().note_end_of_first()

        def _ask_to_end(self) -> None:
            """Hold the caller, and so the board, until the program has heard. Else no two runs would end alike."""
            if not windows.has_ended(self._first.pid) and windows.send_break(self._first.pid):
                windows.has_ended(self._first.pid, _TIME_TO_HEAR)
                return
            for pid in self.living():
                self.was_cut_off = True
                _tell_of_cutting_off()
                windows.terminate(pid, windows.CONTROL_C_EXIT)
                windows.has_ended(pid, _TIME_TO_DIE)

    @cache
    def _tell_of_cutting_off() -> None:
        """Say so once, and not for each run of a campaign."""
        text = "Ctrl-Break cannot reach the program, so it is killed, and its shutdown is not tested"
        print(f"dlpemu: {text}", file=sys.stderr, flush=True)


def start(command: Sequence[str], stack: ExitStack, **options: Any) -> "tuple[subprocess.Popen[Any], Family]":
    """Start a program that no supervisor follows. On Windows, none of its processes outlives the stack."""
    if sys.platform == "win32":
        job = stack.enter_context(closing(windows.Job()))
        process = job.start(command, **options)
        return process, WindowsFamily(process, job)
    process = subprocess.Popen(command, **options)
    return process, Family(process)


def name_of(pid: int) -> str:
    with suppress(OSError):
        return Path(f"/proc/{pid}/comm").read_text(errors="replace").strip()
    return ""


def send(pid: int, number: int) -> None:
    if sys.platform == "win32":
        {SIGKILL: windows.terminate, SIGSTOP: windows.suspend, SIGCONT: windows.resume}[number](pid)
        return
    with suppress(OSError):
        os.kill(pid, number)


def kill_at_once(living: Callable[[], list[int]]) -> None:
    """Kill a program so that none of its processes sees another go. Return once they have closed their files."""
    stopped: list[int] = []
    while new := [pid for pid in living() if pid not in stopped]:
        for pid in new:
            send(pid, SIGSTOP)
        stopped += new
    for pid in reversed(stopped):  # children first, as Linux wakes the stopped children of a parent that has gone
        send(pid, SIGKILL)
    give_up_at = monotonic() + _TIME_TO_DIE
    while not all(map(_is_dead, stopped)) and monotonic() < give_up_at:
        sleep(0.0002)


def _is_dead(pid: int) -> bool:
    if sys.platform == "win32":
        return windows.has_ended(pid)
    with suppress(OSError):
        for tid in os.listdir(f"/proc/{pid}/task"):
            with suppress(OSError):
                if Path(f"/proc/{pid}/task/{tid}/stat").read_bytes().rpartition(b") ")[2][:1] not in b"ZX":
                    return False
    return True


def downstream(pids: Collection[int]) -> set[int]:
    """Pick out the later stages of pipelines: the processes whose standard input is the output of another."""

    def pipe(pid: int, fd: int) -> str:
        with suppress(OSError):
            if (name := os.readlink(f"/proc/{pid}/fd/{fd}")).startswith("pipe:"):
                return name
        return ""

    outputs = {pipe(pid, fd) for pid in pids for fd in (1, 2)} - {""}
    return {pid for pid in pids if pipe(pid, 0) in outputs}


class SignalRelay:
    """Holds signals to this process for relaying(), while it is entered. Other threads must have blocked them."""

    def __init__(self) -> None:
        self._passed: set[signal.Signals] = set()
        self._mask: set[int | signal.Signals] = set()
        self.child_options: dict[str, Any] = {"close_fds": False}  # Popen's, for a program as the shell would start it
        if sys.platform == "linux":
            self.child_options["preexec_fn"] = lambda: signal.pthread_sigmask(signal.SIG_SETMASK, self._mask)

    def __enter__(self) -> "SignalRelay":
        if sys.platform == "linux":
            self._passed = {
                signal.SIGHUP,
                signal.SIGINT,
                signal.SIGQUIT,
                signal.SIGTERM,
                signal.SIGUSR1,
                signal.SIGUSR2,
            }
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # if it were ignored, the exit code would be lost
            self._mask = signal.pthread_sigmask(signal.SIG_BLOCK, {*self._passed, signal.SIGCHLD})
        return self

    def __exit__(self, *_: object) -> None:
        if self._passed:
            while signal.sigtimedwait(self._passed, 0):
                continue
            signal.pthread_sigmask(signal.SIG_SETMASK, self._mask)

    @contextmanager
    def relaying(self, send: Callable[[int], None], note: Callable[[int], None]) -> Iterator[Callable[[], None]]:
        """Pass signals on with `send`, and tell `note` of each. Yield what to call once the program has started."""
        if sys.platform == "win32":
            with _relaying_on_windows(send, note):
                yield lambda: None
            return
        done = threading.Event()

        def relay() -> None:
            while (info := signal.sigwaitinfo(self._passed)) and not done.is_set():
                note(info.si_signo)
                # The terminal sends Ctrl-C to the whole group, so the program has that one already.
                if info.si_code != _FROM_TERMINAL or info.si_signo == signal.SIGHUP:
                    send(info.si_signo)

        thread = threading.Thread(target=relay, name="dlpemu signals", daemon=True)
        try:
            yield thread.start if self._passed else lambda: None
        finally:
            done.set()
            if thread.ident:
                with suppress(ProcessLookupError):
                    signal.pthread_kill(thread.ident, signal.SIGUSR1)
                thread.join()


if sys.platform == "win32":

    @contextmanager
    def _relaying_on_windows(send: Callable[[int], None], note: Callable[[int], None]) -> Iterator[None]:
        """Pass Ctrl-C on, which does not reach another process group. Ctrl-Break calls the run off in the same way."""

        def relay(*_: object) -> None:
            note(signal.SIGINT)
            send(signal.SIGINT)

        with ExitStack() as stack:
            for number in (signal.SIGINT, signal.SIGBREAK):
                stack.callback(signal.signal, number, signal.signal(number, relay))
            yield
