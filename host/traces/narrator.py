"""Trace events in words, for `dlpemu trace`, `dlpemu watch`, the panel and a failed test."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

from dlpemu.common.text import show_text
from dlpemu.common.values import printable, show_bytes, show_duration, show_quantity, show_time
from dlpemu.emulator.core.events import (
    Action,
    BenchCommand,
    BenchRefusal,
    CanTraffic,
    ChannelTraffic,
    ClearFault,
    Event,
    FileChange,
    FlashErase,
    FlashWrite,
    Found,
    I2cTransfer,
    InjectFault,
    Refusal,
    Repeat,
    SetSignal,
    SignalChange,
    Transaction,
)
from dlpemu.emulator.core.frames import LONGEST, FrameJoiner
from dlpemu.emulator.core.run_events import HostEnded, HostOutput, RunEvent, RunStarted, StepBegan, StepFailed
from dlpemu.protocols.can import show_id
from dlpemu.protocols.dbc import Database
from dlpemu.protocols.decoding import Decoded, Parser, parser_for
from dlpemu.regmaps import catalog


@dataclass(frozen=True, kw_only=True)
class NotAcknowledged(Decoded):
    nak: Refusal

    def words(self) -> str:
        return f"{self.nak} not acknowledged {show_bytes(self.sent, 16)}".rstrip()

    @property
    def gist(self) -> Hashable:
        return self.nak, self.sent

    @property
    def kind(self) -> str:
        return "does not acknowledge"


class Narrator:
    def __init__(self, description: Mapping[str, Any]) -> None:
        self._description = description
        self._parsers: dict[str, Parser] = {}
        self._databases: dict[str, Database] = {}
        self._joiner = FrameJoiner()
        self._started: int | None = None  # the run

    def tell(self, event: Event) -> tuple[str, str] | None:
        """Return the event's subject and what happened, or None for part of a frame that is not over yet."""
        match event:
            case Transaction():
                whole = self._joiner.join(event)
                decoded = self.decode(whole) if whole else None
                return (whole.port, self.in_context(whole, decoded.words())) if whole and decoded else None
            case ChannelTraffic():
                fault = f" (fault: {', '.join(event.fault)})" if event.fault else ""
                return event.channel, f"{event.who} sends {self.content(event)}{fault}"
            case Repeat():
                message = self._database(event.channel).by_key.get((event.id, event.extended))
                name = message.name if message else show_id(event.id, event.extended)
                return (
                    event.channel,
                    f"bench repeats {name} every {show_duration(event.every)}"
                    if event.every
                    else f"bench stops {name}",
                )
            case FlashWrite() | FlashErase():
                return "mcu.flash", _flash_operation(event)
            case FileChange():
                return "host", f"{event.change}s a file in the run's folder"
            case SignalChange():
                return event.name, self._change(event)
            case Found():
                return event.chip, f"{event.kind} {event.rule}: {event.message}"
            case RunEvent():
                return self._of_the_run(event)
            case Action():
                who = event.who if isinstance(event, SetSignal) else ""
                return who or "bench", f"{event.CALL} {_arguments(event)}".strip()
        return None

    def _of_the_run(self, event: RunEvent) -> tuple[str, str]:
        """Give a step's time from the run's start too, as that is how a scenario counts."""
        since = "" if self._started is None else f"  [{show_time(event.time - self._started)} into the run]"
        match event:
            case RunStarted():
                self._started = event.time
                return "run", f"starts: {event.value or event.name}"
            case StepBegan():
                return "scenario", f"{event.name}: {event.value}{since}"
            case StepFailed():
                return "scenario", f"FAILED {event.name}: {event.value}{since}"
            case HostOutput():
                return f"host.{event.name}", event.value
            case HostEnded():
                return "host", event.value
        return "run", f"{event.value}  {event.name}"

    def content(self, event: ChannelTraffic) -> str:
        return (
            self._database(event.channel).show(event.frame) if isinstance(event, CanTraffic) else show_text(event.data)
        )

    def _database(self, channel: str) -> Database:
        if channel not in self._databases:
            described = self._description.get("channels", {}).get(channel, {})
            self._databases[channel] = Database.from_json(described.get("messages", []))
        return self._databases[channel]

    def _change(self, change: SignalChange) -> str:
        unit = self._description["units"].get(change.name)
        text = f"= {show_quantity(float(change.value), unit) if unit else change.value}"
        if ramp := change.ramp:
            text += f", ramping to {show_quantity(ramp.to, unit or '')} over {show_duration(ramp.until - change.time)}"
        return text

    def decode(self, whole: Transaction) -> Decoded | None:
        """Parse a whole transaction with its chip's parser. Give None for a frame with no bytes."""
        chip = self.chip_of(whole)
        if isinstance(whole, I2cTransfer):
            if whole.nak:
                return NotAcknowledged(map=self._parser(chip).map, sent=whole.sent, received=b"", nak=whole.nak)
            return self._parser(chip).parse("i2c", whole.sent, whole.received)
        if not (whole.sent or whole.received):
            return None
        return self._parser(chip).parse(whole.port.partition(".")[2], whole.sent[:LONGEST], whole.received[:LONGEST])

    def in_context(self, whole: Transaction, words: str) -> str:
        """Add to a transaction's words the chip, where the port does not name it, who sent it and what hit it."""
        if isinstance(whole, I2cTransfer) and not whole.nak:
            chip = self.chip_of(whole)
            if not whole.port.startswith(f"{chip}."):
                words = f"{chip or f'0x{_address(whole):02X}'}: {words}"
        notes = [f"by {whole.by}"] if whole.by else []
        notes += [f"fault: {', '.join(whole.fault)}"] if whole.fault else []
        return words + "".join(f" ({note})" for note in notes)

    def chip_of(self, event: Transaction) -> str:
        if not isinstance(event, I2cTransfer):
            return event.port.partition(".")[0]
        targets: Mapping[str, int] = self._description["targets"].get(event.port, {})
        return next((name for name, address in targets.items() if address == _address(event)), "")

    def _parser(self, name: str) -> Parser:
        if name not in self._parsers:
            chip = self._description["chips"].get(name, {"type": ""})
            self._parsers[name] = parser_for(chip["type"], catalog.described(chip))
        return self._parsers[name]


