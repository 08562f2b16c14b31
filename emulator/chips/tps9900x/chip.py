"""The TPS9900x-Q1's blocks, and the order in which they are brought up to date."""

from dataclasses import dataclass, field

from dlpemu.emulator.chips.tps9900x.adc import Adc
from dlpemu.emulator.chips.tps9900x.illumination import Illumination
from dlpemu.emulator.chips.tps9900x.monitors import Monitors
from dlpemu.emulator.chips.tps9900x.ports import ControlPort, MonitorPort
from dlpemu.emulator.chips.tps9900x.sequencer import MODES, Sequencer
from dlpemu.emulator.chips.tps9900x.supplies import Supplies
from dlpemu.emulator.chips.tps9900x.watchdog import Watchdog
from dlpemu.emulator.core.chip import Chip, OpenPort
from dlpemu.protocols.tps9900x import Tps9900xAccess

_KEPT_THROUGH_OFF = ("STATUS", "ADC_STATUS", "LAST_RESET")


@dataclass(frozen=True)
class Tps9900xOptions:
    full_scale_amps: float = field(default=6.0, metadata={"unit": "A", "limits": (0.001, 100)})  # of the ILIM DAC
    sense_resistor: float = field(default=0.010, metadata={"unit": "Ω", "limits": (0, 10)})
    led_forward_volts: tuple[float, ...] = field(default=(2.2, 3.2, 3.1), metadata={"unit": "V", "count": 3})
    # Photodiode current for each amp in the red, green and blue LED.
    photodiode: tuple[float, ...] = field(default=(500e-6, 600e-6, 550e-6), metadata={"unit": "A", "count": 3})


class Tps9900x(Chip):
    Options = Tps9900xOptions
    options: Tps9900xOptions

    def build(self) -> None:
        self.state = self.state_signal(tuple(dict.fromkeys(("OFF", *MODES.values()))))
        self.proj_on = self.input_pin("PROJ_ON")
        self.temperature = self.input("temperature", 25, "°C")
        self.fault("overheat", "the die is at 155 °C", self.temperature, 155.0)
        self.fault("hot", "the die is at 140 °C, over the warning level", self.temperature, 140.0)

        self.supplies = Supplies(self)
        self.sequencer = self.keep("sequencer", Sequencer(self))
        self.monitors = self.keep("monitors", Monitors(self))
        self.watchdogs = [self.keep(name, Watchdog(self, name)) for name in ("WD1", "WD2")]
        self.illumination = self.keep("illumination", Illumination(self))
        self.spi1, self.spi2 = ControlPort(self), MonitorPort(self)
        self.adc = self.keep("adc", Adc(self))
        self.spi1.reset()

    def reset(self, power_on: bool) -> None:
        kept = {} if power_on else {name: self.regs[name] for name in _KEPT_THROUGH_OFF}
        self.regs.reset()
        for name, value in kept.items():
            self.regs[name] = value
        self.spi1.reset()
        self.adc.reset()

    def flag(self, name: str) -> None:
        """An event sets its bit of STATUS and, unless PARK_MASK has that bit, parks the DMD."""
        self.regs[name] = 1
        if not self.regs["PARK_MASK"] >> self.map.registers.items[name].parts[0].shift & 1:
            self.sequencer.request_park(name)
        self.settle()

    def update(self) -> None:
        self.monitors.update()
        self.sequencer.update()
        self.supplies.update()
        for watchdog in self.watchdogs:
            watchdog.update()
        self.illumination.update()
        self.monitors.update_interrupt()

    def power_on(self) -> None:
        self.proj_on.drive(1)

    def is_ready(self) -> bool:
        return bool(self.sequencer.reset_z.value)

    def access(self, open_port: OpenPort, writing: bool) -> Tps9900xAccess:
        return Tps9900xAccess(open_port(f"{self.name}.{'spi1' if writing else 'spi2'}"), self.map, self.name)
