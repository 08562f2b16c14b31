"""Sheets with a decoder's annotation on each row: DSView's export of I2C, and Logic 1's search results."""

import re
from collections.abc import Iterator

from dlpemu.common.errors import quote
from dlpemu.host.traces.captures import framing
from dlpemu.host.traces.captures.annotations import Annotation, i2c_symbols, is_i2c_annotation
from dlpemu.host.traces.captures.decoded_i2c import ACKS, turns_round
from dlpemu.host.traces.captures.framing import DATA_BYTE, READ_FROM, START, STOP, WRITE_TO, Byte, Symbol
from dlpemu.host.traces.captures.pauses import shortest_step
from dlpemu.host.traces.captures.sheets import Sheet
from dlpemu.host.traces.captures.transactions import I2C, SPI, Transaction
from dlpemu.host.traces.captures.unmarked import find_frames
from dlpemu.host.traces.captures.values import Values

# Saleae's words.
_SPI = re.compile(r"mosi: ([^;]{1,30})(?:; {0,9}miso: (.{1,30}))?", re.IGNORECASE)
_I2C = re.compile(r"(?:setup (read|write) to \[(.{1,30})\]|(.{1,30})) \+ (ack|nak|missing ack/nak)", re.IGNORECASE)
_RESULTS = {SPI: _SPI, I2C: _I2C}


class Annotated:
    def __init__(self, sheet: Sheet) -> None:
        self._sheet, self._reading, self._time = sheet, sheet.reading, sheet.clock()
        self._text, self._name = sheet.roles["annotation"], sheet.roles.get("name")
        self._values = Values(sheet, self._cells)
        self._bus = ""
        self.states_its_addresses = False

    def read(self) -> Iterator[Transaction]:
        reading = self._reading
        if any(is_i2c_annotation(cells[self._text]) for _, cells in self._sheet.rows()):
            reading.form, self.states_its_addresses = "a table of I2C annotations", True
            return framing.transfers(reading, i2c_symbols(reading, self._annotations(), "export its Address/Data row"))
        self._bus = self._find_bus()
        reading.form = f"search results of {self._bus.upper()} bytes"
        if self._bus == SPI:
            return find_frames(reading, self._bytes(), "search results have no chip select")
        reading.framing = "the addresses, as search results have no stops"
        return framing.transfers(reading, self._symbols())

    def _annotations(self) -> Iterator[Annotation]:
        for line, cells in self._sheet.rows():
            if cells[self._text]:
                yield Annotation(line, self._time(line, cells), None, "", cells[self._text])

    def _analyser(self, cells: list[str]) -> str:
        return "" if self._name is None else cells[self._name]

    def _find_bus(self) -> str:
        settings, buses = self._reading.settings, set[str]()
        wanted = set[str]()
        for _, cells in self._sheet.rows():
            found = {bus for bus, form in _RESULTS.items() if form.fullmatch(cells[self._text])}
            buses |= found
            if settings.analyser.lower() == self._analyser(cells).lower():
                wanted |= found
        buses = wanted or buses
        if not buses:
            raise self._reading.error(0, "no row is of SPI's MOSI or of I2C; add such an analyser, and export it again")
        if len(buses) > 1 and not settings.bus:
            raise self._reading.error(0, "there are rows of SPI and of I2C; pick one bus with --port or --analyser")
        return settings.bus if len(buses) > 1 else buses.pop()

    def _results(self, counting: bool = True) -> Iterator[tuple[int, int | None, re.Match[str]]]:
        reading, form, own = self._reading, _RESULTS[self._bus], None
        for line, cells in self._sheet.rows():
            match, name = form.fullmatch(cells[self._text]), self._analyser(cells)
            if match and reading.takes(name):
                own = name
                yield line, self._time(line, cells), match
            elif name == own:
                cause = f"{quote(cells[self._text])} is no byte of {self._bus.upper()}"
                raise reading.error(line, f"{cause}; delete the row")
            elif counting:
                reading.counts["rows of other analysers, passed over"] += 1
        reading.check_analysers()

    def _cells(self) -> Iterator[str]:
        for _, _, match in self._results(False):
            yield from filter(None, match.groups() if self._bus == SPI else match.groups()[1:3])

    def _bytes(self) -> Iterator[Byte]:
        byte = self._values.byte
        for line, time, match in self._results():
            yield line, time, 0, byte(line, match[1], "mosi"), byte(line, match[2], "miso") if match[2] else None

    def _symbols(self) -> Iterator[Symbol]:
        byte_time = shortest_step(time for _, time, _ in self._results(False))
        message: tuple[str, int] | None = None
        line, last = 0, None
        for line, time, match in self._results():
            direction, address, data, answer = match.groups()
            if address:
                kind = READ_FROM if direction.lower() == "read" else WRITE_TO
                this = kind, self._values.byte(line, address, "address")
                step = 0 if time is None or last is None else time - last
                if not turns_round(message, this, step, byte_time):
                    yield line, last, STOP, 0
                yield line, time, START, 0
                yield line, time, *this
                message = this
            else:
                yield line, time, DATA_BYTE, self._values.byte(line, data, "data")
            yield line, time, ACKS[answer.lower()], 0
            last = time
        yield line, last, STOP, 0
