"""Sheets of decoded SPI bytes."""

import re
from collections.abc import Iterator
from contextlib import closing
from itertools import islice

from dlpemu.common.errors import DlpemuError
from dlpemu.common.values import parse_bytes
from dlpemu.host.traces.captures import framing
from dlpemu.host.traces.captures.decoded import Decoded
from dlpemu.host.traces.captures.framing import Byte
from dlpemu.host.traces.captures.sheets import Sheet, level
from dlpemu.host.traces.captures.transactions import SPI, Frame
from dlpemu.host.traces.captures.unmarked import find_frames
from dlpemu.host.traces.spool import Spool

_SEVERAL_BYTES = re.compile(r"(0x)?[0-9a-f]{2}h?([ ,]+(0x)?[0-9a-f]{2}h?)+", re.IGNORECASE)


class DecodedSpi(Decoded):
    def __init__(self, sheet: Sheet) -> None:
        super().__init__(sheet, SPI, ("mosi", "miso") if "mosi" in sheet.roles else ("data",))

    def read(self) -> Iterator[Frame]:
        reading, roles = self._reading, self._roles
        if "mosi" not in roles:
            return find_frames(reading, self._row_for_each_wire(), "there is no chip select")
        if "type" in roles:
            return self._from_table()
        several = (_SEVERAL_BYTES.fullmatch(cells[roles["mosi"]]) for _, cells in islice(self._rows(False), 1000))
        if "transfer" in reading.columns["mosi"].lower() or any(several):
            reading.form = "an export of SPI frames"
            return framing.by_setting(reading, self._row_for_each_frame(), "the file's rows")
        if "packet" in roles:
            return self._from_packets()
        if "select" in roles:
            return self._from_selected()
        return find_frames(reading, self._row_for_each_byte(), "there is no chip select")

    def _row_for_each_byte(self) -> Iterator[Byte]:
        for line, cells in self._rows():
            if any(cells[at] for at in self._places):
                yield self._byte(line, cells, 0)
            else:  # in DSView's, the row of a bit
                self._reading.counts["rows with no byte, passed over"] += 1

    def _byte(self, line: int, cells: list[str], mark: int | None) -> Byte:
        byte, miso = self._values.byte, self._cell(cells, "miso")
        mosi = byte(line, cells[self._places[0]], "mosi")
        return line, self._time(line, cells), mark, mosi, byte(line, miso, "miso") if miso else None

    def _from_table(self) -> Iterator[Frame]:
        reading, type_at, edges = self._reading, self._roles["type"], 0

        def found() -> Iterator[Byte]:
            nonlocal edges
            mark: int | None = 0
            for line, cells in self._rows():
                if cells[type_at] == "result" and mark is not None:
                    yield self._byte(line, cells, mark)
                elif cells[type_at] == "result":
                    reading.counts["bytes while chip select was high, left out"] += 1
                elif cells[type_at] == "error":
                    reading.counts["errors that the analyser marked, as for a wrong clock polarity"] += 1
                else:
                    edges += 1
                    mark = line if cells[type_at] == "enable" else None

        with closing(Spool(found())) as spool:
            if not edges:
                yield from find_frames(reading, spool, "chip select was not captured")
                return
            if next(iter(spool), (0, 0, 1))[2] == 0:
                reading.note("chip select is low as the capture begins, so its first frame may lack its start")
            yield from framing.by_marks(reading, spool, "chip select")

    def _from_packets(self) -> Iterator[Frame]:
        if why := self._why_no_packets():
            return find_frames(self._reading, (self._byte(*row, 0) for row in self._rows()), why)
        found = (self._byte(line, cells, self._packet(line, cells)) for line, cells in self._rows())
        return framing.by_marks(self._reading, found, "the Packet ID")

    def _from_selected(self) -> Iterator[Frame]:
        def is_high(line: int, cells: list[str]) -> int:
            return level(self._reading, line, self._cell(cells, "select"), "chip select")

        def found() -> Iterator[Byte]:
            mark = 0
            for line, cells in self._rows():
                if is_high(line, cells):
                    mark = line
                else:
                    yield self._byte(line, cells, mark)

        if any(is_high(*row) for row in self._rows(False)):
            return framing.by_marks(self._reading, found(), "chip select")
        return find_frames(self._reading, found(), "chip select never rises")

    def _row_for_each_wire(self) -> Iterator[Byte]:
        """USBee's: a row for MOSI and one for MISO, at the same time."""
        rows = self._rows()
        for first in rows:
            pair = {self._cell(cells, "signal").lower(): (line, cells) for line, cells in (first, next(rows, first))}
            if pair.keys() != {"mosi", "miso"} or self._time(*pair["mosi"]) != self._time(*pair["miso"]):
                raise self._reading.error(first[0], "a byte needs a MOSI row and a MISO row with the same time")
            mosi, miso = (
                self._values.byte(pair[role][0], pair[role][1][self._places[0]], role) for role in ("mosi", "miso")
            )
            yield first[0], self._time(*first), 0, mosi, miso

    def _row_for_each_frame(self) -> Iterator[Frame]:
        for line, cells in self._rows():
            if not any(cells[at] for at in self._places):  # in DSView's, the row of a byte or a bit
                continue
            try:
                mosi, miso = (parse_bytes(self._cell(cells, role)) for role in ("mosi", "miso"))
            except DlpemuError as error:
                raise self._reading.error(line, str(error)) from None
            if not mosi or len(miso) not in (0, len(mosi)):
                raise self._reading.error(line, "a frame has as many bytes on MISO as on MOSI")
            yield Frame(line, self._time(line, cells), None, mosi, miso)
