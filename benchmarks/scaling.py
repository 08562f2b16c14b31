"""Ten times the work, against the work itself. Time may grow tenfold; memory should hardly grow."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

from harness import Row, dial, interleave, megabytes, one_core, server, started
from targets import READ, READ_REPLY, pipelined

from dlpemu.host import Dlpc230, connect

Cost = tuple[float, float]  # seconds, megabytes
_NOISE = 1.1
# It stays after the command, so that its peak memory can be read.
_REPLAY = """import sys, dlpemu.cli
print(dlpemu.cli.cli(["trace", "replay", sys.argv[1]], standalone_mode=False), file=sys.stderr)
input()"""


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
        with started(sys.executable, "-c", _REPLAY, trace, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
            assert process.stderr and process.stderr.readline() == b"0\n"
            return perf_counter() - start, megabytes(process.pid)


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
