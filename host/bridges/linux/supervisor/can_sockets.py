"""Calls on CAN sockets, and questions about the board's interfaces. The library's hook_sockets.c does the same."""

import errno
import os
from functools import partial

from dlpemu.host.bridges.linux.supervisor.descriptors import Descriptors
from dlpemu.host.bridges.linux.supervisor.forwarding import Forwarder
from dlpemu.host.bridges.linux.supervisor.threads import Handler, Steps, Thread, int32
from dlpemu.protocols.linux.calls import ARGUMENTS, Op
from dlpemu.protocols.linux.socketcan import AF_CAN
from dlpemu.protocols.linux.sockets import INTERFACE_REQUESTS, SocketCall


class CanSockets:
    def __init__(self, forwarder: Forwarder, descriptors: Descriptors) -> None:
        self._forward = forwarder.forward
        self._descriptors = descriptors

    def handlers(self) -> dict[str, Handler]:
        calls: dict[str, Handler] = {call.name.lower(): partial(self._call, call) for call in SocketCall}
        return calls | {"socket": self._socket, "ioctl": self._about_interface}

    def _socket(self, thread: Thread, family: int, kind: int, protocol: int, *_: int) -> Steps | None:
        if int32(family) != AF_CAN:
            return None
        reply = self._forward(thread, Op.SOCKET, 0, kind, protocol, kind & os.O_NONBLOCK)
        return self._descriptors.obey(thread, reply, flags=kind)

    def _call(self, which: SocketCall, thread: Thread, fd: int, *arguments: int) -> int | Steps | None:
        given = ARGUMENTS.pack(*(argument % (1 << 64) for argument in arguments))
        return self._descriptors.call(thread, Op.SOCKET_CALL, fd, which, given=given)

    def _about_interface(self, thread: Thread, fd: int, request: int, argument: int, *_: int) -> Steps | None:
        """Answer on any socket, as if_nametoindex() asks on one of its own."""
        if int32(request) not in INTERFACE_REQUESTS or self._descriptors.handle_of(thread, fd):
            return None
        reply = self._forward(thread, Op.IOCTL, 0, request, argument, 0)
        return None if reply[0] == -errno.EBADF else self._descriptors.obey(thread, reply)
