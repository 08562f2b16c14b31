"""The board as a microcontroller's peripherals reach it.

Times are the firmware's, which start at 0. A peripheral times its own bytes, and hands each over as it ends.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, Protocol

from dlpemu.emulator.core.findings import Findings
from dlpemu.emulator.core.mcu import Wiring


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


class Wires(ABC):
    name: str  # the board's
    wiring: Wiring | None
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
    def can_drive(self, pin: str) -> bool: ...

    @abstractmethod
    def drive(self, pin: str, level: int) -> None: ...

    @abstractmethod
    def spi(self, port: str) -> SpiLine: ...

    @abstractmethod
    def i2c(self, port: str) -> I2cLine: ...

    @abstractmethod
    def close(self) -> None:
        """Let go of every pin and bus."""
