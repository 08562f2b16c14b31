"""What every datagram socket does (net/socket.c, net/core/sock.c): its calls, its queue and its time stamps."""

from collections import deque
from collections.abc import Callable
from typing import ClassVar, NamedTuple

from dlpemu.common.values import SECOND, US
from dlpemu.emulator.masters.linux.clocks import HostClocks
from dlpemu.emulator.masters.linux.file import Call, Failure, File, WouldBlock
from dlpemu.protocols.linux import sockets
from dlpemu.protocols.linux.ioctl import Errno
from dlpemu.protocols.linux.sockets import CMSGHDR, INT, IOVEC, MSGHDR, TIME, Option, SocketCall

LONGEST_MESSAGE = 32_768
_DEFAULT_BUFFER, _SMALLEST_BUFFER, _LARGEST_BUFFER = 212_992, 2304, 1 << 24
_BUFFER_PER_DATAGRAM = 768  # what a small one costs the kernel
_FOR_EVER = 365 * 24 * 60 * 60  # seconds; a longer timeout is none
_MOST_PARTS = 16  # of a vector
_MOST_MESSAGES = 16  # of one sendmmsg() or recvmmsg(), which may do fewer than were asked for
_LONGEST_ADDRESS, _LONGEST_OPTION = 128, 8192
_FORCED: dict[int, int] = {Option.SO_SNDBUFFORCE: Option.SO_SNDBUF, Option.SO_RCVBUFFORCE: Option.SO_RCVBUF}
_TIMEOUTS = (Option.SO_RCVTIMEO, Option.SO_SNDTIMEO)
_FIXED = (Option.SO_TYPE, Option.SO_ERROR, Option.SO_PROTOCOL, Option.SO_DOMAIN)


class Datagram(NamedTuple):
    data: bytes
    sender: bytes  # a struct sockaddr
    flags: int
    time: int  # on CLOCK_REALTIME
    dropped: int  # how many the socket had lost before it


