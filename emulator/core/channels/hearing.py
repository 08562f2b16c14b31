"""Waiting for the host to send something, as `board.hear` does."""

from collections.abc import Sequence

from dlpemu.common.errors import WaitTimeout
from dlpemu.common.values import Report, show_duration
from dlpemu.emulator.core.channels.can import CanChannel
from dlpemu.emulator.core.channels.channel import Heard
from dlpemu.emulator.core.channels.words import parse_heard
from dlpemu.emulator.core.conditions import Slow, run_until
from dlpemu.emulator.core.netlist import AnyChannel


def hear(channel: AnyChannel, words: Sequence[str], timeout: int, new: bool) -> Slow:
    """Find the first match in what no earlier call has used up, or wait for one. All up to it is then used up."""
    pattern = parse_heard(channel, words)
    matches: list[tuple[Heard, range]] = []

    def listen(heard: Heard) -> None:
        if not matches:
            matches.extend((heard, span) for span in pattern.offer(heard))

    if new:
        channel.heard.clear()
    for heard in channel.heard:
        listen(heard)
    channel.listeners.append(listen)
    try:
        yield from run_until(channel.clock, lambda: bool(matches), timeout)
    finally:
        channel.listeners.remove(listen)
    if not matches:
        instead = f"; the last was {pattern.nearest()}" if pattern.nearest() else ""
        raise WaitTimeout(f"{' '.join(words)} was not heard on {channel.name} within {show_duration(timeout)}{instead}")
    heard, span = matches[0]
    return {"time": heard.time, "data": _use_up(channel, span.stop).hex(), "signals": _signals(channel, heard)}


def _use_up(channel: AnyChannel, end: int) -> bytes:
    """Drop what has a number before `end`. Return the bytes among it, or the data of its last frame."""
    pieces = []
    while channel.heard and channel.heard[0].number < end:
        time, number, message = channel.heard.popleft()
        if not isinstance(message, bytes):
            pieces = [message.data]
            continue
        pieces.append(message[: end - number])
        if rest := message[end - number :]:
            channel.heard.appendleft(Heard(time, end, rest))
    return b"".join(pieces)


def _signals(channel: AnyChannel, heard: Heard) -> Report:
    if not isinstance(channel, CanChannel) or isinstance(heard.message, bytes):
        return {}
    message = channel.database.by_key.get(heard.message.key)
    raw_values = message.decode(heard.message.data) if message else {}
    return {name: message.signal(name).physical(raw) for name, raw in raw_values.items() if message}
