"""SPI frames in a capture that does not mark them: by the chip's own protocol, or else by the pauses between bytes."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import islice, pairwise

from dlpemu.host.traces.captures import framing
from dlpemu.host.traces.captures.dialects.base import Dialect
from dlpemu.host.traces.captures.framing import NEVER, Byte
from dlpemu.host.traces.captures.pauses import SPI_PAUSE, Steps
from dlpemu.host.traces.captures.reading import Reading
from dlpemu.host.traces.captures.transactions import Frame, is_large
from dlpemu.host.traces.spool import Spool

_AHEAD = 2048  # bytes that a dialect may look at: several of the longest frames
_FEW = 10  # one frame in so many may be unsound, or be stretched by an interrupt
_FAIR_TRIAL = 200  # frames


def find_frames(reading: Reading, found: Iterable[Byte], why: str) -> Iterator[Frame]:
    """Yield the frames, or refuse if they are in doubt. `why` says what the file lacks."""
    settings, dialect = reading.settings, reading.settings.dialect
    with closing(Spool(found)) as spool:
        if settings.frame_length and not settings.pause:
            yield from _by_length(reading, spool, why)
        elif settings.pause or not (dialect and dialect.FRAMED_BY):
            yield from _by_pauses(reading, spool, Steps(reading, _times(spool), SPI_PAUSE, why))
        else:
            yield from _by_protocol(reading, spool, dialect, why)


def _times(spool: Spool[Byte]) -> Iterator[int | None]:
    return (byte[1] for byte in spool)


def _by_length(reading: Reading, spool: Spool[Byte], why: str) -> Iterator[Frame]:
    length, inside, between = reading.settings.frame_length, 0, NEVER
    reading.framing = f"a length of {length}"
    for place, (before, after) in enumerate(pairwise(_times(spool)), 1):
        if before is None or after is None:
            break
        if place % length:
            inside = max(inside, after - before)
        else:
            between = min(between, after - before)
    if inside > SPI_PAUSE * between:
        reading.infer(f"{why}, and --frame-length leaves pauses inside frames")
    return framing.cut(reading, spool, NEVER)


def _by_pauses(reading: Reading, spool: Spool[Byte], steps: Steps) -> Iterator[Frame]:
    settings, dialect = reading.settings, reading.settings.dialect
    if not (settings.pause or _are_clear(reading, spool, steps)):
        others = ["--frame-length BYTES"] + ([] if settings.port else ["--port, if the chip's frames have check bytes"])
        raise steps.refusal(*others)
    frames = framing.cut(reading, spool, steps.settle())
    if not (dialect and dialect.FRAMED_BY):
        reading.infer(f"{steps.why}, so pauses were taken for the ends of frames")
        yield from frames
        return
    for number, frame in enumerate(frames, 1):
        if dialect.next_frame(frame.mosi, 0) != (len(frame.mosi), True):
            reading.infer(f"{steps.why}, and {dialect.FRAMED_BY} do not confirm the pauses", number)
        yield frame


def _are_clear(reading: Reading, spool: Spool[Byte], steps: Steps) -> bool:
    """Tell whether no step short of a pause could be the end of a frame too. In real files that is barely longer."""
    if steps.are_coarse:
        return False
    if steps.are_steady:
        return True
    dialect, lengths, count, stretched = reading.settings.dialect, set(), 0, 0
    for count, (mosi, places) in enumerate(_with_longer_steps(spool, steps), 1):  # noqa: B007
        lengths.add(len(mosi))
        stretched += bool(places) and not (dialect and _is_indivisible(dialect, mosi, places))
    # Frames that are all alike, but for a few slow ones, were held up by interrupts.
    return steps.has_pauses and (not stretched or (len(lengths) == 1 and stretched * _FEW <= count))


def _is_indivisible(dialect: Dialect, mosi: bytes, places: list[int]) -> bool:
    """Tell whether this is one of the chip's frames, and could not be two if it were cut at any of these places."""
    if dialect.FRAMED_BY:
        return dialect.next_frame(mosi, 0) == (len(mosi), True)
    could_be_two = any(dialect.is_whole(mosi[:at]) and dialect.is_whole(mosi[at:]) for at in places)
    return dialect.is_whole(mosi) and len(places) < _FEW and not could_be_two


