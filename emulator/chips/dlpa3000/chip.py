"""The DLPA3000's blocks, and the order in which they are brought up to date."""

from dataclasses import dataclass, field
from typing import Any

from dlpemu.emulator.chips.dlpa3000.afe import AnalogFrontEnd
from dlpemu.emulator.chips.dlpa3000.illumination import Illumination
from dlpemu.emulator.chips.dlpa3000.monitors import Monitors
from dlpemu.emulator.chips.dlpa3000.port import Port
from dlpemu.emulator.chips.dlpa3000.sequencer import Sequencer
from dlpemu.emulator.chips.dlpa3000.supplies import Supplies
from dlpemu.emulator.core.chip import Chip, OpenPort
from dlpemu.protocols.dlpa3000 import Dlpa3000Access
from dlpemu.regmaps import dlpa3000


@dataclass(frozen=True)
class Dlpa3000Options:
    chip_id: int = field(default=-1, metadata={"limits": (0, 0xFF)})  # register 0x00, if not the map's
    rlim: float = field(default=dlpa3000.RLIM, metadata={"unit": "Ω", "limits": (0.001, 10)})
    led_forward_volts: tuple[float, ...] = field(default=(2.2, 3.2, 3.1), metadata={"unit": "V", "count": 3})
    led_resistance: float = field(default=0.15, metadata={"unit": "Ω", "limits": (0, 100)})


class Dlpa3000(Chip):
    Options = Dlpa3000Options
    options: Dlpa3000Options

    @classmethod
    def map_changes(cls, options: Any) -> dict[str, Any]:
        return {} if options.rlim == dlpa3000.RLIM else {"board": {"rlim": options.rlim}}

    def build(self) -> None:
        self.state = self.state_signal(("OFF", "WAIT", "STANDBY", "ACTIVE1", "ACTIVE2"))
        self.proj_on = self.input_pin("PROJ_ON")
        self.syspwr = self.input("SYSPWR", 12)
        self.temperature = self.input("temperature", 25, "°C")
        self.alias("VINA", self.syspwr)
        self.fault("overheat", "the die is at 155 °C", self.temperature, 155.0)
        self.fault("brownout", "SYSPWR falls to 3.5 V, under every UVLO setting", self.syspwr, 3.5)

        self.supplies = Supplies(self)
        self.sequencer = self.keep("sequencer", Sequencer(self))
        self.illumination = self.keep("illumination", Illumination(self))
        self.monitors = self.keep("monitors", Monitors(self))
        self.afe = self.keep("afe", AnalogFrontEnd(self))
        self.port = self.keep("port", Port(self))
        self.reset()

    def reset(self) -> None:
        self.regs.reset()
        if self.options.chip_id >= 0:
            self.regs["CHIP_ID"] = self.options.chip_id
        self.port.reset()
        self.afe.held = 0.0

    def update(self) -> None:
        self.supplies.update()
        self.illumination.update()
        self.monitors.update()
        self.sequencer.update()
        self.afe.update()

    def power_on(self) -> None:
        self.proj_on.drive(1)

    def is_ready(self) -> bool:
        return bool(self.sequencer.reset_z.value)

    def access(self, open_port: OpenPort, writing: bool) -> Dlpa3000Access:
        return Dlpa3000Access(open_port(f"{self.name}.spi"), self.map, self.name)
