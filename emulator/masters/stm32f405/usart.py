"""A USART's transmitter. The one that the board file calls the console goes to standard output. Nothing is received.

Assumed: a byte is printed as its frame begins, so it is not lost if TE is cleared before the frame ends.
"""

from collections.abc import Mapping
from math import ceil

from dlpemu.common.values import SECOND
from dlpemu.emulator.masters.mcu.peripheral import Peripheral, Soc
from dlpemu.emulator.masters.stm32f405.dma import Requests
from dlpemu.emulator.masters.stm32f405.gpio import Port, check_pins
from dlpemu.regmaps.mcu import Unit
from dlpemu.regmaps.stm32f405.registers import USART, cite

_STOP_BITS = (1, 0.5, 2, 1.5)


class Usart(Peripheral):
    def __init__(self, soc: Soc, unit: Unit, ports: Mapping[str, Port], requests: Requests) -> None:
        super().__init__(soc, unit)
        self._requests, self._is_console = requests, soc.wiring.console == self.name
        self._timer = self.clock.timer(self.name, self._end_frame)
        self._ports, self._buffered = ports, 0
        self._was_read = False  # SR, since DR was written
        self._owes_idle_frame = True  # as one is sent each time that the transmitter is enabled
        self._has_data = False  # the frame under way
        self.on_read("SR", self._read_sr, lambda: self._was_read)
        self.on_write("SR", self._write_sr, stores=False)
        self.on_write("DR", self._write_dr, stores=False)
        self.on_write("CR1", lambda _: self._update())
        self.on_write("CR3", lambda _: self._update())

    def reset(self) -> None:
        super().reset()
        self._timer.cancel()
        self._was_read = False
        self._update()

    def drain(self) -> None:
        """Send the byte that waits, as a real part would go on to."""
        if self._can_send():
            self._begin_frame()

    def _read_sr(self) -> None:
        self._was_read = True

    def _write_sr(self, value: int) -> None:
        if not USART.field("TC", value):
            self.regs["TC"] = 0
        self._update()

    def _write_dr(self, value: int) -> None:
        if not self.regs["TXE"] and self._is_console:
            why = "before TXE was set" if self._can_send() else "with UE or TE clear"
            self.soc.warning("console-overrun", f"{self.name}_DR was written {why}, and lost a byte", cite("30.3.2"))
        if self._was_read:
            self.regs["TC"] = 0
        self._buffered = value
        self.regs["TXE"] = 0
        self._was_read = False
        self._update()

    def _can_send(self) -> bool:
        return bool(self.regs["UE"] and self.regs["TE"] and not self.regs["TXE"])

    def _begin_frame(self) -> None:
        regs = self.regs
        regs["TXE"] = 1
        if self._is_console:
            check_pins(self, self._ports, "TX")
            self.soc.cpu.print(self._buffered & (0x7F if regs["PCE"] and not regs["M"] else 0xFF))
        self._time_frame(has_data=True)

    def _time_frame(self, has_data: bool) -> None:
        regs, self._has_data = self.regs, has_data
        samples = 8 if regs["OVER8"] else 16
        cycles_a_bit = regs["DIV_MANTISSA"] * samples + regs["DIV_FRACTION"] % samples
        bits = 1 + 8 + regs["M"] + _STOP_BITS[regs["STOP"]]
        self._timer.start(ceil(bits * max(8, cycles_a_bit) * SECOND / self.hz))

    def _end_frame(self) -> None:
        if self._has_data and self.regs["TXE"]:
            self.regs["TC"] = 1
        self._update()

    def _update(self) -> None:
        regs = self.regs
        if not (regs["UE"] and regs["TE"]):
            self._owes_idle_frame = True
        elif self._timer.running:
            pass
        elif self._owes_idle_frame:
            self._owes_idle_frame = False
            self._time_frame(has_data=False)
        elif not regs["TXE"]:
            self._begin_frame()
        self.interrupt((regs["TXE"] and regs["TXEIE"]) or (regs["TC"] and regs["TCIE"]))
        self._requests.set(f"{self.name}_TX", bool(regs["TXE"] and regs["DMAT"]))
