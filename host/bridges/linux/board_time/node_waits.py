"""The waits that our own drivers ask for, such as a tty's VTIME."""

import select

from dlpemu.host.bridges.linux.board_time.pacer import Pacer
from dlpemu.host.bridges.linux.supervisor.readiness import POLLFD
from dlpemu.host.bridges.linux.supervisor.threads import Steps, Thread, Wait, int32

_SIGNALS_SIZE = 8


class NodeWaits:
    def __init__(self, pacer: Pacer) -> None:
        self._pacer = pacer

    def wait_for_at_most(self, thread: Thread, fd: int, duration: int) -> Steps:
        """Wait for the server's byte, or with no descriptor only sleep. The result is poll()'s."""
        pacer = self._pacer
        deadline = pacer.now + duration
        if fd < 0 and pacer.sleep_alone(deadline):
            return 0
        signals = thread.idle_signals().to_bytes(_SIGNALS_SIZE, "little")  # which would start the time afresh
        at = yield from thread.put(POLLFD.pack(int32(fd), select.POLLIN, 0) + signals)
        pacer.begin_wait(thread, deadline)
        result = yield Wait("ppoll", at, 1, 0, at + POLLFD.size, _SIGNALS_SIZE)
        pacer.end_wait(thread)
        return 0 if result < 0 and pacer.now >= deadline else result
