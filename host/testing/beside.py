"""A run in a thread of its own, beside a block of a test: `with dlp_server.start(...)`."""

import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from threading import Event
from typing import Any

from dlpemu.emulator.server.background import in_thread
from dlpemu.emulator.server.server import Server
from dlpemu.host.bridges.launch import Host, Why
from dlpemu.host.runs.runner import Hooks, run
from dlpemu.host.runs.spec import RunSpec
from dlpemu.host.runs.verdict import Verdict
from dlpemu.host.testing.turns import SwitchedLink, Turns


class Beside(Hooks):
    def __init__(
        self,
        spec: RunSpec,
        server: Server,
        link: SwitchedLink,
        take: Callable[[Verdict], None],
        options: dict[str, Any],
    ) -> None:
        """`take` gets the verdict, as soon as the test next waits or the block ends."""
        super().__init__(**with_signals_unblocked(options))
        self._spec = spec
        self._server = server
        self._link = link
        self._usual_link = link.current
        self._take = take
        self._turns: Turns | None = None
        self._host: Host | None = None
        self._verdict: Verdict | None = None
        self._is_prepared = Event()
        self._may_start = Event()
        self._thread = ExitStack()

    def __enter__(self) -> None:
        self._thread.enter_context(in_thread(self._run, "dlpemu run"))
        self._is_prepared.wait()
        if self._host is None:
            self._thread.close()  # which raises what has refused it
        elif self._spec.clock == "program" or not self._host.EXITS_BY_ITSELF:  # firmware is always in board time
            self._turns = Turns(self._server, self._collect)
            self._link.switch_to(self._turns, release=True)
        self._may_start.set()
        if self._turns:
            self._turns.wait_for_the_first_turn()
            self._link.subscribe_again()

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        __tracebackhide__ = True
        host, why = self._host, Why.STOPPED if failure else Why.UNTIL
        assert host
        try:
            if self._turns:
                self._turns.finish_with(lambda: host.end(why))
            elif self._verdict is None:
                with self._server.loop:
                    host.end(why)
            with suppress(*([Exception] if failure else [])):  # the test's own failure comes first
                self._collect()
        finally:
            if self._turns:
                self._turns.close()
                self._link.switch_to(self._usual_link, release=False)
                self._link.subscribe_again()

    @contextmanager
    def around_host(self, host: Host, address: str) -> Iterator[Callable[[], None]]:
        self._host = host
        self._is_prepared.set()
        self._may_start.wait()
        if not self._turns:
            yield lambda: None
            return
        self._turns.begin()
        try:
            yield lambda: None
        finally:
            self._turns.end()

    def _run(self) -> None:
        try:
            self._verdict = run(self._spec, self, self._server)
        finally:
            self._is_prepared.set()
            if self._turns:
                self._turns.run_is_over()

    def _collect(self) -> None:
        __tracebackhide__ = True
        self._thread.close()
        verdict, self._verdict = self._verdict, None
        if verdict:
            self._take(verdict)


def with_signals_unblocked(options: dict[str, Any]) -> dict[str, Any]:
    """Keep the program from inheriting the mask of a thread that has blocked every signal."""
    if not hasattr(signal, "pthread_sigmask"):
        return options
    own = options.get("preexec_fn") or (lambda: None)

    def before_exec() -> None:
        signal.pthread_sigmask(signal.SIG_SETMASK, ())
        own()

    return options | {"preexec_fn": before_exec}
