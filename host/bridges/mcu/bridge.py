"""Answering the CPU's events, with the board and the peripherals kept at the CPU's time.

QEMU's time moves with the instructions, and jumps ahead in WFI. Each answer names the next moment at which something
is due on our side, and QEMU comes back then. In between nothing can change, so a register that the firmware polls is
handed to the plugin, which answers for it until the next event.
"""

from collections.abc import Callable
from importlib import import_module
from time import monotonic, sleep

from dlpemu.common.values import MS, SECOND, US
from dlpemu.emulator.masters.mcu.addresses import AddressMap
from dlpemu.emulator.masters.mcu.peripheral import Family, Soc, Word
from dlpemu.host.bridges.launch import Launch
from dlpemu.host.bridges.mcu import cpu as events
from dlpemu.host.bridges.mcu.exceptions import Exceptions
from dlpemu.host.bridges.mcu.image import Image
from dlpemu.host.bridges.mcu.power import Power
from dlpemu.host.bridges.mcu.resets import Resets
from dlpemu.host.bridges.mcu.semihosting import Semihosting
from dlpemu.host.bridges.mcu.stalls import Stalls

_LATEST = 50 * US  # by when the board hears of a polled frame, if the firmware does not come for it
_STEPS_AFTER_A_BREAK = 1 * MS  # for which the debugger may go on after a failure
_ACCESSES = (events.READ, events.WRITE, events.SPIN, events.RESET_ASKED, events.SLEEP)
_MOST_LAG = 0.05  # seconds by which a paced run may fall behind, and then catch up


