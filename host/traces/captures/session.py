"""A sigrok session (.sr), as PulseView saves it: a zip file of metadata and raw samples."""

import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping

from dlpemu.host.traces.captures.channels import find_roles
from dlpemu.host.traces.captures.reading import Reading
from dlpemu.host.traces.captures.times import sample_period
from dlpemu.host.traces.captures.transactions import Transaction
from dlpemu.host.traces.captures.unread import refuse_archive
from dlpemu.host.traces.captures.wires import Change, Wires

_MOST_METADATA, _WIDEST = 1 << 16, 64  # bytes
_CHUNK = 1 << 18  # samples
# What zipfile raises of a damaged, encrypted or strangely packed file.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    NotImplementedError,
    OSError,
    OverflowError,
    RuntimeError,
    ValueError,
)


def read_session(reading: Reading) -> Iterator[Transaction]:
    reading.form = "a sigrok session"
    try:
        with zipfile.ZipFile(reading.file) as archive:
            yield from _read(reading, archive)
    except _DAMAGE:
        raise reading.error(0, "this zip file is damaged or cut short; save it again") from None


def _read(reading: Reading, archive: zipfile.ZipFile) -> Iterator[Transaction]:
    members = [each.filename for each in archive.infolist() if each.compress_type in (0, zipfile.ZIP_DEFLATED)]
    if "metadata" not in members:
        refuse_archive(reading, members)
        raise reading.error(0, "this zip file is not a sigrok session; export the capture as CSV or VCD")
    with archive.open("metadata") as file:
        pairs = (line.partition("=") for line in file.read(_MOST_METADATA).decode(errors="replace").splitlines())
    metadata = {key.strip(): value.strip() for key, _, value in pairs}
    probes = {int(key[5:]) - 1: name for key, name in metadata.items() if re.fullmatch(r"probe[1-9][0-9]{0,2}", key)}
    size = int(metadata["unitsize"]) if metadata.get("unitsize", "").isdecimal() else 0
    if not (probes and max(probes) < 8 * size <= 8 * _WIDEST):
        raise reading.error(0, "this sigrok session has no logic channels")
    names, numbers = list(probes.values()), list(probes)
    wires = Wires(reading, 0, names, find_roles(reading, 0, names))
    form = re.compile(re.escape(metadata.get("capturefile", "logic-1")) + r"(?:-([0-9]{1,9}))?")
    parts = sorted((int(match[1] or 0), match[0]) for match in map(form.fullmatch, members) if match)
    if [number for number, _ in parts] not in ([0], list(range(1, len(parts) + 1))):
        raise reading.error(0, "a part of this sigrok session's samples is missing")
    chunks = _chunks(archive, [name for _, name in parts], size)
    bits = {numbers[place]: bit for place, bit in wires.bits.items()}
    yield from wires.decode(_changes(chunks, size, bits, sample_period(reading, metadata.get("samplerate", ""))))


def _chunks(archive: zipfile.ZipFile, names: list[str], size: int) -> Iterator[bytes]:
    """Yield the data in chunks of whole samples."""
    rest = b""
    for name in names:
        with archive.open(name) as file:
            while data := file.read(_CHUNK * size):
                data = rest + data
                whole = len(data) - len(data) % size
                rest = data[whole:]
                yield data[:whole]


def _changes(chunks: Iterator[bytes], size: int, bits: Mapping[int, int], period: float) -> Iterator[Change]:
    """Nearly all samples repeat the one before, so they are searched in C: as one byte each, for runs."""
    tables = {
        lane: bytes(sum(bit for n, bit in bits.items() if n // 8 == lane and byte >> n % 8 & 1) for byte in range(256))
        for lane in {number // 8 for number in bits}
    }
    states = {state & sum(bits.values()) for state in range(256)}
    runs = re.compile(b"|".join(b"\\x%02x\\x%02x*" % (state, state) for state in sorted(states)))
    done, last = 0, -1
    for chunk in chunks:
        samples, *others = (chunk[lane::size].translate(table) for lane, table in tables.items())
        for other in others:
            samples = (int.from_bytes(samples) | int.from_bytes(other)).to_bytes(len(other))
        for at in map(re.Match.start, runs.finditer(samples)):
            if samples[at] != last:
                last = samples[at]
                yield 0, round((done + at) * period) if period else None, last
        done += len(samples)
