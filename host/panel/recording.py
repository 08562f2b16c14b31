"""A run's events, kept in a temporary database so that a page can be shown any moment of it.

Events are numbered as they come. A moment is such a number, since a restored snapshot turns time back.
"""

import json
import sqlite3
import threading
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from math import isfinite
from typing import Any

from dlpemu.common.values import Report, show_time
from dlpemu.emulator.core.event_json import to_json
from dlpemu.emulator.core.events import (
    BenchRefusal,
    ChannelTraffic,
    ClearFault,
    Event,
    Found,
    InjectFault,
    Restore,
    SignalChange,
    Slope,
    Transaction,
)
from dlpemu.emulator.core.findings import MAX_FINDINGS, Finding
from dlpemu.emulator.core.run_events import HostEnded, HostOutput, RunEnded, RunStarted, StepBegan, StepFailed
from dlpemu.host.traces.folding import Folder, Line
from dlpemu.host.traces.narrator import is_notable
from dlpemu.host.traces.reader import levels_in, ramps_in

LIMITS = {"log": 2_000_000, "signals": 5_000_000, "traffic": 1_000_000}  # rows
_WHAT = {
    "log": "lines of the log",
    "signals": "changes of signals",
    "traffic": "transactions between chips and repeated frames",
}
_ROLLING = 100_000  # events that a recording with no end keeps
_BATCH = 5000
MOST_MARKS = 1000
LOG_FIELDS = ("subject", "text", "tone", "count", "until")  # the list in a row of the log
_MARKED: dict[type[Event], str] = {
    InjectFault: "fault",
    ClearFault: "mended",
    StepBegan: "step",
    StepFailed: "failure",
    HostEnded: "step",
}
_TONES: dict[type[Event], str] = {BenchRefusal: "failure", StepFailed: "failure", HostOutput: "output"}
_SCHEMA = """
    PRAGMA journal_mode = OFF;
    CREATE TABLE log (id INTEGER PRIMARY KEY, time, signal, data);
    CREATE TABLE signals (id INTEGER PRIMARY KEY, time, signal, data);
    CREATE TABLE traffic (id INTEGER PRIMARY KEY, time, signal, data);
    CREATE INDEX by_signal ON signals (signal, id);
"""
Row = tuple[int, int, int | None, str]  # the event's number, its time, a signal's number, and JSON


