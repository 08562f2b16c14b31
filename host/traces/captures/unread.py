"""Forms that are known and not read, each with what to export instead."""

import re
from collections.abc import Iterable

from dlpemu.host.traces.captures.reading import Reading

_LOGIC = "in Logic, export the raw data as CSV"
_BY_HAND = "rewrite it as a CSV file with the columns MOSI and MISO, a frame a row"
# By a member of a zip file.
_ARCHIVES = {
    r"meta\.json|digital-\d+\.bin": ("Saleae's own .sal file", _LOGIC),
    r"header|L-\d+/\d+": ("DSView's own .dsl file", "in DSView, export it as VCD"),
    r"xl/workbook\.xml|content\.xml": ("a spreadsheet", "save it as CSV"),
    r".*\.(csv|txt|vcd|sr)": ("a zip file with a capture in it", "unpack it"),
}
# By the file's first bytes.
_BINARIES = {
    rb"<SALEAE>": ("Saleae's binary export", _LOGIC),
    rb"\x1f\x8b": ("a gzip file", "unpack it"),
    rb"\x17\x08\x44tracing": ("trace-cmd's own .dat file", "save what `trace-cmd report` prints"),
    rb"\xd0\xcf\x11\xe0": ("a spreadsheet", "save it as CSV"),
}
# By a line of text.
_TEXTS = {
    r"\s*<(aardvark|adapter)>": (
        "a Total Phase adapter's batch script",
        "it has no answers, so run it and capture the bus with an analyser",
    ),
    r"\[(0x\w\w\(0x\w\w\))+\]": ("a Bus Pirate's SPI sniffer log", _BY_HAND),
    r"\[(0x\w\w[-+]\[?)+\]": (
        "a Bus Pirate's I2C sniffer log",
        "rewrite it as a CSV file with the columns Address, R/W and Data, a message a row",
    ),
}
# By its name, if it is not text.
_ENDINGS = {
    ".logicdata": ("Saleae's own .logicdata file", _LOGIC),
    ".tdc": ("Total Phase's own .tdc file", "in Data Center, export it as CSV"),
    ".kvdat": ("Kingst's own .kvdat file", "in KingstVIS, export it as CSV"),
    ".psdata": ("PicoScope's own .psdata file", "export its table of decoded packets as CSV"),
}


def refuse_binary(reading: Reading, start: bytes) -> None:
    _refuse(reading, (form for mark, form in _BINARIES.items() if re.match(mark, start)))
    if b"\0" in start:
        _refuse(reading, (form for ending, form in _ENDINGS.items() if reading.name.lower().endswith(ending)))


def refuse_archive(reading: Reading, members: list[str]) -> None:
    _refuse(reading, (form for mark, form in _ARCHIVES.items() for name in members if re.fullmatch(mark, name)))


def refuse_text(reading: Reading, head: list[str]) -> None:
    _refuse(reading, (form for mark, form in _TEXTS.items() for line in head if re.match(mark, line)))


def _refuse(reading: Reading, forms: Iterable[tuple[str, str]]) -> None:
    for name, remedy in forms:
        raise reading.error(0, f"this is {name}, a form that is not read; {remedy}")
