"""TPS9900x-Q1 SPI framing. TI says that parity, checksums and a password exist; their form is in the chip's map."""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

from dlpemu.common.errors import DlpemuError
from dlpemu.protocols import ad3
from dlpemu.protocols.access import UNDRIVEN, RegisterAccess, SpiTransport
from dlpemu.protocols.decoding import Access, Decoded, Malformed, Parser, RegisterFrame, Write
from dlpemu.regmaps.chipmap import ChipMap

_REMEMBERED = 4096  # replies: enough for one with each code of a DAC


class Request(NamedTuple):
    address: int
    is_write: bool
    data: int
    fault: str  # `bad parity`, `a wrong fixed bit`, or nothing


class Reply(NamedTuple):
    answered: bool
    data: int
    is_sound: bool


class Framing:
    """The two frames that the chip's map has in force."""

    def __init__(self, chip_map: ChipMap) -> None:
        request, reply = self._request, self._reply = chip_map.frames["request"], chip_map.frames["reply"]
        self.size = request.size
        self.address_bytes = (request.end(request.mask("address")) + 7) // 8  # so many come before the answer can
        self._direction = "write" if "write" in request.widths else "read"
        self._writing = int(self._direction == "write" and chip_map.options["write_bit"][0] == "high")
        data = request.mask("data")
        self._judged_in_reads = sum(parity.bit for parity in request.parities if parity.covered & ~data)
        always_low = reply.mask(
            *(name for name, part in reply.parts.items() if part.is_reserved or part.value is not None)
        )
        self._starts_low = (always_low & ~reply.fixed).to_bytes(self.size)[0] != 0
        self._address_in = request.getter("address")
        self._data_in = request.getter("data")
        self._direction_in = request.getter(self._direction)
        self._reply_data_in = reply.getter("data")
        self._write_high = request.flips("data", 8)
        self._write_low = request.flips("data", 0)
        self._reply_high = reply.flips("data", 8)
        self._reply_low = reply.flips("data", 0)
        # By address, with no data.
        self.read = cache(lambda at: request.pack(address=at, **{self._direction: self._writing ^ 1}))
        self._write_at = cache(lambda at: request.word(request.pack(address=at, **{self._direction: self._writing})))
        self._reply_at = cache(lambda at: reply.word(reply.pack(address=at)))
        self._parsed_reads = {self.read(at): self._parse(self.read(at)) for at in chip_map.registers.by_address}
        self.parse_reply = lru_cache(_REMEMBERED)(self._parse_reply)

    def write(self, address: int, value: int) -> bytes:
        word = self._write_at(address) ^ self._write_high[(value >> 8) & 0xFF] ^ self._write_low[value & 0xFF]
        return word.to_bytes(self.size)

    def reply(self, address: int, value: int) -> bytes:
        word = self._reply_at(address) ^ self._reply_high[value >> 8] ^ self._reply_low[value & 0xFF]
        return word.to_bytes(self.size)

    def parse_request(self, mosi: bytes) -> Request:
        return self._parsed_reads.get(mosi) or self._parse(mosi)

    def _parse(self, mosi: bytes) -> Request:
        frame = self._request
        word = frame.word(mosi)
        address, data = self._address_in(word), self._data_in(word)
        if mosi == self.write(address, data):  # a sound write, which needs no further look
            return Request(address, True, data, "")
        is_write, wrong, fault = self._direction_in(word) == self._writing, frame.wrong_parity(word), ""
        if wrong and (is_write or wrong & self._judged_in_reads):
            fault = "bad parity"
        elif frame.wrong_fixed(word):
            fault = "a wrong fixed bit"
        return Request(address, is_write, data, fault)

    def _parse_reply(self, miso: bytes) -> Reply:
        frame = self._reply
        word = frame.word(miso)
        is_sound = not (frame.wrong_parity(word) or frame.wrong_fixed(word))
        # Where a reply may begin with FF, only one that is FF throughout, and unsound, is silence.
        silent = miso[0] == UNDRIVEN and (self._starts_low or (set(miso) == {UNDRIVEN} and not is_sound))
        return Reply(not silent, self._reply_data_in(word), is_sound)

    def holds_data(self, miso: bytes) -> bool:
        return 8 * len(miso) >= self._reply.end(self._reply.mask("data"))


