"""Noticing a host that waits in wall time for a board whose clock stands still."""

import sys
from time import monotonic

from dlpemu.emulator.core.events import Event, Transaction

_POLLS = 10
_SLEPT = 0.0004  # seconds between two transactions; no round trip takes so long
_HINT = "the program keeps polling, but its sleeps do not move --clock manual; with --clock program they do"


class ManualClockHint:
    def __init__(self) -> None:
        self._last: object = None
        self._board_time, self._wall_time, self._polls = 0, 0.0, 0

    def observe(self, event: Event) -> None:
        """A poll starts as the transaction before it did, with no board time but some wall time between the two."""
        if not isinstance(event, Transaction) or event.by or self._polls >= _POLLS:
            return
        looks_like = event.port, len(event.sent), event.sent[:1]
        if looks_like != self._last or event.start != self._board_time:
            self._polls = 0
        elif monotonic() - self._wall_time > _SLEPT:
            self._polls += 1
            if self._polls == _POLLS:
                print(f"dlpemu: {_HINT}", file=sys.stderr, flush=True)
        self._last, self._board_time, self._wall_time = looks_like, event.time, monotonic()
