"""The core as a microcontroller's peripherals reach it. It stands still while they work."""

from collections.abc import Hashable
from typing import Protocol

from dlpemu.common.values import SECOND

SP, LR, PC = 13, 14, 15


def period_of(hz: float) -> int:
    """Give a clock's period in 2^-32 ns, so that a count of many periods is not rounded."""
    return round((SECOND << 32) / hz)


class Cpu(Protocol):
    def interrupt(self, number: int, source: Hashable, level: bool) -> None:
        """Raise or lower an interrupt request. Several sources may share a number."""

    def load(self, address: int, size: int = 4) -> int:
        """Read memory or a register of the core, but never a peripheral."""

    def store(self, address: int, value: int, size: int = 4) -> None:
        """Write RAM or a register of the core."""

    def fill(self, address: int, data: bytes) -> None:
        """Replace a stretch of RAM or of the flash."""

    def register(self, number: int) -> int:
        """Read one of R0 to R15."""

    def print(self, byte: int) -> None:
        """Write to the firmware's standard output."""

    def set_clock(self, hz: float) -> None:
        """Set the clock that SysTick counts. 0 stops it."""

    def reset(self) -> None:
        """Reset the core after the instruction under way. The peripherals are reset with it."""

    def halt(self, reason: Hashable, is_halted: bool) -> None:
        """Run no instruction, and take no interrupt, while there is any reason."""

    def wake(self) -> None:
        """End WFI or WFE."""

    def send_event(self) -> None:
        """Set the event register, which ends WFE."""

    def report_sleep(self, is_wanted: bool) -> None:
        """Have Family.sleep() called for every sleep, and not only for a deep one."""
