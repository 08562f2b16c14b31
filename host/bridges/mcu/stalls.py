"""Telling firmware that will never go on from firmware that waits, or that has finished its work and idles.

the CPU                              and                                              so
loops, reading only memory           no interrupt can get through                     it is stuck
sleeps or loops, with no interrupt   only what is not modelled could interrupt        it waits in vain
leaves an interrupt pending          still does when the run ends                     a violation
reads a register again and again     that register can never change                   it spins
"""

from dlpemu.common.values import MS, show_duration
from dlpemu.emulator.masters.mcu.addresses import AddressMap
from dlpemu.emulator.masters.mcu.cpu import PC
from dlpemu.emulator.masters.mcu.peripheral import Peripheral, Soc, Word
from dlpemu.host.bridges.mcu.cpu import Activity, Cpu

SPIN_LIMIT = 2_000_000  # reads of registers that can never change, with no other work between them
_FIRST_LOOK, _NEXT_LOOK = 10 * MS, 100 * MS  # at a CPU that has been quiet for so long
_LONGEST_PENDING = 500 * MS
_BRANCH_TO_ITSELF, _NOP, _BRANCH_BACK_ONE = 0xE7FE, 0xBF00, 0xE7FD


class Stalls:
    """Each method that looks at the CPU returns the run's failure, or nothing if the firmware may go on."""

    def __init__(self, soc: Soc, cpu: Cpu, addresses: AddressMap, may_be_stuck: bool) -> None:
        self._soc, self._cpu, self._addresses, self._may_be_stuck = soc, cpu, addresses, may_be_stuck
        self._was_stuck = False
        self.futile_reads = 0
        self._activity, self._exceptions = Activity.RUNNING, 0
        self._next_look = 0
        self._pending_since: int | None = None

    def on_spin(self, word: Word, reads: int) -> str:
        if why := self._addresses.why_it_never_changes(word):
            self.futile_reads += reads
            if self.futile_reads > SPIN_LIMIT:
                return f"it spins at {self._soc.here()} on {word.name}, {why}"
        return ""

    def on_timer(self, exceptions: int, activity: Activity, has_pending: bool) -> str:
        now, has_taken_one = self._soc.clock.now, exceptions != self._exceptions
        if has_taken_one or not has_pending or activity is Activity.ASLEEP:
            self._pending_since = None
        elif self._pending_since is None:
            self._pending_since = now
        if has_taken_one or activity is Activity.RUNNING or activity is not self._activity:
            self._next_look = now + _FIRST_LOOK
        self._activity, self._exceptions = activity, exceptions
        if now < self._next_look:
            return ""
        self._next_look = now + _NEXT_LOOK
        return self._look(can_wait=True)

    def at_the_end(self, has_just_run: bool) -> str:
        if has_just_run:
            self._activity = Activity.RUNNING
        if (failure := self._look(can_wait=False)) or self._was_stuck:
            return failure
        if (
            self._pending_since is not None
            and (waited := self._soc.clock.now - self._pending_since) >= _LONGEST_PENDING
        ):
            message = f"interrupts had been off for {show_duration(waited)} when it ended at {self._soc.here()}"
            self._soc.violation("interrupts-off", message, "dlpemu's own rule")
        return ""

    def _look(self, can_wait: bool) -> str:
        """Look at a quiet CPU. Until the run ends, one that is stuck may be waiting for a watchdog's reset."""
        if self._cpu.is_halted and not self._cpu.sleeps_deeply:  # for a reset, or for the flash
            return ""
        is_endless = self._activity is not Activity.ASLEEP and self._is_in_an_empty_loop()
        if (is_endless or self._activity is Activity.LOOPING) and self._is_stuck(is_endless):
            awaits_reset = can_wait and any(each.will_reset() for each in self._addresses.peripherals)
            return "" if awaits_reset else self._report_stuck()
        if (is_endless or self._activity is not Activity.RUNNING) and (awaited := self._awaited()):
            verb = "sleeps" if self._activity is Activity.ASLEEP else "loops"
            return f"it {verb} at {self._soc.here()}, and waits for {awaited}, which dlpemu does not model"
        return ""

    def _report_stuck(self) -> str:
        if self._was_stuck:
            return ""
        self._was_stuck, message = True, f"it is stuck at {self._soc.here()} with interrupts off"
        self._soc.violation("stuck", message, "dlpemu's own rule")
        return "" if self._may_be_stuck else message

    def _is_in_an_empty_loop(self) -> bool:
        address = self._cpu.register(PC)
        if not any(address in memory for memory in (self._soc.part.flash, *self._soc.part.rams)):
            return False
        before, here, after = (self._cpu.load(address + offset, 2) for offset in (-2, 0, 2))
        return here == _BRANCH_TO_ITSELF or (_NOP, _BRANCH_BACK_ONE) in ((before, here), (here, after))

    def _is_stuck(self, is_endless: bool) -> bool:
        """Tell whether nothing can end the loop. One that tests memory may be freed by any interrupt, or by DMA."""
        if not is_endless and any(each.writes_memory() for each in self._addresses.peripherals):
            return False
        gets_through = list(self._cpu.try_interrupts())
        return not (all(gets_through) if is_endless else any(gets_through))

    def _awaited(self) -> str:
        """Name what could interrupt on a real part, if nothing can here."""
        cpu = self._cpu
        enabled = cpu.enabled_interrupts()
        sources = [
            each for each in self._addresses.peripherals if each.is_clocked and enabled & {*each.unit.interrupts}
        ]
        if (cpu.systick_interrupts and not cpu.is_halted) or any(
            _may_wake(each, sources) for each in self._addresses.peripherals
        ):
            return ""
        lacks = [f"{each.name} ({each.lack})" if each.lack else each.name for each in sources if _lacks_something(each)]
        return " or ".join(lacks)


def _may_wake(peripheral: Peripheral, sources: list[Peripheral]) -> bool:
    """Tell whether it has work under way that may end in an interrupt, its own or DMA's. A reset is no wake-up."""
    return (
        not peripheral.will_reset()
        and peripheral.may_interrupt()
        and (peripheral in sources or not peripheral.IS_BACKGROUND)
    )


def _lacks_something(peripheral: Peripheral) -> bool:
    return bool(peripheral.lack) or not peripheral.unit.block.kind
