"""Starting a program under the supervisor, with all that subprocess can do."""

import os
import signal
import socket
import subprocess
import threading
from collections.abc import Callable, Sequence
from typing import Any

from dlpemu.common.errors import DlpemuError, reason
from dlpemu.host.bridges.linux.supervisor import ptrace, seccomp
from dlpemu.host.bridges.linux.supervisor.tracer import Tracer

_FORBIDDEN = "in a container, allow it with --cap-add SYS_PTRACE; under gdb or strace, run without them"


class Supervised(subprocess.Popen[Any]):
    """A Popen whose child waits to be seized before its exec. Only the supervisor's thread may reap it."""

    def __init__(self, command: Sequence[str], tracer: Tracer, **options: Any) -> None:
        self._tracer, self._ended = tracer, threading.Event()
        self._code = 127
        self._failure: BaseException | None = None
        install_filter = seccomp.installer(tracer.calls)
        users_own: Callable[[], None] | None = options.pop("preexec_fn", None)
        ours, childs = socket.socketpair()

        def before_exec() -> None:
            ours.close()  # or the child would wait for ever, should this process be killed before it has answered
            if users_own:
                users_own()
            childs.send(str(os.getpid()).encode())
            if childs.recv(1) != b"y":
                raise PermissionError
            install_filter()

        threading.Thread(target=self._supervise, args=(ours,), name="dlpemu supervisor", daemon=True).start()
        try:
            with childs:
                super().__init__(command, preexec_fn=before_exec, **options)
        except subprocess.SubprocessError:
            self._ended.wait()
            raise self._failure or DlpemuError(
                "the supervisor needs seccomp filters, which are not allowed here"
            ) from None

    def poll(self) -> int | None:
        if self._ended.is_set():
            self.returncode = self._code
        return self.returncode

    def wait(self, timeout: float | None = None) -> int:
        if not self._ended.wait(timeout):
            raise subprocess.TimeoutExpired(self.args, timeout or 0)
        self.returncode = self._code
        if failure := self._failure:
            self._failure = None
            raise failure
        return self._code

    def _supervise(self, child: socket.socket) -> None:
        # Signals are the main thread's business. SIGCHLD must be blocked here, so that it can be waited for.
        signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals() - {signal.SIGSEGV, signal.SIGBUS})
        try:
            with child:
                pid = int(child.recv(16) or 0)
                if not pid:
                    return
                try:
                    self._tracer.seize(pid)
                except OSError as error:
                    child.send(b"n")
                    why = f"the supervisor needs ptrace, which is forbidden here ({reason(error)}): {_FORBIDDEN}"
                    raise DlpemuError(why) from None
                child.send(b"y")
            ptrace.prctl(ptrace.PR_SET_TIMERSLACK, 1000)  # ns; its waits are shorter than the usual slack
            self._code = self._tracer.follow(pid)
        except BaseException as error:
            self._failure = error
        finally:
            self._ended.set()
