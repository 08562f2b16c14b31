"""The controller's copy of the TPS99000-Q1's analog registers.

With it, a register is neither written with what it holds nor read back for its section's checksum. It is
kept only while nothing else can change them, so the TPS99000-Q1 always ends up as it would without.
"""

from dlpemu.emulator.core.outlet import Outlet
from dlpemu.protocols.tps9900x import Tps9900xAccess
from dlpemu.regmaps.chipmap import ChipMap
from dlpemu.regmaps.tps9900x import analog_addresses


class ShadowedAccess(Tps9900xAccess):
    def __init__(self, outlet: Outlet, chip_map: ChipMap) -> None:
        super().__init__(outlet, chip_map)
        self._outlet = outlet
        self._analog = chip_map.derived(analog_addresses)
        self._known: dict[int, int] = {}  # by address
        self._is_trusted = False  # during one write_registers()
        self._last_fault = -1

    def forget(self) -> None:
        self._known.clear()

    def read_register(self, address: int) -> int:
        if self._is_trusted and address in self._known:
            return self._known[address]
        value = super().read_register(address)
        if not self.answered:  # it is in reset, or going through it
            self._known.clear()
        elif self._is_trusted and address in self._analog:
            self._known[address] = value
        return value

    def write_registers(self, values: dict[int, int]) -> None:
        known = self._known
        self._is_trusted = self._is_sole_writer()
        if self._is_trusted:
            values = {address: value for address, value in values.items() if known.get(address) != value}
            known |= {address: value for address, value in values.items() if address in self._analog}
        try:
            super().write_registers(values)
        finally:
            if not (self._is_trusted and self.answered):
                known.clear()
            self._is_trusted = False

    def _is_sole_writer(self) -> bool:
        """No host can reach the bus, and no bus fault is armed or has struck since the last write."""
        if not self._outlet.master:
            return False
        bus = self._outlet.master.bus
        before = self._last_fault
        self._last_fault = bus.struck_at
        return not (bus.exposed or bus.faults) and before == bus.struck_at
