"""The command log of TI's Control Program.

Its columns are observed, in a log that a user posted: time, source, adapter, bus, command, direction, MOSI, MISO.
That log did not show what parts them, so tabs, commas, semicolons and runs of spaces all do.
"""

import re
from collections.abc import Iterator

from dlpemu.common.errors import quote
from dlpemu.host.traces.captures import framing
from dlpemu.host.traces.captures.reading import Reading
from dlpemu.host.traces.captures.times import Times, is_date
from dlpemu.host.traces.captures.transactions import Frame

_SEPARATOR = re.compile(r"[\t,;]|  ")
_LONGEST = 1 << 16
_BUS, _COMMAND = 3, 4


def _cells(text: str) -> list[str]:
    cells = (cell.strip(' "') for cell in _SEPARATOR.split(text)) if len(text) < _LONGEST else ()
    return [cell for cell in cells if cell]


def is_log(text: str) -> bool:
    cells = _cells(text)
    return len(cells) > _COMMAND + 2 and is_date(cells[0]) and cells[_BUS].upper() in ("SPI", "I2C")


def read_log(reading: Reading) -> Iterator[Frame]:
    reading.form = "a log of TI's Control Program"
    return framing.by_setting(reading, _frames(reading), "the log's rows")


def _frames(reading: Reading) -> Iterator[Frame]:
    times = Times(reading)
    for line, text in reading.lines():
        cells = _cells(text)
        directions = [n for n, cell in enumerate(cells) if n > _COMMAND and cell.lower() in ("read", "write")]
        if not directions:
            if re.search(r"\b[0-9A-F]{2}( [0-9A-F]{2}){3}", text, re.IGNORECASE):
                raise reading.error(line, "this row has bytes, but not the columns of the others")
            reading.counts["rows that are no command, passed over"] += 1
            continue
        if cells[_BUS].upper() != "SPI":
            raise reading.error(line, f"only the rows of SPI are known, and this is {quote(cells[_BUS])}")
        try:
            mosi, *rest = (bytes.fromhex(cell.lower().replace("0x", "")) for cell in cells[directions[-1] + 1 :])
            (miso,) = rest or [b""]
        except ValueError:
            raise reading.error(line, "a row ends with MOSI and MISO, each as hex bytes") from None
        if len(mosi) < len(miso):
            reading.note("the log leaves out MOSI's dummy bytes, which are taken as 00")
        if not mosi or 0 < len(miso) < len(mosi):
            raise reading.error(line, "this row's MISO is shorter than its MOSI; save the log unedited")
        yield Frame(line, times.parse(line, cells[0]), None, mosi.ljust(len(miso), b"\0"), miso)
