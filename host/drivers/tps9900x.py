"""A TPS99002S-Q1 and TPS99000-Q1 driver. Its framing and most of its registers are assumed."""

from typing import NamedTuple

from dlpemu.common.errors import DlpemuError
from dlpemu.common.files import Overlays
from dlpemu.common.values import SECOND, Value
from dlpemu.host.drivers.transport import Guesses, delay, map_for
from dlpemu.protocols.access import SpiTransport
from dlpemu.protocols.ad3 import Link
from dlpemu.protocols.tps9900x import Tps9900xAccess
from dlpemu.regmaps import adc
from dlpemu.regmaps.tps9900x import SUPPLY_FLAGS

_POLLS = 25


class Reading(NamedTuple):
    channel: str
    volts: float
    code: int
    error: str  # NONE, SATURATED, UNDERFLOW, or what went wrong on the link


class Tps9900x(Tps9900xAccess):
    """read(), write() and quantity() take field names, and add parity, password and checksums."""

    def __init__(
        self, spi: SpiTransport, ad3: SpiTransport | None = None, *, chip: str = "tps99002s", overlay: Overlays = None
    ) -> None:
        """`chip` tells the two parts apart on real hardware. An emulated board says which it has."""
        super().__init__(spi, map_for(spi, chip, overlay), chip)
        self._ad3 = ad3
        self._link = Link(self.map)
        self._channels = adc.channels(self.map)
        self._rail_seconds = 2 * self.map.figure("rail_rise")
        self._guesses = Guesses(spi, self.map.part)

    def read_register(self, address: int) -> int:
        self._warn_of_guesses("request", address)
        return super().read_register(address)

    def write_registers(self, values: dict[int, int]) -> None:
        self._warn_of_guesses("request", *values)
        super().write_registers(values)

    @property
    def state(self) -> str:
        """The top state's name."""
        code = self.read("TOP_STATE")
        self._require_answer()
        return self.find("TOP_STATE").field.label(code)

    def faults(self) -> list[str]:
        """The flags that are set in 0x01, 0x0D and 0x38, but for STATE_CHANGE."""
        flags = [flag for register in ("STATUS", "ADC_STATUS") for flag in self.flags(register)]
        registers = self.map.registers
        words = {address: self.read_register(address) for address in registers.masks(SUPPLY_FLAGS)}
        flags += [flag for flag in SUPPLY_FLAGS if registers.items[flag].gather(words.__getitem__)]
        self._require_answer()
        return [flag for flag in flags if flag != "STATE_CHANGE"]

    def clear_faults(self) -> None:
        self.write("ADC_STATUS_CLEAR", 0xFFFF)
        self.write("STATUS_CLEAR", 0xFFFF)

    def power_dmd(self) -> None:
        """From STANDBY to DISPLAY_RDY, one rail after another."""
        for enable in ("VOFFSET_EN", "VBIAS_EN", "VRESET_EN", "M8_LDO_EN"):
            self.write(enable, 1)
            delay(self._spi, self._rail_seconds)
        self.write("DMD_READY", 1)
        self._reach("DISPLAY_RDY")

    def park(self) -> None:
        self.write("SW_PARK", 1)
        self._reach("STANDBY")

    def adc(self, channel: Value, paired: Value | None = None) -> list[Reading]:
        """Convert a channel, given by name or number, or two that are sampled together."""
        if self._ad3 is None:
            raise DlpemuError("this driver was made without an AD3 port")
        numbers = [adc.channel_number(each) for each in (channel, paired) if each is not None]
        table = list(self._channels)
        if 0 in numbers:
            table[0] = table[0]._replace(gain=self.quantity("SENSE_GAIN"))
        self._warn_of_guesses("command")
        self._ad3.transfer(self._link.command(*numbers))
        delay(self._ad3, self._link.conversion_time(len(numbers)) / SECOND)
        if not (answer := self._ad3.transfer(b"")):
            raise DlpemuError("the ADC did not answer: it works only while RESET_Z is high")
        results = self._link.results(answer, numbers)
        return [Reading(table[n].name, round(table[n].volts(code), 5), code, error) for n, code, error in results]

    def _warn_of_guesses(self, frame: str, *addresses: int) -> None:
        if self.map.frames[frame].source.kind == "assumed":
            self._guesses.warn(f"a {frame} frame", "layout")
        for register in map(self.map.registers.by_address.get, addresses):
            if register and register.source.kind == "assumed":
                self._guesses.warn(f"{register.name} ({register.address:02X}h)", "address")

    def _require_answer(self) -> None:
        if not self.answered:
            raise DlpemuError(f"the {self.map.part} does not answer: it has no power, or this is SPI1 in reset")

    def _reach(self, state: str) -> None:
        parking = self.map.figure("park") + self.map.figure("reset_delay") + self.map.figure("discharge")
        for _ in range(_POLLS):
            if self.state == state:
                return
            delay(self._spi, max(self._rail_seconds, parking / 2))
        message = f"{self.map.part} did not reach {state}"
        if faults := self.faults():
            message += f": {', '.join(faults)}"
        raise DlpemuError(message)
