"""The broadcast manager (net/can/bcm.c): it sends frames in cycles, and watches others for changes and gaps."""

from contextlib import suppress
from typing import NamedTuple

from dlpemu.common.values import SECOND, US
from dlpemu.emulator.masters.linux.can_interfaces import CanSocket, Interface, Network, index_in
from dlpemu.emulator.masters.linux.file import Failure
from dlpemu.protocols.linux import socketcan
from dlpemu.protocols.linux.ioctl import Errno
from dlpemu.protocols.linux.socketcan import BCM_HEAD, FRAME_HEAD, RTR_FLAG, BcmFlag, BcmOp, id_of, length_of
from dlpemu.protocols.linux.sockets import SOCK_DGRAM

MOST_TASKS = 1024  # of one socket, each way
_LONGEST_INTERVAL = 400 * 24 * 60 * 60  # seconds
_SHORTEST_CYCLE = 20 * US  # which already floods any bus
_SOCKADDR_SIZE = 24


class Message(NamedTuple):
    """A struct bcm_msg_head and its frames. Intervals are in ns."""

    opcode: int
    flags: int
    repeats: int  # its `count`
    ival1: int
    ival2: int
    id: int
    frames: list[bytes]

    @classmethod
    def unpack(cls, data: bytes) -> "Message":
        if len(data) < BCM_HEAD.size:
            raise Failure(Errno.EINVAL)
        opcode, flags, count, *times, flagged_id, nframes = BCM_HEAD.unpack_from(data)
        size = _frame_size(flags)
        frames = [data[at : at + size] for at in range(BCM_HEAD.size, len(data), size)][:nframes]
        is_setup = opcode in (BcmOp.TX_SETUP, BcmOp.RX_SETUP)
        if (len(data) - BCM_HEAD.size) % size or (
            is_setup and len(frames) < nframes and not flags & BcmFlag.RX_FILTER_ID
        ):
            raise Failure(Errno.EINVAL)
        ival1, ival2 = (
            (_interval(*times[:2]), _interval(*times[2:])) if is_setup and flags & BcmFlag.SETTIMER else (0, 0)
        )
        return cls(opcode, flags, count, ival1, ival2, flagged_id, frames)

    def pack(self) -> bytes:
        times = (*divmod(self.ival1 // US, SECOND // US), *divmod(self.ival2 // US, SECOND // US))
        return BCM_HEAD.pack(self.opcode, self.flags, self.repeats, *times, self.id, len(self.frames)) + b"".join(
            self.frames
        )


class Task:
    """What the socket does about one ID."""

    def __init__(self, socket: "BcmSocket", interface: Interface | None, flagged_id: int) -> None:
        self.socket, self.interface, self.id = socket, interface, flagged_id
        self.flags = self.count = self.ival1 = self.ival2 = 0
        self.frames: list[bytes] = []
        self.timer = socket.network.clock.scratch_timer(self.on_timer)
        self._next = 0

    def set_up(self, message: Message) -> None:
        raise NotImplementedError

    def on_timer(self) -> None:
        raise NotImplementedError

    def stop(self) -> None:
        self.timer.cancel()

    def tell(self, opcode: BcmOp, frames: list[bytes], interface: Interface | None = None) -> None:
        message = Message(opcode, self.flags, self.count, self.ival1, self.ival2, self.id, frames)
        about = interface or self.interface or next(iter(self.socket.network.interfaces.values()))
        self.socket.deliver_from(about, message.pack(), address_size=_SOCKADDR_SIZE)

    def send_next(self) -> None:
        if self.interface:
            with suppress(Failure):  # nobody is there to be told
                self.interface.send(self.frames[self._next], self.socket)
            self._next = (self._next + 1) % len(self.frames)


class Transmission(Task):
    def set_up(self, message: Message) -> None:
        frames, flags = message.frames, message.flags
        if not self.interface:
            raise Failure(Errno.ENODEV)
        if not 0 < len(frames) <= socketcan.BCM_MAX_NFRAMES:
            raise Failure(Errno.EINVAL)
        if self.frames and len(frames) > len(self.frames):
            raise Failure(Errno.E2BIG)
        for frame in frames:
            self.interface.check(frame)
        if len(frames) != len(self.frames) or flags & BcmFlag.TX_RESET_MULTI_IDX:
            self._next = 0
        self.frames = [_with_id(frame, self.id) for frame in frames] if flags & BcmFlag.TX_CP_CAN_ID else frames
        self.flags = flags | BcmFlag.TX_ANNOUNCE if flags & BcmFlag.STARTTIMER else flags
        if flags & BcmFlag.SETTIMER:
            self.count, self.ival1, self.ival2 = message.repeats, message.ival1, message.ival2
            if not (self.ival1 or self.ival2):
                self.timer.cancel()
        if self.flags & BcmFlag.TX_ANNOUNCE:
            self.send_next()
            self.count = max(0, self.count - 1)
        if flags & BcmFlag.STARTTIMER:
            self._schedule()

    def on_timer(self) -> None:
        if self.socket.is_closed:  # which the server may not have noticed yet
            return
        if self.ival1 and self.count:
            self.count -= 1
            if not self.count and self.flags & BcmFlag.TX_COUNTEVT:
                self.tell(BcmOp.TX_EXPIRED, [])
            self.send_next()
        elif self.ival2:
            self.send_next()
        self._schedule()

    def _schedule(self) -> None:
        self.timer.cancel()
        if interval := self.ival1 if self.ival1 and self.count else self.ival2:
            self.timer.start(max(interval, _SHORTEST_CYCLE))


class Reception(Task):
    """A watch on an ID. `frames` are masks of the bits that matter; with several, the first picks the multiplexer."""

    def __init__(self, socket: "BcmSocket", interface: Interface | None, flagged_id: int) -> None:
        super().__init__(socket, interface, flagged_id)
        self._is_set_up = False
        self._last: dict[int, bytes] = {}  # by the index of the mask
        self._held: dict[int, Interface] = {}  # changes that wait for ival2 to pass
        self._throttle = socket.network.clock.scratch_timer(self._release_held)

    def set_up(self, message: Message) -> None:
        only_by_id = message.flags & BcmFlag.RX_FILTER_ID or not message.frames
        frames = [] if only_by_id else message.frames
        flags = message.flags | BcmFlag.RX_FILTER_ID if only_by_id else message.flags
        if len(frames) > socketcan.BCM_MAX_NFRAMES + 1:
            raise Failure(Errno.EINVAL)
        if flags & BcmFlag.RX_RTR_FRAME and (len(frames) != 1 or not self.id & RTR_FLAG):
            raise Failure(Errno.EINVAL)
        if self._is_set_up and len(frames) > len(self.frames):
            raise Failure(Errno.E2BIG)
        self._is_set_up, self.frames, self.flags = True, frames, flags
        if frames:
            self._forget()
        if flags & BcmFlag.RX_RTR_FRAME:
            self.stop()
            if flags & BcmFlag.TX_CP_CAN_ID or id_of(frames[0]) == self.id:
                self.frames = [_with_id(frames[0], self.id & ~RTR_FLAG)]
            return
        if flags & BcmFlag.SETTIMER:
            self.ival1, self.ival2 = message.ival1, message.ival2
            self._release_held()
            self._throttle.cancel()
            if not self.ival1:
                self.timer.cancel()
        if flags & BcmFlag.STARTTIMER and self.ival1:
            self.timer.start(self.ival1)

    def on_frame(self, interface: Interface, packed: bytes) -> None:
        self.timer.cancel()
        if self.flags & BcmFlag.RX_RTR_FRAME:
            self.send_next()
            return
        index = self._index_of(packed)
        if index is not None and self._is_news(index, packed):
            self._last[index], self._held[index] = packed, interface
            if not self._throttle.running:
                self._release_held()
        if self.ival1 and not self.flags & BcmFlag.RX_NO_AUTOTIMER:
            self.timer.start(self.ival1)

    def on_timer(self) -> None:
        if self.flags & BcmFlag.RX_ANNOUNCE_RESUME:
            self._forget()
        self.tell(BcmOp.RX_TIMEOUT, [])

    def stop(self) -> None:
        super().stop()
        self._throttle.cancel()

    def _forget(self) -> None:
        self._last.clear()
        self._held.clear()

    def _index_of(self, packed: bytes) -> int | None:
        if len(self.frames) <= 1:
            return 0
        multiplexer, *pages = (_bits(frame[: socketcan.CAN_MTU]) for frame in self.frames)
        matching = (index for index, page in enumerate(pages, 1) if not (page ^ _bits(packed)) & multiplexer)
        return next(matching, None)

    def _is_news(self, index: int, packed: bytes) -> bool:
        if self.flags & BcmFlag.RX_FILTER_ID or index not in self._last:
            return True
        last = self._last[index]
        has_changed = (_bits(packed) ^ _bits(last)) & _bits(self.frames[index]) and length_of(packed)
        return bool(has_changed or (self.flags & BcmFlag.RX_CHECK_DLC and length_of(packed) != length_of(last)))

    def _release_held(self) -> None:
        if self._held and self.ival2:
            self._throttle.start(self.ival2)
        for index in sorted(self._held):
            self.tell(BcmOp.RX_CHANGED, [self._last[index]], self._held.pop(index))


Key = tuple[int, int, Interface | None]  # the ID, the size of a frame, and the interface


class BcmSocket(CanSocket):
    TYPE, PROTOCOL = SOCK_DGRAM, socketcan.CAN_BCM

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self._transmissions: dict[Key, Task] = {}
        self._receptions: dict[Key, Task] = {}

    def connect(self, address: bytes) -> None:
        if self.is_bound:
            raise Failure(Errno.EISCONN)
        self.bind_to(address)

    def send(self, data: bytes, to: bytes) -> int:
        if not self.is_bound:
            raise Failure(Errno.ENOTCONN)
        message, interface = Message.unpack(data), self.interface
        if not interface and to and index_in(to):
            interface = self.network.interface(index_in(to))
        key = message.id, _frame_size(message.flags), interface
        is_for_sending = message.opcode <= BcmOp.TX_SEND
        tasks = self._transmissions if is_for_sending else self._receptions
        match message.opcode:
            case BcmOp.TX_SETUP | BcmOp.RX_SETUP:
                if key not in tasks and len(tasks) >= MOST_TASKS:
                    raise Failure(
                        Errno.ENOBUFS, f"a broadcast manager's socket has at most {MOST_TASKS} tasks each way"
                    )
                task = tasks.get(key) or (Transmission if is_for_sending else Reception)(self, interface, message.id)
                task.set_up(message)
                tasks[key] = task
                return BCM_HEAD.size + sum(map(len, task.frames))
            case BcmOp.TX_DELETE | BcmOp.RX_DELETE if key in tasks:
                tasks.pop(key).stop()
                return BCM_HEAD.size
            case BcmOp.TX_READ | BcmOp.RX_READ if key in tasks:
                tasks[key].tell(BcmOp.TX_STATUS if is_for_sending else BcmOp.RX_STATUS, tasks[key].frames)
                return BCM_HEAD.size
            case BcmOp.TX_SEND if len(message.frames) == 1 and len(data) == BCM_HEAD.size + len(message.frames[0]):
                if not interface:
                    raise Failure(Errno.ENODEV)
                interface.send(message.frames[0], self)
                return len(data)
        raise Failure(Errno.EINVAL)

    def on_frame(self, interface: Interface, packed: bytes, sender: CanSocket | None) -> None:
        for heard_on in (interface, None):
            task = self._receptions.get((id_of(packed), len(packed), heard_on))
            if isinstance(task, Reception) and not self.is_closed:
                task.on_frame(interface, packed)

    def release(self) -> None:
        super().release()
        host = self.network.circuit.host
        go_on = host and host.is_frozen  # Linux repeats the frames of a program that has stopped working
        for task in (*(() if go_on else self._transmissions.values()), *self._receptions.values()):
            task.stop()


def _frame_size(flags: int) -> int:
    return socketcan.CANFD_MTU if flags & BcmFlag.CAN_FD_FRAME else socketcan.CAN_MTU


def _interval(seconds: int, microseconds: int) -> int:
    if not (0 <= seconds <= _LONGEST_INTERVAL and 0 <= microseconds * US < SECOND):
        raise Failure(Errno.EINVAL)
    return seconds * SECOND + microseconds * US


def _with_id(packed: bytes, flagged_id: int) -> bytes:
    return flagged_id.to_bytes(4, "little") + packed[4:]


def _bits(packed: bytes) -> int:
    """Give a frame's data as one number."""
    return int.from_bytes(packed[FRAME_HEAD.size :], "little")