def _address(event: I2cTransfer) -> int:
    return event.messages[0].address if event.messages else 0


def _flash_operation(event: FlashWrite | FlashErase) -> str:
    what = f"writes {show_bytes(event.data)}" if isinstance(event, FlashWrite) else f"erases {event.length >> 10} KiB"
    return f"{what} at 0x{event.address:08X}{', and is cut short' if event.cut else ''}"


def _arguments(action: Action) -> str:
    match action:
        case SetSignal(over=over) if over:
            return f"{action.name} {action.value} over {show_duration(over)}"
        case SetSignal() | BenchCommand():
            return f"{action.name} {action.value}"
        case InjectFault():
            return " ".join([action.fault, *(f"{key}={value}" for key, value in action.options.items())])
        case BenchRefusal():
            return f"by {action.chip}: {action.why}"
        case ClearFault():
            return action.fault
    return ""


def as_line(event: Event, told: tuple[str, str]) -> str:
    return printable(f"{show_time(event.time):>14}  {told[0]:22} {told[1]}")


def is_notable(event: Event) -> bool:
    """Tell whether a host's author looks at it first: the host's traffic, states, findings and actions."""
    if isinstance(event, SignalChange):
        name = event.name
        return name.endswith((".state", ".HOST_IRQ", ".last_error")) or name.startswith(("bench.", "host."))
    if isinstance(event, CanTraffic):
        return not event.repeat
    return not (isinstance(event, Transaction) and event.by)
