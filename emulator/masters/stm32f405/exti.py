"""Interrupts on a pin's edge. SYSCFG chooses the port that each line listens to.

Assumed: an edge on a masked line is forgotten, and writing 0 clears a bit of SWIER. RM0090 leaves both open.
"""

from dlpemu.emulator.masters.mcu.peripheral import Peripheral, Soc
from dlpemu.regmaps.mcu import Unit


class Exti(Peripheral):
    IS_BACKGROUND = True

    def __init__(self, soc: Soc, unit: Unit, syscfg: Peripheral) -> None:
        super().__init__(soc, unit)
        self._syscfg = syscfg
        self.on_write("IMR", lambda _: self._update())
        self.on_write("SWIER", self._write_swier, stores=False)
        self.on_write("PR", self._write_pr)

    def reset(self) -> None:
        super().reset()
        self._update()

    def on_edges(self, port: int, changed: int, levels: int) -> None:
        regs = self.regs
        if not (unmasked := changed & regs["IMR"]):
            return
        triggered = unmasked & ((levels & regs["RTSR"]) | (~levels & regs["FTSR"]))
        for line in range(16):
            chosen = (self._syscfg.regs[f"EXTICR{line // 4 + 1}"] >> 4 * (line % 4)) & 0xF
            if chosen == port:
                regs["PR"] |= triggered & (1 << line)
        self._update()

    def _write_swier(self, value: int) -> None:
        self.regs["PR"] |= value & ~self.regs["SWIER"] & self.regs["IMR"]
        self.regs["SWIER"] = value
        self._update()

    def _write_pr(self, value: int) -> None:
        self.regs["PR"] &= ~value
        self.regs["SWIER"] &= ~value
        self._update()

    def _update(self) -> None:
        pending = self.regs["PR"] & self.regs["IMR"]
        for line, number in enumerate(self.unit.interrupts):
            self.soc.cpu.interrupt(number, line, bool(pending >> line & 1))
