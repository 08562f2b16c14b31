"""The master end of a bus, on a chip that drives another. A board file joins it to that chip's port."""

from typing import Any

from dlpemu.common.errors import BusBusy
from dlpemu.protocols.access import UNDRIVEN
from dlpemu.regmaps.chipmap import ChipMap


class Outlet:
    def __init__(self, name: str, kind: str) -> None:
        self.name, self.kind = name, kind
        self.master: Any = None
        self.peer_map: ChipMap | None = None  # what the chip's firmware would know of the other chip

    def transfer(self, sent: bytes) -> bytes:
        """Send a frame. Nobody answers if nothing is joined, or a clip-on programmer holds chip select."""
        try:
            if self.master:
                received: bytes = self.master.transfer(sent)
                return received
        except BusBusy:
            pass
        return bytes([UNDRIVEN]) * len(sent) if self.kind == "spi" else b""
