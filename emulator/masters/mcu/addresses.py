"""Which register answers at an address, and what becomes of an access that no model answers."""

from collections.abc import Iterable

from dlpemu.emulator.masters.mcu.peripheral import Peripheral, Soc, Word
from dlpemu.regmaps.mcu import Unit, block

_RESERVED = block("")


class AddressMap:
    def __init__(self, soc: Soc) -> None:
        self._soc = soc
        self._peripherals: list[Peripheral] = []
        self._words: dict[int, Word] = {}
        self._unmodelled: dict[int, int] = {}  # what was written, by address
        self._noticed: set[str] = set()

    def add(self, peripherals: Iterable[Peripheral]) -> None:
        for peripheral in peripherals:
            self._peripherals.append(peripheral)
            self._words |= {word.address: word for word in peripheral.words.values()}

    def clear(self, unit: Unit) -> None:
        """Reset the registers of a unit that are not modelled."""
        for address in self._unmodelled:
            if 0 <= address - unit.base < unit.block.size:
                self._unmodelled[address] = 0

    def word_at(self, address: int) -> Word:
        return self._words.get(address & ~3) or self._add_unmodelled(address & ~3)

    def read(self, word: Word, address: int) -> int:
        """Read as the bus does. The caller cuts the value to size."""
        if not word.owner.is_clocked:
            self._report_clock_off(word, "read")
            return 0
        value = self.value(word)
        if word.on_read:
            word.on_read()
        return value >> 8 * (address & 3)

    def write(self, word: Word, address: int, value: int, size: int) -> None:
        if not word.owner.is_clocked:
            self._report_clock_off(word, "written")
            return
        if size < 4 and word.takes_copies:
            value = int.from_bytes(value.to_bytes(4, "little")[:size] * (4 // size), "little")
        elif size < 4:
            shift = 8 * (address & 3)
            written = ((1 << 8 * size) - 1) << shift
            others = 0 if word.takes_ones else self.value(word) & ~written
            value = (others | ((value << shift) & written)) & 0xFFFFFFFF
        if word.address in self._unmodelled:
            self._unmodelled[word.address] = value
        elif word.mask:
            values = word.owner.regs.values
            values[word.offset] = (values[word.offset] & ~word.mask) | (value & word.mask)
        if word.on_write:
            word.on_write(value)

    def value(self, word: Word) -> int:
        """Look at a register with no side effect."""
        if not word.owner.is_clocked:
            return 0
        if word.count:
            return word.count().at(self._soc.clock.now)
        if word.address in self._unmodelled:
            return self._unmodelled[word.address]
        return word.owner.regs.values[word.offset]

    def why_it_never_changes(self, word: Word) -> str:
        if not word.owner.is_clocked:
            return "whose clock is off"
        return "which dlpemu does not model" if word.address in self._unmodelled else ""

    def _add_unmodelled(self, address: int) -> Word:
        owner = next((each for each in self._peripherals if 0 <= address - each.unit.base < each.unit.block.size), None)
        if not owner:
            self._peripherals.append(owner := Peripheral(self._soc, Unit("", address & ~0x3FF, _RESERVED)))
        offset = address - owner.unit.base
        if name := owner.unit.block.others.get(offset):
            name = subject = f"{owner.name}_{name}"
        elif owner.name:
            name, subject = f"{owner.name}+0x{offset:X}", owner.name
        else:
            name, subject = f"the reserved address 0x{address:08X}", f"{owner.unit.base}"
        if subject not in self._noticed:  # a memory, or a block of nameless registers, gets one notice
            self._noticed.add(subject)
            message = f"{name} is not modelled, and reads back what was written; first used at {self._soc.here()}"
            self._soc.notice("unmodelled", message)
        self._unmodelled[address] = 0
        word = self._words[address] = Word(owner, offset, name)
        return word

    def _report_clock_off(self, word: Word, verb: str) -> None:
        message = f"{word.name} was {verb} at {self._soc.here()} with the clock of {word.owner.name} off"
        self._soc.violation("clock-off", message, self._soc.part.manual)