class Recording:
    """One thread adds to it while others read. A reader holds `lock`, and calls flush() first."""

    def __init__(self, description: Mapping[str, Any], title: str = "", rolling: bool = False) -> None:
        """Start empty. Past its limits it leaves out the newest events or, if it is `rolling`, the oldest."""
        self.description, self.title, self._rolling = description, title, rolling
        self.lock = threading.RLock()
        self.last = self.start = self.time = 0  # the latest event's number; the first and the latest time
        self.signals: dict[str, int] = {}  # their numbers
        self.levels: dict[str, Any] = {}
        self.stretches: list[list[int]] = [[0, 0, 0]]  # between restores: the first event's number, start and end
        self.findings: dict[tuple[str, ...], Report] = {}
        self.marks: list[Report] = []  # for the timeline's axis: what was done to the board, and when
        self.started: int | None = None  # the run, from which a scenario's times count
        self.verdict: Report | None = None
        self._failed_step: Report | None = None  # the time and the moment of the first
        self.cut: dict[str, int] = {}  # the time from which a table has nothing
        self.notes: list[str] = []  # what was left out, and why
        self.ending: Report | None = None  # once it is over: what is known of the board beyond its signals
        self._folder = Folder(description)
        self._line: tuple[int, Line] | None = None  # the latest, whose count may still rise
        self._counts = dict.fromkeys(LIMITS, 0)
        self._pending: dict[str, list[Row]] = {table: [] for table in LIMITS}
        self._database = sqlite3.connect("", check_same_thread=False, isolation_level=None)  # in a nameless file
        self._database.executescript(_SCHEMA)

    def begin(self, time: int, levels: Mapping[str, Any], ramps: Mapping[str, Slope] | None = None) -> None:
        with self.lock:
            self.start = self.stretches[0][1] = time
            self.set_levels(time, levels, ramps or {})

    def set_levels(self, time: int, levels: Mapping[str, Any], ramps: Mapping[str, Slope]) -> None:
        """Record values that no event told of. They go on the timeline, and not in the log."""
        with self.lock:
            self._reach(time)
            for name, value in levels.items():
                self.last += 1
                self._change(time, name, value, ramps.get(name), is_event=False)

    def add(self, event: Event) -> None:
        with self.lock:
            time = event.time
            if isinstance(event, Restore):
                self.stretches[-1][2] = max(self.time, event.since)
                self.stretches.append([self.last + 1, time, time])
            self._reach(time)
            self.last += 1
            if is_notable(event):
                self._log(event)
            match event:
                case SignalChange():
                    self._change(time, event.name, event.value, event.ramp)
                case RunStarted():
                    self.started = time
                case StepFailed():
                    self._failed_step = self._failed_step or {"time": time, "moment": self.last}
                case RunEnded():
                    self.verdict = self._describe_verdict(event)
                case Found():
                    self._count(event)
                case Transaction() | ChannelTraffic() if not is_notable(event) and "traffic" not in self.cut:
                    # It is decoded only if it is looked at.
                    self._keep("traffic", (self.last, time, None, json.dumps(to_json(event))))
                case Restore() if event.snapshot:
                    known = levels_in(event.snapshot)
                    levels = {name: known[name] for name in self.levels if name in known}
                    self.set_levels(time, levels, ramps_in(event.snapshot))

    def end(self, state: Report | None = None) -> None:
        """Mark the recording as over. `state` is the board's, if there was one to ask."""
        with self.lock:
            if state:
                self._reach(max(self.time, state["time"]))
            self.ending = state or {}

    def close(self) -> None:
        with self.lock:
            self._database.close()

    def flush(self) -> None:
        if self._line:
            self._pending["log"].append(_log_row(*self._line))
        try:
            self._database.execute("BEGIN")
            for table, rows in self._pending.items():
                self._database.executemany(f"INSERT OR REPLACE INTO {table} VALUES (?, ?, ?, ?)", rows)
            if self._rolling and self.last > _ROLLING:
                self._forget(self.last - _ROLLING + 1)
            self._database.execute("COMMIT")
        except sqlite3.Error as error:  # a full disk must not stop the run
            if len(self.cut) < len(LIMITS):
                self.notes.append(f"Events from about {show_time(self.time)} on are left out: {error}.")
                self.cut = dict.fromkeys(LIMITS, self.time) | self.cut
        for rows in self._pending.values():
            rows.clear()

    def rows(
        self, table: str, first: int, last: int, count: int, signal: int | None = None, words: Sequence[str] = ()
    ) -> list[Row]:
        """Return the first `count` of the rows numbered `first` to `last`, or with a negative count the last."""
        which = ("" if signal is None else f"AND signal = {signal}") + " AND instr(lower(data), lower(?))" * len(words)
        order = "DESC" if count < 0 else "ASC"
        query = f"SELECT * FROM {table} WHERE id BETWEEN ? AND ? {which} ORDER BY id {order} LIMIT ?"
        as_stored = [json.dumps(word)[1:-1] for word in words]
        return sorted(self._database.execute(query, (first, last, *as_stored, abs(count))))

    def stretch(self, moment: int) -> tuple[int, int, int, int]:
        """Return the first and last event, and the start and end, of this moment's stretch between restores."""
        at = bisect_right(self.stretches, moment, key=lambda stretch: stretch[0]) - 1
        first, start, end = self.stretches[at]
        return first, self.stretches[at + 1][0] - 1 if at + 1 < len(self.stretches) else self.last, start, end

    def moment_at(self, time: int, near: int) -> int:
        """Find the last event up to this time, in the same stretch as the moment `near`."""
        first, last, _, end = self.stretch(near)

        def time_of(moment: int) -> int:
            return min((row[1] for table in LIMITS for row in self.rows(table, moment, last, 1)), default=end)

        return max(first, first + bisect_right(range(first, last + 1), time, key=time_of) - 1)

    def placed(self, finding: Report) -> Report:
        """Add to one of the board's findings its moment, if that was recorded. Many events may share its time."""
        recorded = self.findings.get(tuple(finding[key] for key in ("kind", "chip", "rule", "message")))
        return finding | {"moment": recorded["moment"]} if recorded and recorded["time"] == finding["time"] else finding

    def _describe_verdict(self, ended: RunEnded) -> Report:
        """Add the place to look at: the failed step or the finding of that time, which many events may share."""
        known = [
            each for each in (self._failed_step, *self.findings.values()) if each and each["time"] == ended.failed_at
        ]
        place = {"time": ended.failed_at, "moment": known[0]["moment"]} if known else {"time": ended.failed_at}
        failures = [f"{each.name}: {each.message}" for each in ended.failures]
        return {"name": ended.name, "failures": failures, "place": None if ended.failed_at is None else place}

    def _reach(self, time: int) -> None:
        if not 0 <= time < 1 << 62:
            raise ValueError(time)
        self.time = self.stretches[-1][2] = time

    def _log(self, event: Event) -> None:
        if "log" in self.cut or not (line := self._folder.add(event)) or line.count > 1:
            return
        if (kind := _MARKED.get(type(event))) and (
            len(self.marks) < MOST_MARKS or (kind == "failure" and not self._failed_step)
        ):
            self.marks.append({"kind": kind, "time": event.time, "moment": self.last, "text": line.text})
        earlier, self._line = self._line, (self.last, line)
        if earlier:
            self._keep("log", _log_row(*earlier))

    def _change(self, time: int, name: str, value: Any, ramp: Slope | None, is_event: bool = True) -> None:
        if isinstance(value, float) and not isfinite(value):  # JSON has no word for it
            value = str(value)
        self.levels[name] = value
        signal = self.signals.setdefault(name, len(self.signals))
        slope = {"to": float(ramp.to), "until": int(ramp.until)} if ramp and isfinite(ramp.to) else None
        if "signals" not in self.cut:
            self._keep("signals", (self.last, time, signal, json.dumps([value, is_event, slope])))

    def _count(self, event: Found) -> None:
        key, message = (event.kind, event.chip, event.rule), event.message
        if (*key, message) not in self.findings and len(self.findings) >= MAX_FINDINGS:
            message = f"more of these, past the limit of {MAX_FINDINGS} findings"
        if (*key, message) not in self.findings:
            first = Finding(event.time, *key, message, event.source, count=0)
            self.findings[*key, message] = first.as_json() | {"moment": self.last}
        self.findings[*key, message]["count"] += 1

    def _keep(self, table: str, row: Row) -> None:
        self._pending[table].append(row)
        self._counts[table] += 1
        if self._counts[table] >= LIMITS[table] and not self._rolling:
            self.cut[table] = self.time
            self.notes.append(
                f"The panel keeps {LIMITS[table]:,} {_WHAT[table]}, so those after {show_time(self.time)} are left out."
            )
        if len(self._pending[table]) >= _BATCH:
            self.flush()

    def _forget(self, before: int) -> None:
        self.notes = [f"The panel keeps the last {_ROLLING:,} events. A trace has them all."]
        self._database.execute("DELETE FROM traffic WHERE id < ?", (before,))
        self._database.execute("DELETE FROM log WHERE id < ?", (before,))
        for signal in self.signals.values():  # each keeps the value that was in force
            for number, *_ in self.rows("signals", 0, before, -1, signal):
                self._database.execute("DELETE FROM signals WHERE signal = ? AND id < ?", (signal, number))


def _log_row(number: int, line: Line) -> Row:
    event = line.event
    tone = event.kind if isinstance(event, Found) else _TONES.get(type(event), event.TYPE)
    return number, event.time, None, json.dumps([line.subject, line.text, tone, line.count, line.until])
