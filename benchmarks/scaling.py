"""Ten times the work, against the work itself. Time may grow tenfold; memory should hardly grow."""

import os
import subprocess
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

from harness import DLPEMU, Row, dial, interleave, megabytes, one_core, server
from targets import READ, READ_REPLY, pipelined

from dlpemu.host import Dlpc230, connect

Cost = tuple[float, float]  # seconds, megabytes
_NOISE = 1.1


def transactions(scale: int, *options: str) -> Cost:
    with server(*options) as (pid, ready), dial(ready["ports"]["dlpa3000.spi"]) as link:
        ten_thousand, start = pipelined(link), perf_counter()
        for _ in range(scale):
            ten_thousand()
        return perf_counter() - start, megabytes(pid)


def clients(scale: int) -> Cost:
    with server() as (pid, ready), ExitStack() as stack:
        links = [stack.enter_context(dial(ready["ports"]["dlpa3000.spi"])) for _ in range(20 * scale)]
        start = perf_counter()
        for _ in range(200):
            for link in links:
                link.send(READ)
            assert all(link.recv(8) == READ_REPLY for link in links)
        return perf_counter() - start, megabytes(pid)


def recording(scale: int) -> Cost:
    with TemporaryDirectory() as folder:
        return transactions(scale, "--trace", f"{folder}/trace")


def replaying(scale: int) -> Cost:
    with TemporaryDirectory() as folder:
        transactions(scale, "--trace", trace := str(Path(folder, "trace")))
        start = perf_counter()
        with subprocess.Popen([DLPEMU, "trace", "replay", trace], stdout=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
        assert status == 0
        return perf_counter() - start, usage.ru_maxrss * 1024 / 1e6


def board_time(scale: int) -> Cost:
    """A steady board would cost nothing, so this one's temperature moves every second."""
    with server("--clock", "manual") as (pid, ready), connect(ready["control"]) as board:
        Dlpc230(board.spi("dlpc230.spi")).write("operating_mode", mode="display")
        start = perf_counter()
        for second in range(10 * scale):
            board.set("dlp5532.temperature", 25 + second % 2)
            board.advance(1)
        return perf_counter() - start, megabytes(pid)


def scaling() -> Iterator[Row]:
    works: dict[str, Callable[[int], Cost]] = {
        "100,000 transactions": transactions,
        "200 clients": clients,
        "Recording 100,000 transactions": recording,
        "Replaying them": replaying,
        "100 board seconds of changing temperature": board_time,
    }
    for name, work in works.items():
        memory: dict[int, list[float]] = {10: [], 1: []}
        with one_core():
            large, small = interleave(3, *(partial(_seconds, work, scale, memory[scale]) for scale in memory))
        yield Row(name, "s", large, "a tenth of it", small, at_most=10 * _NOISE)
        yield Row("Its peak memory", "MB", memory[10], "a tenth of it", memory[1], at_most=_NOISE)


def _seconds(work: Callable[[int], Cost], scale: int, memory: list[float]) -> float:
    seconds, size = work(scale)
    memory.append(size)
    return seconds
