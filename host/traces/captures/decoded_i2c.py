"""Sheets of decoded I2C bytes."""

from collections.abc import Iterator

from dlpemu.common.errors import quote
from dlpemu.host.traces.captures import framing
from dlpemu.host.traces.captures.decoded import Decoded
from dlpemu.host.traces.captures.framing import ACK, DATA_BYTE, NAK, READ_FROM, START, STOP, WRITE_TO, Symbol
from dlpemu.host.traces.captures.pauses import Steps, shortest_step
from dlpemu.host.traces.captures.sheets import Sheet
from dlpemu.host.traces.captures.transactions import I2C, Transfer

_READS = {"true": True, "read": True, "r": True, "1": True, "false": False, "write": False, "w": False, "0": False}
ACKS = {"true": ACK, "ack": ACK, "false": NAK, "nak": NAK, "nack": NAK, "": ACK, "missing ack/nak": ACK}
_I2C_PAUSE = 1.6  # the address byte, which has no row, at least doubles the step
_I2C_STEADY = 1.9  # so a step that is less than doubled has none in it
_RESTART = 4  # a read that comes within so many bytes' time of a write follows a repeated start


def turns_round(before: tuple[str, int] | None, after: tuple[str, int], step: int, byte_time: int) -> bool:
    """Tell whether a repeated start joins two messages, each a direction and an address, in a file with no stops."""
    is_read_back = before is not None and (before[0], after[0], before[1] | 1) == (WRITE_TO, READ_FROM, after[1] | 1)
    return is_read_back and 0 < step <= _RESTART * byte_time


class DecodedI2c(Decoded):
    def __init__(self, sheet: Sheet) -> None:
        super().__init__(sheet, I2C, ("address", "data"))

    def read(self) -> Iterator[Transfer]:
        return framing.transfers(self._reading, self._from_table() if "type" in self._roles else self._from_export())

    def _word(self, line: int, cells: list[str], role: str) -> str:
        word = self._cell(cells, role).lower()
        if word not in (_READS if role == "read" else ACKS):
            raise self._reading.error(line, f"{quote(word)} is no value for {role.upper()}")
        return word

    def _direction(self, line: int, cells: list[str]) -> str:
        return READ_FROM if _READS[self._word(line, cells, "read")] else WRITE_TO

    def _address(self, line: int, cells: list[str]) -> int:
        return self._values.byte(line, self._cell(cells, "address"), "address")

    def _from_table(self) -> Iterator[Symbol]:
        for line, cells in self._rows():
            kind, time = self._cell(cells, "type"), self._time(line, cells)
            if kind in ("start", "stop"):
                yield line, time, START if kind == "start" else STOP, 0
                continue
            if kind == "address":
                yield line, time, self._direction(line, cells), self._address(line, cells)
            else:
                yield line, time, DATA_BYTE, self._values.byte(line, self._cell(cells, "data"), "data")
            yield line, time, ACKS[self._word(line, cells, "ack")], 0

    def _from_export(self) -> Iterator[Symbol]:
        """Read an export with a row for each data byte and refused address, and none for starts and stops."""
        reading, pause = self._reading, self._reading.settings.pause or framing.NEVER
        reading.framing = "the Packet ID"
        if why := self._why_no_packets():
            if "time" not in self._roles:
                raise reading.error(0, f"{why}, and there are no times to find pauses in; export the times too")
            steps = Steps(reading, (self._time(*row) for row in self._rows(False)), _I2C_PAUSE, why)
            steps.steady = _I2C_STEADY * steps.shortest
            if not reading.settings.pause and (steps.are_coarse or not steps.are_steady):
                raise steps.refusal()
            pause = steps.settle("--pause TIME")
            reading.infer(f"{why}, so pauses were taken for the ends of transactions")
        byte_time = shortest_step(self._time(*row) for row in self._rows(False))
        message: tuple[int | None, str, int] | None = None  # its packet, direction and address
        line, last = 0, None
        for line, cells in self._rows():
            time, data = self._time(line, cells), self._cell(cells, "data")
            step = time - last if time is not None and last is not None else 0
            if step < 0:
                raise framing.backwards(reading, line)
            kind, address = self._direction(line, cells), self._address(line, cells)
            this = self._packet(line, cells), kind, address
            if this != message or step >= pause or not data:
                if not turns_round(message[1:] if message else None, this[1:], step, byte_time):
                    yield line, last, STOP, 0
                yield line, time, START, 0
                yield line, time, kind, address
            if data:
                yield line, time, DATA_BYTE, self._values.byte(line, data, "data")
            answer = ACKS[self._word(line, cells, "ack")]
            if answer == ACK and not data:
                reading.counts["addresses that were acknowledged, with no data in their row"] += 1
            yield line, time, answer, 0
            message, last = this if answer == ACK else None, time
        yield line, last, STOP, 0
