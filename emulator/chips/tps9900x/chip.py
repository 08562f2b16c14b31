"""The TPS9900x-Q1's blocks, and the order in which they are brought up to date.

A block is handed the earlier blocks that it uses. What it needs from a later one is an argument of its
update(), or a callback. Timers that are due together fire in the order in which build() makes them.
"""

from dlpemu.emulator.chips.tps9900x.adc import Adc
from dlpemu.emulator.chips.tps9900x.illumination import Illumination
from dlpemu.emulator.chips.tps9900x.monitors import Monitors
from dlpemu.emulator.chips.tps9900x.options import Tps9900xOptions
from dlpemu.emulator.chips.tps9900x.ports import ControlPort, MonitorPort
from dlpemu.emulator.chips.tps9900x.ratings import Ratings
from dlpemu.emulator.chips.tps9900x.sequencer import MODES, Sequencer
from dlpemu.emulator.chips.tps9900x.status import Status
from dlpemu.emulator.chips.tps9900x.supplies import MIRROR_ENABLES, Supplies
from dlpemu.emulator.chips.tps9900x.watchdog import Watchdog
from dlpemu.emulator.core.chip import Chip, OpenPort
from dlpemu.emulator.core.findings import Rules
from dlpemu.protocols.tps9900x import Tps9900xAccess
from dlpemu.regmaps.tps9900x import DATA_SHEET

_KEPT_THROUGH_OFF = ("STATUS", "ADC_STATUS", "LAST_RESET")


class Tps9900x(Chip):
    Options = Tps9900xOptions
    options: Tps9900xOptions
    RULES = Rules(
        violations=(
            "absolute-maximum",
            "ad3",
            "checksum",
            "frame-length",
            "hold-time",
            "parity",
            "password",
            "rail-order",
            "read-only",
        ),
        warnings=("left-running", "recommended-range", "short-proj-on"),
        notices=("ad3", "frame", "registers"),
    )

    def build(self) -> None:
        self.state = self.state_signal(tuple(dict.fromkeys(("OFF", *MODES.values()))))
        self.proj_on = self.input_pin("PROJ_ON")
        temperature = self.input("temperature", 25, "°C")
        self.fault("overheat", "the die is at 155 °C", temperature, 155.0)
        self.fault("hot", "the die is at 140 °C, over the warning level", temperature, 140.0)
        seq_clk = self.input("SEQ_CLK", self.map.figure("seq_clk"), "Hz")
        self.fault("SEQ_CLK_slow", "SEQ_CLK runs at half its rate", seq_clk, seq_clk.value / 2)

        self.supplies = Supplies(self, self.options)
        self.sequencer = self.keep(
            "sequencer",
            Sequencer(self, self.supplies, state=self.state, buck_is_low=self._buck_is_low, on_reset=self.reset),
        )
        status = Status(self, self.sequencer)
        self.monitors = self.keep(
            "monitors",
            Monitors(
                self,
                self.supplies,
                self.sequencer,
                status,
                proj_on=self.proj_on,
                temperature=temperature,
                seq_clk=seq_clk,
            ),
        )
        self.watchdogs = [self.keep(name, Watchdog(self, status, name)) for name in ("WD1", "WD2")]
        self.illumination = self.keep(
            "illumination", Illumination(self, self.options, self.supplies, self.sequencer, status, seq_clk)
        )
        self.spi1 = ControlPort(self, self.supplies, self.sequencer, status, self.illumination)
        self.spi2 = MonitorPort(self, self.sequencer)
        self.adc = self.keep(
            "adc", Adc(self, self.options, self.supplies, self.sequencer, self.illumination, temperature, seq_clk)
        )
        self.keep("ratings", Ratings(self, self.supplies, self.sequencer, self.monitors))
        self.spi1.reset()

    def reset(self, power_on: bool) -> None:
        kept = {} if power_on else {name: self.regs[name] for name in _KEPT_THROUGH_OFF}
        self.regs.reset()
        for name, value in kept.items():
            self.regs[name] = value
        self.spi1.reset()
        self.adc.reset()

    def _buck_is_low(self, name: str) -> bool:
        return self.monitors.bucks[name].low

    def update(self) -> None:
        self.monitors.update()
        self.sequencer.update(self.monitors.readings())
        self.supplies.update(self.sequencer.top)
        for watchdog in self.watchdogs:
            watchdog.update()
        self.illumination.follow_chip()
        self.monitors.update_interrupt()

    def power_on(self) -> None:
        self.proj_on.drive(1)

    def end_of_program(self) -> None:
        powered = any(rail.enabled for rail in self.supplies.mirror_rails.values())
        stopping = not self.proj_on.value or self.sequencer.mode == "PARKING"
        if powered and not stopping:
            message, ways_down = "the program ended with the DMD powered", ["SW_PARK", *MIRROR_ENABLES.values()]
            self.warning("left-running", message, f"{DATA_SHEET}, 5.14", registers=ways_down)

    def is_ready(self) -> bool:
        return bool(self.sequencer.reset_z.value)

    def access(self, open_port: OpenPort, writing: bool) -> Tps9900xAccess:
        return Tps9900xAccess(open_port(f"{self.name}.{'spi1' if writing else 'spi2'}"), self.map, self.name)
