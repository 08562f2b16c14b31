"""An I2C controller as a master, with 7-bit addresses.

The controller does one thing at a time on the bus: a start, a byte or a stop. When that ends, or the firmware acts,
_go_on() chooses the next. If there is none, SCL is stretched: the flags SB, ADDR, BTF and AF each say why.

Assumed: after its own NAK the receiver goes on clocking in FFh, but a stop or a start cuts such a byte short.
Clearing PE ends a transfer at once, which RM0090 27.6.1 forbids a master to do. LAST also NAKs a single byte.

Unlike 27.6.7, a read of SR2 clears ADDR only if the last read of SR1 showed it. Drivers poll the two in turn, and
whether the part loses ADDR between them depends on bus timing that is not modelled.
"""

from collections.abc import Callable, Mapping
from math import ceil

from dlpemu.common.values import SECOND
from dlpemu.emulator.masters.mcu.peripheral import Peripheral, Soc
from dlpemu.emulator.masters.stm32f405.dma import Requests
from dlpemu.emulator.masters.stm32f405.gpio import Port, check_pins
from dlpemu.protocols.access import UNDRIVEN
from dlpemu.regmaps.mcu import Unit
from dlpemu.regmaps.stm32f405.registers import I2C_BLOCK

_BYTE = 9  # bits, with the acknowledge
_SB, _ADDR, _AF = (I2C_BLOCK.mask(flag) for flag in ("SB", "ADDR", "AF"))
_TEN_BIT_HEADER = 0b11110


