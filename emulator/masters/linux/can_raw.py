"""A raw CAN socket (net/can/raw.c)."""

from dlpemu.emulator.masters.linux.can_interfaces import CanSocket, Interface, Network, index_in
from dlpemu.emulator.masters.linux.file import Failure
from dlpemu.protocols.can import MAX_STANDARD_ID
from dlpemu.protocols.linux import socketcan
from dlpemu.protocols.linux.ioctl import Errno
from dlpemu.protocols.linux.socketcan import CAN_MTU, EFF_FLAG, ERR_FLAG, FILTER, INV_FILTER, RTR_FLAG, RawOption
from dlpemu.protocols.linux.sockets import INT, MSG_CONFIRM, MSG_DONTROUTE, SOCK_RAW


class RawSocket(CanSocket):
    TYPE, PROTOCOL = SOCK_RAW, socketcan.CAN_RAW

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self._filters = [(0, 0)]
        self._settings: dict[int, int] = {option: 0 for option in RawOption if option != RawOption.FILTER}
        self._settings[RawOption.LOOPBACK] = 1

    def bind(self, address: bytes) -> None:
        self.bind_to(address)

    def name(self) -> bytes:
        return self.interface.address if self.interface else socketcan.SOCKADDR.pack(self.DOMAIN, 0)

    def send(self, data: bytes, to: bytes) -> int:
        index = index_in(to) if to else self.interface.index if self.interface else 0
        interface = self.network.interface(index, Errno.ENXIO)
        if len(data) != CAN_MTU and not self._settings[RawOption.FD_FRAMES]:
            raise Failure(Errno.EINVAL)
        interface.send(data, self, loopback=bool(self._settings[RawOption.LOOPBACK]))
        return len(data)

    def set_option(self, level: int, option: int, value: bytes) -> None:
        self._check_option(level, option)
        if option == RawOption.FILTER:
            if len(value) % FILTER.size or len(value) > socketcan.RAW_FILTER_MAX * FILTER.size:
                raise Failure(Errno.EINVAL)
            self._filters = list(FILTER.iter_unpack(value))
        elif len(value) == INT.size:
            (self._settings[option],) = INT.unpack(value)
        else:
            raise Failure(Errno.EINVAL)

    def get_option(self, level: int, option: int) -> bytes:
        self._check_option(level, option)
        if option == RawOption.FILTER:
            return b"".join(FILTER.pack(*each) for each in self._filters)
        return INT.pack(self._settings[option])

    def on_frame(self, interface: Interface, packed: bytes, sender: CanSocket | None) -> None:
        settings = self._settings
        if not self.is_bound or self.interface not in (None, interface):
            return
        if sender is self and not settings[RawOption.RECV_OWN_MSGS]:
            return
        if len(packed) > CAN_MTU and not settings[RawOption.FD_FRAMES]:
            return
        passes = [_passes(socketcan.id_of(packed), *each) for each in self._filters]
        if any(passes) and (all(passes) or not settings[RawOption.JOIN_FILTERS]):
            self.deliver_from(
                interface, packed, (MSG_DONTROUTE if sender else 0) | (MSG_CONFIRM if sender is self else 0)
            )

    def _check_option(self, level: int, option: int) -> None:
        if level != socketcan.SOL_CAN_RAW:
            raise Failure(Errno.EINVAL)
        if option != RawOption.FILTER and option not in self._settings:
            raise Failure(Errno.ENOPROTOOPT)  # as for CAN XL, which newer clients try and then do without


def _passes(flagged_id: int, wanted: int, mask: int) -> bool:
    if mask & ERR_FLAG:  # such a filter is for error frames, and there are none
        return False
    if mask & EFF_FLAG and not wanted & EFF_FLAG:
        mask &= MAX_STANDARD_ID | EFF_FLAG | RTR_FLAG
    return (flagged_id & mask == wanted & mask) != bool(wanted & INV_FILTER)
