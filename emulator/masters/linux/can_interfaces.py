"""The network interfaces that stand for a board's CAN channels (net/can/af_can.c), and what their sockets share."""

from collections import deque

from dlpemu.common.errors import quote
from dlpemu.emulator.core.channels.can import CanChannel, CanEnd
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.masters.linux.clocks import HostClocks
from dlpemu.emulator.masters.linux.file import Call, Failure
from dlpemu.emulator.masters.linux.sockets import DatagramSocket
from dlpemu.protocols.can import CanFrame
from dlpemu.protocols.linux import socketcan, sockets
from dlpemu.protocols.linux.ioctl import Errno
from dlpemu.protocols.linux.socketcan import AF_CAN, CAN_MTU, CANFD_MTU, SOCKADDR
from dlpemu.protocols.linux.sockets import IFREQ, INT

_FIRST_INDEX = 30_001  # clear of the machine's own interfaces
_FLAGS = sockets.IFF_UP | sockets.IFF_RUNNING | sockets.IFF_NOARP


class Interface:
    """One controller. It is always up, at the bit rate of the board file."""

    def __init__(self, channel: CanChannel, index: int, listeners: "list[CanSocket]") -> None:
        self.channel, self.name, self.index = channel, channel.node, index
        self.mtu = CANFD_MTU if channel.fd else CAN_MTU
        self.address = SOCKADDR.pack(AF_CAN, index)
        self._listeners = listeners
        self._end: CanEnd | None = None
        self._echoes: deque[tuple[CanFrame, CanSocket]] = deque()  # of frames that have yet to cross the bus

    @property
    def is_sending(self) -> bool:
        return bool(self._end and self._end.pending)

    def attributes(self) -> dict[str, object]:
        """Say what the files in its folder of /sys/class/net hold."""
        return {"ifindex": self.index, "mtu": self.mtu, "type": socketcan.ARPHRD_CAN, "operstate": "up"}

    def start(self) -> CanEnd:
        if not self._end:
            self._end = self.channel.attach(self._deliver)
            self._end.on_sent = self._echo
        return self._end

    def check(self, packed: bytes) -> None:
        if not socketcan.is_valid(packed):
            raise Failure(Errno.EINVAL)
        if len(packed) > self.mtu:
            raise Failure(Errno.EINVAL, f"{self.name} is a classic CAN bus; FD needs a data_bitrate in the board file")

    def send(self, packed: bytes, sender: "CanSocket", loopback: bool = True) -> None:
        """Queue a frame. With `loopback`, this host's sockets get it once it has crossed the bus."""
        self.check(packed)
        frame = socketcan.unpack_frame(packed)
        self.channel.hub.host_uses += 1
        if not self.start().send(frame):
            raise Failure(Errno.ENOBUFS)
        if loopback:
            self._echoes.append((frame, sender))

    def _echo(self, frame: CanFrame) -> None:
        if any(queued is frame for queued, _ in self._echoes):
            while self._echoes[0][0] is not frame:  # a restored snapshot has taken those away
                self._echoes.popleft()
            self._deliver(*self._echoes.popleft())

    def _deliver(self, frame: CanFrame, sender: "CanSocket | None" = None) -> None:
        packed = socketcan.pack_frame(frame)
        for listener in self._listeners:
            listener.on_frame(self, packed, sender)


class Network:
    def __init__(self, circuit: Circuit, clocks: HostClocks) -> None:
        self.circuit = circuit
        self.clock, self.clocks = circuit.clock, clocks
        self.sockets: list[CanSocket] = []
        channels = [each for each in circuit.channels.values() if isinstance(each, CanChannel) and each.node]
        self.interfaces = {at: Interface(each, at, self.sockets) for at, each in enumerate(channels, _FIRST_INDEX)}

    def interface(self, index: int, errno: Errno = Errno.ENODEV) -> Interface:
        if index not in self.interfaces:
            raise Failure(errno, f"that is no CAN interface; {self._hint()}" if index else "")
        return self.interfaces[index]

    def ioctl(self, call: Call, request: int, argument: int, is_for_can: bool = False) -> int:
        """Answer a question about an interface, which any socket may be asked. EBADF leaves it to the real Linux."""
        field, value = IFREQ.unpack(call.read(argument, IFREQ.size))
        name = field.partition(b"\0")[0].decode(errors="replace")
        named = next((each for each in self.interfaces.values() if each.name == name), None)
        interface = self.interfaces.get(value) if request == sockets.SIOCGIFNAME else named
        if not interface:
            if is_for_can or (request == sockets.SIOCGIFINDEX and "can" in name):
                raise Failure(Errno.ENODEV, f"there is no {quote(name)}; {self._hint()}" if name else "")
            raise Failure(Errno.EBADF)
        answers = {
            sockets.SIOCGIFINDEX: interface.index,
            sockets.SIOCGIFMTU: interface.mtu,
            sockets.SIOCGIFFLAGS: _FLAGS,
        }
        if request == sockets.SIOCGIFNAME:
            call.write(argument, interface.name.encode().ljust(sockets.IFNAMSIZ, b"\0"))
        elif request in answers:
            call.write(argument + sockets.IFNAMSIZ, INT.pack(answers[request]))
        elif request != sockets.SIOCSIFFLAGS or not value & sockets.IFF_UP:
            why = f"ioctl 0x{request:04X} is not supported; it is always up, as the board file sets it"
            raise Failure(Errno.EOPNOTSUPP, f"{interface.name}: {why}")
        return 0

    def _hint(self) -> str:
        return f"the board has {', '.join(each.name for each in self.interfaces.values())}"


class CanSocket(DatagramSocket):
    DOMAIN = AF_CAN
    wakes_in_turn = True

    def __init__(self, network: Network) -> None:
        super().__init__("a CAN socket", network.clocks)
        self.network = network
        self.is_bound = False
        self.interface: Interface | None = None  # bound to none, it hears them all
        self._last_heard: Interface | None = None
        network.sockets.append(self)
        for interface in network.interfaces.values():
            interface.start()

    def on_frame(self, interface: Interface, packed: bytes, sender: "CanSocket | None") -> None:
        """Look at a frame that has crossed a bus. One of this host's has a `sender`."""
        raise NotImplementedError

    def deliver_from(self, interface: Interface, data: bytes, flags: int = 0, address_size: int = 0) -> None:
        self._last_heard = interface
        self.deliver(data, interface.address.ljust(address_size, b"\0"), flags)

    def on_read(self, has_lost_some: bool) -> None:
        """Report a loss only now, as many a socket is only ever written to."""
        assert self._last_heard
        channel = self._last_heard.channel
        channel.hub.host_uses += 1
        if has_lost_some:
            channel.overrun("a socket's receive buffer")

    def release(self) -> None:
        self.network.sockets.remove(self)

    def ioctl(self, call: Call, request: int, argument: int) -> int:
        if request in sockets.INTERFACE_REQUESTS:
            return self.network.ioctl(call, request, argument, is_for_can=True)
        return super().ioctl(call, request, argument)

    def bind_to(self, address: bytes) -> None:
        index = index_in(address)
        self.interface = self.network.interface(index) if index else None
        self.is_bound = True
        self.path = self.interface.name if self.interface else "every CAN interface"


def index_in(address: bytes) -> int:
    """Give the interface's index in a struct sockaddr_can."""
    family, index = SOCKADDR.unpack_from(address) if len(address) >= SOCKADDR.size else (0, 0)
    if family != AF_CAN:
        raise Failure(Errno.EINVAL)
    return int(index)
