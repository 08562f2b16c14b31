"""SPI and I2C transactions as the text of a VCD.

A transaction is drawn in equal steps. A step's text does not have its time, so the text of a byte is made once,
and thousands of steps get their times in one call.
"""

import heapq
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import chain, islice
from typing import Any, TextIO

from dlpemu.common.values import SECOND
from dlpemu.emulator.core.channels.channel import HOST
from dlpemu.emulator.core.events import CanTraffic, ChannelTraffic, I2cTransfer, SpiFrame
from dlpemu.protocols.can import classic_bits

Steps = tuple[str, ...]
Wave = tuple[int, int, Iterator[Steps]]  # its first tick, the ticks in a step, and its steps in pieces
Drawing = tuple[Any, ...]  # the kind of bus, and then the arguments of the Pen's method for it

STAMP = "#%d\n"
LINES = {"spi": {"cs": 1, "sclk": 0, "mosi": 0, "miso": 1}, "i2c": {"scl": 1, "sda": 1}}  # as they idle
_NOMINAL_HZ = {"spi": 10_000_000, "i2c": 400_000}
_STEPS_IN_A_BIT = {"spi": 2, "i2c": 3}
_PIECE, _PAGE = 1024, 8192  # steps that are drawn, and written, at a time
_REMEMBERED = 2048


@lru_cache
def step_time(kind: str, hz: int) -> int:
    return max(1, round(SECOND / (hz or _NOMINAL_HZ[kind]) / _STEPS_IN_A_BIT[kind]))


def drawing_of(event: SpiFrame | I2cTransfer) -> tuple[Drawing, int]:
    """Return a transaction's drawing, and the number of its steps."""
    received = event.received
    if isinstance(event, SpiFrame):
        steps = 16 * min(len(event.sent), len(received)) + 4
        return ("spi", (event.mode or 0) & 3, event.sent, received, event.hold), steps
    messages = []
    for n, (address, reads, length, data) in enumerate(event.messages):
        if reads:
            data, received = received[:length], received[length:]
        failing = event.nak is not None and n == event.nak.message
        if event.nak and failing:
            data = b"" if event.nak.byte is None else data[: event.nak.byte + 1]
        messages.append((bytes([(address << 1) | reads]) + data, failing or (reads and bool(data))))
        if failing:
            break
    return ("i2c", tuple(messages)), sum(4 + 27 * len(data) for data, _ in messages) + 3


def bits_of(event: ChannelTraffic, channel: Mapping[str, Any]) -> tuple[str, str, int]:
    """Return the name of a message's wire, its bits, and their rate. An FD frame and a lost message have no bits."""
    if isinstance(event, CanTraffic):
        return "can", "" if event.fd or event.is_lost else classic_bits(event.frame), channel["bitrate"]
    characters = []
    for byte in b"" if event.is_lost else event.data:
        data = f"{byte:08b}"[::-1][: channel["data_bits"]]
        parity = {"N": "", "E": str(data.count("1") % 2), "O": str(1 - data.count("1") % 2)}[channel["parity"]]
        characters.append(f"0{data}{parity}{'11'[: channel['stop_bits']]}")
    return "tx" if event.who == HOST else "rx", "".join(characters), channel["baud"]


