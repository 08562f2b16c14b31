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
_CPU_CLOCKS = (2, 3)  # of the process and of the thread. So are all below 0
_SIGEV_NONE, _SIGEV_THREAD_ID, _SI_TIMER = 1, 4, -2
_SIGEVENT = struct.Struct("Qiii")  # value, signal, how to notify, thread
_SIGINFO = struct.Struct("iii4xiiQ96x")  # signal, errno, code; timer, overrun, value
_SIGINFO_OVERRUN = 20
_MOST_OVERRUNS = (1 << 31) - 1
_SIGNALFD_INFO = struct.Struct("8xi12xi100x")  # code and timer
_SIGNALFD_OVERRUN = 32
_INT = struct.Struct("i")

Queued = dict[tuple[int, int], set[int]]  # by thread and signal: the timers whose signal may not have been taken yet


class IntervalTimer:
    def __init__(self, pacer: Pacer, clock_id: int, on_expiry: Callable[[int], None]) -> None:
        """`on_expiry` is told how many periods have ended."""
        self.clock_id = clock_id
        self._pacer = pacer
        self._on_expiry = on_expiry
        self._deadline = pacer.turns.deadline(self._expire, is_urgent=True)
        self._due: int | None = None
        self._thread: Thread | None = None  # which started it
        self.interval = 0

    @property
    def left(self) -> int:
        return 0 if self._due is None else max(1, self._due - self._pacer.now)

    def start(self, thread: Thread, delay: int, interval: int = 0) -> None:
        """Start it. A `delay` below 0 is a start in the past, whose phase the periods keep."""
        self._thread, self.interval = thread, interval
        self._run_until(self._pacer.now + delay)

    def stop(self) -> None:
        self._due, self.interval = None, 0
        self._pacer.turns.cancel(self._deadline)

    def pack(self, unit: int = 1) -> bytes:
        """Give the setting as a struct itimerspec, or a struct itimerval."""
        return pack_time(self.interval, unit) + pack_time(max(self.left, unit) if self.left else 0, unit)

    def _run_until(self, due: int) -> None:
        self._due = due
        if is_for_ever(due - self._pacer.now):
            self._pacer.turns.cancel(self._deadline)
        elif due <= self._pacer.now:
            self._expire()
        else:
            assert self._thread
            self._pacer.turns.start(self._deadline, due, self._thread)

    def _expire(self) -> None:
        assert self._due is not None
        if self.interval:
            periods = 1 + (self._pacer.now - self._due) // self.interval
            self._run_until(self._due + periods * self.interval)
        else:
            periods = 1
            self.stop()
        self._on_expiry(periods)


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

    def _signal(self, periods: int) -> None:
        value, number, how, tid = self._event
        if how == _SIGEV_NONE:
            return
        to_thread = how == _SIGEV_THREAD_ID
        receiver = tid if to_thread else self._pid
        senders = self._queued.setdefault((receiver, number), set())  # timers may share a signal
        if not _is_pending(receiver, number):
            senders.clear()
        if self._id in senders:
            self.overrun = min(self.overrun + periods, _MOST_OVERRUNS)
            return
        senders.add(self._id)
        self.overrun = min(periods - 1, _MOST_OVERRUNS)
        info = ctypes.create_string_buffer(_SIGINFO.pack(number, 0, _SI_TIMER, self._id, 0, value))
        if to_thread:
            ptrace.libc.syscall(MACHINE.numbers["rt_tgsigqueueinfo"], self._pid, tid, number, info)
        else:
            ptrace.libc.syscall(MACHINE.numbers["rt_sigqueueinfo"], self._pid, number, info)


