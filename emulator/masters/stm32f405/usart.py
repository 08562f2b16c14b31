"""A USART, on the board's serial channel if it has one. The console also goes to standard output. RM0090 30.3.

Assumed: a byte is handed over as its frame begins, so it is not lost if TE is cleared before the frame ends. RXNE
rises as the stop bit ends, and IDLE a frame and a bit after that.
"""

from collections.abc import Mapping
from math import ceil

from dlpemu.common.values import SECOND
from dlpemu.emulator.core.channels.serial import LineFormat
from dlpemu.emulator.masters.mcu.inbox import Inbox
from dlpemu.emulator.masters.mcu.peripheral import Peripheral, Soc
from dlpemu.emulator.masters.stm32f405.dma import Requests
from dlpemu.emulator.masters.stm32f405.gpio import Port, check_pins, pulse_rx_pin
from dlpemu.regmaps.mcu import Unit
from dlpemu.regmaps.stm32f405.registers import cite
from dlpemu.regmaps.stm32f405.usart import USART

_STOP_BITS = (1, 0.5, 2, 1.5)
_CLEARED_BY_READS = USART.mask("IDLE", "ORE", "NF", "FE", "PE")  # of SR and then DR
_CLEARED_BY_ZERO = USART.mask("TC", "RXNE")
_PLACED_AS_THEIR_ENABLES = USART.mask("TXE", "TC", "RXNE", "IDLE")  # in CR1
_LEFT_OUT = {
    "LIN or a break": ("LINEN", "SBK"),
    "the mute mode": ("RWU",),
    "the synchronous mode": ("CLKEN",),
    "flow control by RTS and CTS": ("RTSE", "CTSE"),
    "a smartcard or IrDA": ("SCEN", "IREN"),
}


