"""Sleeps, and every other wait that has a timeout."""

import errno
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from dlpemu.common.values import MS, US
from dlpemu.host.bridges.linux.board_time.clocks import (
    MONOTONIC,
    REALTIME,
    Clocks,
    Invalid,
    is_for_ever,
    pack_time,
    read_time,
)
from dlpemu.host.bridges.linux.board_time.node_waits import NodeWaits
from dlpemu.host.bridges.linux.board_time.pacer import Pacer
from dlpemu.host.bridges.linux.supervisor import interruptions
from dlpemu.host.bridges.linux.supervisor.threads import (
    ERESTART_RESTARTBLOCK,
    INTERRUPTED,
    Handler,
    Steps,
    Thread,
    Wait,
    int32,
)

_TIMER_ABSTIME = 1
_FUTEX_WAIT, _FUTEX_LOCK_PI, _FUTEX_CLOCK_REALTIME = 0, 6, 256
_PPOLL_SIGNALS = 3  # the argument that holds its mask
_CLOCK_ARGUMENT = {"futex_wait": 5, "futex_waitv": 4}  # which follows the timeout


class Timed(NamedTuple):
    """How a call takes its timeout."""

    argument: int | None  # none if it is a socket's
    unit: int = 1  # of a struct's fraction, in ns; MS stands for a plain int
    on_timeout: int = 0  # its result
    clock: int | None = None  # for an absolute time
    time_left: int | None = None  # the argument where the rest of the time is put
    is_sleep: bool = False


_CALLS = {
    "nanosleep": Timed(0, time_left=1, is_sleep=True),
    "clock_nanosleep": Timed(2, time_left=3, is_sleep=True),
    "poll": Timed(2, MS),
    "ppoll": Timed(2, time_left=2),
    "select": Timed(4, US, time_left=4),
    "pselect6": Timed(4, time_left=4),
    "epoll_wait": Timed(3, MS),
    "epoll_pwait": Timed(3, MS),
    "epoll_pwait2": Timed(3),
    "futex": Timed(3, on_timeout=-errno.ETIMEDOUT),
    "futex_wait": Timed(4, on_timeout=-errno.ETIMEDOUT),
    "futex_waitv": Timed(3, on_timeout=-errno.ETIMEDOUT),
    "io_getevents": Timed(4),
    "io_pgetevents": Timed(4),
    "rt_sigtimedwait": Timed(2, on_timeout=-errno.EAGAIN),
    "semtimedop": Timed(3, on_timeout=-errno.EAGAIN),
    "mq_timedsend": Timed(4, on_timeout=-errno.ETIMEDOUT, clock=REALTIME),
    "mq_timedreceive": Timed(4, on_timeout=-errno.ETIMEDOUT, clock=REALTIME),
}


class Waits:
    def __init__(self, clocks: Clocks, pacer: Pacer, nodes: NodeWaits) -> None:
        self._clocks, self._pacer, self._nodes = clocks, pacer, nodes
        self._interrupted: dict[Thread, tuple[str, Timed, int]] = {}  # with its deadline, should Linux restart it

    def handlers(self) -> dict[str, Handler]:
        return {name: partial(self._begin, name) for name in _CALLS} | {"restart_syscall": self._restart}

    def forget(self, thread: Thread) -> None:
        self._interrupted.pop(thread, None)

    def for_at_most(self, duration: int, thread: Thread, name: str, timed: Timed, arguments: Sequence[int]) -> Steps:
        self.forget(thread)
        return self._wait(name, timed, thread, arguments, self._pacer.now + duration)

    def _begin(self, name: str, thread: Thread, *arguments: int) -> int | Steps | None:
        self.forget(thread)
        try:
            timed = _how(name, arguments)
            assert timed.argument is not None
            duration = _read_timeout(thread, arguments[timed.argument], timed.unit)
            if duration is not None and timed.clock is not None:
                duration = max(0, duration - self._clocks.read(timed.clock))
        except Invalid:
            return None  # the kernel refuses it
        deadline = None if duration is None else self._pacer.now + duration
        is_plain_poll = name == "poll" or (name == "ppoll" and not arguments[_PPOLL_SIGNALS])
        ready = (
            self._nodes.poll_alone(thread, arguments[0], arguments[1], deadline)
            if is_plain_poll and duration != 0
            else None
        )
        if ready is not None:
            if timed.time_left is not None and deadline is not None:
                thread.write(arguments[timed.time_left], pack_time(deadline - self._pacer.now))
            return ready
        self._nodes.ring_what_is_owed()
        if deadline is None:
            self._pacer.expect_sleep()
            return interruptions.wait_on(name, thread, *arguments) if name in interruptions.CALLS else None
        if not duration:
            self._pacer.look()
            if timed.clock is None:
                return None
        return self._wait(name, timed, thread, arguments, deadline)

    def _restart(self, thread: Thread, *arguments: int) -> Steps | None:
        if thread not in self._interrupted:
            return None
        name, timed, deadline = self._interrupted.pop(thread)
        return self._wait(name, timed, thread, arguments, deadline)

    def _wait(self, name: str, timed: Timed, thread: Thread, arguments: Sequence[int], deadline: int) -> Steps:
        pacer, untimed = self._pacer, list(arguments)
        if timed.argument is not None:
            untimed[timed.argument] = -1 if timed.unit == MS else 0
        if timed.is_sleep and pacer.sleep_alone(deadline):
            return 0
        pacer.begin_wait(thread, None if is_for_ever(deadline - pacer.now) else deadline)
        result = yield Wait("ppoll", 0, 0, 0, 0) if timed.is_sleep else Wait(name, *untimed)
        pacer.end_wait(thread)
        left = max(0, deadline - pacer.now)
        if result == -errno.EINTR or result in INTERRUPTED:
            # With this result the kernel gives EINTR if a handler runs, and else calls restart_syscall.
            result = -ERESTART_RESTARTBLOCK if left else timed.on_timeout
            if left:
                self._interrupted[thread] = name, timed, deadline
            elif name in ("select", "pselect6"):
                for descriptors in filter(None, arguments[1:4]):
                    thread.write(descriptors, bytes(thread.size_of_fd_set(arguments[0])))
        if timed.time_left is not None and arguments[timed.time_left] and (left or not timed.is_sleep):
            thread.write(arguments[timed.time_left], pack_time(left, timed.unit))
        return result


def _read_timeout(thread: Thread, given: int, unit: int) -> int | None:
    if unit == MS:
        return int32(given) * MS if int32(given) >= 0 else None
    return read_time(thread, given, unit, carries=unit == US) if given else None


def _how(name: str, arguments: Sequence[int]) -> Timed:
    """Look up how a call takes its timeout. Some say in other arguments whether it is absolute, and on which clock."""
    timed = _CALLS[name]
    if name == "clock_nanosleep" and arguments[1] & _TIMER_ABSTIME:
        return Timed(timed.argument, clock=int32(arguments[0]), is_sleep=True)
    if name in _CLOCK_ARGUMENT and arguments[_CLOCK_ARGUMENT[name] - 1]:
        if (clock := int32(arguments[_CLOCK_ARGUMENT[name]])) not in (REALTIME, MONOTONIC):
            raise Invalid
        return timed._replace(clock=clock)
    if name == "futex" and (operation := arguments[1] & 0x7F) != _FUTEX_WAIT:
        is_realtime = arguments[1] & _FUTEX_CLOCK_REALTIME or operation == _FUTEX_LOCK_PI
        return timed._replace(clock=REALTIME if is_realtime else MONOTONIC)
    return timed
