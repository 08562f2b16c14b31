"""The SPI port: access rules, register protection, the password and the EEPROM (7.3.7)."""

from typing import Any

from dlpemu.common.values import show_duration
from dlpemu.emulator.chips.dlpa3000.illumination import Illumination
from dlpemu.emulator.chips.dlpa3000.sequencer import Sequencer
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.saved import Saved
from dlpemu.emulator.core.spi import SpiDevice
from dlpemu.protocols.access import UNDRIVEN
from dlpemu.protocols.dlpa3000 import ADDRESS, NEXT_COMMAND, WRITE
from dlpemu.regmaps.dlpa3000 import DATA_SHEET, EEPROM_REGISTERS, PASSWORD
from dlpemu.regmaps.registers import READ_ONLY, Register

_IDAC_LSBS = {"SW1_IDAC_LSB": 1, "SW2_IDAC_LSB": 2, "SW3_IDAC_LSB": 3}
_IDACS = {*_IDAC_LSBS, "SW1_IDAC_MSB", "SW2_IDAC_MSB", "SW3_IDAC_MSB"}
_UNPROTECTED = {"IREG_SWITCH_CONTROL", *_IDACS, "SWITCH_CONTROL", "USER_PROTECTION"}
_INVOLVED = {  # the registers that each rule rests on
    "read-only": (),
    "protected": ("PROTECT_USER_REG",),
    "password": ("USER_PASSWORD",),
    "eeprom-locked": ("USER_PASSWORD", "EEPROM_PROGRAM"),
    "program-pulse": ("EEPROM_PROGRAM",),
    "unsupported-buck": ("BUCK_GP1_EN",),
}
_IDLE, _IGNORING = -1, -2


