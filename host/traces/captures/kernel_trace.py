"""Linux's own trace events of SPI and I2C (include/trace/events/spi.h and i2c.h), which need no analyser."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from dlpemu.common.errors import quote
from dlpemu.common.values import SECOND
from dlpemu.host.traces.captures import framing
from dlpemu.host.traces.captures.framing import DATA_BYTE, NAK, READ_FROM, START, STOP, WRITE_TO, Symbol
from dlpemu.host.traces.captures.reading import Reading
from dlpemu.host.traces.captures.transactions import I2C, SPI, Frame, Transaction

_EVENT = re.compile(r"\b(spi|i2c|smbus)_([a-z_]{1,20}): {1,40}(spi\d{1,9}\.\d{1,9}|i2c-\d{1,9})\b", re.ASCII)
_TIME = re.compile(r"(\d{1,10})\.(\d{1,9})[:\]]", re.ASCII)
_TRANSFER = re.compile(r"len=(\d{1,9})(?: +tx=\[([^\]]*)\] +rx=\[([^\]]*)\])?", re.ASCII)
_MESSAGE = re.compile(r" #(\d{1,4}) a=([0-9a-f]{1,3}) f=([0-9a-f]{4}) l=(\d{1,5})(?: \[([^\]]*)\])?", re.ASCII)
_RESULT = re.compile(r" n=(\d{1,4}) ret=(-?\d{1,4})", re.ASCII)
_WORD_SIZE = re.compile(r" (\d{1,2}) bits/w", re.ASCII)
_LOST = re.compile(r"\[(LOST (\d+ )?EVENTS|(\d+ )?EVENTS DROPPED)\]")
_LONGEST_LINE = 2000
_RECORDED = 64  # bytes of a buffer that Linux prints
_I2C_M_TEN, _I2C_M_NOSTART, _I2C_M_STOP = 0x0010, 0x4000, 0x8000
_ENXIO = 6  # no acknowledge of an address
_NAKS = (_ENXIO, 5, 121)  # with EIO and EREMOTEIO, which drivers give for any byte
_MOST_MESSAGES = 1000


class _Event(NamedTuple):
    line: int
    time: int | None
    name: str
    text: str  # what follows the device


def is_kernel_trace(line: str) -> bool:
    return line.startswith("# tracer: ") or bool(_EVENT.search(line[:_LONGEST_LINE]))


def read_kernel_trace(reading: Reading) -> Iterator[Transaction]:
    settings, found = reading.settings, set()
    for _, text in reading.lines():
        if (match := _EVENT.search(text[:_LONGEST_LINE])) and settings.analyser.lower() in ("", match[3]):
            found.add(_bus(match))
    if not (found or settings.analyser):
        cause = "this trace of Linux has no SPI or I2C event"
        raise reading.error(0, f"{cause}; write 1 to events/spi/enable or events/i2c/enable, and record it again")
    if len(found) > 1 and not settings.bus:
        raise reading.error(0, "there are events of SPI and of I2C; pick one bus with --port or --analyser")
    bus = min(found) if len(found) == 1 else settings.bus or SPI
    reading.form = f"Linux's trace of {bus.upper()}"
    return _spi(reading) if bus == SPI else framing.transfers(reading, _i2c(reading))


def _bus(event: re.Match[str]) -> str:
    return SPI if event[1] == SPI else I2C


def _events(reading: Reading, bus: str, first: str, counting: bool = True) -> Iterator[_Event]:
    """Yield the chosen device's events. A device counts once it has an event whose name begins with `first`."""
    chosen = ""
    waiting: dict[str, list[_Event]] = {}  # the last few of each device, until one is chosen
    for line, text in reading.lines():
        text = text[:_LONGEST_LINE]
        match = _EVENT.search(text)
        if not match or _bus(match) != bus:
            if _LOST.search(text):
                reading.doubt = f"Linux lost events at line {line}; raise buffer_size_kb, and record it again"
            continue
        stamp = _TIME.search(text, 0, match.start())
        time = int(stamp[1]) * SECOND + int(stamp[2].ljust(9, "0")) if stamp else None
        name = match[2] if match[1] == bus else f"{match[1]}_{match[2]}"
        event, device = _Event(line, time, name, text[match.end() :]), match[3]
        if device != chosen and event.name.startswith(first) and reading.takes(device):
            chosen = device
            yield from waiting.get(device, ())
        if device == chosen:
            yield event
        elif not chosen and len(waiting) < _MOST_MESSAGES:
            waiting[device] = [*waiting.get(device, ())[-7:], event]
        elif counting:
            reading.counts["events of other devices, passed over"] += 1
    reading.check_analysers()