class Bridge:
    def __init__(self, soc: Soc, cpu: events.Cpu, image: Image, launch: Launch, power: Power) -> None:
        self._soc, self._image, self._is_paced = soc, image, launch.is_paced
        self._marks_lines = launch.marks_lines
        self._cpu, self._wires, self._clock = cpu, soc.wires, soc.clock
        self._addresses, self._flash = AddressMap(soc), soc.part.flash
        self._exceptions = Exceptions(cpu, image, soc.part)
        self._stalls = Stalls(soc, cpu, self._addresses, launch.may_be_stuck)
        self._resets = Resets(soc)
        self._power = power
        self._semihosting = Semihosting(cpu, soc.part, cpu.on_output) if cpu.on_output else None
        self._family: Family
        self._due = self._still_until = 0
        self._polled: Word | None = None
        self._wall_origin = 0.0
        self.failure = ""
        self.has_run = False
        self.is_stopped = False
        self.on_break: Callable[[], None] | None = None  # if set, the run stops in the debugger before it ends
        self.stretches: set[tuple[int, int]] = set()  # of code that ran: the first and the last instruction's address
        self._ends_at: int | None = None

    def serve(self) -> None:
        """Answer events until the firmware has ended. Raises EOFError or BrokenPipeError if QEMU goes first."""
        cpu, lock = self._cpu, self._wires.lock
        while True:
            time, event, address, value, size = cpu.next_event()
            if event == events.RAN:
                self.stretches.add((address, value))
                continue
            if self._is_paced and event == events.TIMER:
                self._wait_for_the_wall(time)
            with lock:
                answer = self._answer(time, event, address, value, size)
                if (self.is_stopped or self.failure) and self._is_over(time, event):
                    self._family.finish()
                    cpu.quit()
                    return
                cpu.resume(answer, self._due)

    def _is_over(self, time: int, event: int) -> bool:
        """Tell whether a run that has been stopped, or has failed, ends at this event."""
        if self._ends_at is None:
            self._ends_at = time
            if self.on_break and event < events.ABORTED:
                self._cpu.stop_in_debugger()
                self._ends_at = self._due = time + _STEPS_AFTER_A_BREAK
                self.on_break()
        return time >= self._ends_at or event >= events.ABORTED

    def _fail(self, failure: str) -> None:
        if self._ends_at is None:
            self.failure = self.failure or failure

    def _answer(self, time: int, event: int, address: int, value: int, size: int) -> int:
        addresses, power, answer = self._addresses, self._power, 0
        if event == events.BUILT:
            self._build()
            return 0
        if event == events.ABORTED:
            self._fail(self._exceptions.on_aborted())
            return 0
        if power.has_news:
            self._follow_power()
        self._catch_up(time)
        if power.has_news:
            self._follow_power()
        if event == events.TIMER and self.has_run and power.is_running:
            self._fail(self._stalls.on_timer(address, events.Activity(value), has_pending=bool(size)))
        if self.is_stopped and self._ends_at is None:
            if self.has_run and power.is_running:
                self._fail(self._stalls.at_the_end(has_just_run=event != events.TIMER))
            if not self.on_break:
                return 0
        if power.is_off and event in _ACCESSES:
            pass  # the instruction that was under way as the power went
        elif event == events.WRITE and address in self._flash:
            self._soc.on_flash_write(address, value, size)
        elif event == events.WRITE:
            word = addresses.word_at(address)
            addresses.write(word, address, value, size)
            if not word.owner.IS_BACKGROUND:
                self._stalls.futile_reads = 0
        elif event == events.READ:
            word = addresses.word_at(address)
            changes_nothing = _is_steady(word)
            answer = addresses.read(word, address) & ((1 << 8 * size) - 1)
            if changes_nothing:
                self._polled = word
                if time < self._still_until and not word.count:  # so what the plugin holds is still right
                    self._cpu.hold(word.address, addresses.value(word), time, self._still_until)
                    return answer
        elif event == events.SPIN:
            word = addresses.word_at(address)
            self._fail(self._stalls.on_spin(word, reads=value))
            answer = (addresses.value(word) >> 8 * (address & 3)) & ((1 << 8 * size) - 1)
        else:
            self._on_other(event, address, value)
        self._family.settle()
        if power.has_news:
            self._follow_power()
        self._plan(time)
        return answer

    def _follow_power(self) -> None:
        if self.has_run:
            self._power.follow(self._family)

    def _catch_up(self, time: int) -> None:
        """Bring the board and the peripherals to the CPU's time. What the board sends may start a timer on the way."""
        clock, self._soc.cpu_time = self._clock, time
        while True:
            self._wires.run_to(time if time < clock.next_due else max(clock.next_due, clock.now))
            if clock.next_due > time:
                break
            clock.run_to(clock.next_due)
            self._family.settle()
        clock.now = time

    def _plan(self, time: int) -> None:
        """Work out when QEMU must come back, and what it may answer by itself until then."""
        cpu, clock, word, forecast = self._cpu, self._clock, self._polled, self._soc.forecast
        count = word.count() if word and word.count and word.owner.is_clocked else None  # which may start a timer
        board_due = min(self._wires.next_due(), time + self._wires.longest_silence)
        due = self._still_until = min(board_due, clock.next_due)
        cpu.forget()
        if word and count:
            cpu.hold(word.address, count.value, count.since, due, count.period)
            self._polled = None
        elif word and _is_steady(word):
            cpu.hold(word.address, self._addresses.value(word), time, due)
        if forecast and (change := forecast.timer.due) < board_due:
            due = min(board_due, change + _LATEST, *[each.due for each in clock.armed if each is not forecast.timer])
            cpu.hold(forecast.word.address, forecast.value, change, due)
        if not time < self._due <= due:  # to come back early costs less than to move QEMU's timer each time
            self._due = due

    def _on_other(self, event: int, address: int, value: int) -> None:
        soc = self._soc
        if event == events.TIMER and not self.has_run:
            self.has_run = True
            self._family.reset("power")
        elif event == events.REACHED:
            self._fail(self._exceptions.on_reached(address))
        elif event == events.RESET_ASKED:
            self._resets.on_request()
        elif event == events.WAS_RESET:
            cause, soc.reset_cause = soc.reset_cause, ""
            self._cpu.on_reset()
            self._family.reset(cause)
            self._resets.on_reset()
            self._power.on_reset()
        elif event == events.CORE_WRITE:
            self._cpu.on_core_write(address, value)
            if address in events.ENABLES_INTERRUPTS:
                self._warn_of_interrupts()
        elif event == events.LOW_BASEPRI:
            soc.unmodelled(f"dropping the low four bits of 0x{value:02X} in BASEPRI, as the part does,")
        elif event == events.CALLED and self._semihosting:
            self._semihosting.on_call(operation=value, argument=address)
        elif event == events.SLEEP:
            self._family.sleep(self._cpu.sleeps_deeply)
        elif event == events.WOKEN:
            self._family.wake()
        elif event == events.EXITING:
            self._family.finish()

    def _warn_of_interrupts(self) -> None:
        part = self._soc.part
        lacking = {
            number: unit.name for unit in part.units.values() if not unit.block.kind for number in unit.interrupts
        }
        for number in sorted(self._cpu.enabled_interrupts()):
            if name := lacking.get(number) or part.other_interrupts.get(number):
                self._soc.unmodelled(f"interrupt {number} ({name})")

    def _build(self) -> None:
        cpu, part = self._cpu, self._soc.part
        for window in part.windows:
            cpu.add_window(window)
        for ram in part.rams:
            cpu.add_ram(ram)
        cpu.add_flash(part.flash)
        self._soc.flash = bytearray(self._image.flash)
        cpu.fill(part.flash.start, bytes(self._image.flash.rstrip(b"\xff")))
        self._exceptions.watch_handlers()
        if self._marks_lines:
            cpu.report_code()
        if self._semihosting:
            cpu.report_calls()
        for address, data in self._image.ram:
            cpu.fill(address, data)
        self._wires.begin()
        family = import_module(f"dlpemu.emulator.masters.{self._soc.wiring.part}").FAMILY
        self._family = family(self._soc, self._addresses)

    def _wait_for_the_wall(self, time: int) -> None:
        self._wall_origin = max(self._wall_origin, monotonic() - time / SECOND - _MOST_LAG)
        if (ahead := self._wall_origin + time / SECOND - monotonic()) > 0.001:
            sleep(ahead)


def _is_steady(word: Word) -> bool:
    """Tell whether a read would change nothing."""
    return not word.on_read or not word.owner.is_clocked or (word.is_steady is not None and word.is_steady())
