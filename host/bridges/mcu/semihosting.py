"""Telling what firmware has printed through semihosting, which QEMU carries out by itself.

Source: Arm's "Semihosting for AArch32 and AArch64", chapter 6.
"""

import struct
from collections.abc import Callable

from dlpemu.emulator.masters.mcu.cpu import Cpu
from dlpemu.regmaps.mcu import Part

_SYS_OPEN, _SYS_CLOSE, _SYS_WRITEC, _SYS_WRITE0, _SYS_WRITE = range(1, 6)
_TERMINAL = b":tt"
_STREAMS = {1: "stdout", 2: "stderr"}  # by a quarter of the mode in which the terminal is opened
_MOST_BYTES = 4096  # of one call


class Semihosting:
    def __init__(self, cpu: Cpu, part: Part, on_output: Callable[[str, bytes], None]) -> None:
        self._cpu, self._on_output = cpu, on_output
        self._memories = (part.flash, *part.rams)
        self._streams: dict[int, str] = {}  # by handle

    def on_call(self, operation: int, argument: int) -> None:
        """Look at a call that has just returned."""
        if operation == _SYS_WRITEC:
            self._on_output("stderr", self._bytes(argument, 1))
        elif operation == _SYS_WRITE0:
            self._on_output("stderr", self._text(argument))
        elif operation == _SYS_OPEN:
            name, mode, length = self._words(argument)
            if self._bytes(name, length) == _TERMINAL and mode // 4 in _STREAMS:
                self._streams[self._cpu.register(0)] = _STREAMS[mode // 4]
        elif operation == _SYS_CLOSE:
            self._streams.pop(self._words(argument)[0], None)
        elif operation == _SYS_WRITE:
            handle, data, length = self._words(argument)
            if handle in self._streams:
                self._on_output(self._streams[handle], self._bytes(data, length))

    def _words(self, address: int) -> tuple[int, ...]:
        return struct.unpack("<3I", self._bytes(address, 12).ljust(12, b"\0"))

    def _bytes(self, address: int, count: int) -> bytes:
        """Read no further than the memory goes, as a wild pointer could lead to a peripheral."""
        end = next((memory.stop for memory in self._memories if address in memory), address)
        end = min(end, address + min(count, _MOST_BYTES))
        words = (self._cpu.load(at).to_bytes(4, "little") for at in range(address & ~3, end, 4))
        return b"".join(words)[address & 3 :][: end - address]

    def _text(self, address: int) -> bytes:
        text = b""
        while len(text) < _MOST_BYTES and b"\0" not in text and (more := self._bytes(address + len(text), 16)):
            text += more
        return text.partition(b"\0")[0]
