"""Interrupts and events on an edge. Lines 0 to 15 listen to the port that SYSCFG chooses, and the rest to peripherals.

Assumed: an edge on a masked line is forgotten, and writing 0 clears a bit of SWIER. RM0090 leaves both open.
"""

from collections.abc import Callable

from dlpemu.emulator.masters.mcu.peripheral import Peripheral, Soc
from dlpemu.regmaps.mcu import Unit
from dlpemu.regmaps.stm32f405 import PORTS

_PIN_LINES = range(16)
_UNMODELLED_LINES = {16: "the voltage detector", 18: "OTG_FS's wake-up", 20: "OTG_HS's wake-up"}


class Exti(Peripheral):
    IS_BACKGROUND = True

    def __init__(self, soc: Soc, unit: Unit, syscfg: Peripheral) -> None:
        super().__init__(soc, unit)
        self._syscfg = syscfg
        self._levels = 0  # of the lines from peripherals
        self.listeners: list[Callable[[int], None]] = []  # told of such a line that rises, even a masked one
        self.on_write("IMR", self._unmask)
        self.on_write("EMR", self._unmask)
        self.on_write("SWIER", self._write_swier, stores=False)
        self.on_write("PR", self._write_pr)

    def reset(self) -> None:
        super().reset()
        self._update()

    def on_edges(self, port: int, changed: int, levels: int) -> None:
        if changed & (self.regs["IMR"] | self.regs["EMR"]):
            chosen = sum(1 << line for line in _PIN_LINES if self._port_of(line) == port)
            self._detect(changed & chosen, levels)

    def set_line(self, line: int, level: object) -> None:
        """Drive a line that comes from a peripheral, such as 22 from the RTC's wake-up timer."""
        if bool(level) != bool(self._levels >> line & 1):
            self._levels ^= 1 << line
            self._detect(1 << line, self._levels)
            for listener in self.listeners if level else ():
                listener(line)

    def may_interrupt(self) -> bool:
        unmasked = self.regs["IMR"] | self.regs["EMR"]
        pins = (
            f"P{PORTS[port]}{line}"
            for line in _PIN_LINES
            if unmasked >> line & 1 and (port := self._port_of(line)) < len(PORTS)
        )
        return any(pin in self.soc.wiring.pins for pin in pins)

    def _port_of(self, line: int) -> int:
        register = ("EXTICR1", "EXTICR2", "EXTICR3", "EXTICR4")[line // 4]
        return (self._syscfg.regs[register] >> 4 * (line % 4)) & 0xF

    def _detect(self, changed: int, levels: int) -> None:
        self._trigger(changed & ((levels & self.regs["RTSR"]) | (~levels & self.regs["FTSR"])))

    def _trigger(self, lines: int) -> None:
        self.regs["PR"] |= lines & self.regs["IMR"]
        if lines & self.regs["EMR"]:
            self.soc.cpu.send_event()
        self._update()

    def _unmask(self, lines: int) -> None:
        if self.may_interrupt():
            self.soc.wires.count_use()
        for line, source in _UNMODELLED_LINES.items():
            if lines >> line & 1:
                self.unmodelled(f"line {line}, from {source},")
        self._update()

    def _write_swier(self, value: int) -> None:
        raised = value & ~self.regs["SWIER"]
        self.regs["SWIER"] = value
        self._trigger(raised)

    def _write_pr(self, value: int) -> None:
        self.regs["PR"] &= ~value
        self.regs["SWIER"] &= ~value
        self._update()

    def _update(self) -> None:
        pending = self.regs["PR"] & self.regs["IMR"]
        for line, number in enumerate(self.unit.interrupts):
            self.soc.cpu.interrupt(number, line, bool(pending >> line & 1))
