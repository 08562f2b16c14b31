"""Putting a supervised program on the board's time."""

import os
from collections.abc import Callable
from contextlib import suppress

from dlpemu.emulator.masters.linux.file import File
from dlpemu.emulator.server.server import Server
from dlpemu.host.bridges.linux.board_time.causes import Causes
from dlpemu.host.bridges.linux.board_time.clocks import Clocks, hide_vdso
from dlpemu.host.bridges.linux.board_time.node_waits import NodeWaits
from dlpemu.host.bridges.linux.board_time.pacer import Pacer
from dlpemu.host.bridges.linux.board_time.sleepers import Sleepers
from dlpemu.host.bridges.linux.board_time.sockets import SocketTimeouts
from dlpemu.host.bridges.linux.board_time.streams import Streams
from dlpemu.host.bridges.linux.board_time.terminals import Terminals
from dlpemu.host.bridges.linux.board_time.timers import Timers
from dlpemu.host.bridges.linux.board_time.waits import Waits
from dlpemu.host.bridges.linux.board_time.wall_time import WallTime
from dlpemu.host.bridges.linux.supervisor.descriptors import Descriptors
from dlpemu.host.bridges.linux.supervisor.forwarding import LocalForwarder
from dlpemu.host.bridges.linux.supervisor.threads import Thread
from dlpemu.host.bridges.linux.supervisor.tracer import Tracer


def install(
    tracer: Tracer, server: Server, forwarder: LocalForwarder, descriptors: Descriptors, on_stuck: Callable[[str], None]
) -> Pacer:
    inherited: set[str] = set()  # the files that the program starts with, whose other ends are outside it

    def note_inherited(thread: Thread) -> None:
        if not inherited:
            with suppress(OSError):
                inherited.update(thread.link_of(int(fd)) for fd in os.listdir(f"/proc/{thread.tid}/fd"))

    def file_of(thread: Thread, fd: int) -> File | None:
        return forwarder.kernel.files.get(descriptors.handle_of(thread, fd))

    def node_of(thread: Thread, fd: int) -> str | None:
        return file.path if (file := file_of(thread, fd)) else None

    streams = Streams(server.tcp_ports, lambda thread: pacer.settle_at_next_stop(thread))
    streams.names |= {os.path.realpath(path): f"the board, on {path}" for path in server.addresses.get("ptys", {})}
    sleepers = Sleepers(inherited)
    causes = Causes(inherited, streams.names, node_of)
    pacer: Pacer = Pacer(tracer, server, sleepers, causes, on_stuck)
    clocks = Clocks(server.circuit.clock, forwarder.kernel.clocks, pacer.look)
    nodes = NodeWaits(pacer, server.loop, file_of)
    waits, timers = Waits(clocks, pacer, nodes), Timers(clocks, pacer, forwarder, descriptors)

    tracer.next_stop, descriptors.on_call = pacer.next_stop, pacer.look
    descriptors.wait_for_at_most = nodes.wait_for_at_most
    descriptors.wait_alone = nodes.wait_alone
    forwarder.kernel.withholds_ring = nodes.withholds_ring
    # The later a part comes, the sooner it is asked: those that only take note of a call come after those that answer.
    for part in (clocks, waits, Terminals(pacer), SocketTimeouts(waits), timers, streams, WallTime(pacer.notes)):
        tracer.handle(part.handlers())
    tracer.handle({"socketpair": causes.note_socket_pair, "sched_yield": lambda *_: pacer.give_way()})
    tracer.on_exec += [hide_vdso, note_inherited, lambda thread: timers.after_exec(thread.process)]
    tracer.on_signal.append(timers.on_signal)
    tracer.on_thread_exit += [pacer.end_wait, waits.forget, sleepers.forget]
    tracer.on_process_exit += [timers.after_exit, lambda _: pacer.settle()]
    return pacer
