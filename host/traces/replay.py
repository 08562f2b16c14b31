"""Playing a host's side again on a fresh board, up to the first byte that the board answers differently."""

from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from typing import Any

from dlpemu.common.errors import DlpemuError, Nak
from dlpemu.common.values import MAX_DURATION, parse_duration, show_time
from dlpemu.emulator.core import snapshot
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.hub import Event
from dlpemu.emulator.server.bench_command import send_command
from dlpemu.host.traces.narrator import TRANSACTIONS, Narrator
from dlpemu.host.traces.reader import Trace
from dlpemu.protocols.link import Message

Report = dict[str, Any]
_MOST_HELD_BACK = 1000


def replay_trace(trace: Trace, circuit: Circuit) -> Report:
    """`circuit` is in the state that the trace starts from."""
    player = _Player(circuit, instant=trace.description.get("clock") == "real")
    with trace.blaming():
        return player.play((trace.line, event) for event in trace)


class _Player:
    def __init__(self, circuit: Circuit, instant: bool) -> None:
        self._circuit, self._clock, self._instant = circuit, circuit.clock, instant
        self._masters: dict[str, Any] = {}
        self._narrator = Narrator(circuit.describe())
        # A transaction is logged as it ends, so an action logged before it may belong in its middle.
        self._actions: deque[Event] = deque()

    def play(self, events: Iterable[tuple[int, Event]]) -> Report:
        count = 0
        for line, event in events:
            if event["type"] == "action":
                self._actions.append(event)
                if event["call"] == "restore" or len(self._actions) > _MOST_HELD_BACK:
                    self._act_until(MAX_DURATION << 8)
            elif event["type"] in TRANSACTIONS and "by" not in event:
                count += 1
                if difference := self._compare(event, *self._transact(event)):
                    return {"transactions": count, "identical": False, "difference": {"line": line, **difference}}
        return {"transactions": count, "identical": True, "difference": None}

    def _run_to(self, time: int) -> None:
        if time - self._clock.now > MAX_DURATION:
            raise ValueError(time)
        self._clock.run_to(time)

    def _act_until(self, time: int) -> None:
        while self._actions:
            action = self._actions[0]
            when = action["since"] if "since" in action else action["time"]
            if when > time:
                break
            self._run_to(when)
            self._act(self._actions.popleft())

    def _act(self, action: Event) -> None:
        circuit = self._circuit
        match action["call"]:
            case "set":
                circuit.set(
                    str(action["name"]), str(action["value"]), over=parse_duration(f"{action.get('over', 0)} ns")
                )
            case "inject":
                circuit.faults.inject(str(action["fault"]), dict(action["options"]))
            case "clear":
                circuit.faults.clear(str(action["fault"]))
            case "command":
                with suppress(DlpemuError):  # it was refused when it was recorded, too
                    send_command(circuit, str(action["chip"]), str(action["name"]), bytes.fromhex(action["payload"]))
            case "restore":
                snapshot.restore(circuit, dict(action["snapshot"]))

    def _transact(self, event: Event) -> tuple[bytes, bool]:
        """What came back, and whether it was refused with a NAK."""
        self._act_until(event["start"])
        self._run_to(event["start"])
        while self._actions:
            action = self._actions.popleft()
            self._clock.scratch_timer(partial(self._act, action)).start(action["time"] - self._clock.now)
        master = self._master(event)
        if event["type"] == "spi":
            return master.transfer(bytes.fromhex(event["sent"]), event["hold"]), False
        if event["type"] == "ad3":
            return master.transfer(bytes.fromhex(event["sent"])), False
        late = {int(byte): int(time) for byte, time in event.get("late", ())}
        if max(late.values(), default=0) - self._clock.now > MAX_DURATION:
            raise ValueError(late)
        with suppress(Nak):
            return master.transfer([_message(*pair) for pair in event["messages"]], late), False
        return b"", True

    def _master(self, event: Event) -> Any:
        port = event["port"]
        if port not in self._masters:
            self._masters[port] = self._circuit.bus(port).master()
        master = self._masters[port]
        master.retune(event.get("mode", 0), event.get("hz", 0))
        if self._instant:
            master.byte_time = 0
        return master

    def _compare(self, event: Event, actual: bytes, nak: bool) -> Report | None:
        told = self._narrator.tell(event)
        expected = b"" if event.get("nak") else bytes.fromhex(event["received"])
        if (actual, nak) == (expected, bool(event.get("nak"))):
            return None
        at = _first_difference(expected, actual)
        was = show_byte(expected, at, bool(event.get("nak")))
        now = show_byte(actual, at, nak)
        text = f"{event['port']} at {show_time(event['start'])}: byte {at} was {was}, and the board gives {now}"
        report = {"port": event["port"], "time": event["start"], "byte": at, "text": text}
        return report | {"recorded": expected, "actual": actual, "transaction": told[1] if told else ""}


def _first_difference(expected: bytes, actual: bytes) -> int:
    shorter = min(len(expected), len(actual))
    return next((at for at in range(shorter) if expected[at] != actual[at]), shorter)


def show_byte(data: bytes, at: int, nak: bool) -> str:
    if at < len(data):
        return f"{data[at]:02X}"
    return "a NAK" if nak else "nothing"


def _message(address: int, part: int | str) -> Message:
    if isinstance(part, int):
        return Message(address, True, min(part, 0xFFFF))
    return Message(address, False, len(part) // 2, bytes.fromhex(part))
