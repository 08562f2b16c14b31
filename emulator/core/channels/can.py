"""A CAN bus, classic or FD. Frames take their time, and the lowest ID that is waiting goes first.

Every frame is acknowledged, and there are no error frames.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from dlpemu.common.errors import DlpemuError
from dlpemu.common.values import SECOND, US, Report, show_duration, show_quantity
from dlpemu.emulator.core.channels.channel import BENCH, CAN, HOST, Channel, flip
from dlpemu.emulator.core.events import CanTraffic, Repeat
from dlpemu.emulator.core.findings import Rules
from dlpemu.emulator.core.hub import Hub
from dlpemu.protocols.can import INTERMISSION, CanFrame, bit_counts, check_frame, priority, show_id
from dlpemu.protocols.dbc import Database

QUEUE = 1024  # frames that may wait to be sent: the host's, and the bench's
MOST_CYCLES = 256
SHORTEST_CYCLE = 100 * US
TOLERANCE = 0.01  # by which two controllers' rates may differ
_LONGEST_CYCLE_SEEN = SECOND  # a like frame that comes later than this is news again
_MOST_IDS_SEEN = 4096
Key = tuple[int, bool]


class _Waiting(NamedTuple):
    rank: tuple[Any, ...]
    frame: CanFrame
    who: str
    faults: tuple[str, ...] = ()
    end: "CanEnd | None" = None


class _Cycle(NamedTuple):
    frame: CanFrame
    period: int
    due: int


class CanEnd:
    """A host's controller. Set `on_sent` to be told of each of its frames as that ends."""

    def __init__(self, channel: "CanChannel", receive: Callable[[CanFrame], None], in_order: bool) -> None:
        self.channel, self.receive, self.in_order = channel, receive, in_order
        self.bitrate = channel.bitrate
        self.on_sent: Callable[[CanFrame], None] = lambda frame: None

    @property
    def is_garbled(self) -> bool:
        """Whether `bitrate` is too far from the bus's to send or receive."""
        return abs(self.bitrate - self.channel.bitrate) > TOLERANCE * self.channel.bitrate

    @property
    def pending(self) -> int:
        return sum(waiting.end is self for waiting in self.channel.waiting)

    def send(self, frame: CanFrame) -> bool:
        """Queue a frame. Return False, with a finding, if the queue is full or this end is garbled."""
        return self.channel.send_from(self, frame)

    def cancel(self, frame: CanFrame) -> bool:
        """Take back a frame that is not on the wire yet, and return whether there was one."""
        return self.channel.cancel(self, frame)

    def detach(self) -> None:
        """Stop receiving. What was queued still goes out."""
        if self in self.channel.ends:
            self.channel.ends.remove(self)


