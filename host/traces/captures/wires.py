"""SPI and I2C from the levels of their wires."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from dlpemu.host.traces.captures import framing
from dlpemu.host.traces.captures.channels import WIRES, unmapped
from dlpemu.host.traces.captures.framing import ACK, BYTE, NAK, START, STOP, Byte, Symbol
from dlpemu.host.traces.captures.reading import Reading
from dlpemu.host.traces.captures.transactions import I2C, SPI, Frame, Transaction
from dlpemu.host.traces.captures.unmarked import find_frames

Change = tuple[int, int | None, int]  # the file's line, the time, and the levels from then on as the bits below
MOSI, MISO, CLOCK, SELECT, SCL, SDA = 1, 2, 4, 8, 16, 32
_BITS = {"mosi": MOSI, "miso": MISO, "clock": CLOCK, "select": SELECT, "scl": SCL, "sda": SDA}
_LONG_BIT = 20  # without chip select, a bit this many times the one before it is a pause


def are_levels(roles: Mapping[str, int]) -> bool:
    return {"clock", "mosi"} <= roles.keys() or {"scl", "sda"} <= roles.keys()


class Wires:
    """The channels that carry a bus. `bits` has, for each one's place among the names, its bit in a Change."""

    def __init__(self, reading: Reading, line: int, names: Sequence[str], roles: Mapping[str, int]) -> None:
        if not are_levels(roles):
            raise unmapped(reading, line, names, are_levels=True)
        self._reading = reading
        self._roles = [role for role in WIRES[I2C if "scl" in roles else SPI] if role in roles]
        self.bits = {roles[role]: _BITS[role] for role in self._roles}
        self._has_miso = "miso" in roles
        self._sampling = 0 if reading.settings.mode in (1, 2) else CLOCK  # the clock's level after that edge
        reading.note("channels: " + ", ".join(f"{role}={names[roles[role]]}" for role in self._roles))

    def decode(self, changes: Iterable[Change]) -> Iterator[Transaction]:
        reading = self._reading
        if "scl" in self._roles:
            return framing.transfers(reading, _i2c(changes))
        reading.note("bits are taken on the " + ("rising edge (mode 0 or 3)" if self._sampling else "falling edge"))
        if "select" in self._roles:
            return framing.by_setting(reading, self._selected(changes), "chip select")
        return find_frames(reading, self._unselected(changes), "chip select was not captured")

    def _selected(self, changes: Iterable[Change]) -> Iterator[Frame]:
        reading, sampling = self._reading, self._sampling
        before = -1
        first_line, start, time = 0, None, None
        mosi, miso = bytearray(), bytearray()
        out = back = bits = frames = 0
        moves = {0: 0, CLOCK: 0}  # of MOSI, by the clock's level
        was_open = False  # as the capture began
        for line, time, levels in changes:
            if before < 0:
                before, first_line, start, was_open = levels, line, time, not levels & SELECT
            changed, before = levels ^ before, levels
            if changed & SELECT:
                if levels & SELECT:
                    if frame := self._frame(Frame(first_line, start, time, bytes(mosi), bytes(miso)), bits, was_open):
                        frames += 1
                        yield frame
                    mosi, miso, bits, was_open = bytearray(), bytearray(), 0, False
                else:
                    first_line, start = line, time
            if levels & SELECT:
                continue
            if changed & MOSI and (bits or changed & CLOCK):
                moves[levels & CLOCK] += 1
            if changed & CLOCK and levels & CLOCK == sampling:
                out, back, bits = (out << 1 | levels & MOSI) & 0xFF, (back << 1 | (levels & MISO) >> 1) & 0xFF, bits + 1
                if bits == 8:
                    mosi.append(out)
                    miso.append(back)
                    bits = 0
                    framing.check_length(reading, line, len(mosi))
        if mosi and (frame := self._frame(Frame(first_line, start, time, bytes(mosi), bytes(miso)), 0, was_open)):
            reading.note("the capture ends before chip select rises, so its last frame may be cut short")
            frames += 1
            yield frame
        if not frames:
            remedy = "say which channel is which with --channels, or ignore it with --channels select="
            raise reading.error(0, f"no byte is clocked while chip select is low; {remedy}")
        self._check_edge(moves)

    def _frame(self, frame: Frame, odd_bits: int, was_open: bool) -> Frame | None:
        if was_open and odd_bits:
            self._reading.note("the capture begins in the middle of a frame, which is left out")
            return None
        if was_open and frame.mosi:
            self._reading.note("chip select is low as the capture begins, so its first frame may lack its start")
        if odd_bits:
            self._reading.counts["frames that end in the middle of a byte, whose odd bits are left out"] += 1
        if not frame.mosi:
            return None
        return frame if self._has_miso else frame._replace(miso=b"")

    def _unselected(self, changes: Iterable[Change]) -> Iterator[Byte]:
        before = -1
        first_line, start, last, period = 0, None, 0, 0
        out = back = bits = 0
        moves = {0: 0, CLOCK: 0}
        for line, time, levels in changes:
            changed, before = 0 if before < 0 else levels ^ before, levels
            if changed & MOSI and (bits or changed & CLOCK):
                moves[levels & CLOCK] += 1
            if not (changed & CLOCK and levels & CLOCK == self._sampling):
                continue
            if bits and time is not None:
                if period and time - last > _LONG_BIT * period:
                    self._reading.counts["pauses in the middle of a byte, whose odd bits are left out"] += 1
                    self._reading.doubt = "without chip select the bytes are out of step; capture that line too"
                    bits = 0
                else:
                    period = time - last
            if not bits:
                first_line, start = line, time
            out, back, bits = (out << 1 | levels & MOSI) & 0xFF, (back << 1 | (levels & MISO) >> 1) & 0xFF, bits + 1
            last = time or 0
            if bits == 8:
                bits = 0
                yield first_line, start, 0, out, back if self._has_miso else None
        self._check_edge(moves)

    def _check_edge(self, moves: Mapping[int, int]) -> None:
        """Check the SPI mode by MOSI, which a host changes on the edge that does not sample."""
        if self._reading.settings.mode is None and moves[CLOCK] > 3 * moves[0] + 1:
            raise self._reading.error(0, "MOSI changes on the rising edge, as in SPI mode 1 or 2; give --mode 1")


def _i2c(changes: Iterable[Change]) -> Iterator[Symbol]:
    before = -1
    byte, bits = 0, -1  # no bit counts until a start
    for line, time, levels in changes:
        changed, before = 0 if before < 0 else levels ^ before, levels
        if not levels & SCL:
            continue
        high = bool(levels & SDA)
        # At a low sample rate SDA may seem to move with the rising clock. That is a bit, unless the bus was idle.
        if changed & SCL and bits == 8:
            yield line, time, BYTE, byte
            yield line, time, NAK if high else ACK, 0
            byte = bits = 0
        elif changed & SCL and bits >= 0:
            byte, bits = byte << 1 | high, bits + 1
        elif changed & SDA:
            yield line, time, STOP if high else START, 0
            byte, bits = 0, -1 if high else 0