class DatagramSocket(File):
    """A protocol gives the methods of the first group, and calls `deliver`."""

    DOMAIN: ClassVar[int]
    TYPE: ClassVar[int]
    PROTOCOL: ClassVar[int]

    def __init__(self, path: str, clocks: HostClocks) -> None:
        super().__init__(path)
        self.readable = False
        self._clocks = clocks
        self._queue: deque[Datagram] = deque()
        self._dropped = 0
        self._last_read: Datagram | None = None
        self._options: dict[int, int] = {option: 0 for option in Option if option not in _FORCED}
        self._options |= {Option.SO_DOMAIN: self.DOMAIN, Option.SO_TYPE: self.TYPE}
        self._options |= {Option.SO_SNDBUF: _DEFAULT_BUFFER, Option.SO_RCVBUF: _DEFAULT_BUFFER}

    # The protocol's part

    def send(self, data: bytes, to: bytes) -> int:
        raise NotImplementedError

    def on_read(self, has_lost_some: bool) -> None:
        """Note that the program has taken a datagram."""

    def bind(self, address: bytes) -> None:
        raise Failure(Errno.EOPNOTSUPP)

    def connect(self, address: bytes) -> None:
        raise Failure(Errno.EOPNOTSUPP)

    def name(self) -> bytes:
        raise Failure(Errno.EOPNOTSUPP)

    def set_option(self, level: int, option: int, value: bytes) -> None:
        raise Failure(Errno.EOPNOTSUPP)

    def get_option(self, level: int, option: int) -> bytes:
        raise Failure(Errno.EOPNOTSUPP)

    def deliver(self, data: bytes, sender: bytes, flags: int = 0) -> None:
        if len(self._queue) * _BUFFER_PER_DATAGRAM >= self._options[Option.SO_RCVBUF]:
            self._dropped += 1
            return
        self._queue.append(Datagram(data, sender, flags, self._clocks.realtime(), self._dropped))
        self.readable = True
        self.ring()

    # The program's calls

    def read(self, call: Call, address: int, size: int, offset: int | None) -> int:
        if offset is not None:
            raise Failure(Errno.ESPIPE)
        return self._recvfrom(call, address, size, 0, 0, 0) if size else 0

    def write(self, call: Call, address: int, size: int, offset: int | None) -> int:
        if offset is not None:
            raise Failure(Errno.ESPIPE)
        return self._sendto(call, address, size, 0, 0, 0)

    def ioctl(self, call: Call, request: int, argument: int) -> int:
        if request not in (sockets.SIOCGSTAMP, sockets.SIOCGSTAMPNS):
            raise self.unknown(request, Errno.ENOTTY)
        if not self._last_read:
            raise Failure(Errno.ENOENT)
        call.write(argument, _pack_time(self._last_read.time, US if request == sockets.SIOCGSTAMP else 1))
        return 0

    def socket_call(self, call: Call, which: int, arguments: tuple[int, ...]) -> int:
        if which not in _CALLS:
            raise Failure(Errno.EOPNOTSUPP)
        return _CALLS[which](self, call, *arguments)

    def _bind(self, call: Call, address: int, size: int, *_: int) -> int:
        self.bind(_copy(call, address, size, _LONGEST_ADDRESS))
        return 0

    def _connect(self, call: Call, address: int, size: int, *_: int) -> int:
        self.connect(_copy(call, address, size, _LONGEST_ADDRESS))
        return 0

    def _getsockname(self, call: Call, address: int, size_at: int, *_: int) -> int:
        name = self.name()
        call.write(address, name[: _room(call, size_at)])
        call.write(size_at, INT.pack(len(name)))
        return 0

    def _setsockopt(self, call: Call, level: int, option: int, address: int, size: int, *_: int) -> int:
        level, option, value = level & 0xFFFFFFFF, option & 0xFFFFFFFF, _copy(call, address, size, _LONGEST_OPTION)
        if level == sockets.SOL_SOCKET:
            self._set_socket_option(_FORCED.get(option, option), value)
        else:
            self.set_option(level, option, value)
        return 0

    def _getsockopt(self, call: Call, level: int, option: int, address: int, size_at: int, *_: int) -> int:
        level, option = level & 0xFFFFFFFF, option & 0xFFFFFFFF
        if level != sockets.SOL_SOCKET:
            value = self.get_option(level, option)
        elif option in self._options:
            value = _pack_time(self._options[option], US) if option in _TIMEOUTS else INT.pack(self._options[option])
        else:
            raise Failure(Errno.ENOPROTOOPT)
        value = value[: _room(call, size_at)]
        call.write(address, value)
        call.write(size_at, INT.pack(len(value)))
        return 0

    def _set_socket_option(self, option: int, value: bytes) -> None:
        if option not in self._options or option in _FIXED:
            raise Failure(Errno.ENOPROTOOPT, f"{self.path}: option {option} of SOL_SOCKET is not supported")
        if len(value) < (TIME.size if option in _TIMEOUTS else INT.size):
            raise Failure(Errno.EINVAL)
        (number,) = INT.unpack_from(value)
        if option in _TIMEOUTS:
            seconds, microseconds = TIME.unpack_from(value)
            if not 0 <= microseconds * US < SECOND:
                raise Failure(Errno.EDOM)
            number = 1 if seconds < 0 else 0 if seconds > _FOR_EVER else seconds * SECOND + microseconds * US
        elif option in (Option.SO_SNDBUF, Option.SO_RCVBUF):
            number = min(max(2 * number, _SMALLEST_BUFFER), _LARGEST_BUFFER)
        elif option in (Option.SO_TIMESTAMP, Option.SO_TIMESTAMPNS):  # the later one counts
            self._options |= {Option.SO_TIMESTAMP: 0, Option.SO_TIMESTAMPNS: 0}
        self._options[option] = number

    def _sendto(self, call: Call, address: int, size: int, _flags: int, to: int, to_size: int) -> int:
        if size > LONGEST_MESSAGE:
            raise Failure(Errno.EINVAL)
        return self.send(call.read(address, size), _copy(call, to, to_size, _LONGEST_ADDRESS) if to else b"")

    def _sendmsg(self, call: Call, header: int, *_: int) -> int:
        return self.send(*_gather(call, header))

    def _sendmmsg(self, call: Call, vector: int, count: int, *_: int) -> int:
        headers = _headers(vector, count)
        messages = [_gather(call, header) for header in headers]  # first, as the call is made anew if memory is missing
        for done, (header, message) in enumerate(zip(headers, messages, strict=True)):
            try:
                call.write(header + MSGHDR.size, INT.pack(self.send(*message)))
            except Failure:
                if done:
                    return done
                raise
        return len(headers)

    def _recvfrom(self, call: Call, address: int, size: int, flags: int, name: int, name_size_at: int) -> int:
        name_room = _room(call, name_size_at) if name else 0
        datagram = self._take(call, flags)
        data = datagram.data[:size]
        call.write(address, data)
        if name:
            call.write(name, datagram.sender[:name_room])
            call.write(name_size_at, INT.pack(len(datagram.sender)))
        return len(data)

    def _recvmsg(self, call: Call, header: int, flags: int, *_: int) -> int:
        parts = _parts(call, header)
        return self._scatter(call, header, parts, self._take(call, flags))

    def _recvmmsg(self, call: Call, vector: int, count: int, flags: int, *_: int) -> int:
        headers = _headers(vector, count)
        messages = [(header, _parts(call, header)) for header in headers]
        self._wait_for(1 if flags & sockets.MSG_WAITFORONE else len(headers), call, flags)
        del messages[len(self._queue) :]
        for header, parts in messages:
            call.write(header + MSGHDR.size, INT.pack(self._scatter(call, header, parts, self._take(call, flags))))
        return len(messages)

    def _wait_for(self, count: int, call: Call, flags: int) -> None:
        if len(self._queue) < count and self.is_blocking and not (flags & sockets.MSG_DONTWAIT or call.has_timed_out):
            timeout = self._options[Option.SO_RCVTIMEO]
            raise WouldBlock(timeout, restarts=not timeout)
        if not self._queue:
            raise Failure(Errno.EAGAIN)

    def _take(self, call: Call, flags: int) -> Datagram:
        if flags & sockets.MSG_ERRQUEUE:
            raise Failure(Errno.EAGAIN)
        self._wait_for(1, call, flags)
        self._last_read = self._queue[0] if flags & sockets.MSG_PEEK else self._queue.popleft()
        self.readable = bool(self._queue)
        self.on_read(has_lost_some=self._dropped > 0)
        return self._last_read

    def _scatter(self, call: Call, header: int, parts: list[tuple[int, int]], datagram: Datagram) -> int:
        name, name_room, table, count, control, control_room, _ = MSGHDR.unpack(call.read(header, MSGHDR.size))
        left, flags, told = datagram.data, datagram.flags, b""
        for address, size in parts:
            call.write(address, left[:size])
            left = left[size:]
        for message in self._control_messages(datagram):
            if control and len(told) + len(message) <= control_room:
                told += message + bytes(-len(message) % 8)
            else:
                flags |= sockets.MSG_CTRUNC
        told = told[:control_room]
        call.write(control, told)
        if name:
            call.write(name, datagram.sender[:name_room])
        name_size, flags = len(datagram.sender) if name else 0, flags | (sockets.MSG_TRUNC if left else 0)
        call.write(header, MSGHDR.pack(name, name_size, table, count, control, len(told), flags))
        return len(datagram.data) - len(left)

    def _control_messages(self, datagram: Datagram) -> list[bytes]:
        options, contents = self._options, {}
        if options[Option.SO_TIMESTAMP]:
            contents[Option.SO_TIMESTAMP] = _pack_time(datagram.time, US)
        if options[Option.SO_TIMESTAMPNS]:
            contents[Option.SO_TIMESTAMPNS] = _pack_time(datagram.time)
        sources = (sockets.SOF_TIMESTAMPING_SOFTWARE, 0, sockets.SOF_TIMESTAMPING_RAW_HARDWARE)
        stamps = [datagram.time if options[Option.SO_TIMESTAMPING] & source else 0 for source in sources]
        if any(stamps):
            contents[Option.SO_TIMESTAMPING] = b"".join(map(_pack_time, stamps))
        if options[Option.SO_RXQ_OVFL] and datagram.dropped:
            contents[Option.SO_RXQ_OVFL] = INT.pack(datagram.dropped & 0x7FFFFFFF)
        return [
            CMSGHDR.pack(CMSGHDR.size + len(data), sockets.SOL_SOCKET, kind) + data for kind, data in contents.items()
        ]


