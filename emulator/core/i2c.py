"""An I2C bus: targets with addresses, acknowledges and repeated starts."""

from collections.abc import Sequence

from dlpemu.common.errors import Nak
from dlpemu.emulator.core.bus import Bus, Master
from dlpemu.emulator.core.hub import Hub
from dlpemu.protocols.link import Message, write_read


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

    def __init__(self, hub: Hub, name: str, *, source: str) -> None:
        super().__init__(hub, name, hz=400_000, max_hz=400_000, source=source)
        self.targets: dict[str, I2cTarget] = {}  # by chip
        self.in_use = False

    def master(self, *, internal: bool = False) -> "I2cMaster":
        return I2cMaster(self, internal, bits_per_byte=9)


class I2cMaster(Master):
    bus: I2cBus

    def write_read(self, address: int, data: bytes, count: int) -> bytes:
        return self.transfer(write_read(address, data, count))

    def transfer(self, messages: Sequence[Message]) -> bytes:
        """One transaction, from start to stop. Returns the bytes read, or raises Nak."""
        bus, start, received, nak, at = self.bus, self.clock.now, bytearray(), "", 0
        self.check_rate()
        self.begin()
        with bus.hub.findings.muting(self.blameless):
            bus.in_use = True
            try:
                while at < len(messages) and not (nak := self._send(messages[at], received)):
                    at += 1
                if bus.hub.taps:
                    sent = [[address, length if read else data.hex()] for address, read, length, data in messages]
                    self.log(start, messages=sent, received=received.hex(), nak=nak, **({"nak_at": at} if nak else {}))
            finally:
                bus.in_use = False
                for target in bus.targets.values():
                    target.stop()
        self.finish()
        if nak:
            raise Nak(f"{nak} was not acknowledged on {bus.name}")
        return bytes(received)

    def _send(self, message: Message, received: bytearray) -> str:
        """Returns what was not acknowledged, if anything."""
        strike, targets = self.strike, self.bus.targets.values()
        self._spend()
        deaf = strike and ("nak" in strike.faults or strike.is_cut)
        listening = [] if deaf else [target for target in targets if target.start(message.address, message.read)]
        if not listening:
            return f"address 0x{message.address:02X}"
        if message.read:
            data = bytearray()
            for _ in range(message.length):
                self._spend()
                data.append(min(target.read() for target in listening))  # a 0 wins arbitration
            received += strike.incoming(bytes(data), len(data)) if strike else data
            return ""
        arriving = strike.outgoing(message.data) if strike else message.data
        for index in range(message.length):
            self._spend()
            if index == len(arriving) or not sum(target.write(arriving[index]) for target in listening):
                return f"data byte {index} for 0x{message.address:02X}"
        return ""

    def _spend(self) -> None:
        if self.byte_time:
            self.clock.run_to(self.clock.now + self.byte_time)