class Port(SpiDevice, Saved):
    SAVED = ("half_unlocked", "pulse_start")

    def __init__(self, chip: Chip, sequencer: Sequencer, illumination: Illumination) -> None:
        self._chip = chip
        self._regs = chip.regs
        self._sequencer = sequencer
        self._illumination = illumination
        self._values = chip.regs.values
        self._registers = chip.map.registers.by_address
        self.half_unlocked = False  # the last access of any kind wrote BA
        self.pulse_start = 0  # since when the program bit, the lock and the data have all been as they are
        count = chip.map.count
        self._idle = count("idle_miso")
        self._rates = ((0, count("spi_rate")), (count("fast_spi_least"), count("fast_spi_most")))  # by DIG_SPI_FAST_SEL
        self._command = _IDLE  # then the command byte, with its address counting up
        self._idacs_written: set[int] = set()
        self._eeprom = chip.memory("eeprom", len(EEPROM_REGISTERS), bytes(chip.regs[n] for n in EEPROM_REGISTERS))
        self._bus = chip.spi_port("spi", self, hz=20_000_000, max_hz=0, source=f"{DATA_SHEET}, 7.3.7.1")
        chip.follow_bus_faults(self._bus)

    @property
    def in_frame(self) -> bool:
        return self._command != _IDLE

    def reset(self) -> None:
        self.half_unlocked = False
        self._command = _IGNORING if self.in_frame else _IDLE
        for name, value in zip(EEPROM_REGISTERS, self._eeprom.read(0, self._eeprom.size), strict=True):
            self._regs[name] = value
        self._set_rates()

    def load(self, state: dict[str, Any]) -> None:
        super().load(state)
        self._set_rates()

    def _set_rates(self) -> None:
        self._bus.min_hz, self._bus.max_hz = self._rates[self._regs["DIG_SPI_FAST_SEL"]]

    def burst(self, mosi: bytes) -> bytes | None:
        """The read of one register, which is most of all traffic. A write acts at its own byte's time."""
        address = mosi[0]
        if len(mosi) != 2 or address not in self._registers or self._command != _IDLE or self._sequencer.phase == "off":
            return None
        self._command = NEXT_COMMAND[address]
        self.half_unlocked = False
        return bytes((self._idle, self._values[address]))

    def exchange(self, mosi: int) -> int:
        command = self._command
        if command == _IGNORING or self._sequencer.phase == "off":
            self._command = _IGNORING  # a frame that began without power stays unanswered
            return UNDRIVEN
        if command == _IDLE:
            self._command = mosi
            return self._idle
        self._command = NEXT_COMMAND[command]
        register = self._registers.get(command & ADDRESS)
        half_unlocked = self.half_unlocked
        self.half_unlocked = False
        if register is None:
            self._chip.notice("unlisted")
        elif not (command & WRITE):
            return self._values[register.address]
        elif self._may_write(register):
            if (register.name, mosi) != ("USER_PASSWORD", PASSWORD[1]):  # which does not make up for a lost first half
                self._chip.doubts.written(register.address)
            self._write(register, mosi, half_unlocked)
        return self._idle if command & WRITE else 0

    def deselect(self) -> None:
        wrote = self._command >= WRITE
        self._command = _IDLE
        if wrote:
            while self._idacs_written:
                self._illumination.check_idac(self._idacs_written.pop())
            self._set_rates()
            self._chip.settle_block(self._illumination.follow_currents)

    def _may_write(self, register: Register) -> bool:
        if register.access == READ_ONLY:
            if register.name == "CHIP_ID":
                self._chip.notice("chip_id")
            rule, why, section = "read-only", "is read-only", "Table 9"
        elif register.name not in _UNPROTECTED and self._regs["PROTECT_USER_REG"]:
            rule, why, section = "protected", "is protected by PROTECT_USER_REG", "7.3.7.4"
        elif register.name in EEPROM_REGISTERS and not self._regs["USER_PASSWORD"]:
            rule, why, section = "eeprom-locked", "is locked until the password is written", "7.3.7.5"
        else:
            return True
        self._violation(rule, f"{register.name} (0x{register.address:02X}) {why}; the write was ignored", section)
        return False

    def _write(self, register: Register, value: int, half_unlocked: bool) -> None:
        if register.name == "USER_PASSWORD":
            self._take_password(value, half_unlocked)
            return
        if register.name in _IDACS:  # the loop is too slow to follow a current's two halves within one burst
            self._values[register.address] = value
            if register.name in _IDAC_LSBS:
                self._idacs_written.add(_IDAC_LSBS[register.name])
            return
        chip, regs = self._chip, self._regs
        programming = regs["EEPROM_PROGRAM"]
        self._values[register.address] = value
        if register.name == "AFE1" and regs["AFE_EN"] and regs.label("AFE_SEL") != "LABB":
            if regs.map.items["AFE_SEL"].source.kind == "assumed":
                chip.notice("afe_sel")
        elif register.name == "ENABLE":
            if regs["CW_EN"] and not regs["CW_CAP"]:
                chip.notice("colour_wheel")
            if regs["BUCK_GP1_EN"] or regs["BUCK_GP3_EN"]:
                self._violation("unsupported-buck", "ENABLE turns on PWR5 or PWR7; TI supports only PWR6", "7.3.4.2")
        elif regs["EEPROM_PROGRAM"] > programming or register.name in EEPROM_REGISTERS:
            self.pulse_start = chip.clock.now
        elif regs["EEPROM_PROGRAM"] < programming:
            self._end_pulse()
        chip.settle()

    def _take_password(self, value: int, half_unlocked: bool) -> None:
        first, second = PASSWORD
        if value == first:
            self.half_unlocked = True
        elif value != second:
            self._regs["USER_PASSWORD"] = 0
        elif half_unlocked:
            self._regs["USER_PASSWORD"], self.pulse_start = 1, self._chip.clock.now
        elif not self._regs["USER_PASSWORD"]:
            self._violation(
                "password", "BE did not follow BA directly in USER_PASSWORD, so the EEPROM stays locked", "7.3.7.5"
            )

    def _end_pulse(self) -> None:
        length = self._chip.clock.now - self.pulse_start
        if not self._regs["USER_PASSWORD"]:
            self._violation("eeprom-locked", "EEPROM_PROGRAM was pulsed while locked; nothing was stored", "7.3.7.5")
        elif length <= (least := self._chip.map.time("program_pulse")):
            message = f"EEPROM_PROGRAM was high for {show_duration(length)}, not over {show_duration(least)}"
            self._violation("program-pulse", f"{message}; nothing was stored", "7.3.7.5")
        else:
            self._eeprom.write(0, bytes(self._regs[name] for name in EEPROM_REGISTERS))

    def _violation(self, rule: str, message: str, section: str) -> None:
        self._chip.violation(rule, message, f"{DATA_SHEET}, {section}", registers=_INVOLVED[rule])
