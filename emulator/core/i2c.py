"""An I2C bus: targets with addresses, acknowledges and repeated starts."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager

from dlpemu.common.errors import BusBusy, DlpemuError, Nak
from dlpemu.emulator.core.bus import Bus, Master
from dlpemu.emulator.core.events import I2cTransfer, Refusal
from dlpemu.emulator.core.hub import Hub
from dlpemu.protocols.access import UNDRIVEN
from dlpemu.protocols.link import Message, write_read

MAX_TRANSACTION = 1 << 17  # bytes sent one at a time, all of which are kept for the trace until the stop


class I2cTarget:
    """Every target sees each start and stop. Those that acknowledge the address get the data."""

    address = 0

    def start(self, address: int, read: bool) -> bool:
        return address == self.address

    def write(self, byte: int) -> bool:
        return True

    def read(self) -> int:
        return 0xFF

    def stop(self) -> None: ...


class I2cBus(Bus):
    kind = "i2c"
    RULES = ("i2c-rate",)

    def __init__(self, hub: Hub, name: str, *, source: str) -> None:
        super().__init__(hub, name, hz=400_000, max_hz=400_000, source=source)
        self.targets: dict[str, I2cTarget] = {}  # by chip
        self.owner: I2cMaster | None = None

    @property
    def in_use(self) -> bool:
        """A chip's own master looks at this before it starts."""
        return self.owner is not None

    def master(self, *, internal: bool = False) -> "I2cMaster":
        return I2cMaster(self, internal)