def guarded(chip_map: ChipMap) -> dict[int, str]:
    """The addresses that the password guards, each with the checksum register of its section."""
    by_name = chip_map.registers.by_name
    return {by_name[name].address: key for key, section in chip_map.sections.items() for name in (*section.covers, key)}


def covered(chip_map: ChipMap) -> dict[str, list[int]]:
    """The addresses in each section's checksum."""
    by_name = chip_map.registers.by_name
    return {key: [by_name[name].address for name in section.covers] for key, section in chip_map.sections.items()}


class Tps9900xAccess(RegisterAccess):
    """Adds parity to every frame, and the password and checksum to a write in one of the three sections."""

    def __init__(self, spi: SpiTransport, chip_map: ChipMap, name: str = "tps99002s") -> None:
        super().__init__(chip_map, name)
        self._spi = spi
        self._framing = chip_map.derived(Framing)
        self._guarded = chip_map.derived(guarded)
        self._covered = chip_map.derived(covered)

    def read_register(self, address: int) -> int:
        return self._exchange(self._framing.read(address))

    def write_register(self, address: int, value: int) -> None:
        self.write_registers({address: value})

    def write_registers(self, values: dict[int, int]) -> None:
        sections = sorted({self._guarded[address] for address in values if address in self._guarded})
        locked = bool(sections) and self._read("PASSWORD") != 1
        if locked:
            self._write("PASSWORD", self.map.password.value)
        for address, value in values.items():
            self._exchange(self._framing.write(address, value))
        for section in sections:
            if self.map.registers.by_name[section].address not in values:
                words = map(self.read_register, self._covered[section])
                self._write(section, self.map.sections[section].checksum(words))
        if locked:
            self._write("PASSWORD", 0)

    def _read(self, register: str) -> int:
        return self.read_register(self.map.registers.by_name[register].address)

    def _write(self, register: str, value: int) -> None:
        self._exchange(self._framing.write(self.map.registers.by_name[register].address, value))

    def _exchange(self, mosi: bytes) -> int:
        self.answered, data, is_sound = self._framing.parse_reply(bytes(self._spi.transfer(mosi)))
        if self.answered and not is_sound:
            raise DlpemuError(f"the reply from {self.name} has bad parity")
        return data


@dataclass(frozen=True, kw_only=True)
class Ad3Packets(Decoded):
    def words(self) -> str:
        return self.map.derived(ad3.Link).describe(self.sent, self.received)

    @property
    def kind(self) -> str:
        return "convert" if self.sent else "result"


class Tps9900xParser(Parser):
    def __init__(self, chip_map: ChipMap) -> None:
        super().__init__(chip_map)
        self.framing = chip_map.derived(Framing)

    def parse(self, port: str, sent: bytes, received: bytes) -> Decoded:
        framing = self.framing
        if port == "ad3":
            return Ad3Packets(map=self.map, sent=sent, received=received)
        if len(sent) < framing.size:
            return Malformed(map=self.map, sent=sent, received=received, flaw="short frame")
        address, is_write, data, flaw = framing.parse_request(bytes(sent[: framing.size]))
        reply = framing.parse_reply(bytes(received[: framing.size])) if received else None
        value = data if is_write else None
        if reply and reply.answered and not is_write and framing.holds_data(received):
            value = reply.data
        return RegisterFrame(
            map=self.map,
            sent=sent,
            received=received,
            requests=(Write(address, data),) if is_write and not flaw else (),
            is_whole=len(sent) == framing.size,
            is_write=is_write,
            accesses=(Access(address, value),),
            flaw=flaw,
            is_unanswered=bool(reply and not reply.answered),
        )

    def resting_on(self, address: int) -> list[int]:
        """List the checksum of the register's section, which a host works out from what it reads."""
        section = self.map.derived(guarded).get(address)
        return [self.map.registers.by_name[section].address] if section else []


PARSER = Tps9900xParser
