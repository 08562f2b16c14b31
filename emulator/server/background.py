"""A server in a thread, for a process that has other work."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.server.server import Server


@contextmanager
def serve_in_background(circuit: Circuit, ptys: Iterable[tuple[str, Path]] = ()) -> Iterator[Server]:
    """Serve on free loopback ports. Until the block ends, reach the circuit only through them."""
    with closing(Server(circuit)) as server:
        for port, path in ptys:
            server.add_pty(port, path)
        with running(server):
            yield server


@contextmanager
def running(server: Server) -> Iterator[None]:
    """Run a server that is set up already. An error that stopped it is raised when the block ends."""

    def run() -> None:
        try:
            server.run()
        except Exception:
            server.close()  # so that clients fail at once
            raise

    with in_thread(run, "dlpemu server"):
        try:
            yield
        finally:
            server.stop()


@contextmanager
def in_thread(work: Callable[[], None], name: str) -> Iterator[None]:
    """Do the work in a thread. The end of the block waits for it, and raises the error that stopped it."""
    failures: list[Exception] = []

    def run() -> None:
        if hasattr(signal, "pthread_sigmask"):  # signals are the main thread's business
            signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals() - {signal.SIGSEGV, signal.SIGBUS})
        try:
            work()
        except Exception as error:
            failures.append(error)

    thread = threading.Thread(target=run, name=name, daemon=True)
    thread.start()
    try:
        yield
    finally:
        thread.join()
    if failures:
        raise failures[0]