class Pen:
    """Draws one bus. `codes` are the VCD's names for its lines."""

    def __init__(self, codes: Mapping[str, str]) -> None:
        self._codes = {line: code.replace("%", "%%") for line, code in codes.items()}
        remember = lru_cache(_REMEMBERED)
        self._whole = remember(lambda drawing: tuple(self._steps(drawing)))
        self._step = remember(self._text)
        self._spi_byte, self._i2c_byte = remember(self._spi_bits), remember(self._i2c_bits)

    def draw(self, drawing: Drawing, steps: int) -> Iterator[Steps]:
        if steps <= _PIECE:
            return iter((self._whole(drawing),))
        each = self._steps(drawing)
        return iter(lambda: tuple(islice(each, _PIECE)), ())

    def _steps(self, drawing: Drawing) -> Iterator[str]:
        kind, *arguments = drawing
        return chain.from_iterable(self._spi(*arguments) if kind == "spi" else self._i2c(*arguments))

    def _text(self, **levels: int | None) -> str:
        return "".join(f"{level}{self._codes[line]}\n" for line, level in levels.items() if level is not None)

    def _spi(self, mode: int, sent: bytes, received: bytes, hold: bool) -> Iterator[Steps]:
        idle, late = divmod(mode, 2)
        yield self._step(sclk=idle), self._step(cs=0)
        for mosi, miso in zip(sent, received, strict=False):
            yield self._spi_byte(idle ^ late, mosi, miso)
        yield self._step(sclk=idle), self._step(cs=int(not hold))

    def _spi_bits(self, clock: int, mosi: int, miso: int) -> Steps:
        """Draw one byte. `clock` is the clock's level while the data changes."""
        steps: list[str] = []
        sample = self._step(sclk=clock ^ 1)
        for out, back in zip(_CHANGES[mosi], _CHANGES[miso], strict=True):
            steps += self._step(mosi=out, miso=back, sclk=clock), sample
        return tuple(steps)

    def _i2c(self, messages: tuple[tuple[bytes, bool], ...]) -> Iterator[Steps]:
        """Draw a transfer. Each message has its bytes from the address on, and whether the last gets a NAK."""
        step = self._step
        for data, ends_with_nak in messages:
            yield step(sda=1), step(scl=1), step(sda=0), step(scl=0)
            for count, byte in enumerate(data, 1):
                yield self._i2c_byte(byte, ends_with_nak and count == len(data))
        yield step(sda=0), step(scl=1), step(sda=1)

    def _i2c_bits(self, byte: int, nak: bool) -> Steps:
        step = self._step
        return tuple(text for bit in (*_CHANGES[byte], int(nak)) for text in (step(sda=bit), step(scl=1), step(scl=0)))


def _changes(byte: int) -> list[int | None]:
    """Return a byte's bits from the top, with None for one that repeats the bit before."""
    bits = [(byte >> shift) & 1 for shift in reversed(range(8))]
    return [None if n and bit == bits[n - 1] else bit for n, bit in enumerate(bits)]


_CHANGES = [_changes(byte) for byte in range(256)]


def write_in_order(waves: Iterable[tuple[int, Wave]], file: TextIO, now: int, disorder: int) -> int:
    """Write waves by time, and return the last tick. None starts over `disorder` before an earlier one's tick."""
    times: list[int] = []
    texts: list[str] = []

    def write(count: int) -> int:
        if not count:
            return now
        text, last = (STAMP + STAMP.join(texts[:count])) % tuple(times[:count]), times[count - 1]
        file.write(text.partition("\n")[2] if times[0] == now else text)
        del times[:count], texts[:count]
        return last

    for begin, ticks, steps in _by_start(waves, disorder):
        own = range(begin, begin + len(steps) * ticks, ticks)
        if times and begin <= times[-1]:
            _merge(times, texts, own, steps)
        else:
            times += own
            texts += steps
        if len(times) > _PAGE:
            now = write(bisect_left(times, begin))
    return write(len(times))


def _by_start(waves: Iterable[tuple[int, Wave]], disorder: int) -> Iterator[tuple[int, int, Steps]]:
    heap: list[tuple[int, int, int, Steps, Iterator[Steps]]] = []

    def take_until(until: float) -> Iterator[tuple[int, int, Steps]]:
        while heap and heap[0][0] <= until:
            begin, number, ticks, steps, pieces = heapq.heappop(heap)
            yield begin, ticks, steps
            if more := next(pieces, None):
                heapq.heappush(heap, (begin + len(steps) * ticks, number, ticks, more, pieces))

    for number, (due, (begin, ticks, pieces)) in enumerate(waves):
        heapq.heappush(heap, (begin, number, ticks, next(pieces), pieces))
        if number % 256 == 0:
            yield from take_until(due - disorder)
    yield from take_until(float("inf"))


def _merge(times: list[int], texts: list[str], own: range, steps: Steps) -> None:
    """Put a wave among those that it overlaps."""
    overlap = slice(bisect_left(times, own[0]), bisect_right(times, own[-1]))
    before, merged = dict(zip(times[overlap], texts[overlap], strict=True)), dict(zip(own, steps, strict=True))
    both = {time: before[time] + merged[time] for time in before.keys() & merged.keys()}
    merged = before | merged | both
    times[overlap] = ordered = sorted(merged)
    texts[overlap] = map(merged.__getitem__, ordered)
