"""One chip select: from the MPSSE's shifts to the bytes, mode and rate of an SPI frame."""

from dlpemu.common.errors import DlpemuError
from dlpemu.emulator.core.spi import SpiMaster
from dlpemu.protocols.mpsse import Clocking

_EDGES_OF_A_BYTE = 16


class ChipSelect:
    """One chip select. Its chip takes whole bytes, so the bits left over at the end of a frame are lost."""

    def __init__(self, master: SpiMaster) -> None:
        self.master = master
        self._phase: int | None = None  # CPHA, once this frame has shown it
        self._edges = 0
        self._mosi = self._count = 0  # the bits so far of a byte that is not complete
        self._early: tuple[int, int] | None = None  # MOSI and MISO of a byte that was given early

    def end_frame(self) -> None:
        self._phase = self._early = None
        self._edges = self._mosi = self._count = 0
        self.master.release()

    def note_clock_edge(self) -> None:
        """Count a move of SK as a GPIO pin. Libraries make one or two in a frame, to get mode 1 or 3."""
        self._edges += 1
        if self._edges == _EDGES_OF_A_BYTE:
            raise DlpemuError(f"{self.master.bus.name} is clocked pin by pin; only the MPSSE's shifts carry SPI")

    def shift(self, data: bytes, bits: int, clocking: Clocking, rests_high: bool) -> bytes:
        self._edges = 0
        mode, hz = self._mode(clocking, rests_high), round(clocking.hz)
        if (mode, hz) != (self.master.mode, self.master.hz):
            self.master.configure(mode, hz)
        if not self._count and bits % 8 == 0:
            return self.master.transfer(data, hold=True)
        received = bytearray(len(data))
        for at in range(bits):
            index, place = at // 8, 7 - at % 8
            ahead = int.from_bytes(data[index : index + 2].ljust(2, b"\0")) >> (place + 1) & 0xFF
            received[index] |= self._clock_bit(ahead, min(8, bits - at), clocking.in_on_falling is not None) << place
        return bytes(received)

    def _clock_bit(self, ahead: int, known: int, reads: bool) -> int:
        """Clock one bit. The top `known` bits of `ahead` are this bit and those that follow it."""
        place = 7 - self._count
        self._mosi |= (ahead >> 7) << place
        if self._early is None and (reads or place == 0):
            unknown = 0xFF >> known
            last_is_high = (ahead >> (8 - known)) & 1
            mosi = self._mosi | ((ahead | unknown if last_is_high else ahead & ~unknown) >> self._count)
            self._early = mosi, self.master.transfer(bytes([mosi]), hold=True)[0]
        mosi, miso = self._early or (self._mosi, 0)
        if mosi >> place != self._mosi >> place:
            raise DlpemuError(f"a byte for {self.master.bus.name} was read in part before all of it had been written")
        self._count += 1
        if self._count == 8:
            self._mosi = 0
            self._count = 0
            self._early = None
        return (miso >> place) & 1

    def _mode(self, clocking: Clocking, rests_high: bool) -> int:
        """Work out the SPI mode. CPOL is where SK rests, and CPHA is 1 if DO changes on the first edge of a bit."""
        polarity = 2 if rests_high else 0
        if clocking.three_phase:  # assumed to mean CPHA 1, as it does in pyftdi
            self._phase = 1
        elif clocking.out_on_falling is not None:
            self._phase = int(clocking.out_on_falling == rests_high)
        if self._phase is not None:
            return polarity | self._phase
        # Nothing was written. A read on the second edge suits either phase, as a chip holds its bit a little longer.
        reads_on_first_edge = clocking.in_on_falling == rests_high
        return polarity if reads_on_first_edge or polarity in self.master.bus.modes else polarity | 1
