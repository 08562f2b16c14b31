"""A port of 16 pins.

Assumed: a wired pin that the firmware lets go of returns to the level that it had when the run began, as if a resistor
held it there. An open-drain output has a pull-up. A voltage reads as high from half of the supply on.
"""

from collections.abc import Callable, Mapping
from functools import partial

from dlpemu.emulator.masters.mcu.peripheral import Peripheral, Soc
from dlpemu.emulator.masters.stm32f405.exti import Exti
from dlpemu.regmaps.mcu import Unit
from dlpemu.regmaps.stm32f405 import PIN_FUNCTIONS, PORTS
from dlpemu.regmaps.stm32f405.registers import DATA_SHEET, GPIO

_OUTPUT, _ALTERNATE, _ANALOG = 1, 2, 3
_PULL_UP = 1


class Port(Peripheral):
    def __init__(self, soc: Soc, unit: Unit, exti: Exti) -> None:
        super().__init__(soc, unit)
        self._exti, self._letter = exti, unit.name[-1]
        self.listeners: list[Callable[[], None]] = []  # told when an output may have changed
        self.function_listeners: list[Callable[[], None]] = []  # told when a pin may have another function
        self._offers: dict[tuple[int, int], int] = {}  # the levels of timers' outputs, by pin and alternate function
        self._last_functions: dict[int, int] = {}  # by pin: the alternate function that it has, or had last
        # Each of these has a bit for each pin.
        self.outputs = self.alternates = self.driven_low = self._analog = self._pulled_up = 0
        self._wired = self._on_board = self._driving = self._driven = 0
        self._signals = {int(pin[2:]): name for pin, name in soc.wiring.pins.items() if pin[1] == self._letter}
        for number, name in self._signals.items():
            self._wired |= 1 << number
            self._on_board |= soc.wires.watch(name, partial(self._on_change, number)) << number
        self._resting = self._on_board
        self._drivable = {number for number, name in self._signals.items() if soc.wires.can_drive(name)}
        for name in ("MODER", "PUPDR", "AFRL", "AFRH"):
            self.on_write(name, self._configure)
        self.on_write("ODR", lambda _: self._drive())
        self.on_write("BSRR", self._write_bsrr)
        if self._wired:
            self.on_read("IDR", soc.wires.count_use, lambda: soc.wires.is_used)

    def reset(self) -> None:
        super().reset()
        self._configure(0)

    def lose_power(self) -> None:
        """Have each output rest low from now on, so that only the firmware can raise it again."""
        self._resting &= ~self._driving

    def function_of(self, number: int) -> int | None:
        functions = self.regs["AFRH"] << 32 | self.regs["AFRL"]
        return (functions >> 4 * number) & 0xF if self.alternates >> number & 1 else None

    def signal_on(self, number: int) -> str:
        """Name the board's signal that a pin is wired to, if any."""
        return self._signals.get(number, "")

    def pin_name(self, number: int) -> str:
        return f"P{self._letter}{number}"

    def is_analog(self, number: int) -> bool:
        return bool(self._analog >> number & 1)

    def offer(self, number: int, function: int, level: int | None) -> None:
        """Set a peripheral's output, which the pin shows while it has that function. None lets go."""
        if level != self._offers.get((number, function)):
            if level is None:
                del self._offers[number, function]
            else:
                self._offers[number, function] = level
            self._drive()

    def pulse(self, number: int, function: int) -> None:
        """Show EXTI a low pulse on a pin that is, or last was, this function's."""
        if self._last_functions.get(number) == function and not (self._wired | self._analog) >> number & 1:
            for levels in (0, 1 << number):
                self._exti.on_edges(PORTS.index(self._letter), 1 << number, levels)

    def _configure(self, _: int) -> None:
        self.outputs, self.alternates = self._pins_with("MODER", _OUTPUT), self._pins_with("MODER", _ALTERNATE)
        self._analog, self._pulled_up = self._pins_with("MODER", _ANALOG), self._pins_with("PUPDR", _PULL_UP)
        self._last_functions |= {pin: function for pin in range(16) if (function := self.function_of(pin))}
        for listener in self.function_listeners:
            listener()
        self._drive()

    def _pins_with(self, register: str, setting: int) -> int:
        value = self.regs[register]
        return sum(1 << pin for pin in range(16) if (value >> 2 * pin) & 3 == setting)

    def _write_bsrr(self, value: int) -> None:
        self.regs["ODR"] = (self.regs["ODR"] & ~GPIO.field("BR", value)) | value  # BS is in the place of ODR
        self._drive()

    def _drive(self) -> None:
        levels = self.regs["ODR"] & self.outputs
        self.driven_low = self.outputs & ~levels
        for listener in self.listeners:
            listener()
        driving, driven = self.outputs & self._wired, levels & self._wired
        for (number, function), level in self._offers.items():
            if self.function_of(number) == function:
                driving |= 1 << number
                driven |= level << number
        if changed := (driving ^ self._driving) | (driven ^ self._driven):
            self._driving, self._driven = driving, driven
            for number in self._signals:
                if changed >> number & 1:
                    self._drive_pin(number, ((driven | (self._resting & ~driving)) >> number) & 1)
        self._sense()

    def _drive_pin(self, number: int, level: int) -> None:
        name = self._signals[number]
        if number in self._drivable:
            if level != (self._on_board >> number) & 1:
                self._on_change(number, level)
                self.soc.wires.drive(name, level)
        elif self._driving >> number & 1 and not (level and self.regs["OTYPER"] >> number & 1):
            message = f"{self.pin_name(number)} is an output, and {name} drives it too"
            self.soc.violation("pin-conflict", message, "assumed")

    def _on_change(self, number: int, level: int) -> None:
        self._on_board = (self._on_board & ~(1 << number)) | (level << number)
        self._sense()

    def _sense(self) -> None:
        alone = (self.outputs & ~self.driven_low) | (self._pulled_up & ~self.outputs)
        levels = (self._on_board | (alone & ~self._wired)) & ~self._analog
        if changed := levels ^ self.regs["IDR"]:
            self.regs["IDR"] = levels
            self._exti.on_edges(PORTS.index(self._letter), changed, levels)


def find_pins(ports: Mapping[str, Port], names: str) -> list[tuple[Port, int]]:
    """Give the port and the number of each pin in a list such as "PA5 PB3"."""
    return [(ports[f"GPIO{name[1]}"], int(name[2:])) for name in names.split()]


def pulse_rx_pin(peripheral: Peripheral, ports: Mapping[str, Port]) -> None:
    """Let EXTI see a byte or a frame come in, which is how firmware in Stop is woken by one."""
    function, pins = PIN_FUNCTIONS[f"{peripheral.name}_RX"]
    for port, number in find_pins(ports, pins):
        port.pulse(number, function)


def check_pins(peripheral: Peripheral, ports: Mapping[str, Port], *signals: str) -> None:
    """Warn of a signal that is on no pin. A board file does not say which pins carry a bus, so any will do."""
    for signal in (f"{peripheral.name}_{name}" for name in signals):
        function, pins = PIN_FUNCTIONS[signal]
        if not any(port.function_of(number) == function for port, number in find_pins(ports, pins)):
            verb = "receive" if signal.endswith("_RX") else "send"
            advice = f"set {' or '.join(pins.split())} to AF{function}"
            message = f"{signal} is on no pin, so a real part would {verb} nothing; {advice}"
            peripheral.soc.warning("pin-function", message, f"{DATA_SHEET}, table 9")
