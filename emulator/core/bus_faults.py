"""What can go wrong on the wires: a flipped bit, a cut-off frame, a stuck line, a NAK."""

from dataclasses import dataclass
from random import Random
from typing import Any

from dlpemu.protocols.access import UNDRIVEN

_MOST_KEPT = 256
KINDS = {
    "flip": "a bit that the master sends is inverted",
    "flip_reply": "a bit of the reply is inverted",
    "cut": "the frame ends before this byte",
    "stuck": "the reply line stays at one level",
    "nak": "the address is not acknowledged",
}


@dataclass
class Disturbance:
    """The faults that hit one transaction. It counts the bytes each way, so a frame may come in pieces."""

    faults: dict[str, dict[str, Any]]  # by kind
    sent: int = 0
    received: int = 0
    meant: bytes = b""  # the start of what the master sent, before any fault

    @property
    def alters_request(self) -> bool:
        """The other faults leave the chip with just what the master sent."""
        return any(kind in self.faults for kind in ("flip", "cut", "nak"))

    @property
    def is_cut(self) -> bool:
        return "cut" in self.faults and self.sent > self.faults["cut"]["byte"]

    def outgoing(self, data: bytes) -> bytes:
        """Return the bytes as they reach the chip."""
        start, self.sent = self.sent, self.sent + len(data)
        self.meant = (self.meant + data)[:_MOST_KEPT]
        data = self._flip("flip", data, start)
        return data[: max(0, self.faults["cut"]["byte"] - start)] if self.is_cut else data

    def incoming(self, data: bytes, length: int) -> bytes:
        """Return the bytes as they reach the master, which clocks in `length` of them whatever happens."""
        start, self.received = self.received, self.received + length
        if "stuck" in self.faults:
            return bytes([0xFF * self.faults["stuck"]["level"]]) * length
        return self._flip("flip_reply", data.ljust(length, bytes([UNDRIVEN])), start)

    def _flip(self, kind: str, data: bytes, start: int) -> bytes:
        fault = self.faults.get(kind)
        if not fault or not start <= fault["byte"] < start + len(data):
            return data
        flipped = bytearray(data)
        flipped[fault["byte"] - start] ^= 1 << fault["bit"]
        return bytes(flipped)


def next_disturbance(armed: dict[str, dict[str, Any]]) -> Disturbance | None:
    """Count one transaction against a bus's armed faults, and drop those that are spent."""
    hits = {}
    for kind, fault in list(armed.items()):
        fault["seen"] += 1
        dice = Random(f"{fault['seed']} {fault['seen']}")  # no state to save but the count
        if fault["nth"] in (0, fault["seen"]) and dice.random() < fault["rate"]:
            hits[kind] = fault | {"bit": dice.randrange(8) if fault["bit"] < 0 else fault["bit"]}
        if fault["nth"] == fault["seen"]:
            del armed[kind]
    return Disturbance(hits) if hits else None
