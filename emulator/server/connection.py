"""One client's byte stream: buffers, back-pressure, and requests that take more than one turn.

A client that stalls, floods or never reads only ever holds up itself.
"""

import select
import socket
from collections.abc import Callable
from contextlib import suppress
from time import monotonic
from typing import Protocol

from dlpemu.common.errors import BusBusy, DlpemuError, StateError
from dlpemu.emulator.core.conditions import Slow
from dlpemu.emulator.server.loop import READ, WRITE, Loop

BUSY_WAIT = 1.0  # seconds that a request waits for a chip select held by another client
MAX_BACKLOG = 1 << 20  # unread events; past this the client is dropped
_PAUSE_AT = 128 << 10  # buffered bytes in either direction; past this we stop reading
_LINGER = 1.0  # seconds for which a client that has stopped sending is still served
_TURN = 0.005
_CHUNK = 4096


class Stream(Protocol):
    def fileno(self) -> int: ...
    def recv(self, size: int, /) -> bytes: ...
    def send(self, data: bytearray, /) -> int: ...
    def close(self) -> None: ...


class Connection:
    """A subclass gives the protocol: consume(), and how a reply and a refusal look."""

    def __init__(self, loop: Loop, stream: Stream, on_close: Callable[["Connection"], None]) -> None:
        self._loop, self._stream, self._on_close = loop, stream, on_close
        self._fd = stream.fileno()
        self.received, self.out = b"", bytearray()
        self._slow: Slow | None = None
        self._unfinished = False  # whole requests may be left in `received`
        self._close_at: float | None = None
        self._turn_ends = 0.0
        self._events = READ
        self.closed = False
        loop.watch(self._fd, READ, self._on_ready)

    @property
    def is_mid_frame(self) -> bool:
        return bool(self.received) and not self._unfinished

    @property
    def is_waiting(self) -> bool:
        """Whether a request is under way that may need board time to pass."""
        return self._slow is not None

    def consume(self, data: bytes) -> int:
        """Serve the whole requests at the start of `data`, and return how many bytes that took."""
        raise NotImplementedError

    def reply(self, body: bytes) -> bytes:
        raise NotImplementedError

    def refusal(self, error: DlpemuError) -> bytes:
        raise NotImplementedError

    def release(self) -> None:
        """Let go of whatever the client held."""

    def on_cut_off(self) -> None:
        """Stop the request under way from reaching a chip. Its client has lost power."""

    def serve(self, request: Callable[[], bytes | Slow]) -> bool:
        """Carry out one request. Returns whether the next may follow in this turn."""
        self._turn_ends = self._turn_ends or monotonic() + _TURN
        self._slow = _patiently(request)
        self._step()
        self._unfinished = bool(self._slow) or len(self.out) > _PAUSE_AT or monotonic() > self._turn_ends
        return not self._unfinished

    def push(self, frame: bytes) -> None:
        """Send something unasked."""
        if len(self.out) > MAX_BACKLOG:
            self._close_at = 0.0
        else:
            self.out += frame
        self._loop.chores[self._chore] = None

    def hurry(self) -> None:
        """Acknowledge the start of a frame, as a client without TCP_NODELAY holds the rest back until then."""
        if self.received and isinstance(self._stream, socket.socket):
            with suppress(OSError):
                self._stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)

    def hang_up(self) -> None:
        self.received, self._close_at = b"", 0.0

    def cut_off_if_gone(self) -> None:
        """Serve nothing more, not even what has been sent already, if the client has closed its end."""
        poller = select.poll()
        poller.register(self._fd, select.POLLRDHUP)
        if isinstance(self._stream, socket.socket) and poller.poll(0):
            self.on_cut_off()
            self.hang_up()
            self._events = 0
            self._loop.watch(self._fd, 0, self._on_ready)
            self._loop.chores[self._chore] = None

    def close(self) -> None:
        if self.closed:
            return
        self.closed = True
        self._loop.watch(self._fd, 0, self._on_ready)
        if self._slow:
            self._slow.close()
        self._stream.close()
        self._on_close(self)
        self.release()
        self._loop.chores.pop(self._chore, None)

    def _on_ready(self) -> None:
        if self._events & READ:
            try:
                data = self._stream.recv(_CHUNK)
            except BlockingIOError:
                data = None
            except OSError:
                return self.close()
            if data and not (self.received or self._unfinished or self.out):
                # The usual round trip, kept short: a request in, a reply out, nothing left over.
                used = self.consume(data)
                if used == len(data) and not self._turn_ends and self._close_at is None and self._send():
                    return None
                self.received = data[used:]
            elif data:
                self.received += data
                self._unfinished = True
            elif data is not None:
                self._close_at = monotonic() + _LINGER
        self._loop.chores[self._chore] = None
        return None

    def _chore(self) -> float | None:
        wait, before = None, (len(self.received), self._slow)
        if self._slow:
            wait = self._step()
        if self._unfinished and not self._slow and len(self.out) <= _PAUSE_AT and self._close_at != 0.0:
            self._unfinished = False
            self.received = self.received[self.consume(self.received) :]
        self._turn_ends = 0.0
        flushed = self._send()
        runnable = self._unfinished and not self._slow and len(self.out) <= _PAUSE_AT
        if runnable or before != (len(self.received), self._slow):
            wait = 0  # also lets others see what this turn changed
        if self._close_at is not None:
            if (flushed and not self._unfinished) or (left := self._close_at - monotonic()) <= 0:
                self.close()
                return 0
            wait = left if wait is None else min(wait, left)
        elif not (self._slow or runnable):
            del self._loop.chores[self._chore]
        reading = self._close_at is None and len(self.received) <= _PAUSE_AT and not runnable
        events = READ if reading else 0
        if not flushed:
            events |= WRITE
        if events != self._events:
            self._events = events
            self._loop.watch(self._fd, events, self._on_ready)
        return wait

    def _step(self) -> float | None:
        assert self._slow
        try:
            return next(self._slow)
        except StopIteration as done:
            self.out += self.reply(done.value)
        except StateError:
            raise
        except DlpemuError as error:
            self.out += self.refusal(error)
        except Exception as error:
            self.out += self.refusal(self._loop.report_bug(error))
        self._slow = None
        return 0

    def _send(self) -> bool:
        """Send what the stream takes, and return whether everything has gone."""
        if out := self.out:
            try:
                del out[: self._stream.send(out)]
            except BlockingIOError:
                return False
            except OSError:
                self._close_at = 0.0
        return not out


def _patiently(request: Callable[[], bytes | Slow]) -> Slow:
    deadline = monotonic() + BUSY_WAIT
    while True:
        try:
            result = request()
            return result if isinstance(result, bytes) else (yield from result)
        except BusBusy:
            if monotonic() > deadline:
                raise
            yield 0.002
