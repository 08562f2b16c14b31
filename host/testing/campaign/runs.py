"""One run of a campaign. It is given and returns plain data, so that it can be made in another process or machine."""

import hashlib
import json
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.event_json import to_json
from dlpemu.emulator.core.events import Event, SignalChange, Transaction
from dlpemu.host.runs.runner import Hooks, run
from dlpemu.host.runs.spec import RunSpec
from dlpemu.host.runs.verdict import Verdict
from dlpemu.host.testing.campaign.executors import program_options
from dlpemu.host.testing.campaign.fingerprint import Fingerprint
from dlpemu.host.testing.campaign.moments import MomentFinder, Moments

_OUTPUT_KEPT = 2000  # bytes, from the end
_MOST_MILESTONES = 10_000


class Observer(Protocol):
    def observe(self, event: Event) -> None: ...


T = TypeVar("T", bound=Observer)


@dataclass(frozen=True)
class Observed(Generic[T]):
    verdict: Verdict
    output: str  # the end of it
    observer: T


@dataclass(frozen=True)
class CleanRun:
    verdict: Verdict
    output: str
    moments: Moments
    fingerprint: Fingerprint
    milestones: list[tuple[int, str]]  # a time, and a digest of all up to it, by which to tell whether it repeats


def observed_run(spec: RunSpec, make_observer: Callable[[Circuit], T]) -> Observed[T]:
    """Make a run with no terminal, while an observer sees each event."""
    observers: list[T] = []

    class Observing(Hooks):
        def on_board(self, board: Circuit | str) -> None:
            assert isinstance(board, Circuit)
            observers.append(make_observer(board))
            board.taps.append(observers[0].observe)

    with tempfile.TemporaryFile() as output:
        verdict = run(spec, Observing(stdout=output, stderr=output, **program_options(spec)))
        output.seek(max(0, output.seek(0, 2) - _OUTPUT_KEPT))
        return Observed(verdict, output.read().decode(errors="replace"), observers[0])


def clean_run(spec: RunSpec, window_step: int, most: int) -> CleanRun:
    """Make a run with no fault. The step with the index `window_step` is a pause that spans the sweep's window."""
    seen = observed_run(spec, _CleanObserver)
    verdict, observer = seen.verdict, seen.observer
    window = next((step for step in verdict.steps if step.index == window_step), None)
    moments = observer.finder.moments(window.began, window.ended, most) if window else Moments(0, [], {})
    last = verdict.start + verdict.lasted, observer.digest.hexdigest()
    return CleanRun(verdict, seen.output, moments, observer.fingerprint, [*observer.milestones, last])


class _CleanObserver:
    def __init__(self, circuit: Circuit) -> None:
        self.finder = MomentFinder(circuit)
        self.fingerprint = Fingerprint(circuit)
        self.digest = hashlib.sha256()
        self.milestones: list[tuple[int, str]] = []

    def observe(self, event: Event) -> None:
        self.finder.observe(event)
        self.fingerprint.observe(event)
        if not (isinstance(event, SignalChange) or (isinstance(event, Transaction) and event.by)):
            self.digest.update(json.dumps(to_json(event)).encode())
            if len(self.milestones) < _MOST_MILESTONES:
                self.milestones.append((event.time, self.digest.hexdigest()[:12]))
