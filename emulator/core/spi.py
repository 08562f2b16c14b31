"""An SPI bus: one device, one chip select, any number of masters."""

from collections.abc import Callable

from dlpemu.common.errors import BusBusy, DlpemuError
from dlpemu.emulator.core.bus import Bus, Master
from dlpemu.emulator.core.bus_faults import Disturbance
from dlpemu.emulator.core.events import SpiFrame
from dlpemu.emulator.core.hub import Hub
from dlpemu.protocols.access import UNDRIVEN

_SHORT = 4  # bytes


class SpiDevice:
    def exchange(self, mosi: int) -> int:
        """Take one byte. What goes out meanwhile may depend on earlier bytes only."""
        return UNDRIVEN

    def deselect(self) -> None:
        """Chip select rose."""

    def burst(self, mosi: bytes) -> bytes | None:
        """Take many bytes at one instant, with the result of exchanging each in its own time. None declines."""
        return None


class SpiBus(Bus):
    kind = "spi"
    RULES = ("spi-rate", "spi-mode")

    def __init__(self, hub: Hub, name: str, device: SpiDevice, *, hz: int, max_hz: int, source: str) -> None:
        super().__init__(hub, name, hz=hz, max_hz=max_hz, source=source)
        self.device = device
        self.modes: tuple[int, ...] = (0, 3)  # both sample on the rising edge
        self.owner: SpiMaster | None = None
        self.disturbance: Disturbance | None = None  # the faults that hit the frame under way
        self.when_struck: Callable[[Disturbance], None] | None = None  # told once such a frame has ended
        self.streams = False  # whether the device may take the rest of a long transfer as a burst, ahead of its time

    def master(self, *, internal: bool = False) -> "SpiMaster":
        return SpiMaster(self, internal)


class SpiMaster(Master):
    """One client's end of the bus. Mode and rate are its own, so it cannot garble another's frames."""

    bus: SpiBus

    def __init__(self, bus: SpiBus, internal: bool) -> None:
        super().__init__(bus, internal, bits_per_byte=8)
        self._late_bit = 0

    def transfer(self, mosi: bytes, hold: bool = False) -> bytes:
        bus, clock = self.bus, self.clock
        start = clock.now
        if self.is_cut_off:
            return self._end_cut_frame(b"", b"", start, len(mosi))
        if bus.owner is None:
            bus.owner, self._late_bit = self, 0
            if bus.faults or self.disturbance:
                self.begin()
                bus.disturbance = self.disturbance
        elif bus.owner is not self:
            raise BusBusy(f"another client holds the chip select of {bus.name}")
        is_legal = not self.hz or (bus.min_hz <= self.hz <= bus.max_hz and self.mode in bus.modes)
        garbled = self._check() if mosi and not is_legal else False
        findings, disturbance = bus.hub.findings, self.disturbance
        muted = findings.muted
        if self.internal or (disturbance and disturbance.alters_request):
            findings.muted = True
        try:
            arriving = disturbance.outgoing(mosi) if disturbance else mosi
            end, miso = start + len(arriving) * self.byte_time, None
            if arriving and not garbled and (end < clock.next_due or end == start or clock.is_idle_until(end)):
                clock.now = end
                miso = bus.device.burst(arriving)
            if miso is None:
                clock.now = start
                miso = self._clock_bytes(arriving, garbled)
            if self.is_cut_off:
                hold = True  # so that the frame is ended only once
                return self._end_cut_frame(mosi[: len(miso)], miso, start, len(mosi))
            if disturbance:
                miso = disturbance.incoming(miso, len(mosi))
            if bus.hub.taps:
                self.log(SpiFrame(clock.now, bus.name, start, bytes(mosi), miso, hold, **self.circumstances()))
        finally:
            try:
                if not hold:
                    bus.owner = None
                    bus.device.deselect()
                    if disturbance and bus.when_struck:
                        bus.when_struck(disturbance)
            finally:
                findings.muted = muted
                if not hold:
                    bus.disturbance = None
        self.finish()
        return miso

    def release(self) -> None:
        if self.bus.owner is self:
            self.transfer(b"")

    def _end_cut_frame(self, mosi: bytes, miso: bytes, start: int, wanted: int) -> bytes:
        """End the frame after the last byte that the host clocked before it lost power."""
        bus = self.bus
        if bus.owner is self:
            if bus.hub.taps:
                self.log(SpiFrame(self.clock.now, bus.name, start, bytes(mosi), miso, False, **self.circumstances()))
            bus.owner = None
            bus.hub.host_uses += 1
            with bus.hub.findings.muting():
                bus.device.deselect()
            bus.disturbance = None
        return miso.ljust(wanted, bytes([UNDRIVEN]))

    def _clock_bytes(self, mosi: bytes, garbled: bool) -> bytes:
        device, clock, byte_time = self.bus.device, self.clock, self.byte_time
        miso, streams = bytearray(), self.bus.streams and len(mosi) > _SHORT and not garbled
        for byte in mosi:
            if streams and (rest := device.burst(mosi[len(miso) :])) is not None:
                if byte_time:
                    clock.run_to(clock.now + len(rest) * byte_time)
                return bytes(miso) + rest
            if byte_time:
                clock.run_to(clock.now + byte_time)
                if self.is_cut_off:
                    break
            if garbled:  # sampling on the edge on which data changes catches the bit before
                byte, self._late_bit = (self._late_bit << 7) | (byte >> 1), byte & 1
            miso.append(device.exchange(byte))
        return bytes(miso)

    def configure(self, mode: int, hz: int) -> None:
        if not 0 <= mode <= 3:
            raise DlpemuError(f"the SPI mode is 0 to 3, not {mode}")
        super().configure(mode, hz or self.bus.hz)

    def _check(self) -> bool:
        """Record a wrong rate or mode. Returns whether the mode garbles the data."""
        self.check_rate()
        if self.mode in self.bus.modes:
            return False
        modes = " or ".join(map(str, self.bus.modes))
        self.bus.violation("spi-mode", f"{self.bus.name} was driven in SPI mode {self.mode}; it takes mode {modes}")
        return True
