"""A board file's [mcu] table. docs/firmware.md shows its form."""

from collections.abc import Sequence

from dlpemu.common.errors import DlpemuError, choose, quote
from dlpemu.common.tables import Table
from dlpemu.common.values import parse_quantity, show_quantity
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.mcu import Wiring
from dlpemu.emulator.core.signals import PIN
from dlpemu.regmaps.mcu import I2C, PARTS, SPI, UART, Part, find_part

_KEYS = ("part", "console", "crystal", "spi", "i2c", "pins")


def add_mcu(circuit: Circuit, tables: Sequence[Table]) -> None:
    """Read the [mcu] tables. A file adds to those of the boards that it includes, and may wire a pin anew."""
    wiring = Wiring()
    for file in (table for table in tables if "mcu" in table):
        mcu = file.table("mcu")
        mcu.allow(_KEYS)
        with mcu.at("part"):
            if "part" in mcu:
                wiring.part = choose("part", mcu.get("part", str, ""), PARTS)
            elif not wiring.part:
                raise DlpemuError(f'[mcu] needs a part, such as part = "{PARTS[0]}"')
        part = find_part(wiring.part)
        if "console" in mcu:
            with mcu.at("console"):
                wiring.console = choose("UART", mcu.get("console", str, ""), part.units_of(UART))
        if "crystal" in mcu:
            with mcu.at("crystal"):
                wiring.crystal = _crystal(mcu, part)
        _Wirer(circuit, part, wiring).read(mcu)
        circuit.mcu = wiring


def _crystal(mcu: Table, part: Part) -> int:
    hz = round(parse_quantity(mcu.value("crystal"), "Hz", "crystal"))
    if hz not in part.crystals:
        low, high = (show_quantity(part.crystals[end], "Hz") for end in (0, -1))
        raise DlpemuError(f"the {part.name}'s crystal is {low} to {high}, not {quote(mcu.value('crystal'))}")
    return hz


class _Wirer:
    """Reads the wires of one file."""

    def __init__(self, circuit: Circuit, part: Part, wiring: Wiring) -> None:
        self._circuit, self._part, self._wiring = circuit, part, wiring
        self._taken: set[str] = set()

    def read(self, mcu: Table) -> None:
        spi, i2c, pins = mcu.table("spi"), mcu.table("i2c"), mcu.table("pins")
        for key in spi:
            with spi.at(key):
                controller = choose("SPI controller", key, self._part.units_of(SPI))
            selects = spi.table(key)
            for pin in selects:
                with selects.at(pin):
                    self._select(controller, self._take(pin), self._port(selects.get(pin, str, ""), SPI))
        for key in i2c:
            with i2c.at(key):
                controller = choose("I2C controller", key, self._part.units_of(I2C))
                self._wiring.i2c[controller] = self._port(i2c.get(key, str, ""), I2C)
        for key in pins:
            with pins.at(key):
                pin, signal = self._take(key), self._circuit.signal(pins.get(key, str, ""))
                if signal.kind != PIN and signal.unit != "V":
                    raise DlpemuError(f"{signal.name} is not a pin or a voltage, so {pin} cannot be wired to it")
                self._wiring.pins[pin] = signal.name

    def _take(self, name: str) -> str:
        pin = choose(f"pin of the {self._part.name}", name, self._part.pins)
        if pin in self._taken:
            raise DlpemuError(f"{pin} is wired twice")
        self._taken.add(pin)
        for by_pin in (self._wiring.pins, *self._wiring.spi.values()):
            by_pin.pop(pin, None)
        return pin

    def _select(self, controller: str, pin: str, port: str) -> None:
        if port in self._taken:
            raise DlpemuError(f"{port} has one chip select, and it is wired twice")
        self._taken.add(port)
        for selects in self._wiring.spi.values():
            for earlier in [other for other, wired in selects.items() if wired == port]:
                del selects[earlier]
        self._wiring.spi.setdefault(controller, {})[pin] = port

    def _port(self, name: str, kind: str) -> str:
        bus = self._circuit.bus(name)
        if bus.kind != kind:
            raise DlpemuError(f"{bus.name} is not an {kind.upper()} port")
        bus.exposed = True
        return bus.name
