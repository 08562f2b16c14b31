"""Reading the clocks."""

import errno
import math
import os
import struct
from collections.abc import Callable

from dlpemu.common.values import SECOND, US
from dlpemu.emulator.core.clock import Clock
from dlpemu.emulator.masters.linux.clocks import HostClocks
from dlpemu.host.bridges.linux.supervisor.machine import MACHINE
from dlpemu.host.bridges.linux.supervisor.threads import Handler, Thread, int32

START_DATE = 1_735_689_600 * SECOND  # 2025-01-01 00:00:00 UTC
START_UPTIME = 1000 * SECOND  # not 0, which many programs take for "never"
REALTIME, MONOTONIC = 0, 1
PAIR = struct.Struct("qq")  # struct timespec, or struct timeval

_REALTIME_CLOCKS = (REALTIME, 5, 8, 11)  # also its coarse, alarm and TAI forms
_MONOTONIC_CLOCKS = (MONOTONIC, 4, 6, 7, 9)  # also raw, coarse, boot time and its alarm
_LAST_CPU_CLOCK = 3  # the others are 2 and the negative ones
_AT_IGNORE, _AT_SYSINFO_EHDR = 1, 33
_WORD = struct.Struct("Q")
_FOR_EVER = 1 << 61  # ns; a longer time is none at all


class Invalid(Exception):
    """A time or a clock that Linux refuses with EINVAL."""


class Clocks:
    def __init__(self, board: Clock, host: HostClocks, on_look: Callable[[], None]) -> None:
        self._board = board
        self._host = host
        self._on_look = on_look
        self._start = board.now
        host.set(START_UPTIME, START_DATE)

    def handlers(self) -> dict[str, Handler]:
        return {
            "clock_gettime": self._clock_gettime,
            "gettimeofday": self._gettimeofday,
            "time": self._time,
            "times": self._times,
            "sysinfo": self._sysinfo,
        }

    def read(self, clock_id: int) -> int:
        """Read a clock. A CPU clock counts from the program's start, as if it never slept."""
        if clock_id in _REALTIME_CLOCKS:
            return self._host.realtime()
        if clock_id in _MONOTONIC_CLOCKS:
            return self._host.monotonic()
        if clock_id <= _LAST_CPU_CLOCK:
            return self._board.now - self._start
        raise Invalid

    def _clock_gettime(self, thread: Thread, clock_id: int, address: int, *_: int) -> int:
        self._on_look()
        try:
            thread.write(address, pack_time(self.read(int32(clock_id))))
        except Invalid:
            return -errno.EINVAL
        return 0

    def _gettimeofday(self, thread: Thread, address: int, zone: int, *_: int) -> int:
        self._on_look()
        if address:
            thread.write(address, pack_time(self.read(REALTIME), US))
        if zone:
            thread.write(zone, bytes(8))
        return 0

    def _time(self, thread: Thread, address: int, *_: int) -> int:
        self._on_look()
        seconds = self.read(REALTIME) // SECOND
        if address:
            thread.write(address, _WORD.pack(seconds))
        return seconds

    def _times(self, thread: Thread, address: int, *_: int) -> int:
        self._on_look()
        tick = SECOND // os.sysconf("SC_CLK_TCK")
        if address:
            thread.write(address, struct.pack("4q", self.read(_LAST_CPU_CLOCK) // tick, 0, 0, 0))
        return self.read(MONOTONIC) // tick

    def _sysinfo(self, thread: Thread, address: int, *_: int) -> None:
        def put_uptime(result: int) -> None:
            if result == 0:
                thread.write(address, _WORD.pack(math.ceil(self.read(MONOTONIC) / SECOND)))

        self._on_look()
        thread.afterwards(put_uptime)


def pack_time(nanoseconds: int, unit: int = 1) -> bytes:
    return PAIR.pack(nanoseconds // SECOND, nanoseconds % SECOND // unit)


def read_time(thread: Thread, address: int, unit: int = 1, *, carries: bool = False) -> int:
    """Read a timespec or a timeval. With `carries`, the fraction may hold whole seconds, as that of select() may."""
    seconds, fraction = thread.unpack(PAIR, address)
    if carries and fraction > 0:
        seconds, fraction = seconds + fraction * unit // SECOND, fraction % (SECOND // unit)
    if seconds < 0 or not 0 <= fraction * unit < SECOND:
        raise Invalid
    return int(min(seconds * SECOND + fraction * unit, _FOR_EVER))


def is_for_ever(nanoseconds: int) -> bool:
    return nanoseconds > 30 * 365 * 24 * 3600 * SECOND


def hide_vdso(thread: Thread) -> None:
    """Blank the vDSO's entry in the auxiliary vector, so that reading a clock is a system call.

    At exec, the stack holds argc, then the arguments, the environment and that vector, each ended by 0.
    """
    at = thread.registers[MACHINE.sp] + _WORD.size
    for _ in ("arguments", "environment"):
        while thread.unpack(_WORD, at)[0]:
            at += _WORD.size
        at += _WORD.size
    while key := thread.unpack(_WORD, at)[0]:
        if key == _AT_SYSINFO_EHDR:
            thread.write(at, _WORD.pack(_AT_IGNORE))
        at += 2 * _WORD.size
