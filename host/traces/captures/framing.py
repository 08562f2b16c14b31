"""Bytes into transactions, by what marks them in the file."""

from collections.abc import Iterable, Iterator

from dlpemu.common.files import MIB
from dlpemu.common.values import show_duration
from dlpemu.host.traces.captures.reading import Reading
from dlpemu.host.traces.captures.transactions import ADDRESS, DATA, Frame, Message, Transfer

# The file's line, the time, a mark that changes between frames, MOSI, and MISO if it was probed.
Byte = tuple[int, int | None, int | None, int, int | None]
Symbol = tuple[int, int | None, str, int]  # of I2C: the file's line, the time, one of these kinds, and its value
START, STOP, ACK, NAK, WRITE_TO, READ_FROM = "start", "stop", "ack", "nak", "write to", "read from"
BYTE = "byte"  # as it is on the wire: after a start, that is the address and the direction
DATA_BYTE = "data byte"

LONGEST = 32 * MIB  # bytes in one transaction
_MOST_MESSAGES = 42  # as in Linux. A host that never stops has its run of messages cut so
NEVER = 1 << 80


def check_length(reading: Reading, line: int, length: int) -> None:
    if length > LONGEST:
        raise reading.error(line, f"a transaction is at most {LONGEST // MIB} MiB")


def by_setting(reading: Reading, frames: Iterable[Frame], how: str) -> Iterator[Frame]:
    """Yield the frames that the file itself tells apart. --frame-length cuts them further."""
    reading.framing, length = how, reading.settings.frame_length
    if reading.settings.pause:
        reading.note(f"--pause is not used, as the file has its frames from {how}")
    if not length:
        yield from frames
        return
    reading.framing += f", and a length of {length}"
    for line, start, end, mosi, miso, unseen in frames:
        for at in range(0, len(mosi), length):
            time = None if start is None or end is None else start + (end - start) * at // len(mosi)
            gaps = tuple(range(max(0, gap.start - at), min(length, max(0, gap.stop - at))) for gap in unseen)
            yield Frame(line, time, time, mosi[at : at + length], miso[at : at + length], gaps)


def by_marks(reading: Reading, found: Iterable[Byte], how: str) -> Iterator[Frame]:
    reading.framing = how
    if reading.settings.pause:
        reading.framing += f", and pauses of {show_duration(reading.settings.pause)} or more"
    if reading.settings.frame_length:
        reading.framing += f", and a length of {reading.settings.frame_length}"
    return cut(reading, found, reading.settings.pause or NEVER)


def cut(reading: Reading, found: Iterable[Byte], pause: int) -> Iterator[Frame]:
    length = reading.settings.frame_length
    first_line, start, last, last_mark = 0, None, None, None
    mosi, miso = bytearray(), bytearray()
    for line, time, mark, out, back in found:
        step = 0 if time is None or last is None else time - last
        if step < 0:
            raise backwards(reading, line)
        if mosi and (mark != last_mark or step >= pause or len(mosi) == length):
            yield Frame(first_line, start, last, bytes(mosi), bytes(miso))
            mosi, miso = bytearray(), bytearray()
        if not mosi:
            first_line, start = line, time
        mosi.append(out)
        if back is not None:
            miso.append(back)
        if len(miso) not in (0, len(mosi)):
            raise reading.error(line, "some bytes of this frame have a MISO value, and some have none")
        check_length(reading, line, len(mosi))
        last, last_mark = time, mark
    if mosi:
        yield Frame(first_line, start, last, bytes(mosi), bytes(miso))


def backwards(reading: Reading, line: int) -> Exception:
    return reading.error(line, "time runs backwards here; sort the rows by time, with one run to a file")


def transfers(reading: Reading, symbols: Iterable[Symbol]) -> Iterator[Transfer]:
    """I2C. What a host sends after a NAK, up to its next start, has reached nobody."""
    reading.framing = reading.framing or "starts and stops"
    messages: list[Message] = []
    first_line, start, last = 0, None, None
    address, read, data = None, False, bytearray()
    started = False
    for line, time, kind, value in symbols:
        if kind == BYTE and address is None:
            kind, value = READ_FROM if value & 1 else WRITE_TO, value >> 1
        refused = kind == NAK and address is not None and not (read and data)  # else the host ends its read
        if kind in (START, STOP) or refused:
            if address is not None:
                nak = (DATA if data else ADDRESS) if refused else ""
                messages.append(Message(address, read, bytes(data), nak))
            if messages and (kind != START or len(messages) == _MOST_MESSAGES):
                yield Transfer(first_line, start, time, tuple(messages))
                messages = []
            if not messages:
                first_line, start = line, time
            address, data, started = None, bytearray(), kind == START
        elif kind in (ACK, NAK):
            pass
        elif not started:
            reading.counts["I2C bytes after a NAK or before a start, left out"] += 1
        elif (kind in (WRITE_TO, READ_FROM)) != (address is None):
            raise reading.error(line, "an I2C start is followed by one address and then data, and here it is not")
        elif address is None:
            address, read = value, kind == READ_FROM
        else:
            data.append(value)
            check_length(reading, line, len(data))
        last = time
    if address is not None:
        messages.append(Message(address, read, bytes(data)))
    if messages:
        reading.note("the capture ends before a stop, so its last transaction may be cut short")
        yield Transfer(first_line, start, last, tuple(messages))
