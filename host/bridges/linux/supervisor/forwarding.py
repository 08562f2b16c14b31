"""Taking a supervised call to the drivers: straight in, if this process serves the board, or else over the link."""

import errno
import time
from collections.abc import Callable
from contextlib import suppress

from dlpemu.common.errors import BusBusy, DlpemuError
from dlpemu.emulator.masters.linux import file as drivers
from dlpemu.emulator.masters.linux.kernel import Kernel
from dlpemu.emulator.server.connection import BUSY_WAIT
from dlpemu.emulator.server.server import Server
from dlpemu.host.bridges.linux.supervisor.threads import BadAddress, Process, Thread
from dlpemu.host.client.link import RemoteLink
from dlpemu.protocols.link import Kind
from dlpemu.protocols.linux.calls import HANDLE, REQUEST, RESULT, Effect, Record, pack_records, unpack_records

Reply = tuple[int, list[Record]]  # the result, and what is left to do


class Forwarder:
    def forward(self, thread: Thread, op: int, handle: int, a: int, b: int, c: int, given: bytes = b"") -> Reply:
        """Take a call to the drivers. `given` is its path, at address 0, or the arguments of a call on a socket."""
        raise NotImplementedError

    def end(self, process: Process) -> None:
        raise NotImplementedError


class _LiveCall(drivers.Call):
    """A call that reads the program's memory as the drivers ask for it."""

    __slots__ = ("read",)
    read: Callable[[int, int], bytes]  # type: ignore[assignment]


class LocalForwarder(Forwarder):
    def __init__(self, server: Server) -> None:
        self.loop, self.kernel = server.loop, server.circuit.master(Kernel)
        self._processes: dict[Process, drivers.Process] = {}

    def forward(self, thread: Thread, op: int, handle: int, a: int, b: int, c: int, given: bytes = b"") -> Reply:
        call: drivers.Call
        copies: list[Record] = [(Effect.MEMORY, 0, given)] if given else []
        if given and not handle:
            call = drivers.Call(self._caller(thread), copies)
        else:
            call = _LiveCall(self._caller(thread), copies)
            call.read = thread.read
        waited = 0.0
        while True:
            try:
                with self.loop:
                    return self.kernel.carry_out(call, op, handle, a, b, c), call.effects
            except BusBusy as busy:
                if waited > BUSY_WAIT:
                    return _refusal(errno.EBUSY, busy)
                time.sleep(0.01)
                waited += 0.01

    def adopt(self, thread: Thread, file: drivers.File) -> Reply:
        """Give the thread a file that no path leads to."""
        call = drivers.Call(self._caller(thread), [])
        with self.loop:
            self.kernel.install(call, file)
        return 0, call.effects

    def end(self, process: Process) -> None:
        if caller := self._processes.pop(process, None):
            with self.loop:
                self.kernel.end(caller)

    def _caller(self, thread: Thread) -> drivers.Process:
        return self._processes.get(thread.process) or self._processes.setdefault(thread.process, drivers.Process())


class RemoteForwarder(Forwarder):
    def __init__(self, address: str) -> None:
        self._address = address
        self._links: dict[Process, RemoteLink] = {}

    def forward(self, thread: Thread, op: int, handle: int, a: int, b: int, c: int, given: bytes = b"") -> Reply:
        copies: list[Record] = [(Effect.MEMORY, 0, given)] if given else []
        request = REQUEST.pack(op, handle, *(value % (1 << 64) for value in (a, b, c)))
        try:
            if thread.process not in self._links:
                self._links[thread.process] = RemoteLink(self._address)
            while True:
                reply = self._links[thread.process].request(Kind.NODE, request + pack_records(copies))
                effects = unpack_records(reply, RESULT.size)
                missing = [(address, data) for effect, address, data in effects if effect == Effect.MISSING]
                if not missing:
                    return RESULT.unpack_from(reply)[0], effects
                address, size = missing[0]
                copies.append((Effect.MEMORY, address, thread.read(address, *HANDLE.unpack(size))))
        except BadAddress:
            return -errno.EFAULT, []
        except BusBusy as error:
            return _refusal(errno.EBUSY, error)
        except DlpemuError as error:
            return _refusal(errno.EIO, error)

    def end(self, process: Process) -> None:
        with suppress(KeyError):
            self._links.pop(process).close()


def _refusal(number: int, error: DlpemuError) -> Reply:
    return -number, [(Effect.COMPLAIN, 0, f"dlpemu: {error}\n".encode())]
