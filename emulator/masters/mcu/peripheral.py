"""What a family is built from: peripherals, whose behaviour is hooked to their registers by name."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

from dlpemu.emulator.core import mcu
from dlpemu.emulator.core.clock import Clock, Timer
from dlpemu.emulator.core.findings import NOTICE, VIOLATION, WARNING
from dlpemu.emulator.core.registers import RegisterFile
from dlpemu.emulator.masters.mcu.cpu import PC, Cpu
from dlpemu.emulator.masters.mcu.wires import Wires
from dlpemu.regmaps.mcu import Part, Unit
from dlpemu.regmaps.registers import READ_ONLY, WRITE_CLEARS, WRITE_ONLY


class Count(NamedTuple):
    """A register that counts up by itself."""

    value: int = 0
    since: int = 0
    period: int = 0  # in 2^-32 ns; 0 while it stands still

    def at(self, time: int) -> int:
        counted = ((time - self.since) << 32) // self.period if self.period else 0
        return (self.value + counted) & 0xFFFFFFFF


class Forecast(NamedTuple):
    """A timer that raises no interrupt, and what a register will be after it. QEMU need not stop for such a one."""

    timer: Timer
    word: "Word"
    value: int


class Family(Protocol):
    """All the peripherals of a part. Its module has this as FAMILY, which is made with the Soc and the AddressMap."""

    def reset(self, cause: str) -> None:
        """Reset the part. The cause is "power", "software", or what a peripheral gave to Soc.request_reset()."""

    def lose_power(self) -> None:
        """Stop all at once: outputs fall, and work under way is left as it is. A reset follows when power is back."""

    def reset_after(self, volts: float) -> str:
        """Name the cause of that reset, for a supply that fell as far as this."""

    def settle(self) -> None:
        """Finish what an access or a timer has set off, such as DMA."""

    def sleep(self, is_deep: bool) -> None:
        """Enter the low-power mode that goes with the core's sleep."""

    def wake(self) -> None:
        """Leave that mode, as an interrupt or an event has come."""

    def finish(self) -> None:
        """Send what is still on its way out, as the firmware is exiting."""


class Soc:
    """What the peripherals of one microcontroller share."""

    def __init__(self, part: Part, wiring: mcu.Wiring, wires: Wires, cpu: Cpu, place: Callable[[int], str]) -> None:
        self.part, self.wiring, self.wires, self.cpu, self._place = part, wiring, wires, cpu, place
        self.clock = Clock()  # of the firmware's time
        self.cpu_time = 0  # where the CPU stands, while the clock catches up with it
        self.reset_cause = ""
        self.flash = bytearray()  # what the flash holds; change it through program()
        self.on_flash_write: Callable[[int, int, int], None] = self._refuse_flash_write  # address, value and size
        self._warned_of: set[str] = set()
        self.forecast: Forecast | None = None  # whoever sets it takes it back when it no longer holds

    def here(self) -> str:
        """Name the instruction that is being carried out."""
        return self._place(self.cpu.register(PC))

    def program(self, address: int, data: bytes) -> None:
        """Replace bytes of the flash."""
        offset = address - self.part.flash.start
        self.flash[offset : offset + len(data)] = data
        self.cpu.fill(address, data)

    def request_reset(self, cause: str) -> None:
        if not self.reset_cause:
            self.reset_cause = cause
            self.cpu.reset()

    def violation(self, rule: str, message: str, source: str) -> None:
        self.wires.findings.record(VIOLATION, mcu.NAME, rule, message, source)

    def warning(self, rule: str, message: str, source: str) -> None:
        self.wires.findings.record(WARNING, mcu.NAME, rule, message, source)

    def notice(self, topic: str, message: str) -> None:
        self.wires.findings.record(NOTICE, mcu.NAME, topic, message, "assumed")

    def unmodelled(self, what: str) -> None:
        """Warn, once in a run, that the firmware has enabled or used something that is left out."""
        if what not in self._warned_of:
            self._warned_of.add(what)
            self.warning("unmodelled", f"{what} is not modelled; first used at {self.here()}", "dlpemu's own rule")

    def _refuse_flash_write(self, address: int, value: int, size: int) -> None:
        self.unmodelled("writing to the flash")


