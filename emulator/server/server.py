"""A board on TCP ports and ptys."""

import errno
import ipaddress
import socket
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from dlpemu.common.errors import DlpemuError, reason
from dlpemu.emulator.core.channels.channel import CAN
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.spi import SpiBus
from dlpemu.emulator.server.connection import Connection, Stream
from dlpemu.emulator.server.link_connection import LinkConnection
from dlpemu.emulator.server.loop import READ, Loop
from dlpemu.emulator.server.pty import Connect, Pty
from dlpemu.protocols import link

LOOPBACK = "127.0.0.1"
MAX_CLIENTS = 400 if sys.platform == "win32" else 512  # there, select() takes 512 sockets, with the listeners


class Server:
    def __init__(self, circuit: Circuit, bind: str = LOOPBACK, port: int = 0) -> None:
        """Listen at once. Each chip port, and then each channel, follows `port`; with 0, all are free ports."""
        self.circuit, self._bind = circuit, bind
        self.loop = Loop(circuit.clock)
        self._listeners: list[socket.socket] = []
        self._connections: set[Connection] = set()
        self._ptys: list[Pty] = []
        self._spare = socket.socket()  # a descriptor kept for saying that there are no more
        try:
            control = self._listen(port, partial(self._link, ""))
            ports = {
                name: self._listen(port + offset if port else 0, partial(self._link, name))
                for offset, name in enumerate(circuit.ports, 1)
            }
            channels = {
                name: self._listen(port + offset if port else 0, self._bench_end(name))
                for offset, name in enumerate(circuit.channels, len(ports) + 1)
            }
        except BaseException:
            self.close()
            raise
        self.addresses: dict[str, Any] = {"control": control, "ports": ports}
        if channels:
            self.addresses["channels"] = channels

    @property
    def is_local(self) -> bool:
        return ipaddress.ip_address(self._listeners[0].getsockname()[0]).is_loopback

    @property
    def tcp_ports(self) -> set[int]:
        return {listener.getsockname()[1] for listener in self._listeners}

    @property
    def is_a_client_waiting(self) -> bool:
        return any(each.is_waiting for each in self._connections) and self.circuit.clock.has_scratch_timers()

    def serve_waiting(self) -> bool:
        """Serve all that clients have sent, even if it is still in the kernel. Call it in `with server.loop:`.

        Returns whether there was work.
        """
        for pty in self._ptys:
            pty.hurry()
        for connection in self._connections:
            connection.hurry()
        return self.loop.serve_waiting()

    def cut_off_gone_clients(self) -> None:
        """Drop what killed clients have asked for, also the request under way. Only Linux can tell who they are."""
        for connection in self._connections if sys.platform == "linux" else ():
            connection.cut_off_if_gone()

    def add_pty(self, port: str, path: Path) -> None:
        """Offer on a pty a chip port, a channel's bench end, or `control`."""
        if (name := port.lower()) in self.circuit.channels:
            self._ptys.append(Pty(path, self._bench_end(name), self.circuit.clock))
        else:
            name = "" if name == "control" else self.circuit.port(port).name
            self._ptys.append(Pty(path, partial(self._link, name), self.circuit.clock))
        self.addresses.setdefault("ptys", {})[str(path)] = name or "control"

    def add_serprog(self, port: int) -> None:
        """Offer the board's flash to flashrom."""
        flashes = [name for name, chip in self.circuit.chips.items() if chip.type == "flash"]
        if not flashes:
            raise DlpemuError(f"the {self.circuit.name} board has no flash to offer over serprog")
        bus = self.circuit.bus(f"{flashes[0]}.spi")
        assert isinstance(bus, SpiBus)
        from dlpemu.emulator.server.serprog_connection import SerprogConnection

        self.addresses["serprog"] = self._listen(port, partial(SerprogConnection, self.loop, bus=bus))

    def run(self) -> None:
        """Serve until stopped. A chip's code that raises does not stop the server, but its error is raised then."""
        self.loop.run()
        if self.loop.first_bug:
            raise self.loop.first_bug

    def stop(self) -> None:
        """End run(). It is safe from a signal handler or another thread."""
        self.loop.stop()

    def close(self) -> None:
        for listener in (*self._listeners, self._spare):
            listener.close()
        while self._ptys:
            self._ptys.pop().remove()
        for connection in list(self._connections):
            connection.close()
        self.loop.close()

    def _link(self, port: str, stream: Stream, on_close: Callable[[Connection], None]) -> Connection:
        return LinkConnection(self.loop, stream, on_close, self.circuit, port)

    def _bench_end(self, name: str) -> Connect:
        from dlpemu.emulator.server.bench_connection import BenchConnection, SlcanConnection

        channel = self.circuit.channels[name]
        return partial(SlcanConnection if channel.kind == CAN else BenchConnection, self.loop, channel=channel)

    def _listen(self, port: int, connect: Connect) -> str:
        listener = listen(self._bind, port)
        listener.setblocking(False)
        self._listeners.append(listener)
        self.loop.watch(listener.fileno(), READ, partial(self._accept, listener, connect))
        host, port = listener.getsockname()[:2]
        host = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host)  # an address that a client can use
        return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"

    def _accept(self, listener: socket.socket, connect: Connect) -> None:
        if len(self._connections) >= MAX_CLIENTS:
            _turn_away(listener, f"the limit of {MAX_CLIENTS} clients is reached")
            return
        try:
            client, _ = listener.accept()
            client.setblocking(False)
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except OSError as error:  # else the client has gone already
            if error.errno in (errno.EMFILE, errno.ENFILE):  # left waiting, it would keep the loop spinning
                self._spare.close()
                _turn_away(listener, "the server has run out of file descriptors")
                self._spare = socket.socket()
            return
        self._connections.add(connect(client, self._connections.discard))


def _turn_away(listener: socket.socket, why: str) -> None:
    with suppress(OSError), listener.accept()[0] as client:
        client.send(link.error_frame(DlpemuError(why)))


def listen(bind: str, port: int) -> socket.socket:
    if port > 0xFFFF:
        raise DlpemuError(f"this board needs ports up to {port}, past the last one; choose a lower --port")
    family = socket.AF_INET6 if ":" in bind else socket.AF_INET
    try:
        return socket.create_server((bind, port), family=family, backlog=MAX_CLIENTS)
    except (OSError, TypeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise DlpemuError(f"port {port} is in use; stop what has it, or choose another (0 takes any)") from None
        why = reason(error).partition(" (while")[0] if isinstance(error, OSError) else "not an address"
        raise DlpemuError(f"cannot listen on {bind}:{port}: {why}") from None
