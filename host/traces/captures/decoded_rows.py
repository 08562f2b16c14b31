"""Sheets with a whole SPI frame or I2C message on each row: Total Phase's, Kingst's, and scopes' decode tables."""

import re
from collections.abc import Iterator
from itertools import islice

from dlpemu.common.errors import quote
from dlpemu.host.traces.captures import framing
from dlpemu.host.traces.captures.decoded_i2c import ACKS, DecodedI2c
from dlpemu.host.traces.captures.framing import ACK, DATA_BYTE, NAK, READ_FROM, START, STOP, WRITE_TO, Symbol
from dlpemu.host.traces.captures.sheets import Row, Sheet
from dlpemu.host.traces.captures.times import Times
from dlpemu.host.traces.captures.transactions import Frame, Transfer
from dlpemu.host.traces.captures.values import Values, words_of

_RECORDS = {"write transaction": WRITE_TO, "read transaction": READ_FROM}
_ACK_BITS = ACKS | {"0": ACK, "1": NAK, "0.0": ACK, "1.0": NAK}  # as on the wire
_REFUSED = "*"  # after an address or a byte, in Total Phase's
_LOOKED_AT = 1000  # rows


def has_a_message_a_row(sheet: Sheet) -> bool:
    roles = sheet.roles
    if "type" in roles or "data" not in roles:
        return False
    if roles.keys() & {"record", "address_ack", "conditions"} or not roles.keys() & {"packet", "time"}:
        return True
    return any(len(words_of(cells[roles["data"]])) > 1 for _, cells in islice(sheet.rows(), _LOOKED_AT))


def _records(sheet: Sheet, names: set[str], counting: bool = True) -> Iterator[Row]:
    """Yield Total Phase's rows of these kinds. The others mark the capture's ends, or repeat a row in part."""
    record, error = sheet.roles["record"], sheet.roles.get("error")
    for line, cells in sheet.rows():
        if counting and error is not None and cells[error]:
            sheet.reading.counts["errors that the analyser marked"] += 1
            sheet.reading.infer("the analyser marked errors, so bytes may be missing")
        name = cells[record].lower()
        if name in names:
            yield line, cells
        elif name not in ("mosi", "miso") and re.fullmatch(r"[0-9A-Fa-f *]+", cells[sheet.roles["data"]]):
            cause = f"{quote(cells[record])} has bytes, and is no transaction of this bus"
            raise sheet.reading.error(line, f"{cause}; export one bus, or delete the row")


def _end(sheet: Sheet, line: int, cells: list[str], start: int | None) -> int | None:
    at = sheet.roles.get("duration")
    return None if start is None or at is None or not cells[at] else start + Times(sheet.reading).parse(line, cells[at])


def _check_length(sheet: Sheet, line: int, cells: list[str], found: int) -> None:
    stated = re.match(r"\d{1,9}", cells[sheet.roles["length"]]) if {"length", "record"} <= sheet.roles.keys() else None
    if stated and int(stated[0]) != found:
        raise sheet.reading.error(line, f"this row has {found} of its {stated[0]} bytes; export all of the data")


def read_spi_records(sheet: Sheet) -> Iterator[Frame]:
    """Read Total Phase's SPI, in which each word is a byte of MOSI and then one of MISO."""

    def frames() -> Iterator[Frame]:
        clock = sheet.clock()
        for line, cells in _records(sheet, {"transaction"}):
            words = cells[sheet.roles["data"]].removesuffix("...").split()
            if wrong := [word for word in words if not re.fullmatch("[0-9A-Fa-f]{4}", word)]:
                cause = f"{quote(wrong[0])} is not a byte of MOSI and one of MISO"
                raise sheet.reading.error(line, f"{cause}; export it again, and keep it from a spreadsheet")
            _check_length(sheet, line, cells, len(words))
            if data := bytes.fromhex("".join(words)):
                start = clock(line, cells)
                yield Frame(line, start, _end(sheet, line, cells, start), data[::2], data[1::2])

    sheet.reading.form = "a table of SPI frames"
    return framing.by_setting(sheet.reading, frames(), "the file's rows")


class I2cMessages(DecodedI2c):
    def __init__(self, sheet: Sheet) -> None:
        super().__init__(sheet)
        self._values = Values(sheet, self._words, radix="hex" if "record" in self._roles else "")
        self._reading.form, self._reading.framing = "a table of I2C messages", "the file's rows"

    def read(self) -> Iterator[Transfer]:
        if "record" not in self._roles and not self._roles.keys() & {"ack", "address_ack"}:
            self._reading.infer("the file has no acknowledges, so every byte was taken to have one")
        return framing.transfers(self._reading, self._symbols())

    def _messages(self, counting: bool = True) -> Iterator[Row]:
        if "record" in self._roles:
            return _records(self._sheet, set(_RECORDS), counting)
        return self._rows(counting)

    def _words(self) -> Iterator[str]:
        for _, cells in self._messages(False):
            for place in self._places:
                yield from words_of(cells[place].replace(_REFUSED, ""))

    def _symbols(self) -> Iterator[Symbol]:
        byte = self._values.byte
        for line, cells in self._messages():
            time, address = self._time(line, cells), self._cell(cells, "address")
            if address.lower() == "none":
                self._reading.counts["starts with no address, left out"] += 1
                continue
            data = words_of(self._cell(cells, "data").removesuffix("..."))
            _check_length(self._sheet, line, cells, len(data))
            record = self._cell(cells, "record").lower()
            end = _end(self._sheet, line, cells, time) or time
            yield line, time, START, 0
            yield line, time, _RECORDS.get(record) or self._direction(line, cells), self._address(line, cells)
            first, *others = self._answers(line, cells, [address, *data])
            yield line, end, first, 0
            for word, answer in zip(data, others, strict=True):
                yield line, end, DATA_BYTE, byte(line, word.removesuffix(_REFUSED), "data")
                yield line, end, answer, 0
            if self._stops(line, cells):
                yield line, end, STOP, 0

    def _stops(self, line: int, cells: list[str]) -> bool:
        conditions = self._cell(cells, "conditions").upper() if "conditions" in self._roles else "SP"
        if conditions not in ("S", "SP", "P", ""):
            raise self._reading.error(
                line, f"{quote(conditions)} is not S or SP; ignore it with --channels conditions="
            )
        return conditions.endswith("P")

    def _address(self, line: int, cells: list[str]) -> int:
        return self._values.byte(line, self._cell(cells, "address").removesuffix(_REFUSED), "address")

    def _answers(self, line: int, cells: list[str], words: list[str]) -> list[str]:
        """Return the answer to the address and to each byte. Too few are those of the last bytes."""
        answers = [NAK if word.endswith(_REFUSED) else ACK for word in words]
        given = self._cell(cells, "ack").lower().split()
        of_address = self._cell(cells, "address_ack").lower()
        for role, found in (("ack", given), ("address_ack", [of_address])):
            if len(found) > len(answers) or not _ACK_BITS.keys() >= set(found):
                cause = f"{quote(self._cell(cells, role))} are not this row's acknowledges"
                raise self._reading.error(line, f"{cause}; ignore them with --channels {role}=")
        if given:
            answers[-len(given) :] = (_ACK_BITS[word] for word in given)
        if of_address:
            answers[0] = _ACK_BITS[of_address]
        return answers
