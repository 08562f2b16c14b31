"""The program's TCP connections and ptys whose other end is the board.

The server's thread would read them at some time after the program's write, in a race with the program's next call.
So the writer is kept at that next call until the server has dealt with the bytes.
"""

import socket
from collections.abc import Callable, Collection

from dlpemu.host.bridges.linux.supervisor.threads import Handler, Thread

_WRITES = ("write", "writev", "sendto", "sendmsg", "sendmmsg", "sendfile")


class Streams:
    def __init__(self, ports: Collection[int], on_write: Callable[[Thread], None]) -> None:
        self._ports = ports
        self._on_write = on_write
        self.names: dict[str, str] = {}  # what to call each in a message, by its name in /proc/PID/fd

    def handlers(self) -> dict[str, Handler]:
        return dict.fromkeys(_WRITES, self._write) | {"connect": self._connect}

    def _connect(self, thread: Thread, fd: int, address: int, *_: int) -> None:
        start = thread.read_up_to(address, 4)
        family, port = int.from_bytes(start[:2], "little"), int.from_bytes(start[2:], "big")
        if family in (socket.AF_INET, socket.AF_INET6) and port in self._ports:
            self.names[thread.link_of(fd)] = "the board, over TCP"

    def _write(self, thread: Thread, fd: int, *_: int) -> None:
        if self.names and thread.link_of(fd) in self.names:
            self._on_write(thread)
