"""Playing the host's side of a capture on a board, and comparing every answer."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from dlpemu.common.errors import DlpemuError
from dlpemu.common.values import show_bytes
from dlpemu.emulator.core.bus import Bus
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.findings import VIOLATION, Finding
from dlpemu.emulator.core.i2c import I2cBus
from dlpemu.host.traces.captures.capture import Capture
from dlpemu.host.traces.captures.dialects.base import Answer, Dialect, Mismatch, dialect_for
from dlpemu.host.traces.captures.differences import Difference, Differences
from dlpemu.host.traces.captures.events import refusal
from dlpemu.host.traces.captures.suspicions import suspicion
from dlpemu.host.traces.captures.timing import Stopwatch
from dlpemu.host.traces.captures.transactions import ADDRESS, DATA, Frame, Transaction, Transfer

_MOST_VIOLATIONS = 3  # beside one difference


@dataclass
class _Target:
    dialect: Dialect
    stopwatch: Stopwatch
    request: bytes = b""  # the last bytes that it was sent; an I2C read may come in a transaction of its own
    asked_by: Transaction | None = None


def replay_capture(capture: Capture, circuit: Circuit, bus: Bus, gap: int) -> dict[str, Any]:
    """Play a capture on a board, and report the differences. Transactions with no time come `gap` apart."""
    if not capture.has_replies:
        raise DlpemuError(f"{capture.name}: there is no MISO to compare; {capture.how_to_add_miso}")
    report = _Player(capture, circuit, bus, gap).play()
    if capture.doubt and not report["identical"]:
        raise DlpemuError(f"{capture.name}: the board answers otherwise, but the framing is in doubt: {capture.doubt}")
    return report


class _Player:
    def __init__(self, capture: Capture, circuit: Circuit, bus: Bus, gap: int) -> None:
        self._capture, self._circuit, self._clock, self._bus, self._gap = capture, circuit, circuit.clock, bus, gap
        self._master = bus.master()
        self._usual_byte_time = self._master.byte_time
        self._ahead = circuit.clock.now - (capture.start or 0)  # board time less the capture's
        self._differences = Differences(bus.name)
        self._not_compared: Counter[str] = Counter()
        self._undriven = 0  # frames that differ only where the chip says nothing
        self._answered = False  # whether any byte or acknowledge has been compared
        self._violations: list[str] = []
        if isinstance(bus, I2cBus):
            self._targets = {target.address: self._target(chip) for chip, target in bus.targets.items()}
        else:
            self._targets = {0: self._target(bus.name.partition(".")[0])}

    def _target(self, name: str) -> _Target:
        dialect = dialect_for(self._circuit.chip(name), self._bus.kind)
        return _Target(dialect, Stopwatch(dialect, self._clock, self._capture.start, self._differences))

    def play(self) -> dict[str, Any]:
        capture = self._capture
        self._circuit.findings.listeners.append(self._on_finding)
        for number, each in enumerate(capture, 1):
            address = 0 if isinstance(each, Frame) else each.messages[0].address
            self._clock.run_to(self._clock.now + self._gap if each.start is None else each.start + self._ahead)
            if target := self._targets.get(address):
                if capture.pause_is_inferred and isinstance(each, Frame) and 1 < number < capture.count:
                    self._check_whole(each, target.dialect)
                self._judge(number, each, target)
            elif not _recorded(each).nak.startswith(ADDRESS):
                self._not_compared[f"transactions with 0x{address:02X}, where the board has no chip"] += 1
            elif not self._targets.keys() & capture.addresses:  # a scan of the bus is no test of a chip
                self._not_compared["addresses that nothing acknowledged"] += 1
        self._circuit.findings.listeners.remove(self._on_finding)
        compared = capture.count - self._not_compared.total()
        if not self._answered:
            raise self._nothing_compared(compared)
        timing = [each for target in self._targets.values() for each in target.stopwatch.report()]
        groups = self._differences.report()
        caveat = self._withhold_overlays(groups, timing)
        report = {
            "transactions": capture.count,
            "identical": not groups,
            "difference": groups[0]["first"] if groups else None,
        }
        report |= {"compared": compared, "differing": self._differences.transactions, "differences": groups}
        return report | {"timing": timing, "caveat": caveat, "notes": self._notes(), "capture": capture.account()}

    def _suspicion(self) -> str:
        if isinstance(self._bus, I2cBus):
            return ""
        return suspicion(self._capture, self._targets[0].dialect, self._circuit)

    def _nothing_compared(self, unanswered: int) -> DlpemuError:
        kinds = sorted(self._not_compared, reverse=True)[:3] + ["frames that ask for no answer"] * bool(unanswered)
        if isinstance(self._bus, I2cBus):
            remedy = "check --board and --port, and the addresses with --address-bits"
        else:
            remedy = self._suspicion() or "capture a read too"
        cause = f"nothing can be compared, as it has only {'; '.join(kinds)}"
        return DlpemuError(f"{self._capture.name}: {cause}; {remedy}")

    def _withhold_overlays(self, groups: list[dict[str, Any]], timing: list[dict[str, Any]]) -> str:
        """Offer no overlay for what may be the capture's fault or our reading's. Return why, if any is so."""
        capture = self._capture
        suspected, caveat = self._suspicion() if groups else "", ""
        for each in (*groups, *timing):
            guess = capture.inferred(each["first"]["number"] if "first" in each else capture.count)
            if suspected or guess:
                caveat = suspected or f"it rests on what was inferred: {guess}"
                each["overlay"] = []
                if "advice" in each:
                    each["advice"] = "This may not be the chip's doing."
        return caveat

    def _check_whole(self, frame: Frame, dialect: Dialect) -> None:
        """Refuse a frame that was cut at a pause inside it. The capture itself may cut the first and the last."""
        if not dialect.is_whole(frame.mosi):
            where = f"{self._capture.name}:{frame.line}" if frame.line else self._capture.name
            cause = f"the pauses give {show_bytes(frame.mosi, 8)}, which is no whole frame for {dialect.chip.name}"
            raise DlpemuError(f"{where}: {cause}; give --pause TIME or --frame-length BYTES")

    def _notes(self) -> list[str]:
        notes = [f"not compared: {what} ({count:,})" for what, count in self._not_compared.items()]
        if self._undriven:
            dialect = next(iter(self._targets.values())).dialect
            key = (
                f"; the board's are {dialect.key(dialect.IDLE_KEY)}"
                if dialect.IDLE_KEY and len(self._targets) == 1
                else ""
            )
            notes.append(f"not compared: bytes that carry no answer (they differ in {self._undriven:,} frames){key}")
        return notes

    def _on_finding(self, finding: Finding) -> None:
        if finding.kind == VIOLATION and finding.count == 1:
            self._violations = [*self._violations, f"{finding.rule}: {finding.message}"][-_MOST_VIOLATIONS:]

    def _judge(self, number: int, each: Transaction, target: _Target) -> None:
        dialect, stopwatch, time = target.dialect, target.stopwatch, self._clock.now
        sent = each.mosi if isinstance(each, Frame) else b"".join(m.data for m in each.messages if not m.read)
        if sent:
            target.request, target.asked_by = sent, each
        request, recorded, actual = target.request, _recorded(each), self._send(each)
        if isinstance(each, Frame) and each.unseen:
            recorded = Answer(_with_the_boards(each, actual.data))

        def difference(actual: Answer, mismatch: Mismatch) -> Difference:
            when = None if each.start is None else each.start - self._capture.origin
            return Difference(
                number, each.line, time, when, dialect, sent, recorded, actual, mismatch, tuple(self._violations)
            )

        was_busy, of_timing = dialect.shows_busy(request, recorded), None
        why = dialect.why_not_compared(request) or ("" if _has_reply(each) else "frames with no MISO")
        if not (why or self._answered) and (isinstance(each, Transfer) or dialect.is_answered(request)):
            self._answered = True
        if why:
            self._not_compared[why] += 1
        elif recorded != actual:
            if not was_busy and dialect.shows_busy(request, actual) and stopwatch.wait_for_board():
                was_busy, of_timing = False, difference(actual, Mismatch("whether it is busy", 0))
                actual = self._send_again(each, target, ask_again=not (sent or actual.nak))
            mismatches = _compare(dialect, request, recorded, actual)
            # A board that is still busy when the chip was not has been waited for in vain.
            may_be_timing = (
                mismatches and was_busy is not None and (was_busy or not dialect.shows_busy(request, actual))
            )
            if may_be_timing and dialect.differ_in_progress_only(recorded, actual):
                of_timing = difference(actual, mismatches[0])
            elif mismatches:
                for mismatch in mismatches:
                    self._differences.add(difference(actual, mismatch))
                self._violations = []
            elif recorded.data != actual.data[: len(recorded.data)]:
                self._undriven += 1
        if was_busy is not None:
            stopwatch.poll(_poll_time(each, target, was_busy), was_busy, of_timing)
        if sent and not recorded.nak and (work := dialect.take(sent)):
            stopwatch.begin(work, each.start if each.end is None else each.end)

    def _send_again(self, each: Transaction, target: _Target, ask_again: bool) -> Answer:
        """Repeat a poll, and put the rest of the capture off by the time that the board has taken."""
        if ask_again and target.asked_by:
            self._send(target.asked_by)
        if each.start is not None:
            self._ahead = self._clock.now - each.start
        return self._send(each)

    def _send(self, each: Transaction) -> Answer:
        """Send a transaction, in the time that it took on the bench."""
        size = len(each.mosi) if isinstance(each, Frame) else sum(1 + len(message.data) for message in each.messages)
        unknown = each.start is None or each.end is None
        self._master.byte_time = self._usual_byte_time if unknown else ((each.end or 0) - (each.start or 0)) // size
        if isinstance(each, Frame):
            return Answer(self._master.transfer(each.mosi)[: len(each.miso)])
        try:
            return self._send_messages(each)
        finally:
            self._master.stop()

    def _send_messages(self, transfer: Transfer) -> Answer:
        master, received = self._master, bytearray()
        for message in transfer.messages:
            if not master.start(message.address, message.read):
                return Answer(bytes(received), str(refusal(message._replace(nak=ADDRESS))))
            for at, byte in enumerate(message.data):
                if message.read:
                    received.append(master.read())
                elif not master.write(byte):
                    return Answer(
                        bytes(received), str(refusal(message._replace(data=message.data[: at + 1], nak=DATA)))
                    )
        return Answer(bytes(received))


def _poll_time(each: Transaction, target: _Target, busy: bool) -> int | None:
    """Return the safe bound of when the chip answered, between the request's start and the reply's end."""
    if target.dialect.SHOWS_BUSY_AT_ONCE or _recorded(each).nak:
        return each.start
    if busy:
        return (target.asked_by or each).start
    return each.start if each.end is None else each.end


def _with_the_boards(frame: Frame, actual: bytes) -> bytes:
    """Fill what was not recorded of MISO with the board's bytes, so that it cannot differ."""
    miso = bytearray(frame.miso)
    for gap in frame.unseen:
        miso[gap.start : gap.stop] = actual[gap.start : gap.stop]
    return bytes(miso)


def _has_reply(each: Transaction) -> bool:
    return isinstance(each, Transfer) or bool(each.miso)


def _recorded(each: Transaction) -> Answer:
    if isinstance(each, Frame):
        return Answer(each.miso)
    return Answer(
        b"".join(message.data for message in each.messages if message.read), str(refusal(each.messages[-1]) or "")
    )


def _compare(dialect: Dialect, request: bytes, recorded: Answer, actual: Answer) -> list[Mismatch]:
    if recorded.nak != actual.nak:
        return [Mismatch(f"whether {dialect.chip.name} acknowledges", 0)]
    return list(dialect.compare(request, recorded.data, actual.data))
