"""From the words of `send`, `stop` and `heard` to what they do. Each function checks its words at once.

On a serial line the words are quoted text, with its quotes still on, or hex bytes.
On CAN they are MESSAGE [SIGNAL=VALUE...] or ID [HEX...], and for `send` then [every TIME].
"""

import re
from collections.abc import Callable, Sequence
from functools import partial

from dlpemu.common.comparisons import NAMED_TEST, Comparison, needs_an_order, parse_tests
from dlpemu.common.errors import DlpemuError, quote
from dlpemu.common.text import parse_text, show_text
from dlpemu.common.values import parse_bytes, parse_duration, show_time, to_integer
from dlpemu.emulator.core.channels.can import CanChannel, Key, check_period
from dlpemu.emulator.core.channels.channel import Channel, Heard
from dlpemu.emulator.core.channels.serial import SerialChannel
from dlpemu.emulator.core.netlist import AnyChannel
from dlpemu.protocols.can import MAX_EXTENDED_ID, MAX_STANDARD_ID, CanFrame
from dlpemu.protocols.dbc import CanMessage, CanSignal, Raw

_SHOWN = 60  # bytes of what was heard instead


def parse_send(channel: AnyChannel, words: Sequence[str]) -> Callable[[], None]:
    """Return the function that sends it."""
    every = 0
    if "every" in (lowered := [word.lower() for word in words]):
        at = lowered.index("every")
        words, every = words[:at], check_period(parse_duration(" ".join(words[at + 1 :])))
    if isinstance(channel, SerialChannel):
        if every:
            raise DlpemuError(f"only a CAN message is repeated, and {channel.name} is a serial line")
        data = _serial_bytes(channel, words)
        return partial(channel.send, data)
    assert isinstance(channel, CanChannel)
    key, message = _addressed(channel, words)
    if not message or not _names_signals(words):
        frame = _frame(channel, key, parse_bytes(" ".join(words[1:])), message)
        return partial(channel.send_or_repeat, frame, every)
    given: dict[str, Raw] = {}
    for signal, comparison, value in _tests(message, words[1:]):
        if comparison != "=" or signal.name in given:
            raise DlpemuError(f"give {signal.name} one value, as {signal.name}=VALUE")
        given[signal.name] = signal.encode(value)
    given = message.with_multiplexers(given)
    frame = _frame(channel, key, message.encode(given), message)

    def send() -> None:
        channel.send_or_repeat(frame._replace(data=message.encode(given, channel.last_sent.get(key, b""))), every)

    return send


def parse_stop(channel: AnyChannel, words: Sequence[str]) -> Callable[[], None]:
    """Return the function that ends the repetition."""
    if not isinstance(channel, CanChannel):
        raise DlpemuError(f"only a CAN message is repeated, and {channel.name} is a serial line")
    if len(words) > 1:
        raise DlpemuError("stop takes one message or ID")
    return partial(channel.stop, _addressed(channel, words)[0])


def parse_heard(channel: AnyChannel, words: Sequence[str]) -> "Pattern":
    if isinstance(channel, SerialChannel):
        return _BytesPattern(_serial_bytes(channel, words))
    assert isinstance(channel, CanChannel)
    return _FramePattern(channel, words)


class Pattern:
    """What the host is expected to send. Offer it all that is heard on its channel, in order."""

    def offer(self, heard: Heard) -> list[range]:
        """Return each match that this completes, as the numbers of its bytes or of its frame. Matches may overlap."""
        raise NotImplementedError

    def concerns(self, heard: Heard) -> bool:
        """Tell whether this is of the kind that could match."""
        return True

    def nearest(self) -> str:
        """Describe the last thing that was offered and could have matched. Empty if there was none."""
        raise NotImplementedError


class _BytesPattern(Pattern):
    def __init__(self, wanted: bytes) -> None:
        self._wanted, self._tail, self._time = wanted, b"", 0

    def offer(self, heard: Heard) -> list[range]:
        assert isinstance(heard.message, bytes)
        text, size = self._tail + heard.message, len(self._wanted)
        first, matches = heard.number - len(self._tail), []
        at = text.find(self._wanted, max(0, len(self._tail) - size + 1))
        while at >= 0:
            matches.append(range(first + at, first + at + size))
            at = text.find(self._wanted, at + 1)
        self._tail, self._time = text[-max(size, _SHOWN) :], heard.time
        return matches

    def nearest(self) -> str:
        return f"{show_text(self._tail[-_SHOWN:])} at {show_time(self._time)}" if self._tail else ""


