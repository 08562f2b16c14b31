"""alarm, setitimer, POSIX timers and timerfd. Each is an interval timer among the board's own."""

import ctypes
import errno
import os
import signal
import struct
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from dlpemu.common.values import SECOND, US
from dlpemu.emulator.masters.linux.file import READ_WRITE, Call, Failure, File, WouldBlock
from dlpemu.host.bridges.linux.board_time.clocks import PAIR, Clocks, Invalid, is_for_ever, pack_time, read_time
from dlpemu.host.bridges.linux.board_time.pacer import Pacer
from dlpemu.host.bridges.linux.supervisor import ptrace
from dlpemu.host.bridges.linux.supervisor.descriptors import Descriptors
from dlpemu.host.bridges.linux.supervisor.forwarding import LocalForwarder
from dlpemu.host.bridges.linux.supervisor.machine import MACHINE
from dlpemu.host.bridges.linux.supervisor.threads import Handler, Process, Steps, Syscall, Thread, int32, read_status
from dlpemu.protocols.linux.ioctl import Errno

_ITIMER_REAL, _TIMER_ABSTIME = 0, 1
_SIGEV_NONE, _SIGEV_THREAD_ID, _SI_TIMER = 1, 4, -2
_SIGEVENT = struct.Struct("Qiii")  # value, signal, how to notify, thread
_SIGINFO = struct.Struct("iii4xiiQ96x")  # signal, errno, code; timer, overrun, value
_INT = struct.Struct("i")

Queued = dict[tuple[int, int], set[int]]  # by thread and signal: the timers whose signal may not have been taken yet


class IntervalTimer:
    def __init__(self, pacer: Pacer, clock_id: int, on_expiry: Callable[[], None]) -> None:
        self.clock_id = clock_id
        self._pacer = pacer
        self._on_expiry = on_expiry
        self._timer = pacer.timer(self._expire)
        self._due = self.interval = 0

    @property
    def left(self) -> int:
        return max(1, self._due - self._pacer.now) if self._due else 0

    def set(self, delay: int | None, interval: int = 0) -> None:
        """None stops it."""
        self._due, self.interval = (0 if delay is None else self._pacer.now + delay), interval
        self._pacer.set_timer(self._timer, None if delay is None or is_for_ever(delay) else self._due)

    def pack(self, unit: int = 1) -> bytes:
        """Give the setting as a struct itimerspec, or a struct itimerval."""
        return pack_time(self.interval, unit) + pack_time(max(self.left, unit) if self._due else 0, unit)

    def _expire(self) -> None:
        self.set(self.interval or None, self.interval)
        self._on_expiry()


class PosixTimer(IntervalTimer):
    """A POSIX timer. The kernel makes a real one, which never runs, so that the checks and IDs are real."""

    def __init__(
        self, pacer: Pacer, clock_id: int, pid: int, timer_id: int, event: tuple[int, ...], queued: Queued
    ) -> None:
        super().__init__(pacer, clock_id, self._signal)
        self._pid = pid
        self._id = timer_id
        self._event = event
        self._queued, self.overrun = queued, 0

    def _signal(self) -> None:
        value, number, how, tid = self._event
        if how == _SIGEV_NONE:
            return
        to_thread = how == _SIGEV_THREAD_ID
        receiver = tid if to_thread else self._pid
        senders = self._queued.setdefault((receiver, number), set())  # timers may share a signal
        if not _is_pending(receiver, number):
            senders.clear()
        if self._id in senders:
            self.overrun += 1
            return
        senders.add(self._id)
        self.overrun = 0
        info = ctypes.create_string_buffer(_SIGINFO.pack(number, 0, _SI_TIMER, self._id, 0, value))
        if to_thread:
            ptrace.libc.syscall(MACHINE.numbers["rt_tgsigqueueinfo"], self._pid, tid, number, info)
        else:
            ptrace.libc.syscall(MACHINE.numbers["rt_sigqueueinfo"], self._pid, number, info)
        self._pacer.count_wake_up()


class TimerFile(File):
    """A timerfd. It is one more file of the server's, and so wakes poll() as a GPIO line does."""

    def __init__(self, pacer: Pacer, clock_id: int) -> None:
        super().__init__("")
        self.access = READ_WRITE
        self.readable = False
        self.ticks = 0
        self.timer = IntervalTimer(pacer, clock_id, self._tick)

    def read(self, call: Call, address: int, size: int, offset: int | None) -> int:
        if size < 8:
            raise Failure(Errno.EINVAL)
        if not self.ticks:
            raise WouldBlock
        call.write(address, self.ticks.to_bytes(8, "little"))
        self.ticks, self.readable = 0, False
        return 8

    def release(self) -> None:
        self.timer.set(None)

    def _tick(self) -> None:
        self.ticks, self.readable = self.ticks + 1, True
        self.ring()