class Usart(Peripheral):
    def __init__(self, soc: Soc, unit: Unit, ports: Mapping[str, Port], requests: Requests) -> None:
        super().__init__(soc, unit)
        self._ports, self._requests, self._is_console = ports, requests, soc.wiring.console == self.name
        self._inbox = Inbox(soc, self._receive)
        self._line = soc.wires.serial(self.name, self._post)
        self._frame_timer, self._idle_timer = self.timer(self._end_frame), self.timer(self._become_idle)
        self._buffered = 0  # what was written to DR, which reads as what was received
        self._sending: int | None = None  # in the frame under way, unless that is an idle one
        self._was_read = False  # SR, since DR was written
        self._seen = 0  # the flags that SR has shown, and that a read of DR will clear
        self._owes_idle_frame = True  # as one is sent each time that the transmitter is enabled
        self.on_read("SR", self._read_sr, self._is_sr_steady)
        self.on_read("DR", self._read_dr, lambda: not (self.regs["RXNE"] or self._seen))
        self.on_write("SR", self._write_sr, stores=False)
        self.on_write("DR", self._write_dr, stores=False)
        for name in ("BRR", "CR1", "CR2", "CR3"):
            self.on_write(name, self._configure)

    def reset(self) -> None:
        super().reset()
        self._was_read, self._seen = False, 0
        self._configure(0)

    def set_clock(self, hz: float, is_clocked: bool) -> None:
        super().set_clock(hz, is_clocked)
        self._configure_line()

    def may_interrupt(self) -> bool:
        return super().may_interrupt() or bool(self._line and self._is_receiving)

    def drain(self) -> None:
        """Send the byte that waits, as a real part would go on to."""
        if self._can_send():
            self._begin_frame()

    # The format

    @property
    def _cycles_a_bit(self) -> int:
        regs = self.regs
        samples = 8 if regs["OVER8"] else 16
        return max(8, regs["DIV_MANTISSA"] * samples + regs["DIV_FRACTION"] % samples)

    @property
    def _data_bits(self) -> int:
        """The parity bit takes the place of the last one: 30.3.7."""
        return 8 + self.regs["M"] - self.regs["PCE"]

    @property
    def _frame_bits(self) -> float:
        return 1 + 8 + self.regs["M"] + _STOP_BITS[self.regs["STOP"]]

    @property
    def _format(self) -> LineFormat:
        regs = self.regs
        parity = "EO"[regs["PS"]] if regs["PCE"] else "N"
        return LineFormat(round(self.hz / self._cycles_a_bit), self._data_bits, parity, 2 if regs["STOP"] == 2 else 1)

    def _time_of(self, bits: float) -> int:
        return ceil(bits * self._cycles_a_bit * SECOND / self.hz)

    def _configure(self, _: int) -> None:
        if self.regs["UE"]:
            self.report_left_out(_LEFT_OUT)
        self.regs["SBK"] = 0
        self._configure_line()
        self._update()

    def _configure_line(self) -> None:
        """Tell the line our format, which can only be wrong while we are enabled."""
        if self._line:
            self._line.configure(self._format if self.regs["UE"] and self.is_clocked else self._line.format)

    # Flags

    def _read_sr(self) -> None:
        self._was_read, self._seen = True, self.whole("SR") & _CLEARED_BY_READS

    def _is_sr_steady(self) -> bool:
        return self._was_read and self._seen == self.whole("SR") & _CLEARED_BY_READS

    def _write_sr(self, value: int) -> None:
        self.regs["SR"] &= value | ~_CLEARED_BY_ZERO
        self._update()

    def _update(self) -> None:
        regs = self.regs
        if not (regs["UE"] and regs["TE"]):
            self._owes_idle_frame = True
        elif self._frame_timer.running:
            pass
        elif self._owes_idle_frame:
            self._owes_idle_frame, self._sending = False, None
            self._frame_timer.start(self._time_of(self._frame_bits))
        elif not regs["TXE"]:
            self._begin_frame()
        self.interrupt(  # 30.4
            self.whole("SR") & self.whole("CR1") & _PLACED_AS_THEIR_ENABLES
            or (regs["ORE"] and regs["RXNEIE"])
            or ((regs["ORE"] or regs["FE"]) and regs["EIE"] and regs["DMAR"])
        )
        self._requests.set(f"{self.name}_TX", bool(regs["TXE"] and regs["DMAT"]))
        self._requests.set(f"{self.name}_RX", bool(regs["RXNE"] and regs["DMAR"]))

    # Sending

    def _write_dr(self, value: int) -> None:
        if not self.regs["TXE"] and (self._is_console or self._line):
            why = "before TXE was set" if self._can_send() else "with UE or TE clear"
            self.soc.warning("console-overrun", f"{self.name}_DR was written {why}, and lost a byte", cite("30.3.2"))
        if self._was_read:
            self.regs["TC"] = 0
        self._buffered = value
        self.regs["TXE"], self._was_read = 0, False
        self._update()

    def _can_send(self) -> bool:
        return bool(self.regs["UE"] and self.regs["TE"] and not self.regs["TXE"])

    def _begin_frame(self) -> None:
        self.regs["TXE"] = 1
        self._sending = self._buffered & ((1 << self._data_bits) - 1)
        if self._is_console or self._line:
            check_pins(self, self._ports, "TX")
        if self._is_console:
            self.soc.cpu.print(self._sending & 0xFF)
            self.soc.wires.count_use()
        if self._line:
            self._line.write(self._sending & 0xFF)
        self._frame_timer.start(self._time_of(self._frame_bits))

    def _end_frame(self) -> None:
        if self._sending is not None:
            self.regs["TC"] |= self.regs["TXE"]
            if self.regs["HDSEL"] and self._is_receiving:  # 30.3.10: RX is joined to TX
                self._take(self._sending, self._time_of(self._frame_bits))
        self._update()

    # Receiving

    @property
    def _is_receiving(self) -> bool:
        return bool(self.regs["UE"] and self.regs["RE"] and self.is_clocked)

    def _post(self, data: bytes) -> None:
        assert self._line
        for byte in data:
            self._inbox.put(byte, self._line.format.duration(1))

    def _receive(self, byte: int) -> None:
        assert self._line
        if self._is_receiving:
            check_pins(self, self._ports, "TX" if self.regs["HDSEL"] else "RX")
            self.soc.wires.count_use()
            self.regs["FE"] |= not self._format.suits(self._line.format)
            self._take(byte, self._line.format.duration(1))
            self._update()
        pulse_rx_pin(self, self._ports)

    def _take(self, data: int, frame_time: int) -> None:
        regs = self.regs
        if regs["RXNE"]:  # 30.3.3: DR keeps the older byte
            regs["ORE"] = 1
            if self._line:
                self._line.report_overrun(f"{self.name}_DR")
        else:
            parity = (data.bit_count() + regs["PS"]) % 2 if regs["PCE"] else 0
            regs["DR"], regs["RXNE"] = data | parity << self._data_bits, 1
        self._idle_timer.start(frame_time + self._time_of(1))

    def _become_idle(self) -> None:
        self.regs["IDLE"] |= self._is_receiving
        self._update()

    def _read_dr(self) -> None:
        self.regs["SR"] &= ~self._seen
        self.regs["RXNE"] = self._seen = 0
        self._update()
