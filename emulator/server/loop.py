"""The server's one thread: wait for a descriptor or the board's next timer, and nothing else.

asyncio would more than double a round trip and the start-up time, so this uses the poller directly.
"""

import select
import selectors
import socket
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from dlpemu.common.errors import DlpemuError, StateError
from dlpemu.emulator.core.clock import NEVER, Clock

READ, WRITE = 1, 4  # epoll's values
_LONGEST_SLEEP = 3600.0
_LONGEST_DEAFNESS = 0.25
_MOST_TIMERS = 2000  # in one turn, or a board that cannot keep up with real time would shut its clients out


class PortablePoller:
    """The little of select.epoll that the loop needs, for systems without it."""

    def __init__(self) -> None:
        self._selector = selectors.DefaultSelector()

    def register(self, fd: int, events: int) -> None:
        wanted = selectors.EVENT_READ if events & READ else 0
        if events & WRITE:
            wanted |= selectors.EVENT_WRITE
        self._selector.register(fd, wanted)

    def unregister(self, fd: int) -> None:
        self._selector.unregister(fd)

    def poll(self, timeout: float | None, most: int) -> list[tuple[int, int]]:
        if sys.platform == "win32":  # where Ctrl-C does not interrupt select()
            timeout = _LONGEST_DEAFNESS if timeout is None else min(timeout, _LONGEST_DEAFNESS)
        return [(key.fd, events) for key, events in self._selector.select(timeout)]

    def close(self) -> None:
        self._selector.close()


class Loop:
    """Another thread may use the board inside `with loop:`."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._poller: Any = getattr(select, "epoll", PortablePoller)()
        self._handlers: dict[int, Callable[[], None]] = {}
        # Run after every turn while listed. Each says how many seconds it can be left, or None for ever.
        self.chores: dict[Callable[[], float | None], None] = {}
        self._running = True
        self._lock = threading.RLock()
        self._alarm = NEVER  # the wall time of the board's next timer, as the sleeping loop knows it
        self.wake_ups = 0  # counts what may have woken a program, which a supervisor must then wait for
        self.first_bug: DlpemuError | None = None
        self._wake, self._waker = socket.socketpair()
        self._wake.setblocking(False)
        self._waker.setblocking(False)
        self.watch(self._wake.fileno(), READ, self._take_nudges)

    def __enter__(self) -> None:
        self._lock.acquire()
        if self._clock.real:
            self._clock.sync(_MOST_TIMERS)

    def __exit__(self, *_: object) -> None:
        clock = self._clock
        if (self.chores and not clock.follows_program) or (clock.real and clock.next_due_on_the_wall() < self._alarm):
            self._alarm = clock.next_due_on_the_wall()
            self._nudge()
        self._lock.release()

    def count_wake_up(self) -> None:
        self.wake_ups += 1

    def watch(self, fd: int, events: int, handler: Callable[[], None]) -> None:
        """Call `handler` when `fd` is ready for `events`; with none, forget it."""
        if self._handlers.pop(fd, None):
            self._poller.unregister(fd)
        if events:
            self._handlers[fd] = handler
            self._poller.register(fd, events)

    def run(self) -> None:
        poll, timeout = self._poller.poll, self._turn([])
        while self._running:
            timeout = self._turn(poll(timeout, 64))

    def serve_waiting(self) -> bool:
        """Take a turn from inside `with loop:`, and return whether there was work."""
        ready = self._poller.poll(0, 64)
        return bool(ready or self.chores) and (self._turn(ready) == 0 or bool(ready))

    def stop(self) -> None:
        """End the loop. It is safe from a signal handler or another thread."""
        self._running = False
        self._nudge()

    def close(self) -> None:
        for resource in (self._poller, self._wake, self._waker):
            resource.close()

    def report_bug(self, error: Exception) -> DlpemuError:
        """Print an unexpected error with its place, which may be in a user's own chip."""
        from traceback import extract_tb

        place = extract_tb(error.__traceback__)[-1]
        bug = DlpemuError(f"internal error at {place.filename}:{place.lineno}: {error!r}")
        print(f"dlpemu: {bug}", file=sys.stderr, flush=True)
        self.first_bug = self.first_bug or bug
        return bug

    def _turn(self, ready: list[tuple[int, int]]) -> float | None:
        """Serve what is ready, and return how many seconds the next turn can wait."""
        handlers, clock = self._handlers, self._clock
        with self._lock:
            try:
                clock.sync(_MOST_TIMERS)
                for fd, _ in ready:
                    if fd in handlers:
                        handlers[fd]()
                if self.chores or clock.armed:
                    return self._do_chores()
                self._alarm = NEVER
                return None
            except StateError:
                raise
            except Exception as error:  # a fault in one chip's timer must not take every client down
                self.report_bug(error)
                return 0

    def _nudge(self) -> None:
        with suppress(OSError):  # it has been woken already, or has closed
            self._waker.send(b"\0")

    def _take_nudges(self) -> None:
        with suppress(BlockingIOError):
            self._wake.recv(4096)

    def _do_chores(self) -> float | None:
        before = set(self.chores)
        waits = [chore() for chore in list(self.chores) if chore in self.chores]
        waits.append(0 if self.chores.keys() - before else self._clock.seconds_to_next())
        self._alarm = self._clock.next_due_on_the_wall()
        return min((min(wait, _LONGEST_SLEEP) for wait in waits if wait is not None), default=None)
