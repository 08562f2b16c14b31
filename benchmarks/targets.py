"""Each speed target beside its peer. Every measured reply is checked."""

import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from tempfile import TemporaryDirectory
from time import perf_counter, sleep

from harness import (
    DLPEMU,
    Figure,
    Measure,
    Row,
    cpu_seconds,
    dial,
    interleave,
    megabytes,
    one_core,
    qemu,
    run,
    server,
    timed,
)

from dlpemu.host import Dlpc230, connect, open_board

READ, READ_REPLY = bytes.fromhex("01 0002 0000"), bytes.fromhex("00 0002 00D3")
STATUS = bytes.fromhex("C0 7B 00 93 00 00 00 00 00")
FLASH = "MX25L12833F/MX25L12835F/MX25L12845E/MX25L12865E/MX25L12873F"


def round_trips(link: socket.socket, request: bytes, reply: bytes, count: int = 2000) -> Measure:
    send, receive = link.send, link.recv

    def once() -> None:
        send(request)
        assert receive(64).startswith(reply)

    return timed(once, count)


def pipelined(link: socket.socket, depth: int = 1000) -> Measure:
    replies = link.makefile("rb")

    def burst() -> None:
        link.sendall(READ * depth)
        assert replies.read(len(READ_REPLY) * depth) == READ_REPLY * depth

    return timed(burst, 10, 1e6 / depth)


def sockets() -> Iterator[Row]:
    with one_core(), server() as (_, ready), qemu() as peer:
        pmic, tps, controller = (dial(ready["ports"][p]) for p in ("dlpa3000.spi", "tps99002s.spi2", "dlpc230.spi"))
        qtest, read, tps_read, status, many = interleave(
            31,
            round_trips(peer, b"readl 0x20000000\n", b"OK 0x"),
            round_trips(pmic, READ, READ_REPLY),
            round_trips(tps, bytes.fromhex("01 0004 00 0000 07"), bytes.fromhex("00 0004 00")),
            round_trips(controller, b"\x01\x00\x09" + STATUS, bytes.fromhex("00 0009 FF C0 7B 04 41")),
            pipelined(pmic),
        )
    yield Row("DLPA3000 register read over TCP", "µs", read, "qtest", qtest, at_most=1)
    yield Row("TPS99002S-Q1 register read over TCP", "µs", tps_read, "qtest", qtest, at_most=1)
    yield Row("Short Status over TCP", "µs", status, "qtest", qtest, at_most=1.25)
    yield Row("Pipelined read", "µs", many, "qtest", qtest, at_least=8)


def in_process() -> Iterator[Row]:
    from construct import Bytes, Int8ub, Struct, this

    request = Struct(
        *(name / Int8ub for name in ("opcode", "tag", "length")), "payload" / Bytes(this.length), "check" / Int8ub
    )
    with open_board() as board:
        transfer = board.spi("dlpc230.spi").transfer
        assert transfer(STATUS)[:5] == bytes.fromhex("FF C0 7B 04 41") and request.parse(STATUS).check == 0x93
        ours, peer = interleave(21, *(timed(partial(call, STATUS), 3000) for call in (transfer, request.parse)))
    yield Row("Whole Short Status in-process", "µs", ours, "Construct's parse of the request", peer, at_least=2)


def board_hour() -> Iterator[Row]:
    def hour() -> float:
        with open_board() as board:
            Dlpc230(board.spi("dlpc230.spi")).write("operating_mode", mode="display")
            taken = timed(partial(board.advance, "1h"), scale=1e3)()
            assert board.get("dlp5532.state") == "ACTIVE"
            return taken

    (ours,) = interleave(9, hour)
    yield Row("A board hour in Display", "ms", ours, "real time", [3.6e6] * len(ours), at_least=2000)


def idle() -> Iterator[Figure]:
    with server() as (pid, ready), connect(ready["control"]) as board:
        Dlpc230(board.spi("dlpc230.spi")).write("operating_mode", mode="display")

        def share() -> float:
            before = cpu_seconds(pid)
            sleep(1)
            return 100 * (cpu_seconds(pid) - before)

        (cpu,) = interleave(5, share)
        assert board.get("dlp5532.state") == "ACTIVE"
        yield Figure("Idle `lab` in Display", "% of a core", cpu, at_most=1)
        yield Figure("Its peak memory", "MB", [megabytes(pid)], at_most=50)


def until_ready(start: Callable[[], AbstractContextManager[object]]) -> Measure:
    def measure() -> float:
        began = perf_counter()
        with start():
            return (perf_counter() - began) * 1e3

    return measure


def start_up() -> Iterator[Row]:
    with server() as (_, ready):
        imports, serve, peek = interleave(
            21,
            timed(partial(run, sys.executable, "-c", "import construct, click"), scale=1e3),
            until_ready(server),
            timed(partial(run, DLPEMU, "peek", "dlpa3000.0x00", "--connect", ready["control"]), scale=1e3),
        )
    yield Row("`serve` to ready", "ms", serve, "importing construct and click", imports, at_most=3)
    yield Row("One `peek`", "ms", peek, "importing construct and click", imports, at_most=2)


def fresh_board() -> Iterator[Row]:
    boards = ("lab", "hud", "pmic", "pico")
    peer, *ours = interleave(31, until_ready(qemu), *(timed(partial(open_board, b), 5, 1e3) for b in boards))
    for board, times in zip(boards, ours, strict=True):
        yield Row(f"A fresh `{board}` in-process", "ms", times, "starting QEMU", peer, at_least=20)


def flashrom() -> Iterator[Row]:
    with server("hud", "--cold", "--serprog", "0") as (_, ready), TemporaryDirectory() as folder:

        def read(*programmer: str) -> Measure:
            command = ["flashrom", "-p", *programmer, "-r", f"{folder}/image"]
            return timed(partial(subprocess.run, command, check=True, capture_output=True), scale=1)

        ours, peer = interleave(5, read(f"serprog:ip={ready['serprog']}", "-c", FLASH), read("dummy:emulate=W25Q128FV"))
    yield Row("flashrom reading 16 MiB", "s", ours, "its `dummy` programmer", peer, at_most=2)


BENCHMARKS = (sockets, in_process, board_hour, idle, start_up, fresh_board, flashrom)
