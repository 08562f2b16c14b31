"""A serial channel as a program's standard input and output."""

import socket
import subprocess
from collections.abc import Mapping
from contextlib import closing
from typing import Any, NamedTuple

from dlpemu.common.errors import DlpemuError
from dlpemu.emulator.masters.linux.file import READ_WRITE
from dlpemu.host.bridges.linux.stand_ins import Nodes
from dlpemu.host.client.link import RemoteLink
from dlpemu.protocols import link
from dlpemu.protocols.linux.calls import HANDLE, REQUEST, RESULT, Effect, Op, pack_records, unpack_records

_MARK = 0x64000000  # by which the preloaded library's link.c knows a node


class OpenNode(NamedTuple):
    descriptor: socket.socket
    handle: int

    def in_place_of(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """Change Popen's options. Standard error that was to follow standard output goes where that would have."""
        errors = {"stderr": options.get("stdout") or 1} if options.get("stderr") == subprocess.STDOUT else {}
        return {**options, **errors, "stdin": self.descriptor, "stdout": self.descriptor}


def open_stdio(address: str, nodes: Nodes) -> OpenNode:
    """Open the channel's tty as a front end would, for the program to inherit."""
    path = nodes.stdio.encode()
    request = REQUEST.pack(Op.OPEN, 0, 0, len(path), READ_WRITE) + pack_records([(Effect.MEMORY, 0, path)])
    with closing(RemoteLink(address)) as server:
        effects = unpack_records(server.request(link.Kind.NODE, request), RESULT.size)
        packed = next((data for effect, _, data in effects if effect == Effect.NEW_FILE), None)
        if packed is None:
            raise DlpemuError("the serial channel for standard input and output is in use")
        (handle,) = HANDLE.unpack(packed)
        descriptor = socket.create_connection((nodes.host, nodes.port))
        descriptor.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _MARK | handle)
        descriptor.sendall(link.frame(link.Kind.NODE_FILE, packed))
        descriptor.recv(link.HEADER.size, socket.MSG_WAITALL)
    return OpenNode(descriptor, handle)