def _bytes(reading: Reading, event: _Event, text: str | None) -> bytes:
    try:
        return bytes.fromhex((text or "").replace("-", " "))
    except ValueError:
        raise _damaged(reading, event) from None


def _damaged(reading: Reading, event: _Event) -> Exception:
    return reading.error(event.line, f"{quote(event.text.strip())} is not as Linux prints it; save the trace unedited")


def _cut_short(reading: Reading, event: _Event) -> Exception:
    cause = f"Linux records at most {_RECORDED} bytes of a transfer, and this one lacks some"
    return reading.error(event.line, f"{cause}; end the file before it, or capture the bus with an analyser")


def _spi(reading: Reading) -> Iterator[Frame]:
    names = {_spi_name(event) for event in _events(reading, SPI, "transfer", counting=False)}
    if "activate" in names:
        return framing.by_setting(reading, _frames(reading, "activate", "deactivate"), "chip select")
    if "message_done" in names:
        first = "message_start" if "message_start" in names else ""
        return framing.by_setting(reading, _frames(reading, first, "message_done"), "Linux's messages")
    reading.infer("the trace has neither spi_set_cs nor spi_message_done, so each transfer was taken for a frame")
    return framing.by_setting(reading, _frames(reading, "", "transfer_stop"), "Linux's transfers")


def _spi_name(event: _Event) -> str:
    return event.text.strip(" \t").partition(",")[0].strip('";') if event.name == "set_cs" else event.name


def _frames(reading: Reading, opening: str, closing: str) -> Iterator[Frame]:
    """Join the transfers between the events of these names."""
    is_open, word_size, count = not opening, 8, 0
    begun: _Event | None = None  # the transfer under way
    parts: list[Frame] = []
    for event in _events(reading, SPI, "transfer"):
        name = _spi_name(event)
        if name == opening:
            is_open = True
        elif name == "setup" and (size := _WORD_SIZE.search(event.text)):
            word_size = int(size[1])
        elif name == "transfer_start":
            begun = event
        elif name == "transfer_stop" and not is_open:
            reading.note("the capture begins in the middle of a frame, which is left out")
        elif name == "transfer_stop":
            if word_size != 8:
                raise reading.error(event.line, f"these words have {word_size} bits; capture the bus with an analyser")
            parts.append(_transfer(reading, begun or event, event))
            framing.check_length(reading, event.line, len(parts) * _RECORDED)
            begun = None
        if name == closing and any(part.mosi for part in parts):
            count += 1
            if parts[1:] and closing == "message_done":
                reading.infer("the trace has no spi_set_cs, so each message was taken for one frame", count)
            yield _joined(reading, parts)
            parts = []
    if any(part.mosi for part in parts):
        reading.note("the capture ends before chip select rises, so its last frame may be cut short")
        yield _joined(reading, parts)


def _transfer(reading: Reading, start: _Event, stop: _Event) -> Frame:
    """Take MOSI from the start, as one buffer may serve both ways. MISO may be shorter, or empty."""
    before, after = _TRANSFER.search(start.text), _TRANSFER.search(stop.text)
    if not (before and after):
        raise _damaged(reading, stop if before else start)
    if before[2] is None or after[3] is None:
        raise reading.error(stop.line, "this event has no tx=[...] rx=[...]; record it again on a newer Linux")
    length, mosi, miso = int(after[1]), _bytes(reading, start, before[2]), _bytes(reading, stop, after[3])
    framing.check_length(reading, stop.line, length)
    if 0 < len(mosi) < length:
        raise _cut_short(reading, start)
    if max(len(mosi), len(miso)) > length:
        raise _damaged(reading, stop)
    return Frame(start.line, start.time, stop.time, mosi or bytes(length), miso)


