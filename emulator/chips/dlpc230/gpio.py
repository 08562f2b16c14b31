"""The GPIOs that are the host's to use (data sheet 8.3.7, Tables 11 and 12)."""

from dlpemu.emulator.chips.dlpc230.tasks import Block, Refused, Values
from dlpemu.emulator.core.signals import PIN, RAIL

_AVAILABLE = {"hud": (6, 7, 8, 17, *range(26, 32)), "headlight": (6, 7, 8, *range(26, 32))}


class Gpio(Block):
    SAVED = ("outputs", "levels")

    def build(self) -> None:
        self._pins = {n: self.chip.signal(f"GPIO_{n:02}", PIN, RAIL, 0) for n in _AVAILABLE[self.options.product]}

    def reset(self) -> None:
        self.outputs = self.levels = 0
        self._drive()

    def check_gpio_configure(self, values: Values) -> None:
        if reserved := [str(n) for n in range(32) if values["mask"] >> n & 1 and n not in self._pins]:
            raise Refused("RESERVED_GPIO", f"the mask names reserved GPIO {', '.join(reserved)}")

    check_gpio_outputs = check_gpio_configure

    def on_gpio_configure(self, values: Values) -> None:
        self.outputs = self.outputs & ~values["mask"] | values["outputs"] & values["mask"]
        self._drive()

    def on_gpio_outputs(self, values: Values) -> None:
        self.levels = self.levels & ~values["mask"] | values["levels"] & values["mask"]
        self._drive()

    def on_read_gpio_configure(self, _: Values) -> Values:
        return {"outputs": self.outputs}

    def on_read_gpio_outputs(self, _: Values) -> Values:
        return {"levels": self.levels}

    def on_read_gpio_values(self, _: Values) -> Values:
        return {"levels": sum(pin.value << n for n, pin in self._pins.items())}

    def _drive(self) -> None:
        for n, pin in self._pins.items():
            pin.drive((self.outputs & self.levels) >> n & 1)
