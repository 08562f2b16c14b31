"""socket(PF_CAN, ...): which protocols there are."""

from dlpemu.emulator.masters.linux.can_bcm import BcmSocket
from dlpemu.emulator.masters.linux.can_interfaces import CanSocket, Network
from dlpemu.emulator.masters.linux.can_raw import RawSocket
from dlpemu.emulator.masters.linux.file import Failure
from dlpemu.protocols.linux.ioctl import Errno
from dlpemu.protocols.linux.socketcan import CAN_ISOTP, CAN_J1939
from dlpemu.protocols.linux.sockets import SOCK_TYPE_MASK

_SOCKETS: dict[int, type[CanSocket]] = {each.PROTOCOL: each for each in (RawSocket, BcmSocket)}
_LEFT_OUT = {CAN_ISOTP: "the kernel's ISO-TP", CAN_J1939: "the kernel's J1939"}


def new_socket(network: Network, kind: int, protocol: int) -> CanSocket:
    if protocol not in _SOCKETS:
        name = _LEFT_OUT.get(protocol, f"CAN protocol {protocol}")
        raise Failure(Errno.EPROTONOSUPPORT, f"{name} is not supported; use a stack that runs on a raw CAN socket")
    if kind & SOCK_TYPE_MASK != _SOCKETS[protocol].TYPE:
        raise Failure(Errno.EPROTOTYPE)
    return _SOCKETS[protocol](network)
