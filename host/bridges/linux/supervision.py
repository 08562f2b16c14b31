"""Putting the supervisor together for one program."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from dlpemu.common.errors import DlpemuError
from dlpemu.emulator.server.server import Server
from dlpemu.host.bridges.linux.board_time.install import install
from dlpemu.host.bridges.linux.board_time.pacer import Pacer
from dlpemu.host.bridges.linux.stand_ins import Nodes, numeric_address
from dlpemu.host.bridges.linux.stdio import OpenNode
from dlpemu.host.bridges.linux.supervisor import interruptions, machine
from dlpemu.host.bridges.linux.supervisor.can_sockets import CanSockets
from dlpemu.host.bridges.linux.supervisor.descriptors import Descriptors
from dlpemu.host.bridges.linux.supervisor.forwarding import LocalForwarder, RemoteForwarder
from dlpemu.host.bridges.linux.supervisor.launch import Supervised
from dlpemu.host.bridges.linux.supervisor.output import Output
from dlpemu.host.bridges.linux.supervisor.paths import Paths
from dlpemu.host.bridges.linux.supervisor.readiness import Readiness
from dlpemu.host.bridges.linux.supervisor.tracer import Tracer


class Supervision:
    def __init__(self, server: Server | None, address: str, nodes: Nodes | None) -> None:
        """`server` is given if this process serves the board."""
        if not machine.IS_SUPPORTED:
            raise DlpemuError("the supervisor, and so --clock program, needs Linux on x86-64 or aarch64")
        self._server = server
        self._has_can = bool(nodes and nodes.has_can)
        self.tracer = Tracer()
        self.pacer: Pacer | None = None
        self._forwarder = LocalForwarder(server) if server else RemoteForwarder(address)
        numeric = (nodes.host, nodes.port) if nodes else numeric_address(address)
        self._descriptors = Descriptors(self.tracer, self._forwarder, numeric)
        self.tracer.handle(self._descriptors.handlers())
        if nodes:
            self.tracer.handle(Paths(nodes, self._forwarder, self._descriptors).handlers())

    def use_board_time(self, on_stuck: Callable[[str], None]) -> Pacer:
        assert self._server and isinstance(self._forwarder, LocalForwarder)
        self.pacer = install(self.tracer, self._server, self._forwarder, self._descriptors, on_stuck)
        return self.pacer

    @contextmanager
    def recording_output(self) -> Iterator[None]:
        """Put the program's output among the board's events."""
        from dlpemu.emulator.core.run_events import OutputRecorder

        def record(stream: str, data: bytes) -> None:
            with server.loop:
                recorder.write(stream, data)
            if self.pacer:
                self.pacer.leave_out_stop()

        assert self._server
        server = self._server
        recorder, output = OutputRecorder(server.circuit), Output(self._descriptors, record)
        if self.pacer:
            output.on_piped = self.pacer.let_readers_run
        self.tracer.handle(output.handlers())
        self.tracer.on_exec.append(output.after_exec)
        try:
            yield
        finally:
            with server.loop:
                recorder.close()

    def inherit(self, node: OpenNode) -> None:
        self._descriptors.inherit(node.descriptor.fileno(), node.handle)

    def start(self, command: Sequence[str], **options: Any) -> Supervised:
        """Start the program. `options` are Popen's."""
        if not self.pacer:
            self.tracer.handle(interruptions.handlers())
        self.tracer.handle(Readiness(self._descriptors).handlers())
        if self._has_can:
            self.tracer.handle(CanSockets(self._forwarder, self._descriptors).handlers())
        return Supervised(command, self.tracer, **options)
