"""What the FT232H's pins are wired to: the ports that --ftdi names, and the pins of a board file's [ftdi] table."""

from dlpemu.common.errors import BusBusy, DlpemuError
from dlpemu.emulator.core.circuit import RELEASE, Circuit
from dlpemu.emulator.core.findings import NOTICE
from dlpemu.emulator.core.i2c import I2cBus
from dlpemu.emulator.core.signals import INPUT, OUTPUT
from dlpemu.emulator.core.spi import SpiBus
from dlpemu.emulator.masters.ft232h.i2c import I2cLines
from dlpemu.emulator.masters.ft232h.spi import ChipSelect
from dlpemu.protocols.mpsse import DI, DO, FIRST_SELECT, GPIOL1, PIN_NAMES, SK, Clocking

NO_PORT = "none"
MAX_SELECTS = 5  # AD3 to AD7
_ALL = 0xFFFF
Port = SpiBus | I2cBus | None


def find_ports(circuit: Circuit, names: str) -> list[Port]:
    """Look up the ports of a list such as --ftdi takes."""
    ports: list[Port] = []
    for name in map(str.strip, names.split(",")):
        if not name:
            raise DlpemuError(f"--ftdi takes ports with commas between, and {NO_PORT} for a chip select that is free")
        if name.lower() == NO_PORT:
            ports.append(None)
            continue
        bus = circuit.port(name)
        if not isinstance(bus, SpiBus | I2cBus):
            raise DlpemuError(f"{bus.name} is {bus.kind.upper()}, and the FTDI adapter speaks SPI and I2C")
        if bus in ports:
            raise DlpemuError(f"--ftdi names {bus.name} twice")
        ports.append(bus)
    on_i2c = sum(isinstance(bus, I2cBus) for bus in ports)
    if on_i2c > 1 or len(ports) - on_i2c > MAX_SELECTS:
        raise DlpemuError(f"the FTDI adapter has at most {MAX_SELECTS} chip selects and one I2C bus")
    return ports


class Gpio:
    """One of the adapter's pins, on one of the board's."""

    def __init__(self, circuit: Circuit, name: str) -> None:
        self._circuit, self.name = circuit, name
        self.pin = circuit.signal(circuit.ftdi[name])
        self._before: int | str | None = None  # what the pin goes back to, while it is driven

    def drive(self, level: int | None) -> None:
        """Drive the pin, or let it float with None. Assumed: it then returns to the level that it had before."""
        if level is not None:
            if self._before is None:
                self._before = self.pin.value if self.pin.role == INPUT else RELEASE
            self._circuit.set(self.pin.name, level, by_host=True)
        elif self._before is not None:
            self._circuit.set(self.pin.name, self._before, by_host=True)
            self._before = None


