"""Putting a fault or a lock-up into words. Source: the Armv7-M Architecture Reference Manual, B1.5 and B3.2."""

from dlpemu.emulator.masters.mcu.cpu import LR, PC, SP
from dlpemu.host.bridges.mcu.cpu import Cpu
from dlpemu.host.bridges.mcu.image import Image
from dlpemu.regmaps.mcu import Part

_VTOR, _NMIPENDSET = 0xE000_ED08, 1 << 31
_ICSR, _CFSR, _MMFAR, _BFAR = 0xE000_ED04, 0xE000_ED28, 0xE000_ED34, 0xE000_ED38
_FAULTS = {3: "HardFault", 4: "MemManage fault", 5: "BusFault", 6: "UsageFault"}
_OTHERS = {2: "NMI", 11: "SVCall", 12: "DebugMonitor", 14: "PendSV", 15: "SysTick"}
_FIRST_INTERRUPT = 16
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
_USES_PSP = 0x4  # in EXC_RETURN
_STACKED_LR, _STACKED_PC = 0x14, 0x18
_BRANCH_TO_ITSELF, _BKPT = 0xE7FE, 0xBE
# QEMU 7.2 cannot tell us PSP, where a thread's fault is stacked. So an NMI fetches it, from a RAM of our own.
_SCRATCH = range(0x1FFE_0000, 0x1FFE_1000)
_NMI_VECTOR, _PROBE, _PROBE_END = _SCRATCH[8], _SCRATCH[16], _SCRATCH[22]
_PROBE_CODE = 0xF3EF, 0x8009, 0xE7FF, _BRANCH_TO_ITSELF  # mrs r0, psp; b 1f; 1: b .


class Exceptions:
    """The watch on the handlers of faults.

    Each method that answers an event returns the run's failure, or nothing if the firmware may go on.
    """

    def __init__(self, cpu: Cpu, image: Image, part: Part) -> None:
        self._cpu, self._image, self._part = cpu, image, part
        self._fault = ""

    def watch_handlers(self) -> None:
        self._cpu.add_ram(_SCRATCH)
        handlers = {self._image.vectors[number] & ~1 for number in _FAULTS}
        for address in {*handlers, self._image.address_of("Default_Handler") or 0, _PROBE_END} - {0}:
            self._cpu.watch(address)

    def on_reached(self, address: int) -> str:
        cpu = self._cpu
        if address == _PROBE_END:
            return self._describe_fault(cpu.register(0))
        number = cpu.load(_ICSR) & 0x1FF
        if self._fault or not number:
            return ""
        if number not in _FAULTS:
            return self._describe_unhandled(number, address) if cpu.load(address, 2) == _BRANCH_TO_ITSELF else ""
        self._fault = _FAULTS[number]
        if not cpu.register(LR) & _USES_PSP:
            return self._describe_fault(cpu.register(SP))
        for index, halfword in enumerate(_PROBE_CODE):
            cpu.store(_PROBE + 2 * index, halfword, 2)
        cpu.store(_NMI_VECTOR, _PROBE | 1)
        cpu.store(_VTOR, _SCRATCH.start)
        cpu.store(_ICSR, _NMIPENDSET)
        return ""

    def on_aborted(self) -> str:
        cpu, address = self._cpu, self._cpu.register(PC)
        self._fault = _FAULTS.get(cpu.load(_ICSR) & 0x1FF, "")
        if self._fault and not cpu.register(LR) & _USES_PSP:
            return f"the CPU locked up, having no sound vector for a {self._describe_fault(cpu.register(SP))}"
        return f"the CPU locked up at {self._image.place(address)}"

    def _describe_unhandled(self, number: int, address: int) -> str:
        name = _OTHERS.get(number) or f"interrupt {number - _FIRST_INTERRUPT}"
        users = [unit.name for unit in self._part.units.values() if number - _FIRST_INTERRUPT in unit.interrupts]
        whose = f" ({', '.join(users)})" if users else ""
        return f"{name}{whose} has no handler, and went to the endless loop at 0x{address:08X}"

    def _describe_fault(self, frame: int) -> str:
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
