"""Repeated polls as one line with a count."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from dlpemu.common.values import show_time
from dlpemu.emulator.core.events import Event, I2cTransfer, Transaction
from dlpemu.emulator.core.frames import FrameJoiner
from dlpemu.host.traces.narrator import Narrator, as_line

_MOST_FORMS = 1024


@dataclass
class Line:
    """An event in words. `count` like it came in a row, and the last of them at `until`."""

    event: Event
    subject: str
    text: str
    until: int
    count: int = 1

    def __str__(self) -> str:
        repeats = f"  [{self.count} times, until {show_time(self.until)}]" if self.count > 1 else ""
        return as_line(self.event, (self.subject, self.text + repeats))


class Folder:
    """Folds events as they come. `wanted` picks subjects: what it leaves out does not end a run of polls."""

    def __init__(self, description: Mapping[str, Any], wanted: Callable[[str], bool] = lambda subject: True) -> None:
        self._narrator, self._wanted = Narrator(description), wanted
        self._line: Line | None = None
        self._meaning: object = None
        self._forms: set[object] = set()  # the bytes in which this poll has come, which need no decoding again
        self._joiner = FrameJoiner()

    def add(self, event: Event) -> Line | None:
        """Return a new line, or the last one with its count raised. None if there is nothing to show."""
        if not isinstance(event, Transaction):
            told = self._narrator.tell(event)
            return self._begin(Line(event, *told, event.time), None) if told and self._wanted(told[0]) else None
        if not (whole := self._joiner.join(event)):
            return None
        if (form := _form(whole)) not in self._forms:
            decoded = self._narrator.decode(whole)
            if not (decoded and self._wanted(whole.port)):
                return None
            targets = [message.address for message in whole.messages] if isinstance(whole, I2cTransfer) else []
            meaning = (whole.port, targets, whole.by, whole.fault, decoded.gist)
            if meaning != self._meaning:
                words = self._narrator.in_context(whole, decoded.words())
                return self._begin(Line(whole, whole.port, words, whole.time), meaning)
            assert self._line
            if not self._forms:
                self._line.text = self._narrator.in_context(whole, decoded.words_when_repeated())
            if len(self._forms) < _MOST_FORMS:
                self._forms.add(form)
        assert self._line
        self._line.count += 1
        self._line.until = whole.time
        return self._line

    def _begin(self, line: Line, meaning: object) -> Line:
        self._line, self._meaning = line, meaning
        self._forms.clear()
        return line


def _form(event: Transaction) -> object:
    """Return all of a transaction but its time."""
    on_i2c = (event.messages, event.nak) if isinstance(event, I2cTransfer) else None
    return event.port, event.sent, event.received, event.fault, event.by, on_i2c


def fold(
    description: Mapping[str, Any], events: Iterable[Event], wanted: Callable[[str], bool] = lambda subject: True
) -> Iterator[Line]:
    """Yield events as lines. A transaction that repeats the one before it only raises that one's count."""
    folder, last = Folder(description, wanted), None
    try:
        for event in events:
            line = folder.add(event)
            if line and line is not last:
                if last:
                    yield last
                last = line
    except Exception:  # what came before a damaged event is still worth seeing
        if last:
            yield last
        raise
    if last:
        yield last
