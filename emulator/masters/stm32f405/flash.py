"""The interface of the flash: wait states, programming and erasing. Source: RM0090 Rev 21, 3.5 and 3.6.

Code that runs from the flash stands still during an operation, and takes no interrupt. Code in RAM goes on.

Assumed: the caches do not let code in the flash go on, and hold nothing stale after an erase. Keys that are written
while FLASH_CR is unlocked do nothing.
"""

from collections.abc import Callable
from functools import partial

from dlpemu.common.values import MAX, show_quantity
from dlpemu.emulator.core.events import FlashErase, FlashWrite
from dlpemu.emulator.masters.mcu.cpu import PC
from dlpemu.emulator.masters.mcu.peripheral import Peripheral, Soc
from dlpemu.emulator.masters.stm32f405.flash_cells import ERASED, Cells, Operation
from dlpemu.regmaps.mcu import Unit
from dlpemu.regmaps.stm32f405 import FLASH, HZ_A_WAIT_STATE, SRAM
from dlpemu.regmaps.stm32f405.flash import (
    ERASE_TIMES,
    FLASH_INTERFACE,
    KEYS,
    LONGEST_PROGRAM_TIME,
    PROGRAM_TIME,
    SECTORS,
)
from dlpemu.regmaps.stm32f405.registers import cite

_ROW = 16  # bytes
_X32, _X64 = 2, 3  # PSIZE


