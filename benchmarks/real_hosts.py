"""The work that real hosts do: they write, and never let the board rest."""

import socket
from collections.abc import Iterator
from itertools import cycle

import work
from harness import Figure, Measure, Row, dial, interleave, one_core, qemu, server, timed

from dlpemu.host import connect


def led_current() -> Iterator[Row]:
    with one_core(), server("pico") as (_, ready), qemu() as peer, connect(ready["control"]) as board:
        board.poke("dlpa3000.SW1_IDAC", 100)
        board.poke("dlpa3000.DMD_EN", 1)
        board.set("dlpa3000.CH_SEL_0", 1)  # which lights that LED
        board.advance("400ms")
        pmic = dial(ready["ports"]["dlpa3000.spi"])

        def writes(link: socket.socket, requests: list[bytes], reply: bytes) -> Measure:
            send, receive, each = link.send, link.recv, cycle(requests).__next__

            def once() -> None:
                send(each())
                assert receive(64) == reply

            return timed(once, 2000)

        codes = range(100, 250)
        ours, qtest = interleave(
            31,
            writes(pmic, [bytes([1, 0, 2, 0x84, code]) for code in codes], bytes([0, 0, 2, 0, 0])),
            writes(peer, [b"writel 0x80000000 %d\n" % code for code in codes], b"OK\n"),
        )
        assert board.get("dlpa3000.ILED") > 0 and not board.violations()
    yield Row("A DLPA3000 write that changes an LED's current, over TCP", "µs", ours, "qtest", qtest)


def busy_hosts() -> Iterator[Row | Figure]:
    with one_core():
        write, frame, update = interleave(5, work.tps_write, work.sixty_hertz, work.update)
    yield Figure("A TPS99002S-Q1 register write, in-process", "µs", [1e6 * each for each in write])
    real_time = [1e3 * work.FRAME] * len(frame)
    yield Row("A frame of a 60 Hz host, in-process", "ms", [1e3 * each for each in frame], "real time", real_time)
    yield Figure("A 1 MiB update through the controller", "s", update)


BENCHMARKS = (led_current, busy_hosts)
