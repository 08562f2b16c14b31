"""poll(), select() and epoll on a file that is never writable, such as a request for GPIO lines.

Its descriptor is a socket, which Linux always finds writable, so that question is taken out of the call. The
library's hook_polls.c does the same.
"""

from struct import Struct

from dlpemu.host.bridges.linux.supervisor.descriptors import Descriptors
from dlpemu.host.bridges.linux.supervisor.threads import ERESTART_RESTARTBLOCK, Handler, Thread

POLLFD = Struct("ihh")  # descriptor, events asked for, events found
_POLL_EVENTS, _EVENTS_AT = Struct("h"), 4
_EPOLL_EVENTS = Struct("I")
_WRITING = 0x304  # POLLOUT, POLLWRNORM and POLLWRBAND, which epoll numbers alike
_MOST_FILES = 1 << 16


class Readiness:
    def __init__(self, descriptors: Descriptors) -> None:
        self._is_never_writable = descriptors.is_never_writable
        self._interrupted: set[Thread] = set()  # in a poll() that Linux may restart

    def handlers(self) -> dict[str, Handler]:
        return {
            "poll": self._poll,
            "ppoll": self._poll,
            "restart_syscall": self._restart,
            "select": self._select,
            "pselect6": self._select,
            "epoll_ctl": self._epoll_ctl,
        }

    def _poll(self, thread: Thread, table: int, count: int, *_: int) -> None:
        def note_interruption(result: int) -> None:
            if result == -ERESTART_RESTARTBLOCK:
                self._interrupted.add(thread)

        self._interrupted.discard(thread)
        entries = thread.read_up_to(table, min(count & 0xFFFFFFFF, _MOST_FILES) * POLLFD.size)
        for index in range(len(entries) // POLLFD.size):
            fd, events, _found = POLLFD.unpack_from(entries, index * POLLFD.size)
            if events & _WRITING and self._is_never_writable(thread, fd):
                _hide_writing(thread, _POLL_EVENTS, table + index * POLLFD.size + _EVENTS_AT)
                thread.afterwards(note_interruption)

    def _restart(self, thread: Thread, *arguments: int) -> None:
        if thread in self._interrupted:
            self._poll(thread, *arguments)

    def _select(self, thread: Thread, count: int, _readable: int, writable: int, *_: int) -> None:
        if writable:
            asked = thread.read_up_to(writable, max(0, thread.size_of_fd_set(count)))
            bits = int.from_bytes(asked, "little")
            files = [fd for fd in range(bits.bit_length()) if bits & (1 << fd)]
            if hidden := sum(1 << fd for fd in files if self._is_never_writable(thread, fd)):
                thread.write(writable, (bits & ~hidden).to_bytes(len(asked), "little"))

    def _epoll_ctl(self, thread: Thread, _epoll: int, _operation: int, fd: int, event: int, *_: int) -> None:
        if event and self._is_never_writable(thread, fd):
            _hide_writing(thread, _EPOLL_EVENTS, event)


def _hide_writing(thread: Thread, layout: Struct, address: int) -> None:
    """Clear the bits for writing in the program's memory, while this call lasts."""
    (events,) = thread.unpack(layout, address)
    if events & _WRITING:
        thread.write(address, layout.pack(events & ~_WRITING))
        thread.afterwards(lambda _: thread.write(address, layout.pack(events)))