_CALLS: dict[int, Callable[..., int]] = {
    SocketCall.BIND: DatagramSocket._bind,
    SocketCall.CONNECT: DatagramSocket._connect,
    SocketCall.GETSOCKNAME: DatagramSocket._getsockname,
    SocketCall.SETSOCKOPT: DatagramSocket._setsockopt,
    SocketCall.GETSOCKOPT: DatagramSocket._getsockopt,
    SocketCall.SENDTO: DatagramSocket._sendto,
    SocketCall.SENDMSG: DatagramSocket._sendmsg,
    SocketCall.SENDMMSG: DatagramSocket._sendmmsg,
    SocketCall.RECVFROM: DatagramSocket._recvfrom,
    SocketCall.RECVMSG: DatagramSocket._recvmsg,
    SocketCall.RECVMMSG: DatagramSocket._recvmmsg,
}


def _copy(call: Call, address: int, size: int, longest: int) -> bytes:
    """Read an argument whose size is an int."""
    if size & 0xFFFFFFFF > longest:
        raise Failure(Errno.EINVAL)
    return call.read(address, size & 0xFFFFFFFF)


def _room(call: Call, size_at: int) -> int:
    room: int = INT.unpack(call.read(size_at, INT.size))[0]
    if room < 0:
        raise Failure(Errno.EINVAL)
    return room


def _headers(vector: int, count: int) -> list[int]:
    return [vector + index * sockets.MMSGHDR_SIZE for index in range(min(count & 0xFFFFFFFF, _MOST_MESSAGES))]


def _parts(call: Call, header: int) -> list[tuple[int, int]]:
    _, _, table, count, *_ = MSGHDR.unpack(call.read(header, MSGHDR.size))
    if count > _MOST_PARTS:
        raise Failure(Errno.EMSGSIZE, f"a message of more than {_MOST_PARTS} parts is not supported")
    return list(IOVEC.iter_unpack(call.read(table, count * IOVEC.size)))


def _gather(call: Call, header: int) -> tuple[bytes, bytes]:
    """Give a struct msghdr's data, and the address that it is for."""
    to, to_size, *_ = MSGHDR.unpack(call.read(header, MSGHDR.size))
    parts = _parts(call, header)
    if sum(size for _, size in parts) > LONGEST_MESSAGE:
        raise Failure(Errno.EINVAL)
    data = b"".join(call.read(address, size) for address, size in parts)
    return data, _copy(call, to, to_size, _LONGEST_ADDRESS) if to else b""


def _pack_time(time: int, unit: int = 1) -> bytes:
    return TIME.pack(time // SECOND, time % SECOND // unit)
