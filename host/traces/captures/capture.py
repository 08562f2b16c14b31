"""A capture in any form, read to its end: its transactions, and an account of how they were found."""

from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

from dlpemu.common.errors import DlpemuError, reason
from dlpemu.common.values import MAX_DURATION, show_duration
from dlpemu.host.traces.captures import annotations, control_program, framing
from dlpemu.host.traces.captures.decoded import bus_in
from dlpemu.host.traces.captures.decoded_i2c import DecodedI2c
from dlpemu.host.traces.captures.decoded_spi import DecodedSpi
from dlpemu.host.traces.captures.reading import Reading, Settings
from dlpemu.host.traces.captures.session import read_session
from dlpemu.host.traces.captures.sheets import Sheet
from dlpemu.host.traces.captures.transactions import I2C, SPI, Frame, Transaction, Transfer, is_large
from dlpemu.host.traces.captures.vcd import is_vcd, read_vcd
from dlpemu.host.traces.captures.wires import Wires, are_levels
from dlpemu.host.traces.spool import Spool

_HEAD = 50  # lines, which show the form
_ZIP = b"PK\3\4"


def open_capture(path: Path, settings: Settings) -> "Capture":
    try:
        with path.open("rb") as file:
            return Capture(file, str(path), settings)
    except OSError as error:
        raise DlpemuError(f"cannot read {path}: {reason(error)}") from None


class Capture:
    """Whatever is wrong with the file is raised here, before anything is shown or played."""

    def __init__(self, file: BinaryIO, name: str, settings: Settings) -> None:
        self._reading = reading = Reading(file, name, settings)
        self.name, self.bus, self.count, self.has_replies = name, SPI, 0, False
        self.start: int | None = None
        self.end: int | None = None
        self._address_bits, self._states_its_addresses = 7, True
        self._addresses: set[tuple[int, bool]] = set()  # each with whether it was read
        self._spool = Spool(self._counted(self._read()), is_large)
        try:
            if not self.count:
                raise reading.error(0, f"this is {reading.form}, but it holds no SPI or I2C transaction")
            if settings.bus not in ("", self.bus):
                raise reading.error(0, f"this is a capture of {self.bus.upper()}, and {settings.port} is not")
            if self.bus == I2C:
                self._address_bits = self._find_address_bits()
        except DlpemuError:
            self.close()
            raise

    def __iter__(self) -> Iterator[Transaction]:
        for each in self._spool:
            if self._address_bits == 8 and isinstance(each, Transfer):
                messages = tuple(message._replace(address=message.address >> 1) for message in each.messages)
                each = each._replace(messages=messages)
            yield each

    def close(self) -> None:
        self._spool.close()

    @property
    def doubt(self) -> str:
        return self._reading.doubt

    @property
    def pause_is_inferred(self) -> bool:
        return self._reading.pause_is_inferred

    @property
    def origin(self) -> int:
        """Times are shown as the analyser shows them, unless they are dates or run up to a trigger."""
        start = self.start or 0
        return start if self._reading.has_dates or not 0 <= start < MAX_DURATION else 0

    @property
    def addresses(self) -> set[int]:
        return {address >> (self._address_bits - 7) for address, _ in self._addresses}

    def account(self) -> dict[str, Any]:
        reading = self._reading
        notes = reading.notes + [f"{what}: {count:,}" for what, count in reading.counts.items()]
        if self.origin:
            notes.append("times count from the first transaction")
        span = None if self.start is None or self.end is None else self.end - self.start
        took = "with no times" if span is None else f"over {show_duration(span)}"
        what = f"{self.count:,} {self.bus.upper()} {'frame' if self.bus == SPI else 'transaction'}"
        text = f"{self.name} is {reading.form}: {what}{'' if self.count == 1 else 's'} {took}"
        found = {"form": reading.form, "bus": self.bus, "frames": self.count, "span": span}
        return found | {"framing": reading.framing, "notes": notes, "text": f"{text}, told apart by {reading.framing}"}

    def _read(self) -> Iterator[Transaction]:
        reading = self._reading
        if reading.file.read(len(_ZIP)) == _ZIP:
            return read_session(reading)
        head = [text[: 1 << 16] for _, text in islice(reading.lines(), _HEAD)]
        if any(map(is_vcd, head[:3])):
            return read_vcd(reading)
        if buses := set(map(annotations.bus_of, head)) - {""}:
            return annotations.read_annotations(reading, buses)
        if any(map(control_program.is_log, head)):
            return control_program.read_log(reading)
        sheet = Sheet(reading)
        if not are_levels(sheet.roles):
            self._states_its_addresses = "type" in sheet.roles
            return DecodedI2c(sheet).read() if bus_in(sheet) == I2C else DecodedSpi(sheet).read()
        reading.form = "a sheet of levels"
        wires = Wires(reading, sheet.line, sheet.names, sheet.roles)
        return wires.decode(sheet.changes(wires))

    def _counted(self, transactions: Iterable[Transaction]) -> Iterator[Transaction]:
        last = None
        for each in transactions:
            self.count += 1
            if isinstance(each, Frame):
                self.has_replies |= bool(each.miso)
            else:
                self.bus, self.has_replies = I2C, True
                self._addresses.update((message.address, message.read) for message in each.messages)
            if each.start is not None:
                end = each.start if each.end is None else each.end
                if end < each.start or (last is not None and each.start < last):
                    raise framing.backwards(self._reading, each.line)
                last, self.end = each.start, end
                if self.start is None:
                    self.start = last
                if end - self.start > MAX_DURATION:
                    raise self._reading.error(each.line, "a capture spans at most 366 days; check --time-unit")
            yield each

    def _find_address_bits(self) -> int:
        """Find out whether the analyser puts the direction bit, or a 0 in its place, after an address."""
        reading, seen = self._reading, self._addresses
        addresses, known = {address for address, _ in seen}, reading.settings.addresses
        bits = reading.settings.address_bits
        if max(addresses) > 0x7F:
            if bits == 7:
                raise reading.error(0, f"the address 0x{max(addresses):02X} has more bits than --address-bits 7")
            bits = 8
        elif bits:
            pass
        elif self._states_its_addresses or any(address & 1 and not read for address, read in seen):
            bits = 7
        elif any((address + 1, True) in seen for address, read in seen if not read):
            bits = 8
        elif bool(addresses & known) != any(address >> 1 in known for address in addresses):
            bits = 7 if addresses & known else 8
            reading.note(f"the addresses are taken to have {bits} bits, as only then do they fit the board")
        else:
            example = f"0x{min(addresses):02X} may be a 7-bit address, or 0x{min(addresses) >> 1:02X} in 8 bits"
            raise reading.error(0, f"{example}; say which with --address-bits")
        if bits == 8:
            reading.note("the file's addresses have 8 bits, and are shown with 7")
        return bits
