"""The GPIOs that are the host's to use (data sheet 8.3.7, Tables 11 and 12)."""

from dlpemu.emulator.chips.dlpc230.block import GUIDE, Block
from dlpemu.emulator.chips.dlpc230.hardware.pins import Pins
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware.block import Refused
from dlpemu.emulator.core.firmware.marks import checks, handles
from dlpemu.regmaps.commands import Values


class Gpio(Block):
    SAVED = ("outputs", "levels", "open_drain")

    def __init__(self, chip: Chip, pins: Pins) -> None:
        super().__init__(chip)
        self.pins = pins

    def reset(self) -> None:
        self.outputs = self.levels = 0
        self.forget()
        self._drive()

    def forget(self) -> None:
        self.open_drain = 0

    @checks("gpio_configure", "gpio_outputs")
    def refuse_reserved(self, values: Values) -> None:
        if reserved := [str(n) for n in range(32) if values["mask"] & (1 << n) and n not in self.pins.gpio]:
            raise Refused("RESERVED_GPIO", f"the mask names reserved GPIO {', '.join(reserved)}", GUIDE)

    @handles("gpio_configure")
    def on_gpio_configure(self, values: Values) -> None:
        self.outputs = (self.outputs & ~values["mask"]) | (values["outputs"] & values["mask"])
        self.open_drain = (self.open_drain & ~values["mask"]) | (values.get("open_drain", 0) & values["mask"])
        self._drive()

    @handles("gpio_outputs")
    def on_gpio_outputs(self, values: Values) -> None:
        self.levels = (self.levels & ~values["mask"]) | (values["levels"] & values["mask"])
        self._drive()

    @handles("read_gpio_configure")
    def on_read_gpio_configure(self, _: Values) -> Values:
        return {"outputs": self.outputs, "open_drain": self.open_drain}

    @handles("read_gpio_outputs")
    def on_read_gpio_outputs(self, _: Values) -> Values:
        return {"levels": self.levels}

    @handles("read_gpio_values")
    def on_read_gpio_values(self, _: Values) -> Values:
        return {"levels": sum(pin.value << n for n, pin in self.pins.gpio.items())}

    def _drive(self) -> None:
        high = (self.outputs | self.open_drain) & self.levels  # the board pulls a released pin up
        for n, pin in self.pins.gpio.items():
            pin.drive(1 if high & (1 << n) else 0)
