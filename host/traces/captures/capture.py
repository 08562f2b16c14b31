"""A capture in any form, read to its end: its transactions, and an account of how they were found."""

from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

from dlpemu.common.errors import DlpemuError, reason
from dlpemu.common.values import MAX_DURATION, show_duration
from dlpemu.host.traces.captures import annotations, control_program, framing, kernel_trace, unread
from dlpemu.host.traces.captures.annotated import Annotated
from dlpemu.host.traces.captures.channels import as_option
from dlpemu.host.traces.captures.decoded import bus_in
from dlpemu.host.traces.captures.decoded_i2c import DecodedI2c
from dlpemu.host.traces.captures.decoded_rows import I2cMessages, has_a_message_a_row, read_spi_records
from dlpemu.host.traces.captures.decoded_spi import DecodedSpi
from dlpemu.host.traces.captures.reading import Reading, Settings
from dlpemu.host.traces.captures.session import read_session
from dlpemu.host.traces.captures.sheets import Sheet
from dlpemu.host.traces.captures.transactions import I2C, SPI, Frame, Transaction, Transfer, is_large
from dlpemu.host.traces.captures.vcd import is_vcd, read_vcd
from dlpemu.host.traces.captures.wires import Wires, are_levels
from dlpemu.host.traces.spool import Spool

_HEAD = 50  # lines, which show the form
_START = 256  # bytes, which show the form of what is not text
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
                cause = f"this is a capture of {self.bus.upper()}, and {settings.port} is not"
                raise reading.error(0, f"{cause}; give --port an {self.bus.upper()} port")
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

    def inferred(self, number: int) -> str:
        """Say which guess of ours the transactions up to this one rest on, if any."""
        return self._reading.inferred if number >= self._reading.inferred_from else ""

    @property
    def how_to_swap(self) -> str:
        names = self._reading.columns
        if not {"mosi", "miso"} <= names.keys():
            return "swap them in the analyser, and export it again"
        return f"give {as_option({'mosi': names['miso'], 'miso': names['mosi']})}"

    @property
    def how_to_add_miso(self) -> str:
        spare = [name for name in self._reading.spare if name.lower() not in ("id", "index", "duration")]
        if spare and "mosi" in self._reading.columns:
            return f"if it was probed, name it, as in {as_option({'miso': spare[0]})}"
        return "capture it too, and export both lines to one file"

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
        if reading.inferred:
            notes.append(f"inferred, and so perhaps wrong: {reading.inferred}")
        if self.origin:
            notes.append("times count from the first transaction")
        span = None if self.start is None or self.end is None else self.end - self.start
        took = "with no times" if span is None else f"over {show_duration(span)}"
        what = f"{self.count:,} {self.bus.upper()} {'frame' if self.bus == SPI else 'transaction'}"
        text = f"{self.name} is {reading.form}: {what}{'' if self.count == 1 else 's'} {took}"
        found = {"form": reading.form, "bus": self.bus, "frames": self.count, "span": span}
        found["inferred"] = reading.inferred
        return found | {"framing": reading.framing, "notes": notes, "text": f"{text}, told apart by {reading.framing}"}

    def _read(self) -> Iterator[Transaction]:
        reading = self._reading
        start = reading.file.read(_START)
        if start.startswith(_ZIP):
            return read_session(reading)
        unread.refuse_binary(reading, start)
        head = [text[: 1 << 16] for _, text in islice(reading.lines(), _HEAD)]
        if any(map(is_vcd, head[:3])):
            return read_vcd(reading)
        if buses := set(map(annotations.bus_of, head)) - {""}:
            return annotations.read_annotations(reading, buses)
        if any(map(control_program.is_log, head)):
            return control_program.read_log(reading)
        if any(map(kernel_trace.is_kernel_trace, head)):
            return kernel_trace.read_kernel_trace(reading)
        unread.refuse_text(reading, head)
        return self._read_sheet(Sheet(reading))

    def _read_sheet(self, sheet: Sheet) -> Iterator[Transaction]:
        reading, roles = self._reading, sheet.roles
        if are_levels(roles):
            reading.form = "a sheet of levels"
            wires = Wires(reading, sheet.line, sheet.names, roles)
            return wires.decode(sheet.changes(wires))
        if "annotation" in roles and not ("mosi" in roles and reading.settings.bus == SPI):
            reader = Annotated(sheet)
            transactions = reader.read()
            self._states_its_addresses = reader.states_its_addresses
            return transactions
        if bus_in(sheet) == SPI:
            return read_spi_records(sheet) if "record" in roles and "mosi" not in roles else DecodedSpi(sheet).read()
        self._states_its_addresses = bool(roles.keys() & {"type", "record", "address_bits"})
        return (I2cMessages if has_a_message_a_row(sheet) else DecodedI2c)(sheet).read()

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
            raise reading.error(0, f"{example}; say which with --address-bits 7 or --address-bits 8")
        if bits == 8:
            reading.note("the file's addresses have 8 bits, and are shown with 7")
        return bits
