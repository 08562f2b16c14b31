"""Every difference between a capture and a board, grouped by what differs."""

from typing import Any, NamedTuple

from dlpemu.common.values import show_time
from dlpemu.host.traces.captures.dialects.base import Answer, Dialect, Mismatch
from dlpemu.host.traces.replay import show_byte

MOST_LISTED = 10_000  # the rest are only counted
_MOST_KEYS = 4


class Difference(NamedTuple):
    number: int  # of the transaction, from 1
    line: int
    time: int  # the board's
    capture_time: int | None
    dialect: Dialect
    sent: bytes
    recorded: Answer
    actual: Answer
    mismatch: Mismatch
    violations: tuple[str, ...]  # that the board has found since the last difference


class Differences:
    def __init__(self, port: str) -> None:
        self._port, self._listed = port, 0
        self._groups: dict[tuple[str, str], dict[str, Any]] = {}
        self.transactions, self._last = 0, 0  # that differ

    def add(self, difference: Difference, count: int = 1) -> None:
        mismatch, chip = difference.mismatch, difference.dialect.chip.name
        if difference.number != self._last:
            self.transactions, self._last = self.transactions + count, difference.number
        group = self._groups.get((chip, mismatch.subject))
        if group is None:
            group = {"chip": chip, "subject": mismatch.subject, "count": 0, "advice": mismatch.advice, "overlay": []}
            group |= {"violations": list(difference.violations), "first": self._in_full(difference), "each": []}
            self._groups[chip, mismatch.subject] = group
        group["count"] += count
        keys = mismatch.overlay if mismatch.advice == group["advice"] else ()
        named = [key.partition(" = ")[0] for key in group["overlay"]]
        group["overlay"] += [key for key in keys if key.partition(" = ")[0] not in named][: _MOST_KEYS - len(named)]
        if self._listed < MOST_LISTED:
            self._listed += 1
            group["each"].append(self._in_brief(difference))

    def report(self) -> list[dict[str, Any]]:
        return sorted(self._groups.values(), key=lambda group: group["first"]["number"])

    def _in_brief(self, difference: Difference) -> dict[str, Any]:
        number, line, time, capture_time, _, _, recorded, actual, mismatch, _ = difference
        was, now = (show_byte(answer.data, mismatch.byte, bool(answer.nak)) for answer in (recorded, actual))
        if recorded.nak != actual.nak:
            what = f"{recorded.nak} was refused" if recorded.nak else f"{actual.nak} was acknowledged"
            what += (
                f", and the board refuses {actual.nak if recorded.nak else 'it'}"
                if actual.nak
                else ", and the board acknowledges it"
            )
        else:
            what = f"byte {mismatch.byte} was {was}, and the board gives {now}"
        when = "" if capture_time is None else f" at {show_time(capture_time)}"
        place = {"number": number, "line": line or None, "time": time, "capture_time": capture_time}
        decoded = _decode(difference, recorded)
        return place | {"byte": mismatch.byte, "text": f"{self._port}{when}: {what}", "transaction": decoded}

    def _in_full(self, difference: Difference) -> dict[str, Any]:
        answers = {"sent": difference.sent, "recorded": difference.recorded.data, "actual": difference.actual.data}
        return (
            self._in_brief(difference) | answers | {"port": self._port, "board": _decode(difference, difference.actual)}
        )


def _decode(difference: Difference, answer: Answer) -> str:
    if answer.nak:
        return f"{answer.nak} not acknowledged"
    return difference.dialect.decode(difference.sent, answer.data) if difference.sent or answer.data else "acknowledged"