class I2cMaster(Master):
    """One client's end of the bus. It holds the bus from its first start to its stop.

    A transaction is one `i2c` event, and counts once for bus faults. A NAK ends it: no target listens to the bytes
    that follow, and a repeated start begins the next transaction without letting go of the bus.
    """

    bus: I2cBus

    def __init__(self, bus: I2cBus, internal: bool) -> None:
        super().__init__(bus, internal, bits_per_byte=9)
        self._listening: list[I2cTarget] = []
        self._began = self._last_byte_at = self._size = 0
        self._late: dict[int, int] = {}  # when each byte that followed a pause ended, by its number; the stop is last
        self._messages: list[tuple[int, bool, bytearray]] = []  # address, read, and the bytes either way
        self._nak: Refusal | None = None

    def write_read(self, address: int, data: bytes, count: int) -> bytes:
        return self.transfer(write_read(address, data, count))

    def transfer(self, messages: Sequence[Message], late: Mapping[int, int] | None = None) -> bytes:
        """Carry out one transaction, from start to stop. Return the bytes read, or raise Nak.

        `late` is the key of that name in an `i2c` event, for a replay that pauses where the host did.
        """
        if self.is_cut_off:
            raise Nak(f"the host has lost power, and sends nothing on {self.bus.name}")
        self._take_bus()
        self._note_pause(self.byte_time)
        self._late.update(late or ())
        received, unsent = b"", list(messages)
        with self._judging():
            try:
                while unsent and not (self._nak or self.is_cut_off):
                    received += self._send(unsent.pop(0))
                if self._size in self._late:
                    self.clock.run_to(self._late[self._size])
            finally:
                self.bus.hub.findings.muted |= self.is_not_the_hosts_doing  # it may have lost power meanwhile
                self._stop([] if self.is_cut_off else unsent)
        self.finish()
        if self.is_cut_off:
            raise Nak(f"the host lost power in a transaction on {self.bus.name}")
        if self._nak:
            error = Nak(f"{self._nak} was not acknowledged on {self.bus.name}")
            error.is_of_data = bool(self._listening)
            raise error
        return received

    def start(self, address: int, read: bool) -> bool:
        """Send a start or a repeated start, and the address byte. Return whether that was acknowledged."""
        self._take_bus()
        with self._next_byte():
            self._address(address, read)
        return not self._nak

    def write(self, byte: int) -> bool:
        """Send a byte, and return whether it was acknowledged."""
        self._check_direction(read=False)
        with self._next_byte():
            self._write(byte)
        return not self._nak

    def read(self) -> int:
        self._check_direction(read=True)
        with self._next_byte():
            return self._read()

    def stop(self) -> None:
        """Send a stop, if this master has sent a start."""
        if self.bus.owner is self:
            self._note_pause(0)
            with self._judging():
                self._stop()
            self.finish()

    def release(self) -> None:
        self.stop()

    def _take_bus(self) -> None:
        bus = self.bus
        if bus.owner is self:
            if not self._nak:
                return
            self._log()
        elif bus.owner:
            raise BusBusy(f"another client has a transaction open on {bus.name}")
        self._began = self._last_byte_at = self.clock.now
        self._size = 0
        self._messages = []
        self._late = {}
        self._nak = None
        self.check_rate()
        self.begin()
        bus.owner = self

    def _note_pause(self, duration: int) -> None:
        """Record a pause of the host's, before a byte or a stop that takes this long."""
        if self.clock.now > self._last_byte_at:
            self._late[self._size] = self.clock.now + duration

    def _judging(self) -> AbstractContextManager[None]:
        return self.bus.hub.findings.muting(self.is_not_the_hosts_doing)

    def _check_direction(self, read: bool) -> None:
        if self.bus.owner is not self or self._messages[-1][1] != read:
            direction = "read" if read else "write"
            raise DlpemuError(f"an I2C {direction} on {self.bus.name} needs a start with the {direction} address first")

    @contextmanager
    def _next_byte(self) -> Iterator[None]:
        if self._size >= MAX_TRANSACTION:
            raise DlpemuError(f"an I2C transaction has at most {MAX_TRANSACTION} bytes; send a stop")
        self._note_pause(self.byte_time)
        with self._judging():
            yield
        self.finish()

    def _send(self, message: Message) -> bytes:
        self._address(message.address, message.read)
        if message.read and not self._nak:
            return bytes([self._read() for _ in range(message.length) if not self.is_cut_off])
        for byte in message.data:
            if self._nak or self.is_cut_off:
                break
            self._write(byte)
        if self._nak:  # the event has the whole message, as it was meant
            self._messages[-1][2][:] = message.data or bytes(message.length)
        return b""

    def _address(self, address: int, read: bool) -> None:
        disturbance, targets = self.disturbance, self.bus.targets.values()
        self._messages.append((address, read, bytearray()))
        self._spend()
        deaf = disturbance and ("nak" in disturbance.faults or disturbance.is_cut)
        self._listening = [] if deaf else [target for target in targets if target.start(address, read)]
        if not self._listening:
            self._nak = Refusal(len(self._messages) - 1, address)

    def _write(self, byte: int) -> None:
        address, _, data = self._messages[-1]
        self._spend()
        if self.is_cut_off:
            return
        data.append(byte)
        if self._nak:
            return
        arriving = self.disturbance.outgoing(bytes([byte])) if self.disturbance else (byte,)
        acknowledges = [target.write(arriving[0]) for target in self._listening if arriving]
        if not any(acknowledges):
            self._nak = Refusal(len(self._messages) - 1, address, len(data) - 1)

    def _read(self) -> int:
        self._spend()
        byte = UNDRIVEN
        if self.is_cut_off:
            return byte
        for target in self._listening:
            byte = min(byte, target.read())  # a 0 wins arbitration
        if self.disturbance:
            (byte,) = self.disturbance.incoming(bytes([byte]), 1)
        self._messages[-1][2].append(byte)
        return byte

    def _stop(self, unsent: Sequence[Message] = ()) -> None:
        try:
            self._log(unsent)
        finally:
            self.bus.owner = None
            for target in self.bus.targets.values():
                target.stop()

    def _log(self, unsent: Sequence[Message] = ()) -> None:
        if not self.bus.hub.taps:
            return
        messages = [
            Message(address, read, len(data), b"" if read else bytes(data)) for address, read, data in self._messages
        ]
        messages += unsent
        answered = self._messages[:-1] if self._nak else self._messages
        event = I2cTransfer(
            time=self.clock.now,
            port=self.bus.name,
            start=self._began,
            sent=b"".join(message.data for message in messages),
            received=b"".join(data for _, read, data in answered if read),
            messages=tuple(messages),
            nak=self._nak,
            late=tuple(self._late.items()),
            **self.circumstances(),
        )
        self.log(event)

    def _spend(self) -> None:
        clock = self.clock
        if self.byte_time or self._late:
            clock.run_to(max(clock.now + self.byte_time, self._late.get(self._size, 0)))
        self._size, self._last_byte_at = self._size + 1, clock.now
