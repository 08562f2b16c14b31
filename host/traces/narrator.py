"""Trace events in words, for `dlpemu trace`, `dlpemu watch`, the panel and a failed test."""

from collections.abc import Mapping
from typing import Any

from dlpemu.common.values import printable, show_bytes, show_duration, show_quantity, show_time
from dlpemu.emulator.core.events import (
    Action,
    BenchCommand,
    ClearFault,
    Event,
    Found,
    I2cTransfer,
    InjectFault,
    SetSignal,
    SignalChange,
    Transaction,
)
from dlpemu.emulator.core.frames import LONGEST, FrameJoiner
from dlpemu.protocols.decoding import Decoder, decoder_for
from dlpemu.regmaps import catalog
from dlpemu.regmaps.chipmap import ChipMap


class Narrator:
    def __init__(self, description: Mapping[str, Any]) -> None:
        self._description = description
        self._decoders: dict[str, Decoder] = {}
        self._joiner = FrameJoiner()

    def tell(self, event: Event) -> tuple[str, str] | None:
        """Return the event's subject and what happened, or None for part of a frame that is not over yet."""
        match event:
            case Transaction():
                whole = self._joiner.join(event)
                return self._transaction(whole) if whole else None
            case SignalChange():
                return event.name, self._change(event)
            case Found():
                return event.chip, f"{event.kind} {event.rule}: {event.message}"
            case Action():
                who = event.who if isinstance(event, SetSignal) else ""
                return who or "bench", f"{event.CALL} {_arguments(event)}".strip()
        return None

    def _change(self, change: SignalChange) -> str:
        unit = self._description["units"].get(change.name)
        text = f"= {show_quantity(float(change.value), unit) if unit else change.value}"
        if ramp := change.ramp:
            text += f", ramping to {show_quantity(ramp.to, unit or '')} over {show_duration(ramp.until - change.time)}"
        return text

    def _transaction(self, event: Transaction) -> tuple[str, str] | None:
        text = self._i2c(event) if isinstance(event, I2cTransfer) else self._frame(event)
        notes = [f"by {event.by}"] if event.by else []
        notes += [f"fault: {', '.join(event.fault)}"] if event.fault else []
        return (event.port, text + "".join(f" ({note})" for note in notes)) if text else None

    def _frame(self, frame: Transaction) -> str:
        if not (frame.sent or frame.received):
            return ""
        chip, _, port = frame.port.partition(".")
        return self._decoder(chip).decode(port, frame.sent[:LONGEST], frame.received[:LONGEST])

    def _i2c(self, event: I2cTransfer) -> str:
        address = event.messages[0].address if event.messages else 0
        chip = next((n for n, at in self._description["targets"].get(event.port, {}).items() if at == address), "")
        if event.nak:
            return f"{event.nak} not acknowledged {show_bytes(event.sent, 16)}".rstrip()
        text = self._decoder(chip).decode("i2c", event.sent, event.received)
        return text if event.port.startswith(f"{chip}.") else f"{chip or f'0x{address:02X}'}: {text}"

    def _decoder(self, name: str) -> Decoder:
        if name not in self._decoders:
            chip = self._description["chips"].get(name, {"type": ""})
            known = chip["type"] in catalog.FAMILIES
            chip_map = catalog.chip_map(chip["type"], chip["changes"]) if known else ChipMap(name)
            self._decoders[name] = decoder_for(chip["type"], chip_map)
        return self._decoders[name]


def _arguments(action: Action) -> str:
    match action:
        case SetSignal(over=over) if over:
            return f"{action.name} {action.value} over {show_duration(over)}"
        case SetSignal() | BenchCommand():
            return f"{action.name} {action.value}"
        case InjectFault():
            return " ".join([action.fault, *(f"{key}={value}" for key, value in action.options.items())])
        case ClearFault():
            return action.fault
    return ""


def as_line(event: Event, told: tuple[str, str]) -> str:
    return printable(f"{show_time(event.time):>14}  {told[0]:22} {told[1]}")


def is_notable(event: Event) -> bool:
    """Tell whether a host's author looks at it first: the host's transactions, states, findings and actions."""
    if isinstance(event, SignalChange):
        return event.name.endswith((".state", ".HOST_IRQ", ".last_error"))
    return not (isinstance(event, Transaction) and event.by)
