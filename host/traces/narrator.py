"""Trace events in words, for `dlpemu trace`, `dlpemu watch`, the panel and a failed test."""

from collections.abc import Mapping
from typing import Any

from dlpemu.common.values import printable, show_bytes, show_duration, show_quantity, show_time
from dlpemu.protocols.decoding import Decoder, decoder_for
from dlpemu.regmaps import catalog
from dlpemu.regmaps.chipmap import ChipMap

Event = dict[str, Any]
TRANSACTIONS = ("spi", "i2c", "ad3")
_KEPT = 8192  # hex digits of a frame that comes in pieces


class Narrator:
    def __init__(self, description: Mapping[str, Any]) -> None:
        self._description = description
        self._decoders: dict[str, Decoder] = {}
        self._held: dict[str, tuple[str, str]] = {}

    def tell(self, event: Event) -> tuple[str, str] | None:
        """The event's subject and what happened; None for part of a frame that is not over yet."""
        match event["type"]:
            case "signal":
                unit, value = self._description["units"].get(event["name"]), event["value"]
                text = f"= {show_quantity(value, unit) if unit else value}"
                if ramp := event.get("ramp"):
                    over = show_duration(ramp["until"] - event["time"])
                    text += f", ramping to {show_quantity(ramp['to'], unit or '')} over {over}"
                return event["name"], text
            case "finding":
                return event["chip"], f"{event['kind']} {event['rule']}: {event['message']}"
            case "action":
                options = [f"{key}={value}" for key, value in event.get("options", {}).items()]
                words = [str(event[key]) for key in ("call", "name", "value", "fault") if key in event]
                if "over" in event:
                    words += ["over", show_duration(event["over"])]
                return "host" if event.get("who") == "host" else "bench", " ".join([*words, *options]).strip()
        text = self._i2c(event) if event["type"] == "i2c" else self._frame(event)
        notes = [f"by {event['by']}"] if "by" in event else []
        notes += [f"fault: {', '.join(event['fault'])}"] if "fault" in event else []
        return (event["port"], text + "".join(f" ({note})" for note in notes)) if text else None

    def _frame(self, event: Event) -> str:
        chip, _, port = event["port"].partition(".")
        earlier = self._held.pop(event["port"], ("", ""))
        sent, received = ((old + event[key])[:_KEPT] for old, key in zip(earlier, ("sent", "received"), strict=True))
        if event.get("hold"):
            self._held[event["port"]] = sent, received
            return ""
        if not (sent or received):
            return ""
        return self._decoder(chip).decode(port, bytes.fromhex(sent), bytes.fromhex(received))

    def _i2c(self, event: Event) -> str:
        address = event["messages"][0][0] if event["messages"] else 0
        sent = b"".join(bytes.fromhex(part) for _, part in event["messages"] if isinstance(part, str))
        chip = next((n for n, at in self._description["targets"].get(event["port"], {}).items() if at == address), "")
        if event["nak"]:
            return f"{event['nak']} not acknowledged {show_bytes(sent, 16)}".rstrip()
        text = self._decoder(chip).decode("i2c", sent, bytes.fromhex(event["received"]))
        return text if event["port"].startswith(f"{chip}.") else f"{chip or f'0x{address:02X}'}: {text}"

    def _decoder(self, name: str) -> Decoder:
        if name not in self._decoders:
            chip = self._description["chips"].get(name, {"type": ""})
            known = chip["type"] in catalog.FAMILIES
            chip_map = catalog.chip_map(chip["type"], chip["changes"]) if known else ChipMap(name)
            self._decoders[name] = decoder_for(chip["type"], chip_map)
        return self._decoders[name]


def as_line(event: Event, told: tuple[str, str]) -> str:
    return printable(f"{show_time(event['time']):>14}  {told[0]:22} {told[1]}")


def is_notable(event: Event) -> bool:
    """What a host's author looks at first: its own transactions, states, findings and the bench's actions."""
    if event["type"] == "signal":
        return bool(event["name"].endswith((".state", ".HOST_IRQ", ".last_error")))
    return "by" not in event
