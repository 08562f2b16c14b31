"""A timer's compare channel, and its pin: RM0090 17.3.8 to 17.3.10.

Assumed: a match is the counter's arrival at the compare value, so a write to CNT or CCR makes none. Only a pin that is
wired to the board follows its channel.
"""

from collections.abc import Mapping

from dlpemu.emulator.core.registers import RegisterFile
from dlpemu.emulator.masters.stm32f405.gpio import Port, find_pins
from dlpemu.regmaps.stm32f405.timers import TIM, Features

_FROZEN, _SET_ON_MATCH, _CLEAR_ON_MATCH, _TOGGLE, _FORCE_LOW, _FORCE_HIGH, _PWM_1, _PWM_2 = range(8)  # OCxM


class Channel:
    def __init__(self, regs: RegisterFile, number: int, features: Features, ports: Mapping[str, Port]) -> None:
        self._regs, self._number, self._features = regs, number, features
        self.flag = TIM.mask(f"CC{number}IF")
        pins = find_pins(ports, features.pins[number - 1])
        self.wired_pins = [(port, pin) for port, pin in pins if port.signal_on(pin)]
        self.value = 0  # the CCR in force
        self.reference = 0  # OCxREF
        self.is_output = True
        self.is_on_board = False  # it is enabled, and a wired pin has its alternate function
        self._mode, self._is_buffered = _FROZEN, False

    @property
    def makes_edges(self) -> bool:
        return self._mode not in (_FROZEN, _FORCE_LOW, _FORCE_HIGH)

    def reset(self) -> None:
        self.reference = 0

    def configure(self) -> None:
        regs, n = self._regs, self._number
        self.is_output = not regs[f"CC{n}S"]
        self._mode = regs[f"OC{n}M"] if self.is_output else _FROZEN
        self._is_buffered = bool(regs[f"OC{n}PE"])
        has_pin = any(port.function_of(pin) == self._features.function for port, pin in self.wired_pins)
        self.is_on_board = bool(self.is_output and regs[f"CC{n}E"] and has_pin)
        if not self.is_on_board:
            self._offer(None)

    def load(self, is_update: bool) -> None:
        if is_update or not self._is_buffered:
            self.value = self._regs[f"CCR{self._number}"]

    def on_match(self) -> None:
        if self._mode == _TOGGLE:
            self.reference ^= 1
        elif self._mode in (_SET_ON_MATCH, _CLEAR_ON_MATCH):
            self.reference = int(self._mode == _SET_ON_MATCH)

    def follow(self, count: int) -> None:
        """Work out the reference in the modes in which it does not depend on the past."""
        if self._mode >= _PWM_1:
            is_below = count <= self.value if self._regs["DIR"] else count < self.value
            self.reference = int(is_below == (self._mode == _PWM_1))
        elif self._mode >= _FORCE_LOW:
            self.reference = int(self._mode == _FORCE_HIGH)

    def drive(self) -> None:
        regs, n = self._regs, self._number
        if regs["MOE"] or not self._features.is_advanced:
            self._offer(self.reference ^ regs[f"CC{n}P"])
        elif regs["OSSI"]:
            self._offer(regs["OIS"] >> 2 * (n - 1) & 1)
        else:
            self._offer(None)

    def _offer(self, level: int | None) -> None:
        for port, pin in self.wired_pins:
            port.offer(pin, self._features.function, level)
