"""The DLPA3000's blocks, and the order in which they are brought up to date.

A block is handed the earlier blocks that it uses. What it needs from a later one is an argument of its
update(), or a callback. Timers that are due together fire in the order in which build() makes them.
"""

from typing import Any

from dlpemu.emulator.chips.dlpa3000.afe import AnalogFrontEnd
from dlpemu.emulator.chips.dlpa3000.illumination import Illumination
from dlpemu.emulator.chips.dlpa3000.leds import Leds
from dlpemu.emulator.chips.dlpa3000.monitors import Monitors
from dlpemu.emulator.chips.dlpa3000.options import Dlpa3000Options
from dlpemu.emulator.chips.dlpa3000.port import Port
from dlpemu.emulator.chips.dlpa3000.ratings import Ratings
from dlpemu.emulator.chips.dlpa3000.sequencer import Sequencer
from dlpemu.emulator.chips.dlpa3000.supplies import Supplies
from dlpemu.emulator.core.chip import Chip, OpenPort
from dlpemu.emulator.core.findings import Rules
from dlpemu.protocols.dlpa3000 import Dlpa3000Access
from dlpemu.regmaps import dlpa3000


class Dlpa3000(Chip):
    Options = Dlpa3000Options
    options: Dlpa3000Options
    RULES = Rules(
        violations=(
            "absolute-maximum",
            "afe-range",
            "current-limit",
            "eeprom-locked",
            "idac-minimum",
            "input-voltage",
            "ovp-range",
            "password",
            "program-pulse",
            "protected",
            "rail-capacitors",
            "read-only",
            "unsupported-buck",
        ),
        warnings=("left-running", "recommended-range"),
        notices=("afe_sel", "chip_id", "colour_wheel", "direct_mode", "illum_ov", "slow_fault", "unlisted"),
    )

    @classmethod
    def map_changes(cls, options: Any) -> dict[str, Any]:
        return {} if options.rlim == dlpa3000.RLIM else {"board": {"rlim": options.rlim}}

    def build(self) -> None:
        self.state = self.state_signal(("OFF", "WAIT", "STANDBY", "ACTIVE1", "ACTIVE2"))
        self.proj_on = self.input_pin("PROJ_ON")
        syspwr = self.input("SYSPWR", 12)
        temperature = self.input("temperature", 25, "°C")
        self.alias("VINA", syspwr)
        self.fault("overheat", "the die is at 155 °C", temperature, 155.0)
        self.fault("brownout", "SYSPWR falls to 3.5 V, under every UVLO setting", syspwr, 3.5)

        self.supplies = Supplies(self, self.options, syspwr)
        self.sequencer = self.keep(
            "sequencer",
            Sequencer(self, self.supplies, proj_on=self.proj_on, syspwr=syspwr, state=self.state, on_off=self.reset),
        )
        self.leds = Leds(self, self.options, syspwr)
        self.illumination = self.keep("illumination", Illumination(self, self.leds, self.sequencer, syspwr))
        self.monitors = self.keep(
            "monitors",
            Monitors(self, self.supplies, self.sequencer, proj_on=self.proj_on, syspwr=syspwr, temperature=temperature),
        )
        self.afe = self.keep(
            "afe", AnalogFrontEnd(self, self.leds, self.illumination, syspwr=syspwr, temperature=temperature)
        )
        self.port = self.keep("port", Port(self, self.sequencer, self.illumination))
        Ratings(self, self.leds, self.sequencer.reset_z, self.state)
        self.reset()

    def reset(self) -> None:
        self.regs.reset()
        self.doubts.forget()
        if self.options.chip_id >= 0:
            self.regs["CHIP_ID"] = self.options.chip_id
        self.port.reset()
        self.afe.held = 0.0
        self.afe.tracking = False

    def update(self) -> None:
        self.supplies.update(awake=bool(self.sequencer.reset_z.value), powering_down=self.sequencer.powering_down)
        self.illumination.update(in_frame=self.port.in_frame)
        self.monitors.update()
        self.sequencer.update(fault=self.monitors.shut_down)
        self.afe.update()

    def power_on(self) -> None:
        self.proj_on.drive(1)

    def end_of_program(self) -> None:
        if self.sequencer.dmd_on:
            message = "the program ended with the DMD powered: DMD_EN is set and PROJ_ON is high"
            self.warning("left-running", message, f"{dlpa3000.DATA_SHEET}, 7.3.3.2.1", registers=["DMD_EN"])

    def is_ready(self) -> bool:
        return bool(self.sequencer.reset_z.value)

    def access(self, open_port: OpenPort, writing: bool) -> Dlpa3000Access:
        return Dlpa3000Access(open_port(f"{self.name}.spi"), self.map, self.name)
