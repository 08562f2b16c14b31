"""Timing a piece of work beside its peer, and the processes that the benchmarks start."""

import json
import os
import socket
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter, sleep
from typing import Any

ROOT = Path(__file__).parent.parent
DLPEMU = str(Path(sys.executable).with_name("dlpemu"))
Measure = Callable[[], float]


@dataclass(frozen=True)
class Row:
    """`ours` and `peer` hold one figure a round. The ratio is the median of the rounds' ratios."""

    work: str
    unit: str
    ours: list[float]
    peer_name: str
    peer: list[float]
    at_most: float | None = None  # a target for ours / peer
    at_least: float | None = None  # a target for peer / ours

    def cells(self) -> list[str]:
        pairs = zip(self.ours, self.peer, strict=True)
        ratio = statistics.median(ours / peer for ours, peer in pairs)
        if self.at_least or (not self.at_most and ratio < 1):
            words = f"{number(1 / ratio)} × faster"
        else:
            words = f"{number(ratio)} × as {'much' if self.unit == 'MB' else 'long'}"
        target = ""
        if self.at_least:
            target = verdict(f"≥ {self.at_least:,g}", 1 / ratio >= self.at_least)
        elif self.at_most:
            target = verdict(f"≤ {self.at_most:,g}", ratio <= self.at_most)
        peer = f"{self.peer_name}: {spread(self.peer)} {self.unit}"
        return [self.work, f"{spread(self.ours)} {self.unit}", peer, words, target]


@dataclass(frozen=True)
class Figure:
    """A measurement that has no peer."""

    work: str
    unit: str
    ours: list[float]
    at_most: float | None = None

    def cells(self) -> list[str]:
        median, most = statistics.median(self.ours), self.at_most
        target = verdict(f"≤ {most:,g} {self.unit}", median <= most) if most else ""
        return [self.work, f"{spread(self.ours)} {self.unit}", "", "", target]


def verdict(target: str, is_met: bool) -> str:
    return f"{target}: {'met' if is_met else 'MISSED'}"


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def spread(values: list[float]) -> str:
    """The median, and half the range between the quartiles."""
    low, median, high = statistics.quantiles(values, n=4) if len(values) > 1 else values * 3
    return f"{number(median)} ± {(high - low) / 2:.2g}" if high > low else number(median)


def interleave(rounds: int, *measures: Measure) -> list[list[float]]:
    """Take turns, so that whatever else the machine does hits all alike. The first round warms up."""
    results = [[measure() for measure in measures] for _ in range(rounds + 1)]
    return [list(column) for column in zip(*results[1:], strict=True)]


def timed(work: Callable[[], object], count: int = 1, scale: float = 1e6) -> Measure:
    def measure() -> float:
        start = perf_counter()
        for _ in range(count):
            work()
        return (perf_counter() - start) * scale / count

    return measure


def run(*command: object) -> None:
    subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL)


@contextmanager
def one_core() -> Iterator[None]:
    """Children inherit it. Waking another core would cost more than all the work that is measured."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


@contextmanager
def started(*command: str, **options: Any) -> Iterator["subprocess.Popen[bytes]"]:
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def server(*arguments: str) -> Iterator[tuple[int, dict[str, Any]]]:
    """The process ID and addresses of `dlpemu serve`, once it is ready."""
    read_end, write_end = os.pipe()
    command = (DLPEMU, "serve", "--port", "0", "--ready-file", f"/dev/fd/{write_end}", *arguments)
    with started(*command, pass_fds=[write_end]) as process, open(read_end) as ready:
        os.close(write_end)
        yield process.pid, json.loads(ready.readline())


@contextmanager
def qemu() -> Iterator[socket.socket]:
    """A connection to QEMU's qtest, once it has answered."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    qtest = f"tcp:{address},server=on,wait=off,nodelay=on"
    machine = ("-M", "ast2500-evb", "-S", "-display", "none")
    with started("qemu-system-arm", *machine, "-qtest", qtest, "-qtest-log", "/dev/null") as process:
        while process.poll() is None:
            try:
                link = dial(address)
            except ConnectionRefusedError:
                sleep(0.001)
                continue
            with link:
                link.send(b"readl 0x20000000\n")
                assert link.recv(64).startswith(b"OK")
                yield link
            return
    raise RuntimeError("QEMU did not start")


def dial(address: str) -> socket.socket:
    host, _, port = address.rpartition(":")
    link = socket.create_connection((host, int(port)))
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return link


def megabytes(pid: int) -> float:
    """The most that a process has had resident."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1024 / 1e6


def cpu_seconds(pid: int) -> float:
    return int(Path(f"/proc/{pid}/schedstat").read_text().split()[0]) / 1e9