class Timers:
    def __init__(self, clocks: Clocks, pacer: Pacer, forwarder: LocalForwarder, descriptors: Descriptors) -> None:
        self._clocks = clocks
        self._pacer = pacer
        self._forwarder = forwarder
        self._descriptors = descriptors
        self._alarms: dict[Process, IntervalTimer] = {}
        self._posix: dict[tuple[Process, int], PosixTimer] = {}
        self._queued: Queued = {}

    def handlers(self) -> dict[str, Handler]:
        return {
            "alarm": self._alarm,
            "setitimer": self._setitimer,
            "getitimer": lambda thread, which, old, *_: self._setitimer(thread, which, None, old),
            "timer_create": self._timer_create,
            "timer_settime": self._timer_settime,
            "timer_gettime": lambda thread, timer_id, old, *_: self._timer_settime(thread, timer_id, 0, None, old),
            "timer_getoverrun": self._timer_getoverrun,
            "timer_delete": self._timer_delete,
            "timerfd_create": self._timerfd_create,
            "timerfd_settime": self._timerfd_settime,
            "timerfd_gettime": lambda thread, fd, old, *_: self._timerfd_settime(thread, fd, 0, None, old),
        }

    def after_exec(self, process: Process) -> None:
        """Delete a process's POSIX timers. It keeps its alarm."""
        for key in [key for key in self._posix if key[0] is process]:
            self._posix.pop(key).set(None)

    def after_exit(self, process: Process) -> None:
        self.after_exec(process)
        with suppress(KeyError):
            self._alarms.pop(process).set(None)

    def _exchange(
        self, thread: Thread, timer: IntervalTimer, flags: int, new: int | None, old: int, unit: int = 1
    ) -> int:
        """Put the timer's setting at `old`, and give it the one at `new`."""
        before = timer.pack(unit)
        if new is not None:
            try:
                interval, value = (read_time(thread, at, unit) for at in (new, new + PAIR.size))
            except Invalid:
                return -errno.EINVAL
            delay = max(0, value - self._clocks.read(timer.clock_id)) if flags & _TIMER_ABSTIME else value
            timer.set(delay if value else None, interval)
        if old:
            thread.write(old, before)
        return 0

    # alarm and setitimer share one timer

    def _alarm_of(self, process: Process) -> IntervalTimer:
        if process not in self._alarms:
            self._alarms[process] = IntervalTimer(self._pacer, 0, partial(self._ring_alarm, process.pid))
        return self._alarms[process]

    def _ring_alarm(self, pid: int) -> None:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGALRM)
        self._pacer.count_wake_up()

    def _alarm(self, thread: Thread, seconds: int, *_: int) -> int:
        timer = self._alarm_of(thread.process)
        left = max(1, round(timer.left / SECOND)) if timer.left else 0
        timer.set((seconds & 0xFFFFFFFF) * SECOND or None)
        return left

    def _setitimer(self, thread: Thread, which: int, new: int | None, old: int, *_: int) -> int | None:
        if int32(which) != _ITIMER_REAL:  # the others count CPU time, for profilers
            return None
        timer = self._alarm_of(thread.process)
        result = self._exchange(thread, timer, 0, new or None, old, US)
        if new == 0:
            timer.set(None)
        return result

    # POSIX timers

    def _timer_create(self, thread: Thread, clock_id: int, event_at: int, id_at: int, *_: int) -> Steps:
        result = yield Syscall("timer_create", clock_id, event_at, id_at)
        if result == 0 and int32(clock_id) >= 0 and int32(clock_id) not in (2, 3):  # CPU timers are left to the kernel
            (timer_id,) = thread.unpack(_INT, id_at)
            event = thread.unpack(_SIGEVENT, event_at) if event_at else (timer_id, signal.SIGALRM, 0, 0)
            timer = PosixTimer(self._pacer, int32(clock_id), thread.process.pid, timer_id, event, self._queued)
            self._posix[thread.process, timer_id] = timer
        return result

    def _timer_settime(
        self, thread: Thread, timer_id: int, flags: int, new: int | None, old: int, *_: int
    ) -> int | None:
        timer = self._posix.get((thread.process, int32(timer_id)))
        return self._exchange(thread, timer, flags, new, old) if timer else None

    def _timer_getoverrun(self, thread: Thread, timer_id: int, *_: int) -> int | None:
        timer = self._posix.get((thread.process, int32(timer_id)))
        return timer.overrun if timer else None

    def _timer_delete(self, thread: Thread, timer_id: int, *_: int) -> None:
        with suppress(KeyError):
            self._posix.pop((thread.process, int32(timer_id))).set(None)

    # timerfd

    def _timerfd_create(self, thread: Thread, clock_id: int, flags: int, *_: int) -> int | Steps:
        if int32(clock_id) not in (0, 1, 7, 8, 9) or int32(flags) & ~(os.O_CLOEXEC | os.O_NONBLOCK):
            return -errno.EINVAL
        reply = self._forwarder.adopt(thread, TimerFile(self._pacer, int32(clock_id)))
        return self._descriptors.obey(thread, reply, flags=flags)

    def _timerfd_settime(self, thread: Thread, fd: int, flags: int, new: int | None, old: int, *_: int) -> Steps | None:
        file = self._forwarder.kernel.files.get(self._descriptors.handle_of(thread, fd))
        if not isinstance(file, TimerFile):
            return None
        call = Call(file.creator, [])  # type: ignore[arg-type]
        with self._forwarder.loop:
            if new is not None:
                file.ticks, file.readable = 0, False
                file.update_ring(call)
            result = self._exchange(thread, file.timer, flags, new, old)
        return self._descriptors.obey(thread, (result, call.effects), fd)


def _is_pending(tid: int, number: int) -> bool:
    return any(int(read_status(tid, key) or "0", 16) & (1 << (number - 1)) for key in ("SigPnd", "ShdPnd"))
