"""The part of a recording that a page holds: what lies around one moment, and then what is new."""

import json
from typing import Any

from dlpemu.common.values import Report
from dlpemu.emulator.core.event_json import from_json
from dlpemu.emulator.core.events import SignalChange, Slope
from dlpemu.emulator.core.signals import ANALOG, NUMBER, OUTPUT, PIN, STATE
from dlpemu.host.panel.recording import LOG_FIELDS, Recording, Row
from dlpemu.host.traces.narrator import Narrator, is_notable

LINES, DETAILS, POINTS = 2000, 500, 1000  # on each side of the moment; POINTS is for each signal
_MOST_WORDS = 16
_MOST_NEW = 2000  # events; past this a new excerpt is less work


class Excerpts:
    def __init__(self, recording: Recording) -> None:
        self._recording, self._narrator = recording, Narrator(recording.description)
        self._moment: int | None = None  # None follows the end
        self._words: list[str] = []  # that each line of the log must have
        self._sent: int | None = None  # the last event that the page knows of

    def go_to(self, moment: int | None = None, time: int | None = None) -> None:
        """Move the excerpt to a moment or a time or, with neither, to the end."""
        recording = self._recording
        with recording.lock:
            recording.flush()
            if moment is None and time is not None:
                moment = recording.moment_at(int(time), recording.last if self._moment is None else self._moment)
            self._moment = None if moment is None else min(max(0, int(moment)), recording.last)
            self._sent = None

    def search(self, text: str) -> None:
        """Give only the log's lines that have all of these words, from anywhere in the recording."""
        self._words = text.split()[:_MOST_WORDS]
        self._sent = None

    def news(self) -> Report | None:
        recording = self._recording
        with recording.lock:
            sent, last = self._sent, recording.last
            if sent == last:
                return None
            recording.flush()
            self._sent, names = last, list(recording.signals)
            if sent is None or last - sent > _MOST_NEW or sent < recording.stretches[-1][0]:
                rows = self._around(last if self._moment is None else self._moment, names)
            else:
                rows = self._since(sent, names)
        # Decoding is the slow part, and a run waits for the lock.
        return rows | {"lines": _lines(rows["lines"]), "details": self._details(rows["details"], names)}

    def _since(self, sent: int, names: list[str]) -> Report:
        recording = self._recording
        lines, changes, traffic = (
            self._rows(table, sent + 1, recording.last, _MOST_NEW) for table in ("log", "signals", "traffic")
        )
        points: dict[str, list[Any]] = {}
        for row in changes:
            points.setdefault(names[row[2] or 0], []).append(_point(row))
        again = self._rows("log", 0, sent, -1)  # its count may have risen
        return {"lines": again + lines, "details": changes + traffic, "points": points}

    def _around(self, moment: int, names: list[str]) -> Report:
        recording = self._recording
        first, last, start, end = recording.stretch(moment)
        lines, lines_reach = self._near(("log",), moment, LINES)
        details, details_reach = self._near(("signals", "traffic"), moment, DETAILS)
        points = {}
        for signal, name in enumerate(names):
            before = recording.rows("signals", first, moment, -POINTS - 1, signal)
            after = recording.rows("signals", moment + 1, last, POINTS + 1, signal)
            found = [_point(row) for row in before + after]
            if len(before) > POINTS:  # None stands for what is left out
                found[0] = [start, None]
            if len(after) > POINTS:
                found[-1][1:] = [None]
            elif "signals" in recording.cut and last == recording.last:
                found.append([recording.cut["signals"], None])
            points[name] = found
        excerpt = {"lines": lines, "details": details, "points": points}
        reach = {"lines": lines_reach, "details": details_reach}
        stretch = {
            "start": start,
            "end": end,
            "restored": len(recording.stretches) > 1,
            "is_last": last == recording.last,
        }
        return excerpt | {"whole": {"moment": self._moment, "reach": reach, **stretch}}

    def _near(self, tables: tuple[str, ...], moment: int, count: int) -> tuple[list[Row], list[Report | None]]:
        """Return the rows on each side of a moment, and on each side the first event that is left out, if any is."""
        recording = self._recording
        before = sorted(row for table in tables for row in self._rows(table, 0, moment, -count - 1))
        after = sorted(row for table in tables for row in self._rows(table, moment + 1, recording.last, count + 1))
        beyond = before[-count - 1 : -count], after[count : count + 1]
        reach = [{"id": rows[0][0], "time": rows[0][1]} if rows else None for rows in beyond]
        return before[-count:] + after[:count], reach

    def _rows(self, table: str, first: int, last: int, count: int) -> list[Row]:
        return self._recording.rows(table, first, last, count, words=self._words if table == "log" else ())

    def _details(self, rows: list[Row], names: list[str]) -> list[Report]:
        """Decode the lines that the log shows only when it is asked to."""
        lines = []
        for number, time, signal, data in sorted(rows):
            try:
                if signal is None:
                    event = from_json(json.loads(data))
                else:
                    value, is_event, ramp = json.loads(data)
                    event = SignalChange(time, names[signal], value, ramp and Slope(**ramp)) if is_event else None
                if not event or is_notable(event):  # the log has those that are notable already
                    continue
                told = self._narrator.tell(event)
            except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
                told = "trace", "this event is damaged"
            if told:
                lines.append(
                    {
                        "id": number,
                        "time": time,
                        "subject": told[0],
                        "text": told[1],
                        "tone": event.TYPE if event else "",
                    }
                )
        return lines


def chips_in(recording: Recording) -> Report:
    """Describe the chips as the `status` call does, as far as their signals tell."""
    units = recording.description["units"]
    chips: Report = {
        name: {"part": chip["part"], "state": "", "signals": []}
        for name, chip in recording.description["chips"].items()
    }
    for name, value in recording.levels.items():
        chip, _, own_name = name.partition(".")
        if chip not in chips:
            continue
        if own_name == "state":
            chips[chip]["state"] = value
        else:
            kind = _kind(value, units.get(name))
            chips[chip]["signals"].append(
                {"name": name, "value": value, "kind": kind, "unit": units.get(name, ""), "role": OUTPUT}
            )
    return chips


def _kind(value: object, unit: str | None) -> str:
    if isinstance(value, str):
        return STATE
    if unit is None:
        return PIN
    return ANALOG if unit or isinstance(value, float) else NUMBER


def _lines(rows: list[Row]) -> list[Report]:
    return [
        {"id": number, "time": time, **dict(zip(LOG_FIELDS, json.loads(data), strict=True))}
        for number, time, _, data in rows
    ]


def _point(row: Row) -> list[Any]:
    value, _, ramp = json.loads(row[3])
    return [row[1], value, ramp] if ramp else [row[1], value]
