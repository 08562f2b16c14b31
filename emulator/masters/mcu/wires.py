"""The board as a microcontroller's peripherals reach it.

Times are the firmware's, which start at 0. A peripheral times its own bytes, and hands each over as it ends.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, Protocol

from dlpemu.emulator.core.channels.serial import LineFormat
from dlpemu.emulator.core.events import FlashOperation
from dlpemu.emulator.core.findings import Findings
from dlpemu.emulator.core.mcu import Wiring
from dlpemu.emulator.core.memory import Memory
from dlpemu.protocols.can import CanFrame

HIGH, THRESHOLD = 3.3, 1.65  # volts: what a pin that is high measures, and from what on a voltage is high


class SpiLine(Protocol):
    def exchange(self, mosi: bytes, mode: int, hz: int) -> bytes:
        """Clock bytes out and in. The first exchange lowers chip select."""

    def release(self) -> None: ...


class I2cLine(Protocol):
    def set_rate(self, hz: int) -> None: ...

    def start(self, address: int, read: bool) -> bool: ...

    def write(self, byte: int) -> bool: ...

    def read(self) -> int: ...

    def stop(self) -> None: ...


class SerialLine(Protocol):
    """The host's end of a serial channel."""

    format: LineFormat  # the line's own, from the board file

    def configure(self, line_format: LineFormat) -> None: ...

    def write(self, byte: int) -> None:
        """Put a byte on the line as its frame begins."""

    def report_overrun(self, buffer: str) -> None: ...


class CanLine(Protocol):
    """The host's end of a CAN channel."""

    bitrate: int  # the bus's own, from the board file

    def set_bitrate(self, bitrate: int) -> None: ...

    def send(self, frame: CanFrame) -> bool:
        """Enter a frame for arbitration. Return False, with a finding, if the bus cannot take it."""

    def cancel(self, frame: CanFrame) -> bool:
        """Take a frame back. Return False if it is on the wire already."""

    def report_overrun(self, buffer: str) -> None: ...


class Wires(ABC):
    name: str  # the board's
    corner: str
    wiring: Wiring | None
    is_used = False  # count_use() has been called
    findings: Findings
    lock: AbstractContextManager[Any]  # held around everything below
    longest_silence: int  # for which the firmware may run without a look at what others did to the board

    @abstractmethod
    def begin(self) -> None:
        """Take the board's present time as the firmware's start."""

    @abstractmethod
    def run_to(self, time: int) -> None:
        """Bring the board up to a time. If somebody has moved it further, the firmware stood still meanwhile."""

    @abstractmethod
    def next_due(self) -> int:
        """Give the time before which the board, left alone, changes no pin."""

    @abstractmethod
    def watch(self, pin: str, on_change: Callable[[int], None]) -> int:
        """Follow a pin's changes, and return its level now."""

    @abstractmethod
    def measure(self, pin: str) -> float:
        """Give the voltage on a signal now."""

    @abstractmethod
    def count_use(self) -> None:
        """Tell the board that the firmware has taken input from it, which is a use as much as a write is."""

    @abstractmethod
    def can_drive(self, pin: str) -> bool: ...

    @abstractmethod
    def drive(self, pin: str, level: int) -> None: ...

    @abstractmethod
    def spi(self, port: str) -> SpiLine: ...

    @abstractmethod
    def i2c(self, port: str) -> I2cLine: ...

    @abstractmethod
    def serial(self, unit: str, receive: Callable[[bytes], None]) -> SerialLine | None:
        """Join the channel that the board file gives to this UART, if there is one."""

    @abstractmethod
    def can(self, unit: str, on_frame: Callable[[CanFrame, bool], None]) -> CanLine | None:
        """Join this controller's channel likewise. `on_frame` gets each frame as it ends, and whether it was ours."""

    def memory(self, name: str, size: int) -> Memory | None:
        """Give bytes that outlive the run, if there is a state folder within reach."""
        return None

    @abstractmethod
    def emit(self, event: FlashOperation) -> None:
        """Put an event in the trace, if that is within reach."""

    @abstractmethod
    def close(self) -> None:
        """Let go of every pin and bus."""