def _joined(reading: Reading, parts: list[Frame]) -> Frame:
    mosi, miso, unseen = bytearray(), bytearray(), []
    for part in parts:
        if len(part.miso) < len(part.mosi):
            unseen.append(range(len(mosi) + len(part.miso), len(mosi) + len(part.mosi)))
        mosi += part.mosi
        miso += part.miso.ljust(len(part.mosi), b"\0")
        framing.check_length(reading, part.line, len(mosi))
    frame = Frame(parts[0].line, parts[0].start, parts[-1].end, bytes(mosi), b"")
    if not any(part.miso for part in parts):
        return frame
    if unseen:
        reading.note("MISO that Linux did not record is shown as 00, and is not compared")
    return frame._replace(miso=bytes(miso), unseen=tuple(unseen))


class _Message(NamedTuple):
    event: _Event
    address: int
    flags: int
    is_read: bool
    data: bytes | None  # None until a read's reply


def _i2c(reading: Reading) -> Iterator[Symbol]:
    reading.framing = "Linux's transfers"
    messages: list[_Message] = []
    has_i2c = is_smbus_alone = False
    for event in _events(reading, I2C, ""):
        if event.name in ("smbus_read", "smbus_write"):
            is_smbus_alone = True  # until Linux is seen to make I2C messages of it
        elif event.name == "smbus_result" and is_smbus_alone:
            reading.counts["SMBus transfers with no I2C events, left out"] += 1
            reading.infer("the adapter did some SMBus transfers by itself, and those are left out")
        elif event.name == "result":
            has_i2c, is_smbus_alone = True, False
            if not (result := _RESULT.match(event.text)):
                raise _damaged(reading, event)
            if len(messages) == int(result[1]) > 0:
                yield from _symbols(reading, messages, event, int(result[2]))
            else:
                reading.counts["transfers of which events are missing, left out"] += 1
            messages = []
        elif event.name in ("write", "read", "reply"):
            index, message = _message(reading, event)
            if event.name != "reply":
                messages = [*(messages[-_MOST_MESSAGES:] if index else ()), message]
            elif index < len(messages):
                messages[index] = messages[index]._replace(data=message.data)
    if not has_i2c:
        cause = "there is no i2c_result, as on an adapter that does only SMBus"
        raise reading.error(0, f"{cause}; enable events/i2c, or capture the bus with an analyser")


def _message(reading: Reading, event: _Event) -> tuple[int, _Message]:
    if not (match := _MESSAGE.match(event.text)):
        raise _damaged(reading, event)
    address, flags = int(match[2], 16), int(match[3], 16)
    if flags & _I2C_M_TEN or address > 0x7F:
        raise reading.error(event.line, "an address of 10 bits is not read; filter the events by addr")
    data = None if event.name == "read" else _bytes(reading, event, match[5])
    if data is not None and len(data) != int(match[4]):
        raise _cut_short(reading, event) if len(data) == _RECORDED else _damaged(reading, event)
    return int(match[1]), _Message(event, address, flags, event.name != "write", data)


def _symbols(reading: Reading, messages: list[_Message], result: _Event, done: int) -> Iterator[Symbol]:
    """Play out a transfer of which `done` messages went well. A negative number is an errno."""
    line, time = messages[0].event.line, messages[0].event.time
    if done < 0 and -done not in _NAKS:
        reading.counts["transfers that failed with no NAK, left out"] += 1
        reading.infer("a transfer failed, and Linux does not say how far it came")
        return
    for index, message in enumerate(messages):
        if not (index and message.flags & _I2C_M_NOSTART):
            yield line, time, START, 0
            yield line, time, READ_FROM if message.is_read else WRITE_TO, message.address
        if index >= done:
            if done != -_ENXIO and (message.data or messages[1:]):
                reading.infer("Linux does not say which byte was refused, so it was taken to be the address")
            yield line, result.time, NAK, 0
            return
        if message.data is None:
            raise reading.error(message.event.line, "this read has no i2c_reply; enable all of events/i2c")
        yield from ((line, time, DATA_BYTE, byte) for byte in message.data)
        if message.flags & _I2C_M_STOP:
            yield line, time, STOP, 0
    yield line, result.time, STOP, 0
