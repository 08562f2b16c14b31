"""A test that acts while its program runs in board time. The two take turns, so every run is the same.

In the test's turn, the thread that was running the board waits inside one of the clock's observers, with
the server's lock, and does what the test asks. In the program's turn, that observer carries the test's wait forward.
"""

from collections.abc import Callable
from contextlib import suppress
from threading import Semaphore

from dlpemu.common.errors import BusBusy
from dlpemu.common.values import MS, US
from dlpemu.emulator.core.conditions import Slow
from dlpemu.emulator.server.server import Server
from dlpemu.emulator.server.session import Session
from dlpemu.host.client.link import Link
from dlpemu.protocols.link import TIME, Kind

_STEP, _LONGEST_FRAME = 10 * US, 100 * MS


class Turns(Link):
    """The test's link to the board for that time."""

    def __init__(self, server: Server, on_early_end: Callable[[], None]) -> None:
        super().__init__()
        self._loop = server.loop
        self._circuit = server.circuit
        self._session = Session(server.circuit, lambda status, body: self.unasked[status].append(body))
        self._on_early_end = on_early_end
        self._test_may_go = Semaphore(0)
        self._program_may_go = Semaphore(0)
        self._is_tests_turn = False
        self._is_over = False
        self._errand: Callable[[], None] = lambda: None
        self._work: Slow | None = None
        self._outcome: bytes | Exception = b""

    # In the run's thread

    def begin(self) -> None:
        """Let the test have the first turn, before the program has started."""
        with self._loop:
            self._circuit.clock.follows_program = True
            self._circuit.clock.observers.append(self._observe)
            self._give_the_test_its_turn()

    def end(self) -> None:
        """Leave the board to the test for good."""
        with self._loop:
            self._circuit.clock.follows_program = False
            if self._observe in self._circuit.clock.observers:
                self._circuit.clock.observers.remove(self._observe)

    def run_is_over(self) -> None:
        self._is_over = True
        self._test_may_go.release()

    def _observe(self) -> None:
        if self._work and not self._is_tests_turn and self._carry_on():
            self._give_the_test_its_turn()

    def _give_the_test_its_turn(self) -> None:
        self._is_tests_turn = True
        while self._is_tests_turn:
            self._test_may_go.release()
            self._program_may_go.acquire()
            try:
                self._errand()
            except Exception as error:
                self._work, self._outcome = None, error

    # In the test's thread

    def wait_for_the_first_turn(self) -> None:
        self._test_may_go.acquire()

    def request(self, kind: int, body: bytes = b"", patient: bool = False) -> bytes:
        """Let the program finish its frame first, if the last wait ended inside one on the bus that is wanted."""
        for _ in range(_LONGEST_FRAME // _STEP):
            with suppress(BusBusy):
                return self._request(kind, body)
            self._request(Kind.ADVANCE, TIME.pack(_STEP))
        return self._request(kind, body)

    def next_unasked(self, status: int, timeout: float | None) -> bytes | None:
        """Look only at what has come, as nothing can happen while the test does not wait in board time."""
        return self.unasked[status].popleft() if self.unasked[status] else None

    def finish_with(self, action: Callable[[], None]) -> None:
        """Do one last thing, and let the program run to its end."""

        def errand() -> None:
            self._work, self._is_tests_turn = None, False
            action()

        if not self._is_over:
            self._errand = errand
            self._program_may_go.release()

    def close(self) -> None:
        with self._loop:
            self._session.close()

    def _request(self, kind: int, body: bytes) -> bytes:
        if self._is_over:
            with self._loop:
                self._start(kind, body)
        else:
            self._errand = lambda: self._start(kind, body)
            self._program_may_go.release()
            self._test_may_go.acquire()
        if self._work:  # the program has ended before it
            self._on_early_end()
            with self._loop:
                while not self._carry_on():
                    continue
        if isinstance(self._outcome, Exception):
            raise self._outcome
        return self._outcome

    # In whichever thread has the lock

    def _start(self, kind: int, body: bytes) -> None:
        uses = self._circuit.host_uses  # what the test does is not the host's doing
        work = self._session.request(kind, body)
        if isinstance(work, bytes):
            self._work, self._outcome = None, work
        else:
            self._work = work
            if not self._carry_on() and not self._is_over:
                observers = self._circuit.clock.observers
                observers.remove(self._observe)
                observers.append(self._observe)  # after the wait's own, which notes that its condition is true
                self._is_tests_turn = False
        self._circuit.host_uses = uses

    def _carry_on(self) -> bool:
        """Take the test's request as far as it can go now, and return whether it is done."""
        assert self._work
        try:
            while next(self._work) is not None:
                continue
            return False
        except StopIteration as done:
            self._outcome = bytes(done.value)
        except Exception as error:
            self._outcome = error
        self._work = None
        return True


class SwitchedLink(Link):
    """The link of a test's Board, whose far end can change under it and under the ports that the test has opened."""

    def __init__(self, link: Link) -> None:
        super().__init__()
        self.unasked = link.unasked
        self.current = link
        self._subscriptions: dict[bytes, None] = {}  # the signals' names

    def switch_to(self, link: Link, release: bool) -> None:
        """Move the subscriptions too. With `release`, the old link stays open, so it must give them up."""
        for name in self._subscriptions if release else ():
            self.current.request(Kind.SUBSCRIBE, b"\x00" + name)
        link.unasked, self.current, self.selected = self.unasked, link, ""

    def subscribe_again(self) -> None:
        for name in self._subscriptions:
            self.current.request(Kind.SUBSCRIBE, b"\x01" + name)

    def request(self, kind: int, body: bytes = b"", patient: bool = False) -> bytes:
        reply = self.current.request(kind, body, patient)
        if kind == Kind.SUBSCRIBE and body[:1] == b"\x01":
            self._subscriptions[body[1:]] = None
        return reply

    def next_unasked(self, status: int, timeout: float | None) -> bytes | None:
        return self.current.next_unasked(status, timeout)

    def close(self) -> None:
        self.current.close()
