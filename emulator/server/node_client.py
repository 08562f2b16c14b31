"""One connection's use of the nodes. It forwards a process's system calls, or it is a descriptor of the program's."""

import socket
import struct
from collections.abc import Callable
from contextlib import suppress

from dlpemu.common.errors import BusBusy, DlpemuError
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.masters.linux.file import Call, File, Process
from dlpemu.emulator.masters.linux.kernel import Kernel
from dlpemu.protocols import link
from dlpemu.protocols.linux.calls import HANDLE, NO_OFFSET, REQUEST, RESULT, Effect, Op, pack_records, unpack_records

_RESET_ON_CLOSE = struct.pack("ii", 1, 0)  # a program that opens a node for every transfer must not use up the ports


class NodeClient:
    def __init__(self, circuit: Circuit, stream: socket.socket, on_ring: Callable[[], None]) -> None:
        self._kernel, self._socket, self._on_ring = circuit.master(Kernel), stream, on_ring
        self._process = Process(self.is_gone)
        self.file: File | None = None

    def request(self, body: bytes) -> bytes:
        try:
            call = Call(self._process, unpack_records(body, REQUEST.size))
            op, handle, a, b, c = REQUEST.unpack_from(body)
        except struct.error:
            raise DlpemuError("the body of this NODE request is malformed") from None
        return RESULT.pack(self._kernel.carry_out(call, op, handle, a, b, c)) + pack_records(call.effects)

    def become_file(self, body: bytes) -> None:
        if len(body) != HANDLE.size:
            raise DlpemuError("the body of this NODE_FILE request is malformed")
        self.file = self._kernel.new_file(*HANDLE.unpack(body))
        with suppress(OSError):
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
            self._socket.send(link.frame(link.Status.DONE))
        self.file.attach(self)

    def write(self, data: bytes) -> None:
        """Take bytes that went round the front end, as those of a static child do. Nobody hears the result."""
        assert self.file
        with suppress(BusBusy):
            call = Call(self._process, [(Effect.MEMORY, 1, data)])
            self._kernel.carry_out(call, Op.WRITE, self.file.handle, 1, len(data), NO_OFFSET)

    def close(self) -> None:
        if self.file:
            self._kernel.release(self.file)
        self._kernel.end(self._process)

    def ring(self, urgent: bool = False) -> None:
        with suppress(OSError):  # the loop will find that it has gone
            self._socket.send(b"!", socket.MSG_OOB if urgent else 0)
        self._on_ring()

    def is_gone(self) -> bool:
        try:
            return not self._socket.recv(1, socket.MSG_PEEK)
        except BlockingIOError:
            return False
        except OSError:
            return True