class Wiring:
    """The `Pins` of protocols/mpsse.py. A pin that nothing drives is pulled up."""

    def __init__(self, circuit: Circuit, ports: list[Port]) -> None:
        self._findings = circuit.findings
        self._clock = circuit.clock
        self._i2c = next((I2cLines(bus.master()) for bus in ports if isinstance(bus, I2cBus)), None)
        on_selects = enumerate((bus for bus in ports if not isinstance(bus, I2cBus)), FIRST_SELECT)
        self._selects = {1 << pin: ChipSelect(bus.master()) for pin, bus in on_selects if isinstance(bus, SpiBus)}
        self._masters = [line.master for line in (*self._selects.values(), self._i2c) if line]
        self._gpios = {1 << pin: Gpio(circuit, name) for pin, name in enumerate(PIN_NAMES) if name in circuit.ftdi}
        self._refuse_shared_pins()
        self._high = _ALL  # as the adapter alone makes them
        self._directions = self._outputs = 0  # an output that only drives 0 is in the first, and in the second at 0
        self._selected: list[ChipSelect] = []
        self._awaited: bool | None = None
        self._was_reached = False
        if GPIOL1 in self._gpios:
            self._gpios[GPIOL1].pin.watchers.append(self._watch)

    def _refuse_shared_pins(self) -> None:
        for mask, gpio in self._gpios.items():
            both = f"{gpio.name} of the FTDI adapter cannot be both {gpio.pin.name} and"
            if mask in self._selects:
                raise DlpemuError(f"{both} the chip select of {self._selects[mask].master.bus.name}")
            if mask in (SK, DO, DI) and self._masters:
                raise DlpemuError(f"{both} a wire of {self._masters[0].bus.name}")

    def check_buses(self) -> None:
        """Raise BusBusy, before anything has happened, if another client is in the middle of a frame."""
        for master in self._masters:
            if master.bus.owner not in (None, master):
                raise BusBusy(f"another client holds {master.bus.name}")

    def let_go(self) -> None:
        """End the frames that are under way."""
        for select in self._selected:
            select.end_frame()
        if self._i2c:
            self._i2c.stop()

    def drive(self, levels: int, directions: int, only_zero: int = 0) -> None:
        self._directions, outputs = directions, directions & ~(only_zero & levels)
        high = (levels | ~outputs) & _ALL
        changed = (high ^ self._high) | (outputs ^ self._outputs)
        if not changed:
            return
        for mask, gpio in self._gpios.items():
            if outputs & mask and gpio.pin.role == OUTPUT:
                raise DlpemuError(f"{gpio.name} of the FTDI adapter cannot be an output: {gpio.pin.name} drives it")
        for mask, gpio in self._gpios.items():
            if changed & mask:
                gpio.drive(int(bool(high & mask)) if outputs & mask else None)
        clock_moved = (high ^ self._high) & SK
        self._high, self._outputs = high, outputs
        before, self._selected = self._selected, [select for mask, select in self._selects.items() if not high & mask]
        for select in before:
            if select not in self._selected:
                select.end_frame()
            elif clock_moved:
                select.note_clock_edge()
        if self._i2c:
            self._i2c.drive(bool(high & SK), bool(high & DO))
            if self._selected:  # the wires carry SPI now
                self._i2c.stop()

    def sense(self) -> int:
        levels = self._high
        for mask, gpio in self._gpios.items():
            levels = levels | mask if gpio.pin.value else levels & ~mask
        if self._i2c and not self._selected and not self._i2c.sda():  # DO and DI are joined
            levels &= ~(DO | DI)
        return levels

    def shift(self, data: bytes, bits: int, clocking: Clocking) -> bytes:
        has_clock = self._directions & SK
        if not self._directions & DO:
            data = b"\xff" * len(data)
        last_bit = (data[-1] >> (-bits % 8)) & 1
        self._high = self._high | DO if last_bit else self._high & ~DO
        if has_clock and self._selected:
            received = (1 << (8 * len(data))) - 1
            for select in self._selected:  # assumed: a 0 wins where several chips answer
                received &= int.from_bytes(select.shift(data, bits, clocking, rests_high=bool(self._high & SK)))
            return received.to_bytes(len(data))
        if has_clock and self._i2c:
            if not self._i2c.is_started:  # or else the bytes take their time on the bus
                self.pause(clocking.duration(bits))
            return self._i2c.shift(data, bits, clocking)
        if has_clock:
            message = "Bytes were clocked with none of the wired chip selects low, so no chip saw them."
            self._findings.record(NOTICE, "ftdi", "unwired", message, "assumed")
        self.pause(clocking.duration(bits))
        return (b"\xff" if self.sense() & DI else b"\x00") * len(data)

    def pause(self, duration: int) -> None:
        self._clock.skip(duration)

    def has_reached(self, level: bool) -> bool:
        if self._was_reached or bool(self.sense() & GPIOL1) == level:
            self.end_wait()
            return True
        self._awaited = level
        return False

    def end_wait(self) -> None:
        self._awaited, self._was_reached = None, False

    def _watch(self) -> None:
        """Note the awaited level, so that a pulse which is over before the next transfer still ends the wait."""
        self._was_reached |= bool(self._gpios[GPIOL1].pin.value) == self._awaited
