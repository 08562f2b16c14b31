"""A board's ports, as transports that a driver can use."""

from collections.abc import Mapping
from typing import Any, Protocol

from dlpemu.common.errors import DlpemuError
from dlpemu.common.values import Value, parse_integer, parse_quantity
from dlpemu.host.client.link import Link
from dlpemu.protocols import link
from dlpemu.protocols.link import Kind

_SPI, _SPI_HOLD = int(Kind.SPI), int(Kind.SPI_HOLD)


class PortOwner(Protocol):
    """What a port and its driver need of the Board."""

    @property
    def description(self) -> Mapping[str, Any]: ...

    def advance(self, duration: Value) -> float: ...


class Port:
    def __init__(self, board: PortOwner, connection: Link, name: str) -> None:
        self.board, self.name, self._link = board, name, connection

    def configure(self, mode: int = 0, hz: Value = 0) -> None:
        """Drive the bus in this SPI mode and at this rate; 0 Hz is the chip's usual one."""
        rate = round(parse_quantity(hz, "Hz", "the clock rate"))
        if not 0 <= rate <= 0xFFFFFFFF:
            raise DlpemuError(f"a clock rate cannot be {rate} Hz")
        settings = link.BUS_SETTINGS.pack(parse_integer(mode, "the SPI mode", 0, 3), rate)
        self._link.on_port(self.name, Kind.CONFIGURE, settings)

    def delay(self, seconds: float) -> None:
        """Wait in board time. Drivers call this in place of sleeping."""
        self.board.advance(seconds)


class SpiPort(Port):
    def transfer(self, mosi: bytes, hold: bool = False) -> bytes:
        """Clock bytes out and in. With `hold`, chip select stays low for the next transfer."""
        return self._link.on_port(self.name, _SPI_HOLD if hold else _SPI, bytes(mosi))


class I2cPort(Port):
    def write_read(self, address: int, data: bytes = b"", count: int = 0) -> bytes:
        """Write `data` if there is any, then read `count` bytes after a repeated start. Raises Nak."""
        return self._link.on_port(self.name, Kind.I2C, link.pack_i2c(link.write_read(address, bytes(data), count)))

    def start(self, address: int, read: bool) -> bool:
        """Send a start or a repeated start, which holds the bus until stop(). Return whether it was acknowledged."""
        return bool(self._link.on_port(self.name, Kind.I2C_START, link.address_byte(address, read))[0])

    def write(self, byte: int) -> bool:
        """Send a byte, and return whether it was acknowledged."""
        if not 0 <= byte <= 0xFF:
            raise DlpemuError(f"a byte is 0 to 255, not {byte}")
        return bool(self._link.on_port(self.name, Kind.I2C_WRITE, bytes([byte]))[0])

    def read(self) -> int:
        return self._link.on_port(self.name, Kind.I2C_READ, b"")[0]

    def stop(self) -> None:
        self._link.on_port(self.name, Kind.I2C_STOP, b"")


class Ad3Port(Port):
    def transfer(self, packet: bytes = b"") -> bytes:
        """Send a command packet, or nothing. Returns the results finished since the last transfer."""
        return self._link.on_port(self.name, Kind.AD3, bytes(packet))