class TimerFile(File):
    """A timerfd. It is one more file of the server's, and so wakes poll() as a GPIO line does."""

    writable = False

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
        self.timer.stop()

    def _tick(self, periods: int) -> None:
        self.ticks, self.readable = self.ticks + periods, True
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
            "rt_sigtimedwait": self._sigtimedwait,
            "read": self._read,
            "timerfd_create": self._timerfd_create,
            "timerfd_settime": self._timerfd_settime,
            "timerfd_gettime": lambda thread, fd, old, *_: self._timerfd_settime(thread, fd, 0, None, old),
        }

    def after_exec(self, process: Process) -> None:
        """Delete a process's POSIX timers. It keeps its alarm."""
        for key in [key for key in self._posix if key[0] is process]:
            self._posix.pop(key).stop()

    def after_exit(self, process: Process) -> None:
        self.after_exec(process)
        with suppress(KeyError):
            self._alarms.pop(process).stop()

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
            if not value:
                timer.stop()
            elif flags & _TIMER_ABSTIME:
                timer.start(thread, value - self._clocks.read(timer.clock_id), interval)
            else:
                timer.start(thread, value, interval)
        if old:
            thread.write(old, before)
        return 0

    # alarm and setitimer share one timer

    def _alarm_of(self, process: Process) -> IntervalTimer:
        if process not in self._alarms:
            self._alarms[process] = IntervalTimer(self._pacer, 0, partial(self._ring_alarm, process.pid))
        return self._alarms[process]

    def _ring_alarm(self, pid: int, periods: int) -> None:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGALRM)

    def _alarm(self, thread: Thread, seconds: int, *_: int) -> int:
        timer = self._alarm_of(thread.process)
        left = max(1, round(timer.left / SECOND)) if timer.left else 0
        if seconds := seconds & 0xFFFFFFFF:
            timer.start(thread, seconds * SECOND)
        else:
            timer.stop()
        return left

    def _setitimer(self, thread: Thread, which: int, new: int | None, old: int, *_: int) -> int | None:
        if int32(which) != _ITIMER_REAL:  # the others count CPU time, for profilers
            return None
        timer = self._alarm_of(thread.process)
        result = self._exchange(thread, timer, 0, new or None, old, US)
        if new == 0:
            timer.stop()
        return result

    # POSIX timers

    def _timer_create(self, thread: Thread, clock_id: int, event_at: int, id_at: int, *_: int) -> Steps:
        result = yield Syscall("timer_create", clock_id, event_at, id_at)
        if int32(clock_id) < 0 or int32(clock_id) in _CPU_CLOCKS:
            self._pacer.notes.may_not_repeat("a timer follows the CPU time used")
        elif result == 0:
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
            self._posix.pop((thread.process, int32(timer_id))).stop()

    # A timer's signal is queued at its first expiry, so its overrun is filled in when the program takes it.

    def on_signal(self, thread: Thread, number: int) -> None:
        if self._posix:
            info = ctypes.create_string_buffer(_SIGINFO.size)
            ptrace.request(ptrace.GETSIGINFO, thread.tid, 0, ctypes.addressof(info))
            _, _, code, timer_id, _, _ = _SIGINFO.unpack(info.raw)
            if overrun := self._overrun(thread, code, timer_id):
                _INT.pack_into(info, _SIGINFO_OVERRUN, overrun)
                ptrace.request(ptrace.SETSIGINFO, thread.tid, 0, ctypes.addressof(info))

    def _sigtimedwait(self, thread: Thread, signals: int, info: int, *_: int) -> None:
        def fill_in(result: int) -> None:
            if result > 0:
                _, _, code, timer_id, _, _ = thread.unpack(_SIGINFO, info)
                if overrun := self._overrun(thread, code, timer_id):
                    thread.write(info + _SIGINFO_OVERRUN, _INT.pack(overrun))

        if self._posix and info:
            thread.afterwards(fill_in)

    def _read(self, thread: Thread, fd: int, buffer: int, *_: int) -> None:
        def fill_in(result: int) -> None:
            for at in range(buffer, buffer + result, _SIGNALFD_INFO.size):
                if overrun := self._overrun(thread, *thread.unpack(_SIGNALFD_INFO, at)):
                    thread.write(at + _SIGNALFD_OVERRUN, _INT.pack(overrun))

        if self._posix and thread.link_of(fd) == "anon_inode:[signalfd]":
            thread.afterwards(fill_in)

    def _overrun(self, thread: Thread, code: int, timer_id: int) -> int:
        timer = self._posix.get((thread.process, timer_id))
        return timer.overrun if timer and code == _SI_TIMER else 0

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
