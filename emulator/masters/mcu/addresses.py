"""Which register answers at an address, and what becomes of an access that no model answers."""

from collections.abc import Iterable

from dlpemu.emulator.masters.mcu.peripheral import Peripheral, Soc, Word
from dlpemu.regmaps.mcu import Unit, block
from dlpemu.regmaps.registers import WRITE_CLEARS

_RESERVED = block("")


class AddressMap:
    def __init__(self, soc: Soc) -> None:
        self._soc = soc
        self.peripherals: list[Peripheral] = []
        self._words: dict[int, Word] = {}
        self._unmodelled: dict[int, int] = {}  # what each such register holds, by address

    def add(self, peripherals: Iterable[Peripheral]) -> None:
        for peripheral in peripherals:
            self.peripherals.append(peripheral)
            self._words |= {word.address: word for word in peripheral.words.values()}

    def clear(self, unit: Unit) -> None:
        """Reset the registers of a unit that are not modelled."""
        for address in self._unmodelled:
            if 0 <= address - unit.base < unit.block.size:
                self._unmodelled[address] = _reset_value(unit, address)

    def word_at(self, address: int) -> Word:
        return self._words.get(address & ~3) or self._add_word(address & ~3)

    def read(self, word: Word, address: int) -> int:
        """Read as the bus does. The caller cuts the value to size."""
        owner = word.owner
        if not owner.is_clocked:
            self._report_clock_off(word, "read", is_harmless=not word.count and not self._stored(word))
            return 0
        if owner.on_use:
            owner.on_use()
        value = self.value(word)
        if word.on_read:
            word.on_read()
        return value >> 8 * (address & 3)

    def write(self, word: Word, address: int, value: int, size: int) -> None:
        owner = word.owner
        if size < 4 and word.takes_copies:
            value = int.from_bytes(value.to_bytes(4, "little")[:size] * (4 // size), "little")
        elif size < 4:
            shift = 8 * (address & 3)
            written = ((1 << 8 * size) - 1) << shift
            others = 0 if word.takes_ones else self.value(word) & ~written
            value = (others | ((value << shift) & written)) & 0xFFFFFFFF
        if not owner.is_clocked:
            self._report_clock_off(word, "written", is_harmless=self._would_change_nothing(word, value))
            return
        if owner.on_use:
            owner.on_use()
        if word.address in self._unmodelled:
            self._write_unmodelled(word, value)
        elif word.mask:
            values = owner.regs.values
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
        owner = word.owner
        if not owner.is_clocked:
            return "whose clock is off"
        if word.address in self._unmodelled:
            return "which dlpemu does not model"
        if owner.lack and not word.count and not owner.may_interrupt():
            return f"and {owner.lack} is not modelled"
        return ""

    def _stored(self, word: Word) -> int:
        """Give what a register holds, even with its clock off."""
        held = self._unmodelled.get(word.address)
        return word.owner.regs.values[word.offset] if held is None else held

    def _write_unmodelled(self, word: Word, value: int) -> None:
        owner = word.owner
        if value != self._unmodelled[word.address] and owner.unit.block.kind:
            self._soc.unmodelled(word.name)
        elif value != self._unmodelled[word.address]:
            self._soc.unmodelled(owner.name or f"the reserved block at 0x{owner.unit.base:08X}")
        self._unmodelled[word.address] = value

    def _add_word(self, address: int) -> Word:
        owner = next((each for each in self.peripherals if 0 <= address - each.unit.base < each.unit.block.size), None)
        if not owner:
            self.peripherals.append(owner := Peripheral(self._soc, Unit("", address & ~0x3FF, _RESERVED)))
        offset = address - owner.unit.base
        if not (word := owner.add_word(offset)):
            if other := owner.unit.block.others.get(offset):
                name = f"{owner.name}_{other.name}"
            else:
                name = f"{owner.name}+0x{offset:X}" if owner.name else f"the reserved address 0x{address:08X}"
            word = Word(owner, offset, name)
            self._unmodelled[address] = _reset_value(owner.unit, address)
            if not owner.name:
                self._soc.unmodelled(f"the reserved block at 0x{owner.unit.base:08X}")
        self._words[address] = word
        return word

    def _would_change_nothing(self, word: Word, value: int) -> bool:
        """Tell whether a write only puts a peripheral in the state that it is in, as start-up code does."""
        owner = word.owner
        may_start_something = word.on_write and not word.mask  # such as a data register, whatever its value
        if may_start_something and not owner.is_untouched():
            return False
        if register := owner.regs.map.by_address.get(word.offset):
            return register.access == WRITE_CLEARS or not (value ^ self._stored(word)) & register.layout.mask
        return value == self._stored(word)

    def _report_clock_off(self, word: Word, verb: str, is_harmless: bool) -> None:
        soc, unit = self._soc, word.owner.name
        if is_harmless:
            message = f"a peripheral was {verb} at {soc.here()} with its clock off, which made no difference"
            soc.warning("clock-off-harmless", message, soc.part.manual)
        else:
            message = f"{word.name} was {verb} at {soc.here()} with the clock of {unit} off"
            soc.violation("clock-off", message, soc.part.manual)


def _reset_value(unit: Unit, address: int) -> int:
    other = unit.block.others.get(address - unit.base)
    return unit.resets.get(other.name, other.reset) if other else 0
