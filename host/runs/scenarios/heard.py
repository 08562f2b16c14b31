"""The condition `heard`: the host wrote this on a serial line, or sent this message on CAN."""

from collections.abc import Sequence

from dlpemu.common.values import SECOND
from dlpemu.host.runs.scenarios.listener import Awaited, Entry, Listener, Match


class HeardOnChannel(Awaited):
    """An entry's bits stand for its bytes. A match uses up all that came before its end, which keeps steps in order."""

    VERB = "heard"
    IN_FLIGHT = SECOND

    def __init__(self, listener: Listener, words: Sequence[str]) -> None:
        from dlpemu.emulator.core.channels.words import parse_heard

        channel = listener.circuit.channel(words[0])
        super().__init__(listener, channel.name)
        self._pattern = parse_heard(channel, words[1:])
        self._recalled = parse_heard(channel, words[1:])  # so that old text cannot begin a match
        self._first_unused = 0  # the number of a byte or frame
        listener.listen_to(channel)

    def _recall(self, entry: Entry) -> None:
        self._recalled.offer(entry.content)
        if self._recalled.concerns(entry.content):
            self._last = entry

    def _matches(self, entries: list[Entry]) -> list[Match]:
        (entry,) = entries
        first = entry.content.number
        if entry.used and self not in self._listener.forbidden:
            self._first_unused = first + entry.used.bit_length()
        found = [each for each in self._pattern.offer(entry.content) if each.start >= self._first_unused]
        if self._pattern.concerns(entry.content):
            self._last = entry
        return [[(entry, ((1 << (each.stop - first)) - 1) & ~entry.used)] for each in found]

    def _describe_last(self) -> str:
        return self._pattern.nearest() or self._recalled.nearest()
