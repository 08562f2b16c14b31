"""What a trace's log begins with: the run's verdict, and what led up to its failure."""

from collections import deque
from collections.abc import Iterator
from itertools import takewhile

from dlpemu.common.values import printable, show_time
from dlpemu.emulator.core.run_events import RunEnded, RunStarted
from dlpemu.host.traces.folding import fold
from dlpemu.host.traces.narrator import is_notable
from dlpemu.host.traces.reader import Trace

_LEAD_UP = 15  # lines


def opening(trace: Trace) -> Iterator[str]:
    """Yield nothing for a trace that is no run's, such as a served board's."""
    verdict = trace.last_event()
    if not isinstance(verdict, RunEnded):
        if isinstance(start := next(iter(trace), None), RunStarted):
            yield printable(f"NO VERDICT  {start.name}: the run broke off, or is still under way")
        return
    yield printable(f"{verdict.value}  {verdict.name}")
    for check in verdict.failures:
        yield printable(f"  failed   {check.name}: {check.message}")
    yield f"Times are the board's. The scenario's `at` and --until count from {show_time(verdict.started)}."
    if (failed_at := verdict.failed_at) is not None:
        before = takewhile(lambda event: event.time <= failed_at, filter(is_notable, trace))
        yield f"\nUp to the failure at {show_time(failed_at)}:"
        yield from map(str, deque(fold(trace.description, before), maxlen=_LEAD_UP))
        yield "\nThe whole run:"
