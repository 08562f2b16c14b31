"""Events as JSON objects: in traces, in `--json` and in the link's EVENT frames. docs/traces.md has the format.

An object has `time`, `type` and then the event's fields by name, less those at their defaults. Bytes are hex.
Only an I2C transfer is written otherwise than it is held.
"""

import re
from typing import Any

import msgspec

from dlpemu.common.values import Report
from dlpemu.emulator.core import events
from dlpemu.emulator.core.events import Action, Event, I2cTransfer, Restore
from dlpemu.emulator.core.run_events import RUN_EVENTS
from dlpemu.protocols.link import Message

_EVENTS = (
    events.SpiFrame,
    events.Ad3Packet,
    I2cTransfer,
    events.SignalChange,
    events.Found,
    events.FileChange,
    events.SerialData,
    events.CanTraffic,
    events.FlashWrite,
    events.FlashErase,
)
_ACTIONS: tuple[type[Action], ...] = (
    events.SetSignal,
    events.InjectFault,
    events.ClearFault,
    events.BenchCommand,
    events.BenchRefusal,
    events.Repeat,
    Restore,
)
_ACTIONS += RUN_EVENTS
_BY_TYPE: dict[str, type[Event]] = {kind.TYPE: kind for kind in _EVENTS}
_BY_CALL: dict[str, type[Event]] = {kind.CALL: kind for kind in _ACTIONS}
_BYTES = ("sent", "received", "data", "payload")  # by name, as reading the annotations would slow every start
_BYTES_FIELDS: dict[type[Event], list[str]] = {
    kind: [name for name in kind.__struct_fields__ if name in _BYTES] for kind in _EVENTS + _ACTIONS
}
_NAK = re.compile(r"(?:address|data byte (\d+) for) 0x(\w+)")


def to_json(event: Event) -> Report:
    data = {"time": event.time, "type": event.TYPE}
    if isinstance(event, Action):
        data["call"] = event.CALL
    data |= msgspec.to_builtins(event, builtin_types=(bytes,))
    for name in _BYTES_FIELDS[type(event)]:
        data[name] = getattr(event, name).hex()
    return _write_i2c(event, data) if isinstance(event, I2cTransfer) else data


def from_json(data: Report) -> Event | None:
    """Return the event, or None for a kind that only a later release knows. Raise ValueError if it is damaged."""
    try:
        kind = _BY_CALL.get(data["call"]) if data["type"] == Action.TYPE else _BY_TYPE.get(data["type"])
        if kind is None:
            return None
        fields = _read_i2c(data) if kind is I2cTransfer else dict(data)
        if kind is Restore and not fields["snapshot"]:
            fields["snapshot"] = {}
        for name in _BYTES_FIELDS[kind]:
            fields[name] = bytes.fromhex(fields[name])
        return msgspec.convert(fields, kind, builtin_types=(bytes,))
    except (LookupError, TypeError, msgspec.ValidationError) as error:
        raise ValueError(error) from None


def _write_i2c(event: I2cTransfer, data: Report) -> Report:
    written = {key: data.pop(key) for key in ("time", "type", "port", "start")}
    written["messages"] = [[each.address, each.length if each.read else each.data.hex()] for each in event.messages]
    written["received"] = data["received"]
    written["nak"] = str(event.nak or "")
    if event.nak:
        written["nak_at"] = event.nak.message
    return written | {key: value for key, value in data.items() if key not in (*written, "sent")}


def _read_i2c(data: Report) -> Report:
    messages = [_read_message(address, part) for address, part in data["messages"]]
    fields = data | {"messages": messages, "sent": b"".join(each.data for each in messages).hex(), "nak": None}
    if data["nak"]:
        if not (nak := _NAK.fullmatch(data["nak"])):
            raise ValueError(data["nak"])
        byte = int(nak[1]) if nak[1] else None
        fields["nak"] = {"message": data.get("nak_at", 0), "address": int(nak[2], 16), "byte": byte}
    return fields


def _read_message(address: int, part: Any) -> Message:
    """Read an I2C message, whose `part` is the count of the bytes read, or the bytes written."""
    if isinstance(part, int):
        return Message(address, read=True, length=part)
    return Message(address, read=False, length=len(part) // 2, data=bytes.fromhex(part))
