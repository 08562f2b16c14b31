"""An SPI controller as a master: a transmit buffer, a shift register and a receive buffer.

A frame of 8 or 16 bits reaches the chips that were selected for all of it, as its last bit ends.

Assumed: an NSS input is high, and a mode fault waits for SPE. The write that clears MODF may set SPE and MSTR again.
A frame under way is finished when SPE is cleared. BSY rises at once, where RM0090 28.3.5 gives it two bus cycles.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import ceil

from dlpemu.common.values import SECOND
from dlpemu.emulator.masters.mcu.peripheral import Forecast, Peripheral, Soc
from dlpemu.emulator.masters.mcu.wires import SpiLine
from dlpemu.emulator.masters.stm32f405.dma import Requests
from dlpemu.emulator.masters.stm32f405.gpio import Port, check_pins
from dlpemu.regmaps.mcu import Unit
from dlpemu.regmaps.stm32f405.registers import SPI_BLOCK, cite

# A transfer is a few accesses, each of which costs a round trip, so this one peripheral works on whole words.
_SR, _DR = (SPI_BLOCK.registers.by_name[name].address for name in ("SR", "DR"))
_RXNE, _TXE, _MODF, _OVR, _BSY = (SPI_BLOCK.mask(flag) for flag in ("RXNE", "TXE", "MODF", "OVR", "BSY"))


@dataclass
class ChipSelect:
    pin: str
    port: Port
    mask: int
    target: str
    line: SpiLine
    is_low: bool = False
    hears_frame: bool = False  # it was low when the frame under way began


class Spi(Peripheral):
    def __init__(self, soc: Soc, unit: Unit, ports: Mapping[str, Port], requests: Requests) -> None:
        super().__init__(soc, unit)
        self._requests, self._rx_request, self._tx_request = requests, f"{self.name}_RX", f"{self.name}_TX"
        self._selects = [
            ChipSelect(pin, ports[f"GPIO{pin[1]}"], 1 << int(pin[2:]), target, soc.wires.spi(target))
            for pin, target in soc.wiring.spi.get(self.name, {}).items()
        ]
        for port in {select.port.name: select.port for select in self._selects}.values():
            port.listeners.append(self._follow_selects)
        self._timer = self.timer(self._end_frame)
        self._buffered = self._shifting = 0
        self._was_read = False  # DR, since an overrun
        self._fault_was_seen = False  # SR has been accessed since MODF was set
        self._ports, self._has_checked_pins = ports, False
        self._status = _TXE
        self._forecast = Forecast(self._timer, self.words["SR"], _TXE | _RXNE)
        # What CR1 and CR2 say, in the form that each frame needs.
        self._is_on = self._is_polled = self._only_receives = self._is_lsb_first = self._drives_nss = False
        self._has_one_line = False
        self._size = self._mode = self._divider = 1
        self.on_write("CR1", self._write_cr1)
        self.on_write("CR2", lambda _: self._configure())
        self.on_write("I2SCFGR", lambda _: self._configure())
        self.on_write("DR", self._write_dr, stores=False)
        self.on_read("DR", self._read_dr)
        self.on_write("SR", lambda _: self._see_fault())
        self.on_read("SR", self._read_sr, self._is_sr_steady)

    def reset(self) -> None:
        super().reset()
        self._status, self._has_checked_pins = _TXE, False
        self._configure()

    def _write_cr1(self, _: int) -> None:
        if self._fault_was_seen:
            self._status &= ~_MODF
        elif self._status & _MODF:
            self.regs["SPE"] = self.regs["MSTR"] = 0
        self._configure()

    def _see_fault(self) -> None:
        self._fault_was_seen = True

    def _configure(self) -> None:
        regs = self.regs
        if regs["SPE"] and regs["MSTR"] and regs["SSM"] and not regs["SSI"]:
            self._status |= _MODF
            self._fault_was_seen = False
            regs["SPE"] = regs["MSTR"] = 0
            message = f"{self.name} was enabled with SSM set and SSI clear, and stopped"
            self.soc.warning("mode-fault", message, cite("28.3.10"))
        if regs["I2SMOD"] or (regs["SPE"] and (not regs["MSTR"] or regs["CRCEN"] or regs["FRF"])):
            self.unmodelled("working as a slave, or with CRC, TI frames or I2S,")
        self._is_on = bool(regs["SPE"] and regs["MSTR"])
        self._has_one_line = bool(regs["BIDIMODE"])
        self._only_receives = bool(not regs["BIDIOE"] if self._has_one_line else regs["RXONLY"])
        self._drives_nss = self._is_on and bool(regs["SSOE"] and not regs["SSM"])
        self._size, self._is_lsb_first = 1 + regs["DFF"], bool(regs["LSBFIRST"])
        self._mode, self._divider = 2 * regs["CPOL"] + regs["CPHA"], 2 << regs["BR"]
        self._is_polled = not any(regs[name] for name in ("TXEIE", "RXNEIE", "ERRIE", "TXDMAEN", "RXDMAEN"))
        self._follow_selects()
        self._update()
        self._signal()

    def _follow_selects(self) -> None:
        for select in self._selects:
            port = select.port
            is_low = bool(select.mask & (port.driven_low | (port.alternates if self._drives_nss else 0)))
            if select.is_low and not is_low:
                if select.hears_frame and self._timer.running:
                    message = f"{select.pin} rose while {self.name} was busy, which cut the frame to {select.target}"
                    self.soc.violation("chip-select-early", message, cite("28.3.5"))
                select.hears_frame = False
                select.line.release()
            select.is_low = is_low

    def _write_dr(self, value: int) -> None:
        self._buffered = value
        self._status &= ~_TXE
        self._update()

    def _read_dr(self) -> None:
        self._status &= ~_RXNE
        self._was_read = True
        self._update()

    def _read_sr(self) -> None:
        self._see_fault()
        if self._was_read:
            self._status &= ~_OVR
            self._update()

    def _is_sr_steady(self) -> bool:
        return not ((self._status & _OVR and self._was_read) or (self._status & _MODF and not self._fault_was_seen))

    def _begin_frame(self) -> None:
        if self._selects and not self._has_checked_pins:
            self._has_checked_pins = True
            check_pins(self, self._ports, *(("SCK",) if self._only_receives else ("SCK", "MOSI")))
        self._shifting = 0xFFFF if self._only_receives else self._buffered
        self._status |= _TXE | _BSY
        for select in self._selects:
            select.hears_frame = select.is_low
        self._timer.start(ceil(8 * self._size * self._divider * SECOND / self.hz))

    def _end_frame(self) -> None:
        size, hz = self._size, round(self.hz / self._divider) or 1
        received = every_bit = (1 << 8 * size) - 1
        sent = self._shifting & every_bit
        mosi = (_reverse(sent, size) if self._is_lsb_first else sent).to_bytes(size)
        for select in self._selects:
            if select.hears_frame:
                received &= int.from_bytes(select.line.exchange(mosi, self._mode, hz))
        if self._has_one_line and not self._only_receives:
            pass  # nothing is received while the one line is an output
        elif self._status & _RXNE:  # the buffer keeps the older frame
            self._status |= _OVR
            self._was_read = False
        elif not self._status & _OVR:
            self.regs.values[_DR] = _reverse(received, size) if self._is_lsb_first else received
            self._status |= _RXNE
        self._status &= ~_BSY
        self._update()

    def _update(self) -> None:
        if self._is_on and not self._status & _BSY and (self._only_receives or not self._status & _TXE):
            self._begin_frame()
        status = self.regs.values[_SR] = self._status
        if self._has_one_line and self._only_receives:  # BSY stays low in this one mode
            self.regs.values[_SR] &= ~_BSY
        if self._is_polled and status == _TXE | _BSY and not (self._only_receives or self._has_one_line):
            self.soc.forecast = self._forecast
        elif self.soc.forecast is self._forecast:
            self.soc.forecast = None
        if not self._is_polled:
            self._signal()

    def _signal(self) -> None:
        regs, status = self.regs, self._status
        is_empty, is_full, has_error = status & _TXE, status & _RXNE, status & (_OVR | _MODF)
        self.interrupt((is_empty and regs["TXEIE"]) or (is_full and regs["RXNEIE"]) or (has_error and regs["ERRIE"]))
        self._requests.set(self._rx_request, bool(is_full and regs["RXDMAEN"]))
        self._requests.set(self._tx_request, bool(is_empty and regs["TXDMAEN"]))


def _reverse(frame: int, size: int) -> int:
    return int(f"{frame:0{8 * size}b}"[::-1], 2)