def _with_longer_steps(spool: Spool[Byte], steps: Steps) -> Iterator[tuple[bytes, list[int]]]:
    """Yield the MOSI between two pauses, with the first places in it that follow more than a steady step."""
    mosi, places, last = bytearray(), list[int](), 0
    pause, steady = steps.pause, steps.steady
    for _, time, _, out, _ in spool:
        step, last = (time or 0) - last, time or 0
        if mosi and (step >= pause or len(mosi) == framing.LONGEST):
            yield bytes(mosi), places
            mosi, places = bytearray(), []
        if mosi and step > steady and len(places) < _FEW:
            places.append(len(mosi))
        mosi.append(out)
    yield bytes(mosi), places


def _by_protocol(reading: Reading, spool: Spool[Byte], dialect: Dialect, why: str) -> Iterator[Frame]:
    """Trust the protocol if it explains every frame, then clear pauses, then a protocol that explains most."""
    trial = _Trial(reading, dialect)
    with closing(Spool(trial.frames(spool), is_large)) as frames:
        if trial.unsound or not trial.is_plausible:
            steps = Steps(reading, _times(spool), SPI_PAUSE, why) if trial.has_times or not trial.is_plausible else None
            if steps and (not trial.is_plausible or (steps.has_pauses and _are_clear(reading, spool, steps))):
                yield from _by_pauses(reading, spool, steps)
                return
            what = f"{why}, and some bytes do not fit {dialect.FRAMED_BY}"
            reading.infer(what, max(1, trial.first_unsound - 1))
            reading.counts[f"frames that do not fit {dialect.FRAMED_BY}"] = trial.unsound
        reading.framing = f"{dialect.FRAMED_BY}, as {why}"
        yield from frames


class _Trial:
    """Cuts frames by a chip's protocol, and counts how well that goes."""

    def __init__(self, reading: Reading, dialect: Dialect) -> None:
        self._reading, self._dialect = reading, dialect
        self.count = self.unsound = self.first_unsound = 0
        self.has_times = False
        self._bytes = self._inside = self._between = 0  # the last two are times

    @property
    def is_plausible(self) -> bool:
        """Parity can fit by chance. A right cut also has the longer steps between frames, and not inside them."""
        keeps_time = self._between * (self._bytes - self.count) >= 0.9 * self._inside * (self.count - 1)
        return self.unsound * _FEW <= self.count and keeps_time

    def frames(self, found: Iterable[Byte]) -> Iterator[Frame]:
        source, last = iter(found), None
        ahead: list[Byte] = []
        while ahead := ahead + list(islice(source, 4 * _AHEAD)):
            mosi, at = bytes(byte[3] for byte in ahead), 0
            stop = len(mosi) - _AHEAD if len(mosi) >= 4 * _AHEAD else len(mosi)
            while at < stop:
                end, is_sound = self._dialect.next_frame(mosi, at)
                (frame,) = framing.cut(self._reading, ahead[at:end], NEVER)
                self._count(frame, last, is_sound)
                if self.count > _FAIR_TRIAL and 2 * self.unsound > self.count:
                    return
                yield frame
                at, last = end, frame.end
            ahead = ahead[at:]

    def _count(self, frame: Frame, last: int | None, is_sound: bool) -> None:
        self.count += 1
        self._bytes += len(frame.mosi)
        if not is_sound:
            self.unsound += 1
            self.first_unsound = self.first_unsound or self.count
        if frame.start is not None and frame.end is not None:
            self.has_times = True
            self._inside += frame.end - frame.start
            self._between += 0 if last is None else frame.start - last
