"""SCL and SDA: from their levels to the starts, bytes and stops of an I2C transaction (NXP's UM10204, 3.1).

The MPSSE knows nothing of I2C. A program makes each start and stop by setting pins, and shifts the bits between.
A byte has nine slots, the last for its acknowledge. A bit is taken as SCL rises, and a slot ends as SCL falls.
"""

from enum import Enum, auto

from dlpemu.emulator.core.i2c import I2cMaster
from dlpemu.protocols.mpsse import Clocking

_ACKNOWLEDGE = 8  # its slot


class Phase(Enum):
    IDLE = auto()
    ADDRESS = auto()
    WRITING = auto()
    READING = auto()


class I2cLines:
    def __init__(self, master: I2cMaster) -> None:
        self.master = master
        self._scl = self._sda = True  # as the adapter drives them
        self._phase = Phase.IDLE
        self._slot = self._sent = self._hz = 0  # a clock that is moved pin by pin has no rate to judge
        self._was_clocked = self._is_acknowledged = False
        self._received: int | None = None

    @property
    def is_started(self) -> bool:
        return self._phase is not Phase.IDLE

    def drive(self, scl: bool, sda: bool) -> None:
        """Set SCL and SDA. Where both change at once, SDA is taken to change while SCL is low."""
        if self._scl and not scl:
            self._end_slot()
        elif scl and not self._scl:
            self._take_bit(sda)
        elif scl and sda and not self._sda:
            self.stop()
        elif scl and self._sda and not sda:
            self._begin_byte(Phase.ADDRESS)
            self._hz = 0
        self._scl, self._sda = scl, sda

    def stop(self) -> None:
        self._begin_byte(Phase.IDLE)
        self.master.stop()

    def sda(self) -> bool:
        """The level on the wire, which the adapter and the chips can each pull low."""
        if self._phase is Phase.READING and self._slot < _ACKNOWLEDGE:
            return self._sda and bool(self._byte_from_chip() & (0x80 >> self._slot))
        if self._phase in (Phase.ADDRESS, Phase.WRITING) and self._slot == _ACKNOWLEDGE:
            return self._sda and not self._is_acknowledged
        return self._sda

    def shift(self, data: bytes, bits: int, clocking: Clocking) -> bytes:
        self._hz = round(clocking.hz)
        rests_high, received = self._scl, bytearray(len(data))
        for at in range(bits):
            mask = 0x80 >> (at % 8)
            bit = bool(data[at // 8] & mask)
            self.drive(False, bit)
            self.drive(True, bit)
            if self.sda():
                received[at // 8] |= mask
            self.drive(rests_high, bit)
        return bytes(received)

    def _begin_byte(self, phase: Phase) -> None:
        self._phase = phase
        self._slot = 0
        self._sent = 0
        self._was_clocked = False
        self._received = None

    def _take_bit(self, sda: bool) -> None:
        if self.is_started:
            self._sent, self._was_clocked = (self._sent << 1) | sda, True

    def _end_slot(self) -> None:
        if not self._was_clocked:  # the fall that follows a start
            return
        self._slot, self._was_clocked = self._slot + 1, False
        if self._slot == _ACKNOWLEDGE:
            self._pass_byte_on()
        elif self._slot > _ACKNOWLEDGE:
            self._begin_byte(self._next_phase())

    def _pass_byte_on(self) -> None:
        if self._phase is Phase.ADDRESS:
            self.master.retune(0, self._hz)
            self._is_acknowledged = self.master.start(self._sent >> 1, read=bool(self._sent & 1))
        elif self._phase is Phase.WRITING:
            self._is_acknowledged = self.master.write(self._sent)
        else:
            self._byte_from_chip()

    def _next_phase(self) -> Phase:
        if self._phase is Phase.ADDRESS:
            return Phase.READING if self._sent & 0b10 else Phase.WRITING
        if self._phase is Phase.READING and self._sent & 1:  # not acknowledged, so the chip lets go of SDA
            return Phase.IDLE
        return self._phase

    def _byte_from_chip(self) -> int:
        """Fetch the byte only when it is needed, or the clock pulse of a stop would take one from the chip."""
        if self._received is None:
            self._received = self.master.read()
        return self._received
