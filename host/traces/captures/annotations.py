"""What sigrok's decoders say: sigrok-cli's output, and PulseView's export of annotations."""

import re
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from heapq import heappop, heappush
from itertools import zip_longest
from typing import NamedTuple

from dlpemu.common.errors import quote
from dlpemu.host.traces.captures import framing
from dlpemu.host.traces.captures.framing import ACK, DATA_BYTE, NAK, READ_FROM, START, STOP, WRITE_TO, Symbol
from dlpemu.host.traces.captures.reading import Reading
from dlpemu.host.traces.captures.times import sample_period
from dlpemu.host.traces.captures.transactions import I2C, SPI, Frame, Transaction

# The samples, if they were asked for; the decoder; and from PulseView the row.
_LINE = re.compile(
    r"\s{0,20}(?:(\d{1,18})-(\d{1,18})\s{1,20})?(\w{1,40}-\d{1,4}|(?:SPI|I²C|I2C)[^:]{0,20}(?=: [^:]{1,40}:))"
    r":\s{0,20}(?:((?:M[OI]S[IO] |Address/|Bits|Warnings|Other)[^:]{0,20}):)?",
    re.IGNORECASE | re.ASCII,
)
_BUSES = {"spi": SPI, "i2c": I2C, "i²c": I2C}
_TRANSFERS = "export with -A spi=mosi-transfer:miso-transfer"
_SYMBOLS = {"start": START, "start repeat": START, "stop": STOP, "ack": ACK, "nack": NAK}
_VALUES = {"address write": WRITE_TO, "address read": READ_FROM, "data write": DATA_BYTE, "data read": DATA_BYTE}
_REDUNDANT = {"0", "1", "read", "write"}
_MOST_AHEAD = 16  # annotations that PulseView may list before an earlier one


class Annotation(NamedTuple):
    line: int
    start: int | None  # samples, or a sheet's ns
    end: int | None
    row: str
    text: str


def bus_of(line: str) -> str:
    """Return the bus that this line annotates, if it does."""
    match = _LINE.match(line)
    return _BUSES.get(re.split("[- ]", match[3].lower())[0], "") if match else ""


def read_annotations(reading: Reading, buses: set[str]) -> Iterator[Transaction]:
    """Read sigrok's annotations. `buses` are those in the first lines."""
    bus = reading.settings.bus if reading.settings.bus in buses else bus_of(f"{reading.settings.analyser}:")
    if not bus and len(buses) > 1:
        raise reading.error(0, "there are annotations of SPI and of I2C; pick one bus with --port or --analyser")
    bus = bus or min(buses)
    reading.form = f"sigrok's {bus.upper()} annotations"
    if bus == I2C:
        period = sample_period(reading)
        symbols = i2c_symbols(reading, _annotations(reading, I2C), "export with -A i2c=addr-data")
        timed = ((line, _time(reading, sample, period), kind, value) for line, sample, kind, value in symbols)
        return framing.transfers(reading, timed)
    return framing.by_setting(reading, _frames(reading), "chip select")


def _annotations(reading: Reading, bus: str, counting: bool = True) -> Generator[Annotation, None, None]:
    begun = False
    buses: dict[str, str] = {}  # by decoder
    for line, text in reading.lines():
        match = _LINE.match(text)
        if not match:
            if begun and not text.startswith(("#", "srd:", "sr:")):
                raise reading.error(line, f"{quote(text)} is not one of sigrok's annotations")
            continue
        begun, decoder = True, match[3]
        if decoder not in buses and len(buses) < 100:
            buses[decoder] = bus_of(text)
        if buses.get(decoder) == bus and reading.takes(decoder):
            start, end = (int(match[1]), int(match[2])) if match[1] else (None, None)
            yield Annotation(line, start, end, (match[4] or "").lower(), text[match.end() :].strip(" \t;,"))
        elif counting:
            reading.counts["lines of other decoders, passed over"] += 1
    reading.check_analysers()


