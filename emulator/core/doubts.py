"""The registers that a bus fault may have left other than the host meant.

A chip names the registers that a finding rests on, and `Chip.violation` and `Chip.warning` drop the finding if one
of them is in doubt here. The chip's port only has to tell of each write that reaches a register.
"""

from collections.abc import Iterable

from dlpemu.emulator.core.bus_faults import Disturbance
from dlpemu.emulator.core.saved import Saved
from dlpemu.emulator.core.spi import SpiBus
from dlpemu.protocols.decoding import Parser, RegisterFrame, Write
from dlpemu.regmaps.registers import RegisterMap


class Doubts(Saved):
    SAVED = ("miswritten", "misread")
    _bus: SpiBus
    _parser: Parser

    def __init__(self, registers: RegisterMap) -> None:
        self._registers = registers
        self.forget()

    def forget(self) -> None:
        self.miswritten: list[int] = []  # addresses
        self.misread: list[int] = []

    def follow(self, bus: SpiBus, parser: Parser) -> None:
        self._bus, self._parser = bus, parser
        bus.when_struck = self._on_struck

    def about(self, *names: str) -> bool:
        """Tell whether any of these registers or fields is in doubt."""
        return any(part.address in self.miswritten for name in names for part in self._registers.items[name].parts)

    def written(self, address: int) -> None:
        """End the doubt, unless a fault has hit this write too, or it may be writing back what was misread."""
        struck = self._bus.disturbance
        if struck and struck.alters_request:
            self._add([address])
        elif address in self.misread:
            self.misread.remove(address)
            self._add([address])
        elif address in self.miswritten:
            self.miswritten.remove(address)

    def refused(self, address: int, because_of: str) -> None:
        """Pass a doubt on, from the register that stood in the way of a write to the one that was meant."""
        if self.about(because_of):
            self._add([address])

    def _on_struck(self, struck: Disturbance) -> None:
        meant = self._parser.request(struck.meant)
        if struck.alters_request:
            self._add(request.address for request in meant.requests if isinstance(request, Write))
        if isinstance(meant, RegisterFrame) and not meant.is_write:
            resting = (each for access in meant.accesses for each in self._parser.resting_on(access.address))
            self.misread = sorted({*self.misread, *resting})

    def _add(self, addresses: Iterable[int]) -> None:
        self.miswritten = sorted({*self.miswritten, *addresses})
