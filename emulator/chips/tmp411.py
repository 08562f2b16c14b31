"""TMP411: its own temperature, and the DMD's through the diode. Source: TI data sheet SBOS383C.

Conversions end on a fixed grid, but one that can bring nothing new is not run.
"""

from dataclasses import dataclass, field
from math import floor
from typing import NamedTuple

from dlpemu.emulator.core.chip import Chip, OpenPort
from dlpemu.emulator.core.findings import Rules
from dlpemu.emulator.core.i2c import I2cTarget
from dlpemu.emulator.core.ramps import first_change
from dlpemu.protocols.tmp411 import Tmp411Access, pointers
from dlpemu.regmaps.registers import READ_ONLY, Register
from dlpemu.regmaps.tmp411 import DATA_SHEET, EXTENDED_OFFSET, VARIANTS

_GENERAL_CALL, _ALERT_RESPONSE, _RESET_CALL = 0x00, 0x0C, 0x06
_LATCHED = ("LHIGH", "LLOW", "RHIGH", "RLOW", "OPEN")
_KELVIN = 273.15


class _Channel(NamedTuple):
    """The fields of one temperature."""

    result: str
    lowest: str
    highest: str
    therm_limit: str
    high_limit: str
    low_limit: str
    therm_flag: str
    high_flag: str
    low_flag: str


_CHANNELS = (
    _Channel("LOCAL", "LOCAL_MIN", "LOCAL_MAX", "LOCAL_THERM", "LOCAL_HIGH", "LOCAL_LOW", "LTHRM", "LHIGH", "LLOW"),
    _Channel(
        "REMOTE", "REMOTE_MIN", "REMOTE_MAX", "REMOTE_THERM", "REMOTE_HIGH", "REMOTE_LOW", "RTHRM", "RHIGH", "RLOW"
    ),
)


@dataclass(frozen=True)
class Tmp411Options:
    variant: str = field(default="A", metadata={"choices": tuple(VARIANTS)})