def _time(reading: Reading, sample: int | None, period: float) -> int | None:
    if sample is not None and not period:
        reading.note("the sample numbers become times with --sample-rate")
    return round(sample * period) if sample is not None and period else None


def _frames(reading: Reading) -> Iterator[Frame]:
    period, count, longest = sample_period(reading), 0, 0
    for back, out in _pairs(reading):
        miso, mosi = _transfer(reading, back) if back else b"", _transfer(reading, out)
        if back and (len(miso) != len(mosi) or back.start != out.start):
            raise _unpaired(reading, back)
        count, longest = count + 1, max(longest, len(mosi))
        if mosi:
            yield Frame(out.line, _time(reading, out.start, period), _time(reading, out.end, period), mosi, miso)
    if longest == 1 and count > 1 and reading.settings.frame_length != 1:
        raise reading.error(0, f"these are single bytes, which do not show where frames end; {_TRANSFERS}")


def _pairs(reading: Reading) -> Iterator[tuple[Annotation | None, Annotation]]:
    """MISO and MOSI. sigrok-cli prints them in that order; PulseView names them, and may list one after the other."""
    with closing(_annotations(reading, SPI, counting=False)) as found:
        first = next(found, None)
    if first and first.row:
        backs = (each for each in _annotations(reading, SPI, False) if each.row.startswith("miso transfer"))
        outs = (each for each in _annotations(reading, SPI) if each.row.startswith("mosi transfer"))
        count = 0
        for count, (back, out) in enumerate(zip_longest(backs, outs), 1):  # noqa: B007
            if out is None:
                raise _unpaired(reading, back)
            yield back, out
        if not count:
            raise reading.error(0, "there are no MOSI transfers; export all of the SPI decoder's annotations")
        return
    if first and first.start is None:
        reading.note("each pair of lines is taken as MISO and then MOSI, as sigrok-cli prints the two")
    lines = _annotations(reading, SPI)
    for back in lines:
        if not (out := next(lines, None)):
            _transfer(reading, back)
            raise _unpaired(reading, back)
        yield back, out._replace(line=back.line)


def _unpaired(reading: Reading, back: Annotation) -> Exception:
    return reading.error(back.line, f"a transfer needs its MISO line and a MOSI line of the same length; {_TRANSFERS}")


def _transfer(reading: Reading, annotation: Annotation) -> bytes:
    try:
        return bytes.fromhex(annotation.text)
    except ValueError:
        raise reading.error(annotation.line, f"not a transfer; {_TRANSFERS}") from None


def is_i2c_annotation(text: str) -> bool:
    return text.lower().partition(":")[0] in _VALUES


def i2c_symbols(reading: Reading, annotations: Iterable[Annotation], remedy: str) -> Iterator[Symbol]:
    """Read the words of sigrok's I2C decoder. A symbol's time is its annotation's start."""
    kinds, last = set(), None
    for line, start, _, _, text in _in_order(each for each in annotations if each.text.lower() not in _REDUNDANT):
        name, _, value = (part.strip() for part in text.lower().partition(":"))
        kind = _VALUES.get(name) if re.fullmatch("[0-9a-f]{2}", value) else _SYMBOLS.get(text.lower())
        if kind is None:
            raise reading.error(line, f"{quote(text)} is not an I2C annotation in hexadecimal; {remedy}")
        if start is not None:
            if last is not None and start < last:
                raise framing.backwards(reading, line)
            last = start
        kinds.add(kind)
        yield line, start, kind, int(value or "0", 16)
    if not (START in kinds and kinds & {ACK, NAK}):
        raise reading.error(0, f"the starts or the acknowledges are missing; {remedy}")


def _in_order(annotations: Iterable[Annotation]) -> Iterator[Annotation]:
    ahead: list[tuple[int, int, Annotation]] = []
    for each in annotations:
        heappush(ahead, (each.start or 0, each.line, each))
        if len(ahead) > _MOST_AHEAD:
            yield heappop(ahead)[2]
    yield from (each for _, _, each in sorted(ahead))
