"""A program's family of processes, and the signals that a shell would pass on to it."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_FROM_TERMINAL = 0x80  # SI_KERNEL
_adopts_orphans = False
_known: dict[int, set[tuple[int, bytes]]] = {}  # by the first process: each one's ID and start time


def adopt_orphans() -> None:
    """Keep a daemon that detaches itself in the family. The program must be this process's only child."""
    global _adopts_orphans
    if sys.platform == "linux":
        from dlpemu.host.bridges.linux.supervisor import ptrace

        ptrace.prctl(ptrace.PR_SET_CHILD_SUBREAPER, 1)
        _adopts_orphans = True


def reap_orphans(first: "subprocess.Popen[Any]") -> None:
    """Reap as init would, or a script that waits for a daemon to go would wait for ever."""
    with suppress(ChildProcessError):
        while _adopts_orphans and (ended := os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)):
            if ended.si_pid == first.pid:
                break
            os.waitpid(ended.si_pid, 0)


def family(first: "subprocess.Popen[Any]") -> list[int]:
    """List the living processes that stem from `first`. One that was seen once is not lost when its parent goes."""
    living = {}
    for status in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError, IndexError):
            words = status.read_bytes().rpartition(b") ")[2].split()
            if words[0] != b"Z" or int(words[17]) > 1:  # a first thread may exit before the others
                living[int(status.parent.name)] = int(words[1]), words[19]
    found = {pid for pid, start in _known.get(first.pid, ()) if living.get(pid, (0, b""))[1] == start}
    if first.returncode is None:
        found.add(first.pid)
    parents = found | {os.getpid()} if _adopts_orphans else found
    while children := {pid for pid, (parent, _) in living.items() if parent in parents} - found:
        found |= children
        parents = children
    _known[first.pid] = {(pid, living[pid][1]) for pid in found if pid in living}
    if not _known[first.pid]:
        del _known[first.pid]
    return sorted(found)


def send_to_family(first: "subprocess.Popen[Any]", number: int) -> None:
    for pid in family(first):
        with suppress(OSError):
            os.kill(pid, number)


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
