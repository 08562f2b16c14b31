"""Where a campaign's runs are made: in processes on this machine, or on a Dask cluster."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

from dlpemu.common.errors import DlpemuError, quote
from dlpemu.host.runs.spec import RunSpec

_PR_SET_PDEATHSIG = 1
_CONNECT_SECONDS = 10
_MOST_WORKERS_ON_WINDOWS = 61  # ProcessPoolExecutor's limit


@contextmanager
def on_this_machine(jobs: int) -> Iterator[tuple[Executor, int]]:
    """Give the executor and its number of workers. A worker that is killed takes its program with it."""
    if sys.platform == "win32":
        jobs = min(jobs, _MOST_WORKERS_ON_WINDOWS)
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    others = set(multiprocessing.active_children())
    executor = ProcessPoolExecutor(jobs, context, _become_worker)
    try:
        yield executor, jobs
    except BrokenExecutor:  # which has ended the other workers
        raise DlpemuError("a worker was killed; if memory ran out, give fewer --jobs") from None
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        raise
    finally:
        executor.shutdown(cancel_futures=True)


@contextmanager
def on_dask(address: str) -> Iterator[tuple[Executor, int]]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise DlpemuError("--scheduler needs Dask: install dlpemu with its `dask` extra") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError):
        raise DlpemuError(f"no Dask scheduler answers at {quote(address)}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=6 * _CONNECT_SECONDS)
        except TimeoutError:
            raise DlpemuError(f"the Dask scheduler at {quote(address)} has no workers") from None
        try:
            yield client.get_executor(pure=False), sum(client.nthreads().values())  # type: ignore[no-untyped-call]
        except (CancelledError, KilledWorker):
            raise DlpemuError(f"the Dask cluster at {quote(address)} lost its workers or its scheduler") from None


def program_options(spec: RunSpec) -> dict[str, Any]:
    """Give Popen's options for a worker's program. Ctrl-C is kept from it, as that would look like a failure."""
    if sys.platform == "win32":
        return {}  # there, every program has a process group and a job of its own

    def before_exec() -> None:
        signal.pthread_sigmask(signal.SIG_SETMASK, ())
        if sys.platform == "linux" and spec.clock == "manual":  # else the supervisor sees to it
            _die_with_parent()

    return {"start_new_session": True, "preexec_fn": before_exec}


def _become_worker() -> None:
    gc.freeze()  # after each run's fork, a collection would otherwise fault in every page again
    if sys.platform == "linux":
        _die_with_parent()
    else:
        threading.Thread(target=_exit_after_parent, daemon=True).start()
    # Ctrl-C is the campaign's to answer, and SIGCHLD the supervisor's to wait for.
    if sys.platform == "win32":
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    else:
        signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT, signal.SIGCHLD))
    signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _die_with_parent() -> None:
    from dlpemu.host.bridges.linux.supervisor import ptrace

    gc.set_threshold(2000, 2, 2)  # each run leaves a board behind, which only the collector frees
    ptrace.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _exit_after_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
