"""The DLPC230-Q1's blocks, its reset, and its straps."""

from typing import Any

from dlpemu.emulator.chips.dlpc230.diagnostics import Diagnostics
from dlpemu.emulator.chips.dlpc230.display import Display
from dlpemu.emulator.chips.dlpc230.gpio import Gpio
from dlpemu.emulator.chips.dlpc230.host_port import HostPort
from dlpemu.emulator.chips.dlpc230.leds import Leds
from dlpemu.emulator.chips.dlpc230.monitor import Monitor
from dlpemu.emulator.chips.dlpc230.options import Dlpc230Options
from dlpemu.emulator.chips.dlpc230.pmic import Pmic
from dlpemu.emulator.chips.dlpc230.sampler import Sampler
from dlpemu.emulator.chips.dlpc230.self_test import SelfTest
from dlpemu.emulator.chips.dlpc230.settings import Settings
from dlpemu.emulator.chips.dlpc230.startup import Startup
from dlpemu.emulator.chips.dlpc230.status import Status
from dlpemu.emulator.chips.dlpc230.storage import Storage
from dlpemu.emulator.chips.dlpc230.tasks import Block, Tasks
from dlpemu.emulator.chips.dlpc230.thermal import Thermal
from dlpemu.emulator.chips.dlpc230.update import Update
from dlpemu.emulator.chips.dlpc230.video import Video
from dlpemu.emulator.chips.dlpc230.wires import I2cWire, SpiWire
from dlpemu.emulator.core.chip import Chip
from dlpemu.regmaps.dlpc230 import DATA_SHEET
from dlpemu.regmaps.dlpc230.commands import MAIN

_STRAPS = ("HOST_IF_SEL", "HOST_SPI_MODE", "CRCZ_CHKSUM_SEL", "TSTPT_0")


class Dlpc230(Chip):
    Options = Dlpc230Options
    options: Dlpc230Options
    SAVED = ("straps",)

    def build(self) -> None:
        self.blocks: list[Block] = []
        self.straps = dict.fromkeys(_STRAPS, 0)  # as they were when reset ended
        self.state = self.state_signal(("OFF", "STARTING", "BOOT", *MAIN))
        self.resetz = self.input_pin("RESETZ")
        self._strap_pins = {name: self.input_pin(name) for name in _STRAPS}
        self._clock_out = self.output("PMIC_AD3_CLK", "Hz")
        self._spi, self._i2c = SpiWire(), I2cWire(self)
        self._spi_bus = self.spi_port("spi", self._spi, hz=10_000_000, max_hz=10_000_000, source=f"{DATA_SHEET}, 6.16")
        self.i2c_port("i2c", self._i2c, source=f"{DATA_SHEET}, 6.17")
        self.mstr_i2c = self.i2c_port("mstr_i2c", None, source=f"{DATA_SHEET}, 6.21")
        self.mstr_i2c.driver, self.mstr_i2c.exposed = self.name, False

        self.status, self.tasks, self.settings = Status(self), Tasks(self), Settings(self)
        self.host_port, self.diagnostics = HostPort(self), Diagnostics(self)
        self.pmic, self.storage, self.update_flash = Pmic(self), Storage(self), Update(self)
        self.startup, self.self_test = Startup(self), SelfTest(self)
        self.display, self.video, self.leds = Display(self), Video(self), Leds(self)
        self.sampler, self.thermal, self.gpio = Sampler(self), Thermal(self), Gpio(self)
        self.monitor = Monitor(self)
        self._apply_straps()

    def update(self) -> None:
        if self.resetz.value and self.state.value == "OFF":
            self.straps = {name: pin.value for name, pin in self._strap_pins.items()}
            self._apply_straps()
            self._clock_out.drive(30e6)
            self.startup.begin()
        elif not self.resetz.value and self.state.value != "OFF":
            self.status.enter("OFF")
            self._clock_out.drive(0.0)
            for block in self.blocks:
                block.reset()
        self.tasks.update()
        self.display.update()
        self.video.update()

    def load(self, state: dict[str, Any]) -> None:
        super().load(state)
        self._apply_straps()

    def is_ready(self) -> bool:
        return self.status.initialized and not self.tasks.steps

    def details(self) -> dict[str, Any]:
        port = {
            "host_port": "i2c" if self.straps["HOST_IF_SEL"] else "spi",
            "checksum": bool(self.straps["CRCZ_CHKSUM_SEL"]),
        }
        return port | {"errors": self.status.describe_history(), "picture": self.video.picture()}

    def _apply_straps(self) -> None:
        host, other = (self._i2c, self._spi) if self.straps["HOST_IF_SEL"] else (self._spi, self._i2c)
        host.port, other.port = self.host_port, self.diagnostics
        self.host_port.use(checksum=bool(self.straps["CRCZ_CHKSUM_SEL"]))
        self._spi_bus.modes = (1, 2) if self.straps["HOST_SPI_MODE"] else (0, 3)