class _FramePattern(Pattern):
    """An ID's bytes match the start of the data. A signal is compared in its unit."""

    def __init__(self, channel: CanChannel, words: Sequence[str]) -> None:
        self._database = channel.database
        self._key, self._message = _addressed(channel, words)
        self._start = b""
        self._checks: list[tuple[str, Callable[[Raw], bool]]] = []
        self._last: tuple[CanFrame, int] | None = None
        if self._message and _names_signals(words):
            self._checks = [(each[0].name, _check(*each)) for each in _tests(self._message, words[1:])]
        else:
            self._start = parse_bytes(" ".join(words[1:]))
            if len(self._start) > (64 if channel.fd else 8):
                raise DlpemuError(f"no frame on {channel.name} has {len(self._start)} bytes")

    def offer(self, heard: Heard) -> list[range]:
        frame = heard.message
        assert isinstance(frame, CanFrame)
        if frame.key != self._key:
            return []
        self._last = frame, heard.time
        values = self._message.decode(frame.data) if self._message and self._checks else {}
        passes = all(name in values and check(values[name]) for name, check in self._checks)
        is_match = passes and frame.data.startswith(self._start) and not frame.remote
        return [range(heard.number, heard.number + 1)] if is_match else []

    def concerns(self, heard: Heard) -> bool:
        return isinstance(heard.message, CanFrame) and heard.message.key == self._key

    def nearest(self) -> str:
        return f"{self._database.show(self._last[0])} at {show_time(self._last[1])}" if self._last else ""


def _serial_bytes(channel: Channel[bytes], words: Sequence[str]) -> bytes:
    try:
        data = b"".join(parse_text(word) if word.startswith('"') else parse_bytes(word) for word in words)
    except DlpemuError as error:
        hint = "" if any(word.startswith('"') for word in words) else "; put text in double quotes"
        raise DlpemuError(f"{error}{hint}") from None
    channel.check(data)
    return data


def _addressed(channel: CanChannel, words: Sequence[str]) -> tuple[Key, CanMessage | None]:
    """Read the first word. An ID is hex, and is extended if it needs to be, or is written with eight digits."""
    if not words:
        raise DlpemuError(f"name a message or an ID on {channel.name}")
    database, word = channel.database, words[0]
    digits = re.fullmatch(r"(?:0x)?([0-9a-f]+)h?", word.lower())
    if digits and (word[0].isdigit() or not any(name.lower() == word.lower() for name in database.by_name)):
        if len(digits[1]) > 8 or (number := to_integer(f"0x{digits[1]}") or 0) > MAX_EXTENDED_ID:
            raise DlpemuError(f"a CAN ID is 0 to 0x{MAX_EXTENDED_ID:X}, not {quote(word)}")
        key = number, number > MAX_STANDARD_ID or len(digits[1]) == 8
        return key, database.by_key.get(key) if any(map(NAMED_TEST.fullmatch, words[1:])) else None
    if not database.by_name:
        raise DlpemuError(
            f"{quote(word)} is not an ID such as 0x123, and {channel.name} has no dbc that names messages"
        )
    message = database.message(word)
    return message.key, message


def _names_signals(words: Sequence[str]) -> bool:
    """Tell SIGNAL=VALUE, or nothing, from a message's name with its data in hex."""
    return len(words) == 1 or not all(re.fullmatch(r"(0x)?([0-9a-f]{2})+h?", word.lower()) for word in words[1:])


def _frame(channel: CanChannel, key: Key, data: bytes, message: CanMessage | None) -> CanFrame:
    fd = len(data) > 8 or bool(message and message.fd)
    frame = CanFrame(key[0], data, extended=key[1], fd=fd, brs=fd and channel.data_bitrate > channel.bitrate)
    channel.check(frame)
    return frame


def _tests(message: CanMessage, words: Sequence[str]) -> list[tuple[CanSignal, str, str]]:
    return [(message.signal(name), sign, wanted) for name, sign, wanted in parse_tests(words, "SIGNAL")]


def _check(signal: CanSignal, sign: str, wanted: str) -> Callable[[Raw], bool]:
    """Test equality on the raw value, which a label names and no rounding spoils, and order in the signal's unit."""
    if not needs_an_order(sign, wanted):
        return Comparison(sign, wanted, lambda text: signal.encode(str(text)))
    test = Comparison(sign, wanted, lambda text: signal.number(str(text)))
    return lambda raw: test(signal.physical(raw))
