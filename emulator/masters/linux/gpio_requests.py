"""The file that a program gets for requesting GPIO lines (drivers/gpio/gpiolib-cdev.c), in either ABI."""

from collections import Counter, deque
from collections.abc import Mapping, Sequence
from typing import Any

from dlpemu.emulator.masters.linux.clocks import HostClocks
from dlpemu.emulator.masters.linux.file import Call, Failure, File, WouldBlock
from dlpemu.emulator.masters.linux.gpio_lines import DIRECTIONS, Line, Settings
from dlpemu.protocols.linux import gpio
from dlpemu.protocols.linux.gpio import Changed, Flag
from dlpemu.protocols.linux.ioctl import Errno, packer

EVENTS_PER_LINE = 16
_V2_VALUES = packer(gpio.V2_VALUES)


class EventFile(File):
    """A file from which whole events are read, and which poll() finds readable while it has any."""

    writable = False

    def __init__(self, path: str, event_size: int, room: int, drops_oldest: bool) -> None:
        super().__init__(path)
        self.readable = False
        self.event_size, self._drops_oldest = event_size, drops_oldest
        self._events: deque[bytes] = deque(maxlen=room)

    def queue(self, event: bytes) -> None:
        if self._drops_oldest or len(self._events) != self._events.maxlen:
            self._events.append(event)
        self.readable = True
        self.ring()

    def read(self, call: Call, address: int, size: int, offset: int | None) -> int:
        if offset is not None:
            raise Failure(Errno.ESPIPE)
        if size < self.event_size:
            raise Failure(Errno.EINVAL)
        if not self._events:
            raise WouldBlock
        count = min(size // self.event_size, len(self._events))
        call.write(address, b"".join(self._events.popleft() for _ in range(count)))
        self.readable = bool(self._events)
        return count * self.event_size


class LineRequest(EventFile):
    """A request for lines in the second ABI."""

    EVENT = gpio.V2_EVENT
    DROPS_OLDEST = True

    def __init__(self, path: str, clocks: HostClocks, room: int) -> None:
        power_of_two = 1 << max(1, (room - 1).bit_length())  # as the kernel's queue is
        super().__init__(path, self.EVENT.sizeof(), power_of_two, self.DROPS_OLDEST)
        self._clocks = clocks
        self._lines: list[Line] = []
        self._edges: Counter[int] = Counter()  # so far, by offset

    def take(self, lines: Sequence[Line], consumer: str, settings: Sequence[Settings]) -> None:
        """Claim all of the lines, or none."""
        try:
            for line, wanted in zip(lines, settings, strict=True):
                line.claim(consumer, self._on_edge)
                self._lines.append(line)
                line.configure(wanted)
                line.announce(Changed.REQUESTED)
        except Failure:
            self.release()
            raise

    def release(self) -> None:
        while self._lines:
            self._lines.pop(0).free()

    def ioctl(self, call: Call, request: int, argument: int) -> int:
        if request == gpio.V2_SET_CONFIG:
            self._reconfigure(v2_settings(call.parse(gpio.V2_CONFIG, argument), len(self._lines)))
            return 0
        if request not in (gpio.V2_GET_VALUES, gpio.V2_SET_VALUES):
            raise self.unknown(request, Errno.EINVAL)
        bits, mask = _V2_VALUES.unpack(call.read(argument, _V2_VALUES.size))
        chosen = {1 << index: line for index, line in enumerate(self._lines) if mask & (1 << index)}
        if not chosen:
            raise Failure(Errno.EINVAL)
        if request == gpio.V2_GET_VALUES:
            call.write(argument, _V2_VALUES.pack(sum(bit for bit, line in chosen.items() if line.active), mask))
        else:
            _set({line: bool(bits & bit) for bit, line in chosen.items()})
        return 0

    def _reconfigure(self, settings: Sequence[Settings]) -> None:
        for line, wanted in zip(self._lines, settings, strict=True):
            if wanted.flags & DIRECTIONS:  # a line that is given none is left alone
                line.configure(wanted)
                line.announce(Changed.CONFIG)

    def _on_edge(self, line: Line, rising: bool) -> None:
        self._edges[line.offset] += 1
        clocks = self._clocks
        event = {
            "timestamp_ns": clocks.realtime() if line.flags & Flag.EVENT_CLOCK_REALTIME else clocks.monotonic(),
            "id": gpio.RISING_EDGE if rising else gpio.FALLING_EDGE,
            "offset": line.offset,
            "seqno": self._edges.total(),
            "line_seqno": self._edges[line.offset],
        }
        self.queue(self.EVENT.build(event))


class V1LineRequest(LineRequest):
    """The first ABI's line handles and line events, which libgpiod 1 uses."""

    EVENT = gpio.V1_EVENT
    DROPS_OLDEST = False

    def ioctl(self, call: Call, request: int, argument: int) -> int:
        match request:
            case gpio.V1_GET_VALUES:
                call.write(argument, bytes(line.active for line in self._lines).ljust(gpio.LINES_MAX, b"\0"))
            case gpio.V1_SET_VALUES:
                _set(dict(zip(self._lines, map(bool, call.parse(gpio.V1_VALUES, argument)), strict=False)))
            case gpio.V1_SET_CONFIG:
                config = call.parse(gpio.V1_HANDLE_CONFIG, argument)
                settings = v1_settings(config.flags, config.default_values[: len(self._lines)])
                if not settings[0].flags & DIRECTIONS:
                    raise Failure(Errno.EINVAL)
                self._reconfigure(settings)
            case _:
                raise self.unknown(request, Errno.EINVAL)
        return 0


def _set(values: Mapping[Line, bool]) -> None:
    if not all(line.flags & Flag.OUTPUT for line in values):
        raise Failure(Errno.EPERM)
    for line, active in values.items():
        line.set(active)


def v2_settings(config: Any, count: int) -> list[Settings]:
    if config.num_attrs > gpio.NUM_ATTRS_MAX or any(config.padding):
        raise Failure(Errno.EINVAL)
    settings = []
    for index in range(count):
        mine = [each.attr for each in config.attrs[: config.num_attrs] if each.mask & (1 << index)]
        values = {attribute.id: attribute.value for attribute in reversed(mine)}  # the first of a kind counts
        active = bool(values.get(gpio.ATTR_OUTPUT_VALUES, 0) & (1 << index))
        debounce_us = values.get(gpio.ATTR_DEBOUNCE, 0) & 0xFFFFFFFF
        settings.append(Settings(values.get(gpio.ATTR_FLAGS, config.flags), active, debounce_us))
        settings[-1].check()
    return settings


def v1_settings(handle_flags: int, values: bytes, event_flags: int | None = None) -> list[Settings]:
    flags = _translate(handle_flags, gpio.V1_REQUEST_FLAGS)
    if event_flags is not None:
        flags |= Flag.INPUT | _translate(event_flags, gpio.V1_EVENT_FLAGS)
    Settings(flags).check()
    return [Settings(flags, bool(value)) for value in values]


def _translate(flags: int, table: Mapping[int, Flag]) -> int:
    if flags & ~sum(table):
        raise Failure(Errno.EINVAL)
    return sum(new for old, new in table.items() if flags & old)