class I2c(Peripheral):
    def __init__(self, soc: Soc, unit: Unit, ports: Mapping[str, Port], requests: Requests) -> None:
        super().__init__(soc, unit)
        port = soc.wiring.i2c.get(self.name)
        self._line, self._requests = soc.wires.i2c(port) if port else None, requests
        self._ports = ports
        self._timer = self.timer(self._end_step)
        self._step: Callable[[], None] = self._end_stop
        self._seen = 0  # SB and ADDR, as the last read of SR1 showed them; each is cleared only after that
        self._to_send: int | None = None  # in DR
        self._shifted_in: int | None = None  # waiting for DR to be read
        self._shifting = 0
        self._is_open = False  # a start has reached the board
        self._is_addressed = self._target_sends = self._next_ack = False
        self.on_write("CR1", self._write_cr1)
        self.on_write("CR2", lambda _: self._go_on())
        self.on_write("DR", self._write_dr, stores=False)
        self.on_write("SR1", self._write_sr1, stores=False)
        self.on_read("DR", self._read_dr)
        self.on_read("SR1", self._read_sr1, lambda: self._seen == self.whole("SR1") & (_SB | _ADDR))
        self.on_read("SR2", self._read_sr2, lambda: not self.regs["ADDR"])

    def reset(self) -> None:
        super().reset()
        self._abandon()

    def _abandon(self) -> None:
        self._timer.cancel()
        self._end_stop()
        self.store("SR1", 0)
        self._shifted_in = None
        self.regs["START"] = self.regs["ACK"] = self.regs["POS"] = 0
        self._go_on()

    # What the firmware does

    def _write_cr1(self, _: int) -> None:
        regs = self.regs
        if regs["SMBUS"] or regs["ENPEC"]:
            self.unmodelled("SMBus")
        if regs["SWRST"]:
            self.reset()
            regs["SWRST"] = 1
        elif not regs["PE"] and not regs["STOP"]:
            self._abandon()
        else:
            self._go_on()

    def _write_dr(self, value: int) -> None:
        regs = self.regs
        regs["RXNE"] = regs["BTF"] = 0
        self._shifted_in = None
        if regs["SB"] and self._seen & _SB:
            regs["SB"] = self._seen = 0
            self._shifting = I2C_BLOCK.field("DR", value)
            self._begin(self._end_address, _BYTE)
        elif regs["TRA"]:
            self._to_send = I2C_BLOCK.field("DR", value)
            regs["TXE"] = 0
        self._go_on()

    def _write_sr1(self, value: int) -> None:
        if not value & _AF:
            self.regs["AF"] = 0
        self._go_on()

    def _read_dr(self) -> None:
        regs = self.regs
        regs["BTF"] = 0
        if self._shifted_in is None:
            regs["RXNE"] = 0
        else:
            regs["DR"], self._shifted_in = self._shifted_in, None
        self._go_on()

    def _read_sr1(self) -> None:
        self._seen = self.whole("SR1") & (_SB | _ADDR)

    def _read_sr2(self) -> None:
        if self.regs["ADDR"] and self._seen & _ADDR:
            self.regs["ADDR"], self._seen = 0, 0
            if self._is_addressed and not self.regs["TRA"]:
                self._begin(self._end_read, _BYTE)  # even if a stop is asked for already
            self._go_on()

    # What happens on the bus

    def _go_on(self) -> None:
        regs = self.regs
        if self._step == self._end_read and not self._target_sends and (regs["STOP"] or regs["START"]):
            self._timer.cancel()
        if not regs["MSL"] and not self._timer.running:
            regs["STOP"] = 0
        if self._timer.running or (regs["ADDR"] and not regs["TRA"]):
            pass
        elif regs["STOP"]:
            self._begin(self._end_stop, 1)
        elif regs["START"] and regs["PE"]:
            self._begin(self._end_start, 1)
        elif self._is_addressed and not regs["ADDR"]:
            if self._to_send is not None:
                self._shifting, self._to_send = self._to_send, None
                regs["TXE"] = 1
                self._begin(self._end_write, _BYTE)
            elif not regs["TRA"] and self._shifted_in is None:
                self._begin(self._end_read, _BYTE)
        self._signal()

    def _begin(self, step: Callable[[], None], bits: int) -> None:
        self._step = step
        self._timer.start(ceil(bits * SECOND / self._rate()))

    def _end_step(self) -> None:
        self._step()
        self._go_on()

    def _end_start(self) -> None:
        self._end_transfer()
        self.regs["START"] = 0
        self.regs["SB"] = self.regs["MSL"] = self.regs["BUSY"] = 1

    def _end_stop(self) -> None:
        self._end_transfer()
        self.regs["STOP"] = self.regs["SB"] = self.regs["MSL"] = self.regs["BUSY"] = 0
        if self._line and self._is_open:
            self._is_open = False
            self._line.stop()

    def _end_transfer(self) -> None:
        regs = self.regs
        if regs["TRA"]:
            regs["BTF"] = 0
        regs["TRA"] = regs["TXE"] = 0
        self._to_send, self._is_addressed = None, False

    def _end_address(self) -> None:
        regs, address, is_read = self.regs, self._shifting >> 1, bool(self._shifting & 1)
        if address >> 2 == _TEN_BIT_HEADER:
            self.unmodelled("a 10-bit address")
        if self._line:
            check_pins(self, self._ports, "SCL", "SDA")
            self._line.set_rate(self._rate())
            self._is_open = True
            self._is_addressed = self._line.start(address, is_read)
        if not self._is_addressed:
            regs["AF"] = 1
            return
        regs["ADDR"] = 1
        regs["TRA"] = regs["TXE"] = int(not is_read)
        self._target_sends, self._next_ack = is_read, bool(regs["ACK"])

    def _end_write(self) -> None:
        assert self._line
        if not self._line.write(self._shifting):
            self.regs["AF"], self._is_addressed = 1, False
        elif self._to_send is None:
            self.regs["BTF"] = 1

    def _end_read(self) -> None:
        """Take a byte. With POS, ACK speaks of the byte after this one. After a NAK the target lets go of SDA."""
        assert self._line
        regs = self.regs
        byte = self._line.read() if self._target_sends else UNDRIVEN
        acknowledged = self._next_ack if regs["POS"] else regs["ACK"]
        self._next_ack = bool(regs["ACK"])
        is_dmas_last = regs["DMAEN"] and regs["LAST"] and self._requests.items_left(f"{self.name}_RX") == 1
        if not acknowledged or is_dmas_last:
            self._target_sends = False
        if regs["RXNE"]:
            self._shifted_in, regs["BTF"] = byte, 1
        else:
            regs["DR"], regs["RXNE"] = byte, 1

    def _rate(self) -> int:
        regs = self.regs
        cycles = (25 if regs["DUTY"] else 3) if regs["FS"] else 2
        return max(1, round(self.hz / (cycles * max(1, regs["CCR"]))))

    def _signal(self) -> None:
        regs = self.regs
        is_empty, is_full = regs["TXE"] and not regs["ADDR"], regs["RXNE"]
        has_event = regs["SB"] or regs["ADDR"] or regs["BTF"] or (regs["ITBUFEN"] and (is_empty or is_full))
        self.interrupt(regs["ITEVTEN"] and has_event)
        self.interrupt(regs["ITERREN"] and regs["AF"], which=1)
        self._requests.set(f"{self.name}_RX", bool(regs["DMAEN"] and is_full))
        self._requests.set(f"{self.name}_TX", bool(regs["DMAEN"] and is_empty))