class Tmp411(Chip, I2cTarget):
    Options = Tmp411Options
    options: Tmp411Options
    RULES = Rules(violations=("absolute-maximum", "read-only"), notices=("unlisted",))
    SAVED = ("pointer", "held", "causes", "run", "alerting", "origin")

    def build(self) -> None:
        self.address = VARIANTS[self.options.variant][0]
        self.origin = -1  # where the grid of conversions starts
        self._target = self._index = 0
        self._pointers = pointers(self.map.registers)
        self._local = self.input("temperature", 25, "°C")
        self._remote = self.input("diode", 25, "°C")
        self._remote.wakes_pollers = False  # it moves with every dimming level, and most moves change no result
        lowest, highest = self.map.figure("lowest_temperature"), self.map.figure("highest_temperature")
        self.rate(self._local, lowest, highest, DATA_SHEET)
        self._open = self.breakable("diode_open", "the DMD's diode is disconnected")
        self._dead = self.breakable("dead", "the sensor acknowledges nothing")
        self._alert = self.output_pin("ALERT", 1)
        self._therm = self.output_pin("THERM", 1)
        self._timer = self.timer("conversion", self._convert)
        self._next_step = self.timer("next_step", self.settle)
        self.i2c_port("i2c", self, source=DATA_SHEET)
        self._reset()

    def access(self, open_port: OpenPort, writing: bool) -> Tmp411Access:
        return Tmp411Access(open_port(f"{self.name}.i2c"), self.map, self.name, self.address)

    def _reset_extremes(self) -> None:
        for channel in _CHANNELS:
            self.regs[channel.lowest] = self.map.count("lowest_reset")
            self.regs[channel.highest] = self.map.count("highest_reset")

    def _reset(self) -> None:
        self.regs.reset()
        self._reset_extremes()
        self.regs["DEVICE_ID"] = VARIANTS[self.options.variant][1]
        self.pointer = 0
        self.run = 0
        self.alerting = False
        self.held: list[int] = []  # the address and value of a low byte whose high byte has been read
        self.causes: list[str] = []
        self._timer.cancel()

    # Conversions

    def update(self) -> None:
        if self.origin < 0:
            self.origin = self.clock.now
            self._convert()
        elif not (self.regs["SD"] or self._timer.running):
            self._timer.start(self._until_next())
        self._drive_pins()

    def _conversion_time(self) -> int:
        return self.map.time("remote_conversion") + (self.map.time("local_conversion") << self.regs["RES"])

    def _until_next(self) -> int:
        period = max(self._conversion_time(), self.regs.duration("CONVERSION_RATE"))
        return period - (self.clock.now - self.origin) % period

    def _convert(self) -> None:
        regs = self.regs
        before = bytes(regs.values), self.run
        regs["LOCAL"], remote = self._results_at(self.clock.now)
        if not self._open.value:
            regs["REMOTE"] = remote
        self._await_next_step()
        self.causes = ["OPEN"] if self._open.value else []
        for channel in _CHANNELS:
            self._compare(channel)
        for cause in self.causes:
            regs[cause] = 1
        needed = regs["C"].bit_count() + 1
        self.run = min(self.run + 1, needed) if self.causes else 0
        self.alerting |= self.run == needed
        self._drive_pins()
        if before != (bytes(regs.values), self.run):
            self.circuit.wake_pollers()
            if self.causes:
                self.settle()

    def _results_at(self, time: int) -> tuple[int, int]:
        regs = self.regs
        remote = (self._remote.value_at(time) + _KELVIN) * (300 - regs["N_FACTOR"]) / 300 - _KELVIN
        return self._code(self._local.value_at(time)) & ~(7 >> regs["RES"]), self._code(remote)

    def _await_next_step(self) -> None:
        """On a ramp, convert again only once a result would differ."""
        ends = [signal.ramp.end_time for signal in (self._local, self._remote) if signal.ramp]
        if ends and (time := first_change(self._results_at, self.clock.now, max(ends))):
            self._next_step.start(time - 1 - self.clock.now)  # in time for a conversion at that very instant

    def _compare(self, channel: _Channel) -> None:
        """Hold a new result against its limits, in sixteenths of a degree."""
        regs = self.regs
        code, hysteresis = regs[channel.result], regs["THERM_HYSTERESIS"] * 16
        regs[channel.lowest] = min(code, regs[channel.lowest])
        regs[channel.highest] = max(code, regs[channel.highest])
        therm_limit, high_limit = regs[channel.therm_limit] * 16, regs[channel.high_limit]
        if regs[channel.therm_flag]:
            therm_limit -= hysteresis
        if regs["AL_TH"] and regs[channel.high_flag]:
            high_limit -= hysteresis
        regs[channel.therm_flag] = code > therm_limit
        if regs["AL_TH"]:
            regs[channel.high_flag] = code > high_limit
        if code > high_limit:
            self.causes.append(channel.high_flag)
        if code < regs[channel.low_limit]:
            self.causes.append(channel.low_flag)

    def _code(self, celsius: float) -> int:
        offset, full_scale = (EXTENDED_OFFSET, 0xFFF) if self.regs["RANGE"] else (0, 0x7FF)
        sixteenths = floor(round((celsius + offset) * 16, 6))
        return max(0, min(full_scale, sixteenths))

    def _drive_pins(self) -> None:
        regs = self.regs
        self._therm.drive(int(not (regs["LTHRM"] or regs["RTHRM"])))
        too_hot = regs["LHIGH"] or regs["RHIGH"]
        latched = self.alerting and not regs["MASK"]
        alert = too_hot if regs["AL_TH"] else latched  # AL_TH makes the pin a second THERM
        self._alert.drive(int(not alert))

    # The bus

    def start(self, address: int, read: bool) -> bool:
        self._target = address
        self._index = 0
        if self._dead.value:
            return False
        if address == _ALERT_RESPONSE:
            return read and not (self._alert.value or self.regs["AL_TH"])
        return address == self.address or (address == _GENERAL_CALL and not read)

    def write(self, byte: int) -> bool:
        index, self._index = self._index, self._index + 1
        if self._target == _GENERAL_CALL:
            if (index, byte) == (0, _RESET_CALL):
                self._reset()
                self.settle()
        elif index == 0:
            if byte not in self._pointers:
                self.notice("unlisted")
                return False
            self.pointer = byte
        elif register := self._register(index - 1):
            self._store(register, byte)
        return True

    def read(self) -> int:
        regs = self.regs
        if self._target == _ALERT_RESPONSE:
            self.alerting = False
            self.settle()
            return (self.address << 1) | (regs["LHIGH"] or regs["RHIGH"])
        register, self._index = self._register(self._index), self._index + 1
        if register is None:
            return 0xFF
        held = self.held
        self.held = []
        value = regs.values[register.address]
        if register.name in ("LOCAL_MSB", "REMOTE_MSB") and (low := self._low_byte(register)):
            self.held = [low.address, regs.values[low.address]]
        elif register.name == "STATUS":
            for flag in _LATCHED:
                regs[flag] = flag in self.causes
            converting = self._timer.running if regs["SD"] else self._until_next() <= self._conversion_time()
            return value | register.layout.join({"BUSY": converting})
        return held[1] if held[:1] == [register.address] else value

    def _low_byte(self, register: Register) -> Register | None:
        name = register.name
        return self.map.registers.by_name[name.removesuffix("MSB") + "LSB"] if name.endswith("_MSB") else None

    def _register(self, index: int) -> Register | None:
        register = self._pointers[self.pointer]
        if index == 0:
            return register
        return self._low_byte(register) if index == 1 else None

    def _store(self, register: Register, value: int) -> None:
        regs, mask = self.regs, register.layout.mask
        if register.name == "SOFTWARE_RESET":
            self._reset()
        elif register.name == "ONE_SHOT":
            if regs["SD"]:
                self._timer.start(self._conversion_time())
        elif "_MIN_" in register.name or "_MAX_" in register.name:
            self._reset_extremes()
        elif register.access == READ_ONLY or register.write_address not in (None, self.pointer):
            message = f"pointer 0x{self.pointer:02X} only reads {register.name}; the write was ignored"
            self.violation("read-only", message, DATA_SHEET)
        else:
            regs.values[register.address] = (value & mask) | (register.reset & ~mask)
            if register.name == "CONVERSION_RATE" or (register.name == "CONFIGURATION" and regs["SD"]):
                self._timer.cancel()
        self.settle()


CHIP = Tmp411
