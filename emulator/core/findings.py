"""What the board has to tell the host's author.

A violation: a data sheet rule was broken. A warning: the host did something legal but unwise.
A notice: the host relied on something that is assumed.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple, Self

from dlpemu.common.values import Report, show_time
from dlpemu.emulator.core.saved import Saved

MAX_FINDINGS = 1000
VIOLATION, WARNING, NOTICE = "violation", "warning", "notice"


class Rules(NamedTuple):
    """The names under which a chip reports its findings. docs/findings.md explains each."""

    violations: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()


@dataclass(slots=True)
class Finding:
    time: int  # when it first came
    kind: str
    chip: str
    rule: str
    message: str
    source: str
    count: int = 1

    def __str__(self) -> str:
        repeats = f" ({self.count} times)" if self.count > 1 else ""
        where = f"{show_time(self.time)}  {self.kind}  {self.chip} {self.rule}"
        return f"{where}: {self.message} [{self.source}]{repeats}"

    @property
    def key(self) -> tuple[str, ...]:
        """What its repeats have in common."""
        return self.chip, self.rule, self.message

    def as_json(self) -> Report:
        return {name: getattr(self, name) for name in self.__slots__}

    @classmethod
    def from_json(cls, entry: Mapping[str, Any]) -> Self:
        return cls(*(entry[name] for name in cls.__slots__))


@lru_cache(MAX_FINDINGS)  # some notices come with every frame, and their long keys would be hashed each time
def _key(chip: str, rule: str, message: str) -> str:
    return f"{chip} {rule} {message}"


class Findings(Saved):
    def __init__(self, now: Callable[[], int], announce: Callable[[Finding], None]) -> None:
        self._now, self._announce = now, announce
        self.entries: dict[str, Finding] = {}
        self._ever: dict[str, Finding] = {}  # which neither clearing nor a restored snapshot takes away
        self.muted = False  # while a chip, or an injected bus fault, and not the host is the cause
        self.waived: tuple[str, ...] = ()  # rules that do not apply just now
        self.excused: tuple[str, ...] = ()  # and those that do not while the host is off or hung
        self.listeners: list[Callable[[Finding], None]] = []

    def record(self, kind: str, chip: str, rule: str, message: str, source: str) -> None:
        """Add a finding, or count its repeat. Past the limit, one entry for each rule counts the rest."""
        if self.muted or rule in self.waived or rule in self.excused:
            return
        key = _key(chip, rule, message)
        entry = self.entries.get(key)
        if not entry and len(self.entries) >= MAX_FINDINGS:
            key, message = f"{chip} {rule}", f"more of these, past the limit of {MAX_FINDINGS} findings"
            entry = self.entries.get(key)
        if entry:
            entry.count += 1
            if kind == NOTICE:
                return
        else:
            entry = self.entries[key] = Finding(self._now(), kind, chip, rule, message, source)
            self._ever.setdefault(key if len(self._ever) < MAX_FINDINGS else f"{chip} {rule}", entry)
        self._announce(entry)
        for listener in self.listeners:
            listener(entry)

    @contextmanager
    def muting(self, mute: bool = True) -> Iterator[None]:
        before, self.muted = self.muted, self.muted or mute
        try:
            yield
        finally:
            self.muted = before

    def report(self) -> list[Report]:
        return [entry.as_json() for entry in self.entries.values()]

    def ever(self) -> list[Finding]:
        """Return all that a run is judged on, which includes those that were cleared."""
        return [replace(entry) for entry in (self._ever | self.entries).values()]

    def save(self) -> Report:
        return {"entries": {key: entry.as_json() for key, entry in self.entries.items()}}

    def load(self, state: Report) -> None:
        self.entries = {key: Finding.from_json(entry) for key, entry in state["entries"].items()}


def describe_finding(entry: Mapping[str, Any]) -> str:
    """Put into words a finding that came as JSON."""
    return str(Finding.from_json(entry))
