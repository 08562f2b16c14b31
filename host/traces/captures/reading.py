"""One file as it is being read: what the user said of it, its lines, and the account of how it was understood."""

import codecs
import io
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import BinaryIO

from dlpemu.common.errors import DlpemuError, quote
from dlpemu.common.files import MIB
from dlpemu.host.traces.captures.dialects.base import Dialect

LONGEST_LINE = 64 * MIB  # sigrok prints the read of a whole flash on one
_MOST_NAMED = 12
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("dlpemu.windows-1252", _as_windows_1252)


@dataclass(frozen=True)
class Settings:
    """The options that settle what a file leaves open. Each is empty, 0 or None unless it was given."""

    channels: Mapping[str, str] = field(default_factory=dict)  # names, by role
    analyser: str = ""
    mode: int | None = None
    sample_rate: float = 0
    time_unit: str = ""
    pause: int = 0
    frame_length: int = 0
    radix: str = ""
    address_bits: int = 0
    # These follow from the board and the port.
    port: str = ""
    bus: str = ""
    addresses: frozenset[int] = frozenset()
    dialect: Dialect | None = None  # of the chip on an SPI port


class Reading:
    def __init__(self, file: BinaryIO, name: str, settings: Settings) -> None:
        self.file, self.name, self.settings = file, name, settings
        self.form = self.framing = ""  # in words
        self.doubt = ""  # why the framing is too uncertain to blame a chip for a difference
        self.inferred, self.inferred_from = "", 0  # what is our guess and not the file's, and from which transaction
        self.columns: dict[str, str] = {}  # the names of the channels or columns that are read, by role
        self.spare: list[str] = []  # the names of the others
        self.has_dates = self.pause_is_inferred = False
        self.notes: list[str] = []
        self.counts: Counter[str] = Counter()  # of what was passed over or cut
        self._analysers: dict[str, bool] = {}  # those that decode a bus, and whether each is the one that is read

    def error(self, line: int, cause: str) -> DlpemuError:
        return DlpemuError(f"{self.name}:{line}: {cause}" if line else f"{self.name}: {cause}")

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def infer(self, why: str, number: int = 1) -> None:
        """Record that the transactions from this one on rest on a guess."""
        if not self.inferred:
            self.inferred, self.inferred_from = why, number

    def lines(self) -> Iterator[tuple[int, str]]:
        """Yield the lines that are not blank, numbered and stripped. Each call starts from the top, on its own."""
        decoder = io.IncrementalNewlineDecoder(self._decoder(), translate=True)
        place = number = size = 0
        unfinished: list[str] = []
        while True:
            self.file.seek(place)
            data = self.file.read(1 << 16)
            place += len(data)
            text = decoder.decode(data, final=not data).replace("\ufeff", "").replace("\x1a", "").replace("\xa0", " ")
            if "\0" in text:
                raise self.error(0, "this is not text, nor a sigrok session; export the capture as CSV or VCD")
            *whole, rest = (text if data else text + "\n").split("\n")
            if whole:
                whole[0], unfinished, size = "".join([*unfinished, whole[0]]), [], 0
            for line in whole:
                number += 1
                if line and not line.isspace():
                    yield number, line.strip(" ")  # a tab may stand for an empty cell
            unfinished.append(rest)
            size += len(rest)
            if size > LONGEST_LINE:
                raise self.error(number + 1, f"a line is at most {LONGEST_LINE // MIB} MiB")
            if not data:
                return

    def _decoder(self) -> codecs.IncrementalDecoder:
        self.file.seek(0)
        head = self.file.read(4)
        encoding = next((name for mark, name in _MARKS.items() if head.startswith(mark)), "")
        if not encoding and b"\0" in head[:2]:  # UTF-16 with no mark: every form opens in ASCII
            encoding = "utf-16-be" if head[0] == 0 else "utf-16-le"
        return codecs.getincrementaldecoder(encoding or "utf-8")("replace" if encoding else "dlpemu.windows-1252")

    def takes(self, analyser: str) -> bool:
        """Tell whether to read the rows of an analyser that decodes a bus. Call check_analysers() after the last."""
        taken = self._analysers.get(analyser)
        if taken is None:
            wanted = self.settings.analyser
            taken = analyser.lower() == wanted.strip().lower() if wanted else not self._analysers
            if taken or len(self._analysers) <= _MOST_NAMED:
                self._analysers[analyser] = taken
        return taken

    def check_analysers(self) -> None:
        wanted, names = self.settings.analyser, listed(list(self._analysers))
        if wanted and self._analysers and not any(self._analysers.values()):
            raise self.error(0, f"no analyser is named {quote(wanted)}; --analyser takes one of {names}")
        if not wanted and len(self._analysers) > 1:
            raise self.error(0, f"there are several analysers, {names}; pick one with --analyser NAME")


def listed(names: list[str]) -> str:
    return ", ".join(quote(name, 40) for name in names[:_MOST_NAMED]) + (", ..." if names[_MOST_NAMED:] else "")
