"""Our end of the plugin: the CPU stands still from each of its events until resume(). plugin.c is the other end."""

import os
import struct
from collections.abc import Callable, Hashable, Iterator
from enum import Enum
from io import FileIO

from dlpemu.emulator.masters.mcu.cpu import period_of

BUILT, READ, WRITE, TIMER, SPIN, REACHED, RESET_ASKED, WAS_RESET, CORE_WRITE, SLEEP, WOKEN = range(11)
LOW_BASEPRI, CALLED, ABORTED, EXITING, RAN = range(11, 16)
_RESUME, _FORGET, _HOLD, _IRQ, _LOAD, _STORE, _REGISTER, _PRINT, _CLOCK, _WINDOW, _RAM, _WATCH = range(12)
_RESET, _QUIT, _FLASH, _FILL, _HALT, _WAKE, _SEND_EVENT, _REPORT_SLEEP, _REPORT_CODE, _CAN_INTERRUPT = range(12, 22)
_THREAD_STACK, _BREAK, _REPORT_CALLS = range(22, 25)
_EVENT = struct.Struct("=qIIII")  # time, event, address, value, size
_command = struct.Struct("=IIQqqQ").pack  # command, address, value, time, until, period
_FORGET_ALL = _command(_FORGET, 0, 0, 0, 0, 0)

# The core's own registers: the Armv7-M Architecture Reference Manual, B3.2 to B3.4.
_SYST_CSR, _ENABLE, _TICKINT, _CLKSOURCE = 0xE000_E010, 0x1, 0x2, 0x4
_ISER, _ISPR, _ICPR, _NVIC_WORDS = 0xE000_E100, 0xE000_E200, 0xE000_E280, 3
_ICSR, _PENDSTSET, _PENDSTCLR, _PENDSVSET, _PENDSVCLR = 0xE000_ED04, 1 << 26, 1 << 25, 1 << 28, 1 << 27
ENABLES_INTERRUPTS = range(_ISER, _ISER + 4 * _NVIC_WORDS)
_SCR, _SLEEPDEEP = 0xE000_ED10, 0x4


class Activity(Enum):
    RUNNING = 0
    LOOPING = 1  # in a loop that repeats exactly, and reads only memory
    ASLEEP = 2


class Cpu:
    def __init__(self) -> None:
        # Pipes, as a socket would also wake its reader each time that the other end takes a message.
        (its_input, output), (our_input, its_output) = os.pipe(), os.pipe()
        self._input, self._output = FileIO(our_input), FileIO(output, "w")
        self.qemus_ends = FileIO(its_input), FileIO(its_output, "w")
        self._commands = bytearray()
        self._requests: dict[int, set[Hashable]] = {}  # by interrupt: who holds it high
        self._halts: set[Hashable] = set()
        self._systick_control = 0
        self._wants_every_sleep = self._reports_sleep = False
        self.sleeps_deeply = False
        self.on_output: Callable[[str, bytes], None] | None = None  # given a stream's name and what is written to it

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

    def fill(self, address: int, data: bytes) -> None:
        self._queue(_FILL, address, len(data))
        self._commands += data

    def register(self, number: int) -> int:
        self._queue(_REGISTER, number)
        return self._answer()

    def print(self, byte: int) -> None:
        """Write on QEMU's standard output, and so in order with what semihosting writes there."""
        self._queue(_PRINT, 0, byte)
        if self.on_output:
            self.on_output("stdout", bytes([byte]))

    def set_clock(self, hz: float) -> None:
        control = self._systick_control
        if hz:
            self._queue(_CLOCK, 0, period_of(hz))
            self.store(_SYST_CSR, control ^ _CLKSOURCE)  # until which QEMU 7.2 counts at an eighth of the new rate
        self.store(_SYST_CSR, control if hz else control & ~_ENABLE)

    def halt(self, reason: Hashable, is_halted: bool) -> None:
        if is_halted != (reason in self._halts):
            self._halts ^= {reason}
            self._queue(_HALT, 0, bool(self._halts))

    def wake(self) -> None:
        self._queue(_WAKE)

    def send_event(self) -> None:
        self._queue(_SEND_EVENT)

    def report_sleep(self, is_wanted: bool) -> None:
        self._wants_every_sleep = is_wanted
        if self._reports_sleep != (is_wanted or self.sleeps_deeply):
            self._reports_sleep = not self._reports_sleep
            self._queue(_REPORT_SLEEP, 0, self._reports_sleep)

    # The core's state

    def on_core_write(self, address: int, value: int) -> None:
        if address == _SYST_CSR:
            self._systick_control = value
        elif address == _SCR:
            self.sleeps_deeply = bool(value & _SLEEPDEEP)
            self.report_sleep(self._wants_every_sleep)

    def on_reset(self) -> None:
        self.on_core_write(_SYST_CSR, 0)
        self.on_core_write(_SCR, 0)

    @property
    def is_halted(self) -> bool:
        return bool(self._halts)

    @property
    def systick_interrupts(self) -> bool:
        return bool(self._systick_control & _ENABLE and self._systick_control & _TICKINT)

    def enabled_interrupts(self) -> set[int]:
        words = [self.load(_ISER + 4 * index) for index in range(_NVIC_WORDS)]
        return {32 * index + bit for index, word in enumerate(words) for bit in range(32) if word >> bit & 1}

    def try_interrupts(self) -> Iterator[bool]:
        """Tell for each enabled interrupt whether it would be taken now. With none enabled, tell it for PendSV.

        QEMU 7.2 shows neither PRIMASK nor BASEPRI, so each is made pending for an instant.
        """
        for number in (enabled := self.enabled_interrupts()):
            offset, bit = 4 * (number // 32), 1 << number % 32
            yield self._try_pending(_ISPR + offset, bit, _ICPR + offset, bit)
        if self.systick_interrupts:
            yield self._try_pending(_ICSR, _PENDSTSET, _ICSR, _PENDSTCLR)
        elif not enabled:
            yield self._try_pending(_ICSR, _PENDSVSET, _ICSR, _PENDSVCLR)

    def _try_pending(self, set_register: int, set_bit: int, clear_register: int, clear_bit: int) -> bool:
        was_pending = self.load(set_register) & set_bit
        self.store(set_register, set_bit)
        self._queue(_CAN_INTERRUPT)
        is_taken = bool(self._answer())
        if not was_pending:
            self.store(clear_register, clear_bit)
        return is_taken

    def thread_stack(self) -> int:
        """Give SP as it was when an exception last became pending in thread mode. QEMU 7.2 does not show PSP."""
        self._queue(_THREAD_STACK)
        return self._answer()

    def stop_in_debugger(self) -> None:
        self._queue(_BREAK)

    # The machine

    def add_flash(self, addresses: range) -> None:
        """Add it erased. Each write to it is a WRITE event."""
        self._queue(_FLASH, addresses.start, len(addresses))

    def report_code(self) -> None:
        """Ask for a RAN event, which takes no answer, for each stretch of instructions when it first runs."""
        self._queue(_REPORT_CODE)

    def report_calls(self) -> None:
        """Ask for a CALLED event after each call of semihosting."""
        self._queue(_REPORT_CALLS)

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