class CanChannel(Channel[CanFrame]):
    kind = CAN
    RULES = Rules(violations=("can-bitrate", "can-length", "channel-flood"), warnings=("channel-overrun",))

    def __init__(self, hub: Hub, name: str, bitrate: int, data_bitrate: int, database: Database) -> None:
        """With a `data_bitrate` of 0 the bus is classic, and takes no FD frames."""
        super().__init__(hub, name)
        self.bitrate, self.data_bitrate, self.database = bitrate, data_bitrate, database
        self.ends: list[CanEnd] = []
        self.waiting: list[_Waiting] = []  # in the order of coming, with the one on the wire
        self.last_sent: dict[Key, bytes] = {}  # the bench's data for each message of the database
        self._sending: _Waiting | None = None
        self._began = self._free_at = 0
        self._cycles: dict[Key, _Cycle] = {}
        self._seen: dict[tuple[Key, str], tuple[object, int]] = {}  # by message and sender: what it was, and when
        self._frame_timer = hub.clock.timer(f"{name} frame", self._finish)
        self._cycle_timer = hub.clock.timer(f"{name} cycle", self._send_cycles)

    @property
    def fd(self) -> bool:
        return self.data_bitrate > 0

    def attach(self, receive: Callable[[CanFrame], None], *, in_order: bool = True) -> CanEnd:
        """Give a host an end. `receive` gets every frame but its own, as the frame ends.

        Its frames leave in the order of their sending or, without `in_order`, by their IDs, as from mailboxes.
        """
        self.ends.append(CanEnd(self, receive, in_order))
        return self.ends[-1]

    def send_from(self, end: CanEnd, frame: CanFrame) -> bool:
        self.hub.host_uses += 1
        self.check(frame)
        if self._is_garbled(end):
            return False
        if self._count_waiting(HOST) >= QUEUE:
            self._violation("channel-flood", f"the host had {QUEUE} frames waiting for the bus, and more were lost")
            return False
        message = self.database.by_key.get(frame.key)
        if message and message.signals and len(frame.data) < message.length and not frame.remote:
            self._violation(
                "can-length", f"{message.name} was sent with {len(frame.data)} of its {message.length} bytes"
            )
        self._enter(_Waiting(priority(frame), frame, HOST, end=end))
        return True

    def cancel(self, end: CanEnd, frame: CanFrame) -> bool:
        for waiting in self.waiting:
            is_on_the_wire = waiting is self._sending and self._began < self.clock.now
            if waiting.end is end and waiting.frame == frame and not is_on_the_wire:
                self._remove(waiting)
                if waiting is self._sending:
                    self._arbitrate()
                return True
        return False

    def silence_host(self) -> None:
        for waiting in [each for each in self.waiting if each.who == HOST]:
            self._remove(waiting)
        if self._sending and self._sending.who == HOST:
            self._arbitrate()

    def send_or_repeat(self, frame: CanFrame, every: int = 0) -> None:
        """Send a frame now and then `every` so often. Without that, change what is repeated, or else send it once."""
        self.check(frame)
        cycle = self._cycles.get(frame.key)
        if every:
            check_period(every)
            if not cycle and len(self._cycles) >= MOST_CYCLES:
                raise DlpemuError(f"the bench repeats at most {MOST_CYCLES} messages on a channel")
            self.send(frame)
            self.hub.emit(Repeat(self.clock.now, self.name, *frame.key, every))
            self._cycles[frame.key] = _Cycle(frame, every, self.clock.now + every)
            self._schedule_cycles()
        elif cycle:
            self._cycles[frame.key] = cycle._replace(frame=frame)
        else:
            self._seen.pop((frame.key, BENCH), None)
            self.send(frame)
        if frame.key in self.database.by_key:
            self.last_sent[frame.key] = frame.data

    def stop(self, key: Key) -> None:
        if not self._cycles.pop(key, None):
            message = self.database.by_key.get(key)
            raise DlpemuError(f"{message.name if message else show_id(*key)} is not being repeated on {self.name}")
        self.hub.emit(Repeat(self.clock.now, self.name, *key, every=0))
        self._schedule_cycles()

    def check(self, message: CanFrame) -> None:
        if not self.fd and (message.fd or len(message.data) > 8):
            raise DlpemuError(f"{self.name} is a classic CAN bus, of up to 8 bytes a frame; FD needs a data_bitrate")
        check_frame(message)

    def has_room_for(self, message: CanFrame) -> bool:
        return self._count_waiting(BENCH) < QUEUE and super().has_room_for(message)

    def duration(self, frame: CanFrame) -> int:
        nominal, fast = bit_counts(frame)
        return nominal * SECOND // self.bitrate + (fast * SECOND // self.data_bitrate if fast else 0)

    def describe(self) -> Report:
        rates = {"bitrate": self.bitrate, "data_bitrate": self.data_bitrate}
        return super().describe() | rates | {"messages": self.database.as_json}

    def save(self) -> Report:
        sending = next((at for at, waiting in enumerate(self.waiting) if waiting is self._sending), None)
        return super().save() | {
            "waiting": [[self._as_json(each.frame), each.who, list(each.faults)] for each in self.waiting],
            "sending": sending,
            "began": self._began,
            "free_at": self._free_at,
            "cycles": [[self._as_json(frame), period, due] for frame, period, due in self._cycles.values()],
            "last_sent": [[*key, data.hex()] for key, data in self.last_sent.items()],
        }

    def load(self, state: Report) -> None:
        super().load(state)
        waiting = [(self._from_json(frame), who, tuple(faults)) for frame, who, faults in state["waiting"]]
        self.waiting = [_Waiting(priority(frame), frame, who, faults) for frame, who, faults in waiting]
        self._sending = None if state["sending"] is None else self.waiting[state["sending"]]
        self._began, self._free_at = int(state["began"]), int(state["free_at"])
        cycles = [_Cycle(self._from_json(frame), int(period), int(due)) for frame, period, due in state["cycles"]]
        if any(cycle.period < SHORTEST_CYCLE for cycle in cycles):
            raise ValueError("cycles")
        self._cycles = {cycle.frame.key: cycle for cycle in cycles}
        self.last_sent = {(number, extended): bytes.fromhex(data) for number, extended, data in state["last_sent"]}
        self._seen.clear()

    def _queue(self, message: CanFrame, faults: tuple[str, ...]) -> None:
        self._enter(_Waiting(priority(message), message, BENCH, faults))

    def _corrupted(self, message: CanFrame, byte: int, bit: int) -> CanFrame:
        return message if message.remote else message._replace(data=flip(message.data, byte, bit))

    def _log_lost(self, message: CanFrame, faults: tuple[str, ...]) -> None:
        self._log(message, BENCH, faults, self.clock.now)

    def _as_json(self, message: CanFrame) -> Any:
        return message._asdict() | {"data": message.data.hex()}

    def _from_json(self, saved: Any) -> CanFrame:
        return CanFrame(**saved | {"data": bytes.fromhex(saved["data"])})

    def _count_waiting(self, who: str) -> int:
        return sum(waiting.who == who for waiting in self.waiting) if len(self.waiting) >= QUEUE else 0

    def _is_garbled(self, end: CanEnd) -> bool:
        if end.bitrate == self.bitrate or not end.is_garbled:
            return False
        theirs, ours = (show_quantity(rate / 1000, "kbit/s") for rate in (end.bitrate, self.bitrate))
        self._violation("can-bitrate", f"the host is set to {theirs}, and the bus runs at {ours}")
        return True

    def _enter(self, waiting: _Waiting) -> None:
        self.waiting.append(waiting)
        if not self._sending or self.clock.now <= self._began:  # frames of one instant contend with each other
            self._arbitrate()

    def _remove(self, waiting: _Waiting) -> None:
        del self.waiting[next(at for at, each in enumerate(self.waiting) if each is waiting)]

    def _arbitrate(self) -> None:
        winner = None
        blocked: set[CanEnd | None] = set()  # the senders that have an earlier frame to get rid of first
        for waiting in self.waiting:
            if waiting.who == HOST and (not waiting.end or waiting.end.in_order):
                if waiting.end in blocked:
                    continue
                blocked.add(waiting.end)
            if winner is None or waiting.rank < winner.rank:
                winner = waiting
        self._sending = winner
        if winner:
            self._began = max(self.clock.now, self._free_at)
            self._frame_timer.start(self._began + self.duration(winner.frame) - self.clock.now)
        else:
            self._frame_timer.cancel()

    def _finish(self) -> None:
        assert self._sending
        _, frame, who, faults, sender = self._sending
        self._remove(self._sending)
        self._log(frame, who, faults, self._began)
        self._free_at = self.clock.now + INTERMISSION * SECOND // self.bitrate
        self._arbitrate()
        for end in tuple(self.ends):
            if end is sender:
                end.on_sent(frame)
            elif not self._is_garbled(end):
                end.receive(frame)
        if who == HOST:
            self._tell_bench(frame, 1)

    def _log(self, frame: CanFrame, who: str, faults: tuple[str, ...], start: int) -> None:
        if not self.hub.taps:
            return
        if len(self._seen) >= _MOST_IDS_SEEN:
            self._seen.clear()
        now = self.clock.now
        before, when = self._seen.get((frame.key, who), (None, 0))
        self._seen[frame.key, who] = (frame, faults), now
        repeat = before == (frame, faults) and now - when <= _LONGEST_CYCLE_SEEN
        if who == BENCH and not repeat:  # the host's answer to it is news, even if it gave the same one before
            self._seen = {key: seen for key, seen in self._seen.items() if key[1] == BENCH}
        number, data, extended, fd, brs, remote = frame
        self.hub.emit(CanTraffic(now, self.name, start, who, data, faults, number, extended, fd, brs, remote, repeat))

    def _send_cycles(self) -> None:
        for key, (frame, period, due) in self._cycles.items():
            if due <= self.clock.now:
                self._cycles[key] = _Cycle(frame, period, due + period)
                is_still_waiting = any(each.who == BENCH and each.frame.key == key for each in self.waiting)
                if not is_still_waiting and self.has_room_for(frame):  # a busy bus skips a turn, as a real ECU does
                    self.send(frame)
        self._schedule_cycles()

    def _schedule_cycles(self) -> None:
        if self._cycles:
            self._cycle_timer.start(min(cycle.due for cycle in self._cycles.values()) - self.clock.now)
        else:
            self._cycle_timer.cancel()


def check_period(every: int) -> int:
    if every < SHORTEST_CYCLE:
        raise DlpemuError(f"a message is repeated at most every {show_duration(SHORTEST_CYCLE)}")
    return every
