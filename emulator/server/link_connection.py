"""The link protocol on one connection."""

import socket
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from dlpemu.common.errors import BusBusy, DlpemuError, StateError
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.server.connection import Connection, Stream
from dlpemu.emulator.server.loop import Loop
from dlpemu.emulator.server.session import Session
from dlpemu.protocols import link

if TYPE_CHECKING:
    from dlpemu.emulator.server.node_client import NodeClient

_SPI, _NODE, _NODE_FILE = int(link.Kind.SPI), int(link.Kind.NODE), int(link.Kind.NODE_FILE)
_DONE = int(link.Status.DONE)
_SHORT_DONE = [link.HEADER.pack(_DONE, length) for length in range(256)]


class LinkConnection(Connection):
    def __init__(
        self, loop: Loop, stream: Stream, on_close: Callable[[Connection], None], circuit: Circuit, port: str
    ) -> None:
        super().__init__(loop, stream, on_close)
        self.session = Session(circuit, lambda status, body: self.push(link.frame(status, body)), port)
        self._nodes: NodeClient | None = None

    def consume(self, data: bytes) -> int:
        if self._nodes and self._nodes.file:
            self._nodes.write(data)
            return len(data)
        at, size, out, spi = 0, len(data), self.out, self.session.spi
        while at + 3 <= size:
            start, length = at + 3, data[at + 2]
            if data[at] == _SPI and not data[at + 1] and spi and not spi.bus.owner:
                # A short frame on a free bus is most of all traffic, so it skips the general machinery.
                if start + length > size:
                    break
                at = start + length
                try:
                    miso = spi.transfer(data[start:at])
                    out += _SHORT_DONE[length] + miso
                    self.session.has_news = False
                except StateError:
                    raise
                except Exception as error:
                    out += self.refusal(self._loop.report_bug(error))
                continue
            kind = data[at]
            if kind != _NODE and link.is_foreign(data[at:start]):
                out += self.refusal(DlpemuError("this port speaks dlpemu's link protocol, not HTTP"))
                self.hang_up()
                return size
            end = start + ((data[at + 1] << 8) | length)
            if end > size:
                break
            if kind in (_NODE, _NODE_FILE):
                more = self._serve_node(kind, data[start:end])
            else:
                more = self.serve(partial(self.session.request, kind, data[start:end]))
            at, spi = end, self.session.spi
            if not more:
                break
        return at

    def reply(self, body: bytes) -> bytes:
        return link.frame(link.Status.DONE, body)

    def refusal(self, error: DlpemuError) -> bytes:
        return link.error_frame(error)

    def on_cut_off(self) -> None:
        self.session.cut_off()

    def release(self) -> None:
        self.session.close()
        if self._nodes:
            self._nodes.close()

    def _serve_node(self, kind: int, body: bytes) -> bool:
        """Serve a device node's call at once. Only one that must wait for a chip select goes through serve()."""
        try:
            nodes = self._nodes or self._first_use_of_nodes()
            if kind == _NODE_FILE:
                nodes.become_file(body)
                return False
            reply = nodes.request(body)
            self.out += link.HEADER.pack(_DONE, len(reply)) + reply
        except BusBusy:
            return self.serve(partial(nodes.request, body))
        except StateError:
            raise
        except Exception as error:
            self.out += self.refusal(error if isinstance(error, DlpemuError) else self._loop.report_bug(error))
        return True

    def _first_use_of_nodes(self) -> "NodeClient":
        from dlpemu.emulator.server.node_client import NodeClient

        if not isinstance(self._stream, socket.socket):
            raise DlpemuError("device nodes are served over TCP only")
        self._nodes = NodeClient(self.session.circuit, self._stream, self._loop.count_wake_up)
        return self._nodes
