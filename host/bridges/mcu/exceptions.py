"""Putting a fault or a lock-up into words. Source: the Armv7-M Architecture Reference Manual, B1.5 and B3.2."""

from dlpemu.emulator.masters.mcu.cpu import LR, PC, SP
from dlpemu.host.bridges.mcu.cpu import Cpu
from dlpemu.host.bridges.mcu.image import Image
from dlpemu.regmaps.mcu import Part

_ICSR, _CFSR, _MMFAR, _BFAR = 0xE000_ED04, 0xE000_ED28, 0xE000_ED34, 0xE000_ED38
_FAULTS = {3: "HardFault", 4: "MemManage fault", 5: "BusFault", 6: "UsageFault"}
_OTHERS = {2: "NMI", 11: "SVCall", 12: "DebugMonitor", 14: "PendSV", 15: "SysTick"}
_FIRST_INTERRUPT = 16
_MOST_ENDLESS = 4  # handlers, as the plugin watches eight addresses
_CAUSES = {  # by bit of CFSR
    0: "code may not run from there",
    1: "the MPU forbids the access to 0x{mmfar:08X}",
    3: "the MPU forbids the stack",
    4: "the MPU forbids the stack",
    8: "there is no memory to run from",
    9: "nothing answers at 0x{bfar:08X}",
    11: "the stack has left the RAM",
    12: "the stack has left the RAM",
    16: "the instruction is undefined",
    17: "the jump left Thumb state, as one through a null pointer does",
    18: "the return from an exception is invalid",
    19: "the FPU is off in CPACR",
    24: "the access is unaligned",
    25: "it divides by zero",
}
_USES_PSP, _HAS_BASIC_FRAME = 0x04, 0x10  # in EXC_RETURN
_BASIC_FRAME, _EXTENDED_FRAME = 0x20, 0x68  # bytes
_STACKED_LR, _STACKED_PC = 0x14, 0x18
_BRANCH_TO_ITSELF, _BKPT = 0xE7FE, 0xBE


class Exceptions:
    """The watch on the handlers of faults.

    Each method that answers an event returns the run's failure, or nothing if the firmware may go on.
    """

    def __init__(self, cpu: Cpu, image: Image, part: Part) -> None:
        self._cpu, self._image, self._part = cpu, image, part
        self._fault = ""

    def watch_handlers(self) -> None:
        handlers = {self._image.vectors[number] & ~1 for number in _FAULTS}
        for address in {*handlers, *self._image.endless_handlers()[:_MOST_ENDLESS]} - {0}:
            self._cpu.watch(address)

    def on_reached(self, address: int) -> str:
        cpu = self._cpu
        number = cpu.load(_ICSR) & 0x1FF
        if not number:
            return ""
        if number not in _FAULTS:
            return self._describe_unhandled(number, address) if cpu.load(address, 2) == _BRANCH_TO_ITSELF else ""
        self._fault = _FAULTS[number]
        return self._describe_fault()

    def on_aborted(self) -> str:
        cpu, address = self._cpu, self._cpu.register(PC)
        self._fault = _FAULTS.get(cpu.load(_ICSR) & 0x1FF, "")
        if self._fault:
            return f"the CPU locked up, having no sound vector for a {self._describe_fault()}"
        return f"the CPU locked up at {self._image.place(address)}"

    def _describe_unhandled(self, number: int, address: int) -> str:
        name = _OTHERS.get(number) or f"interrupt {number - _FIRST_INTERRUPT}"
        users = [unit.name for unit in self._part.units.values() if number - _FIRST_INTERRUPT in unit.interrupts]
        whose = f" ({', '.join(users)})" if users else ""
        return f"{name}{whose} has no handler, and went to the endless loop at 0x{address:08X}"

    def _frame(self) -> int:
        """Find where the fault has stacked the registers."""
        exc_return = self._cpu.register(LR)
        if not exc_return & _USES_PSP:
            return self._cpu.register(SP)
        return (self._cpu.thread_stack() & ~7) - (_BASIC_FRAME if exc_return & _HAS_BASIC_FRAME else _EXTENDED_FRAME)

    def _describe_fault(self) -> str:
        frame = self._frame()
        if not any(frame in ram and frame + _STACKED_PC in ram for ram in self._part.rams):
            return f"{self._fault} with the stack at 0x{frame:08X}{self._causes()}"
        address, caller = self._cpu.load(frame + _STACKED_PC), self._cpu.load(frame + _STACKED_LR) & ~1
        fault = f"{self._fault} at {self._image.place(address)}"
        if address not in self._part.flash:
            return f"{fault}, called from {self._image.place(caller)}{self._causes()}"
        return fault + (
            ": it is a breakpoint instruction" if self._cpu.load(address + 1, 1) == _BKPT else self._causes()
        )

    def _causes(self) -> str:
        status, mmfar, bfar = map(self._cpu.load, (_CFSR, _MMFAR, _BFAR))
        causes = [text.format(mmfar=mmfar, bfar=bfar) for bit, text in _CAUSES.items() if status >> bit & 1]
        return f": {'; '.join(dict.fromkeys(causes))}" if causes else ""
