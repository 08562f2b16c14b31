"""Playing a host's side again on a fresh board, up to the first byte that the board answers differently."""

from collections import deque
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from dlpemu.common.errors import DlpemuError, Nak
from dlpemu.common.values import MAX_DURATION, Report, parse_duration, show_time
from dlpemu.emulator.boards.host import add_host
from dlpemu.emulator.core import host, snapshot
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.events import (
    Action,
    BenchCommand,
    ChannelTraffic,
    ClearFault,
    Event,
    I2cTransfer,
    InjectFault,
    Restore,
    SetSignal,
    SpiFrame,
    Transaction,
)
from dlpemu.emulator.core.frames import FrameJoiner
from dlpemu.emulator.core.run_events import RunEvent
from dlpemu.emulator.server.bench_command import send_command
from dlpemu.host.traces.narrator import Narrator, as_line, is_notable
from dlpemu.host.traces.reader import Trace
from dlpemu.protocols.link import MAX_BODY

_MOST_HELD_BACK = 1000


def replay_trace(trace: Trace, circuit: Circuit) -> Report:
    """Play a trace on a circuit that is in the trace's starting state, and report the first difference."""
    if any(chip["type"] == host.NAME for chip in trace.description["chips"].values()):
        add_host(circuit)  # for its faults
    player = _Player(circuit, trace.description)
    with trace.blaming():
        return player.play((trace.line, event) for event in trace)


class _Player:
    def __init__(self, circuit: Circuit, description: Mapping[str, Any]) -> None:
        self._circuit, self._clock = circuit, circuit.clock
        self._instant = description.get("clock") == "real"
        self._masters: dict[str, Any] = {}
        self._narrator = Narrator(circuit.describe() | {"channels": description.get("channels", {})})
        self._joiner = FrameJoiner()
        self._last_on_channels: ChannelTraffic | None = None
        # A transaction is logged as it ends, so an action logged before it may belong in its middle.
        self._actions: deque[Action] = deque()

    def play(self, events: Iterable[tuple[int, Event]]) -> Report:
        count = 0
        unplayed: Report = {}  # no chip is on a channel, so there is no answer to compare
        for line, event in events:
            if isinstance(event, Action) and not isinstance(event, RunEvent):
                self._actions.append(event)
                if isinstance(event, Restore) or len(self._actions) > _MOST_HELD_BACK:
                    self._act_until(MAX_DURATION << 8)
            elif isinstance(event, ChannelTraffic):
                unplayed["on_channels"] = unplayed.get("on_channels", 0) + 1
                self._last_on_channels = event if is_notable(event) else self._last_on_channels
            elif isinstance(event, Transaction) and not event.by:
                count += 1
                if difference := self._compare(event, *self._transact(event)):
                    return {
                        "transactions": count,
                        "identical": False,
                        "difference": {"line": line, **difference},
                    } | unplayed
        return {"transactions": count, "identical": True, "difference": None} | unplayed

    def _run_to(self, time: int) -> None:
        if time - self._clock.now > MAX_DURATION:
            raise ValueError(time)
        self._clock.run_to(time)

    def _act_until(self, time: int) -> None:
        while self._actions:
            action = self._actions[0]
            when = action.since if isinstance(action, Restore) else action.time
            if when > time:
                break
            self._run_to(when)
            self._act(self._actions.popleft())

    def _act(self, action: Action) -> None:
        circuit = self._circuit
        match action:
            case SetSignal():
                circuit.set(action.name, str(action.value), over=parse_duration(f"{action.over} ns"))
            case InjectFault():
                circuit.faults.inject(action.fault, action.options)
            case ClearFault():
                circuit.faults.clear(action.fault)
            case BenchCommand():
                with suppress(DlpemuError):  # it was refused when it was recorded, too
                    send_command(circuit, action.chip, action.name, action.payload)
            case Restore():
                snapshot.restore(circuit, action.snapshot)

    def _transact(self, event: Transaction) -> tuple[bytes, bool]:
        """Send a transaction again. Return what came back, and whether it was refused with a NAK."""
        self._act_until(event.start)
        self._run_to(event.start)
        while self._actions:
            action = self._actions.popleft()
            self._clock.scratch_timer(partial(self._act, action)).start(action.time - self._clock.now)
        master = self._master(event)
        if isinstance(event, SpiFrame):
            return master.transfer(event.sent, event.hold), False
        if not isinstance(event, I2cTransfer):
            return master.transfer(event.sent), False
        late = dict(event.late)
        messages = [message._replace(length=min(message.length, MAX_BODY)) for message in event.messages]
        if max(late.values(), default=0) - self._clock.now > MAX_DURATION:
            raise ValueError(late)
        with suppress(Nak):
            return master.transfer(messages, late), False
        return b"", True

    def _master(self, event: Transaction) -> Any:
        port = event.port
        if port not in self._masters:
            self._masters[port] = self._circuit.bus(port).master()
        master = self._masters[port]
        master.retune(event.mode or 0, event.hz)
        if self._instant:
            master.byte_time = 0
        return master

    def _compare(self, event: Transaction, actual: bytes, nak: bool) -> Report | None:
        whole = self._joiner.join(event)
        was_refused = isinstance(event, I2cTransfer) and event.nak is not None
        expected = b"" if was_refused else event.received
        if (actual, nak) == (expected, was_refused):
            return None
        told = self._narrator.tell(whole) if whole else None
        at = _first_difference(expected, actual)
        was = show_byte(expected, at, was_refused)
        now = show_byte(actual, at, nak)
        text = f"{event.port} at {show_time(event.start)}: byte {at} was {was}, and the board gives {now}"
        report = {"port": event.port, "time": event.start, "byte": at, "text": text}
        if self._last_on_channels and (last := self._narrator.tell(self._last_on_channels)):
            report["last_on_channels"] = as_line(self._last_on_channels, last).strip()
        return report | {"recorded": expected, "actual": actual, "transaction": told[1] if told else ""}


def _first_difference(expected: bytes, actual: bytes) -> int:
    shorter = min(len(expected), len(actual))
    return next((at for at in range(shorter) if expected[at] != actual[at]), shorter)


def show_byte(data: bytes, at: int, nak: bool) -> str:
    if at < len(data):
        return f"{data[at]:02X}"
    return "a NAK" if nak else "nothing"