class Word:
    """One register, as the CPU meets it."""

    __slots__ = (
        "address",
        "count",
        "is_steady",
        "mask",
        "name",
        "offset",
        "on_read",
        "on_write",
        "owner",
        "takes_copies",
        "takes_ones",
    )

    def __init__(self, owner: "Peripheral", offset: int, name: str) -> None:
        self.owner, self.offset, self.name, self.address = owner, offset, name, owner.unit.base + offset
        self.mask = 0  # the bits that a write stores
        self.takes_ones = False  # a bit that is written as 0 does nothing
        self.takes_copies = False  # its bus fills the word with copies of a narrower write
        self.on_write: Callable[[int], None] | None = None
        self.on_read: Callable[[], None] | None = None
        self.is_steady: Callable[[], bool] | None = None
        self.count: Callable[[], Count] | None = None


class Peripheral:
    """One unit of the part. A register stores what is written, unless the model hooks it."""

    IS_BACKGROUND = False  # whether interrupts keep writing to it while the firmware is stuck

    def __init__(self, soc: Soc, unit: Unit) -> None:
        self.soc, self.unit, self.name, self.clock = soc, unit, unit.name, soc.clock
        self.regs = RegisterFile(unit.block.registers)
        self.hz = 0.0  # its bus's clock
        self.is_clocked = True
        self.lack = ""  # a mode that it has been put in, and that is not modelled
        self.on_use: Callable[[], None] | None = None  # before each access
        self._timers: list[Timer] = []
        self._paused: dict[Timer, int] = {}  # the time that each had left when the clock stopped
        self.words: dict[str, Word] = {}
        for register in unit.block.registers:
            word = self.words[register.name] = Word(self, register.address, f"{unit.name}_{register.name}")
            word.takes_ones = register.access in (WRITE_ONLY, WRITE_CLEARS)
            if register.access not in (READ_ONLY, WRITE_ONLY, WRITE_CLEARS):
                word.mask = register.layout.mask

    def on_write(self, register: str, hook: Callable[[int], None], stores: bool = True) -> None:
        """Call the hook with what was written, after that has been stored unless `stores` is false."""
        self.words[register].on_write = hook
        if not stores:
            self.words[register].mask = 0

    def on_read(self, register: str, hook: Callable[[], None], is_steady: Callable[[], bool] | None = None) -> None:
        """Call the hook after each read, which it lets change something. `is_steady` tells when it would not."""
        self.words[register].on_read, self.words[register].is_steady = hook, is_steady

    def counts(self, register: str, count: Callable[[], Count]) -> None:
        """Make a register's value follow from the time."""
        self.words[register].count = count

    def add_word(self, offset: int) -> Word | None:
        """Make the word at an offset that has no register, if this is a memory."""
        return None

    def timer(self, callback: Callable[[], None]) -> Timer:
        """Make a timer that stands still while this peripheral's clock is off, and that a reset cancels."""
        self._timers.append(self.clock.timer(f"{self.name} {len(self._timers)}", callback))
        return self._timers[-1]

    def whole(self, register: str) -> int:
        return self.regs.values[self.words[register].offset]

    def store(self, register: str, value: int) -> None:
        registers = self.regs.map.by_name
        self.regs.values[registers[register].address] = value & registers[register].layout.mask

    def interrupt(self, level: object, which: int = 0) -> None:
        self.soc.cpu.interrupt(self.unit.interrupts[which], self, bool(level))

    def unmodelled(self, what: str) -> None:
        self.lack = what.rstrip(",")
        self.soc.unmodelled(f"{self.name}: {what}")

    def report_left_out(self, modes: Mapping[str, tuple[str, ...]]) -> None:
        """Report each of these unmodelled modes that one of its fields asks for."""
        for what, fields in modes.items():
            if any(self.regs[field] for field in fields):
                self.unmodelled(what)

    def is_untouched(self) -> bool:
        resets = self.unit.resets
        return all(self.whole(each.name) == resets.get(each.name, each.reset) for each in self.regs.map)

    # What may yet happen with no help from the firmware. These tell a hopeless wait from a long one.

    def may_interrupt(self) -> bool:
        return any(timer.running for timer in self._timers)

    def will_reset(self) -> bool:
        return False

    def writes_memory(self) -> bool:
        return False

    def set_clock(self, hz: float, is_clocked: bool) -> None:
        self.hz, self.is_clocked = hz, is_clocked
        if is_clocked:
            for timer, left in self._paused.items():
                timer.start(left)
            self._paused.clear()
        else:
            self._paused |= {timer: timer.due - self.clock.now for timer in self._timers if timer.running}
            for timer in self._paused:
                timer.cancel()

    def reset(self) -> None:
        self.lack = ""
        self._paused.clear()
        for timer in self._timers:
            timer.cancel()
        self.regs.reset()
        for register, value in self.unit.resets.items():
            self.store(register, value)
