"""Our end of the plugin: the CPU stands still from each of its events until resume(). plugin.c is the other end."""

import os
import struct
from collections.abc import Hashable
from io import FileIO

from dlpemu.emulator.masters.mcu.cpu import period_of

BUILT, READ, WRITE, TIMER, SPIN, REACHED, RESET_ASKED, WAS_RESET, ABORTED, EXITING = range(10)
_RESUME, _FORGET, _HOLD, _IRQ, _LOAD, _STORE, _REGISTER, _PRINT, _CLOCK, _WINDOW, _RAM, _WATCH, _RESET, _QUIT = range(
    14
)
_EVENT = struct.Struct("=qIIII")  # time, event, address, value, size
_command = struct.Struct("=IIQqqQ").pack  # command, address, value, time, until, period
_FORGET_ALL = _command(_FORGET, 0, 0, 0, 0, 0)
_SYST_CSR, _CLKSOURCE = 0xE000_E010, 0x4


class Cpu:
    def __init__(self) -> None:
        # Pipes, as a socket would also wake its reader each time that the other end takes a message.
        (its_input, output), (our_input, its_output) = os.pipe(), os.pipe()
        self._input, self._output = FileIO(our_input), FileIO(output, "w")
        self.qemus_ends = FileIO(its_input), FileIO(its_output, "w")
        self._commands = bytearray()
        self._requests: dict[int, set[Hashable]] = {}  # by interrupt: who holds it high

    def close(self) -> None:
        """Close the pipes, which ends QEMU at its next event."""
        for end in (self._input, self._output, *self.qemus_ends):
            end.close()

    def next_event(self) -> tuple[int, int, int, int, int]:
        """Wait for the CPU to stop. Raises EOFError once QEMU has gone."""
        return _EVENT.unpack(self._receive(_EVENT.size))

    def resume(self, value: int, due: int) -> None:
        """Let the CPU run on until `due`, when there will be a TIMER event. `value` answers a read."""
        self._commands += _command(_RESUME, 0, value, due, 0, 0)
        self._flush()

    def quit(self) -> None:
        self._queue(_QUIT)
        self._flush()

    def reset(self) -> None:
        """Reset the core. A WAS_RESET event follows."""
        self._queue(_RESET)

    # Reads that need not be asked for

    def hold(self, address: int, value: int, since: int, until: int, period: int = 0) -> None:
        """Let the plugin answer reads of a register for a while. With a period, the value counts up meanwhile."""
        self._commands += _command(_HOLD, address, value, since, until, period)

    def forget(self) -> None:
        self._commands += _FORGET_ALL

    # For peripherals: the Cpu of emulator/masters/mcu

    def interrupt(self, number: int, source: Hashable, level: bool) -> None:
        sources = self._requests.setdefault(number, set())
        if level != (source in sources):
            sources ^= {source}
            self._queue(_IRQ, number, bool(sources))

    def load(self, address: int, size: int = 4) -> int:
        self._queue(_LOAD, address, 0, size)
        return self._answer()

    def store(self, address: int, value: int, size: int = 4) -> None:
        self._queue(_STORE, address, value, size)

    def register(self, number: int) -> int:
        self._queue(_REGISTER, number)
        return self._answer()

    def print(self, byte: int) -> None:
        """Write on QEMU's standard output, and so in order with what semihosting writes there."""
        self._queue(_PRINT, 0, byte)

    def set_clock(self, hz: float) -> None:
        """Set SysTick's clock. QEMU 7.2 then counts at an eighth of it, until CLKSOURCE changes."""
        self._queue(_CLOCK, 0, period_of(hz))
        control = self.load(_SYST_CSR)
        self.store(_SYST_CSR, control ^ _CLKSOURCE)
        self.store(_SYST_CSR, control)

    # The machine

    def add_window(self, addresses: range) -> None:
        self._queue(_WINDOW, addresses.start, len(addresses))

    def add_ram(self, addresses: range) -> None:
        self._queue(_RAM, addresses.start, len(addresses))

    def watch(self, address: int) -> None:
        """Ask for a REACHED event when code first runs from there."""
        self._queue(_WATCH, address)

    def _queue(self, command: int, address: int = 0, value: int = 0, time: int = 0) -> None:
        self._commands += _command(command, address, value, time, 0, 0)

    def _flush(self) -> None:
        while self._commands:
            del self._commands[: self._output.write(self._commands)]

    def _answer(self) -> int:
        self._flush()
        return int.from_bytes(self._receive(4), "little")

    def _receive(self, size: int) -> bytes:
        data = self._input.read(size)  # so short a message comes whole
        if len(data) < size:
            raise EOFError
        return data