class Flash(Peripheral):
    def __init__(self, soc: Soc, unit: Unit) -> None:
        super().__init__(soc, unit)
        self.operation: Operation | None = None
        self._cells, self._is_slowest = Cells(soc), soc.wires.corner == MAX
        self._timer = self.timer(self._end_operation)
        self._keys = 0  # how many of them have been written since it was locked
        self._had_wrong_key = False
        self._stalled: list[Callable[[], None]] = []  # writes that wait for BSY to clear
        soc.on_flash_write = self._write_cells
        self.on_write("ACR", lambda _: self.check_latency())
        self.on_write("KEYR", self._write_keyr)
        self.on_write("SR", self._write_sr)
        self.on_write("CR", self._write_cr, stores=False)

    def reset(self) -> None:
        self.cut_short()
        super().reset()
        self._keys, self._had_wrong_key = 0, False
        self._update()

    def cut_short(self) -> None:
        """Leave the operation under way partly done, as a reset or a loss of power does."""
        self._stalled.clear()
        self._timer.cancel()
        self._end_operation()

    def check_latency(self) -> None:
        needed, latency = int((self.hz - 1) // HZ_A_WAIT_STATE), self.regs["LATENCY"]
        if latency < needed:
            message = (
                f"HCLK is {show_quantity(self.hz, 'Hz')} with {latency} wait states in FLASH_ACR; it needs {needed}"
            )
            self.soc.violation("flash-latency", message, cite("3.5.1"))

    def _write_keyr(self, key: int) -> None:
        if not self.regs["LOCK"] or self._had_wrong_key:
            return
        if key == KEYS[self._keys]:
            self._keys = (self._keys + 1) % len(KEYS)
            self.regs["LOCK"] = self._keys != 0
        else:
            self._had_wrong_key = True
            self._refuse("FLASH_KEYR was given a wrong key, which locks it until a reset and is a bus error", "3.6.1")

    def _write_sr(self, value: int) -> None:
        self.regs["SR"] &= ~value | FLASH_INTERFACE.mask("BSY")
        self._update()

    def _write_cr(self, value: int) -> None:
        regs = self.regs
        if self.operation:
            self._stall(partial(self._write_cr, value))
        elif not regs["LOCK"]:
            self.store("CR", value)
            if regs["STRT"]:
                self._erase()
            self._update()
        elif FLASH_INTERFACE.field("STRT", value):
            self._refuse("an erase was started with FLASH_CR locked, so nothing was erased", "3.6.1")

    def _erase(self) -> None:
        regs = self.regs
        if regs["MER"] or (regs["SER"] and regs["SNB"] < len(SECTORS)):
            erased = FLASH if regs["MER"] else SECTORS[regs["SNB"]]
            duration = ERASE_TIMES[len(erased)][self._parallelism()] * (2 if self._is_slowest else 1)
            self._begin(erased.start, ERASED * len(erased), duration, is_erase=True)
        elif regs["SER"]:
            self._refuse(f"there is no sector {regs['SNB']} to erase", "3.6.3", "WRPERR")
        else:
            self._refuse("an erase was started with neither SER nor MER", "3.6.3")

    def _write_cells(self, address: int, value: int, size: int) -> None:
        what = f"the flash at 0x{address:08X} was written"
        if self.operation:
            self._stall(partial(self._write_cells, address, value, size))
        elif not self.regs["PG"]:
            self._refuse(f"{what} with PG clear in FLASH_CR", "3.6.4", "PGSERR")
        elif size != 1 << self._parallelism():
            self._refuse(
                f"{what} with {8 * size} bits, and PSIZE asks for {8 << self.regs['PSIZE']}", "3.6.4", "PGPERR"
            )
        elif address % _ROW + size > _ROW:
            self._refuse(f"{what} across the end of a row of 128 bits", "3.6.4", "PGAERR")
        else:
            value &= (1 << 8 * size) - 1
            result = value & int.from_bytes(self._cells.read(address, size), "little")
            if result != value:
                message = f"the flash was written at {self.soc.here()} without an erase, so bits that were 0 stayed 0"
                self.soc.warning("flash-not-erased", message, cite("3.6.4"))
            duration = LONGEST_PROGRAM_TIME if self._is_slowest else PROGRAM_TIME
            self._begin(address, result.to_bytes(size, "little"), duration, is_erase=False)
        self._update()

    def _parallelism(self) -> int:
        if self.regs["PSIZE"] == _X64:
            self.unmodelled("64 bits at a time, which needs an outside VPP,")
        return min(self.regs["PSIZE"], _X32)

    def _refuse(self, what: str, section: str, flag: str = "") -> None:
        self.soc.violation("flash-refused", f"at {self.soc.here()}, {what}", cite(section))
        self.regs["STRT"] = 0
        if flag:
            self.regs[flag] = 1
            self.regs["OPERR"] |= self.regs["ERRIE"]

    def _stall(self, write: Callable[[], None]) -> None:
        self._stalled.append(write)
        self.soc.cpu.halt(self, True)

    def _begin(self, address: int, after: bytes, duration: int, is_erase: bool) -> None:
        now = self.clock.now
        self.operation = Operation(address, self._cells.read(address, len(after)), after, now, now + duration, is_erase)
        self._timer.start(duration)
        self.regs["BSY"] = 1
        self.soc.cpu.halt(self, self.soc.cpu.register(PC) not in SRAM)

    def _end_operation(self) -> None:
        operation, self.operation = self.operation, None
        if not operation:
            return
        now, regs = self.clock.now, self.regs
        result, is_cut = operation.result_at(now), now < operation.end
        self._cells.write(operation.address, result)
        if operation.is_erase:
            self.soc.wires.emit(FlashErase(now, operation.start, operation.address, len(result), cut=is_cut))
        else:
            self.soc.wires.emit(FlashWrite(now, operation.start, operation.address, len(result), result, cut=is_cut))
        regs["BSY"] = regs["STRT"] = 0
        regs["EOP"] |= regs["EOPIE"]
        self.soc.cpu.halt(self, False)
        stalled, self._stalled = self._stalled, []
        for write in stalled:
            write()
        self._update()

    def _update(self) -> None:
        regs = self.regs
        self.interrupt((regs["EOP"] and regs["EOPIE"]) or (regs["OPERR"] and regs["ERRIE"]))
