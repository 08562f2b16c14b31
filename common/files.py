"""Text files as people save them, and files that must be written whole or not at all."""

import codecs
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from dlpemu.common.errors import DlpemuError, quote, reason

MIB = 1 << 20
MAX_JSON_VALUES = 1_000_000
PathName = str | os.PathLike[str]
Overlays = PathName | Iterable[PathName] | None  # one file, several, or none

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise DlpemuError(f"cannot read {path}: {reason(error)}") from None
    except ValueError:  # a NUL in the name
        raise DlpemuError(f"{quote(path)} cannot be a file's name") from None
    if len(data) > limit:
        raise DlpemuError(f"{path} is larger than the limit of {limit // MIB} MiB")
    return data


def read_text(path: Path, limit: int = MIB) -> str:
    return decode_text(read_bytes(path, limit), str(path))


def read_json(path: Path, limit: int, what: str) -> dict[str, Any]:
    data = read_bytes(path, limit)
    try:
        found = parse_json(decode_text(data, str(path)))
    except (DlpemuError, ValueError):
        found = None
    if not isinstance(found, dict) or not found:
        raise DlpemuError(f"{path} is not a dlpemu {what}, or it is damaged")
    return found


def parse_json(text: str) -> Any:
    """Raises ValueError. Values are counted first, as two bytes of text can become a hundred in memory."""
    if sum(text.count(mark) for mark in ",[{") > MAX_JSON_VALUES:
        raise ValueError("too many values")
    try:
        return json.loads(text)
    except RecursionError:
        raise ValueError("nested too deeply") from None


def decode_text(data: bytes, origin: str) -> str:
    """UTF-8, UTF-16, UTF-32 or Windows-1252 with any line ending, as plain lines."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:  # UTF-16 with no mark: our formats open in ASCII
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = _decode(data, encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise DlpemuError(f"{origin}:{line}: this is not {encoding.upper()} text; save it as UTF-8") from None
    text = text.replace("\ufeff", "").replace("\xa0", " ").removesuffix("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8" or data.startswith(codecs.BOM_UTF8) or b"\0" in data:  # marked, or not text at all
            raise
        return data.decode("cp1252")  # what Windows editors call ANSI


def write_whole(path: Path, content: str | bytes) -> None:
    """Replace a file in one step, so that no reader sees half of it and a failure loses nothing."""
    data = content.encode() if isinstance(content, str) else content
    scratch = path.parent / f".{path.name}.{os.getpid()}.tmp"
    try:
        if path.is_symlink() or (path.exists() and not path.is_file()):  # /dev/stdout, a pipe
            path.write_bytes(data)
            return
        try:
            scratch.write_bytes(data)
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise DlpemuError(f"cannot write {path}: {reason(error)}") from None


def remove_stale(path: Path) -> None:
    """Remove an earlier result, or empty it if its folder is closed to us or it is behind a link."""
    if not path.is_file() or path.parent in (Path("/dev"), Path("/dev/fd")):  # the latter stand for our own streams
        return
    with suppress(OSError):
        if not path.is_symlink():
            path.unlink()
            return
    with suppress(OSError):
        os.truncate(path, 0)


def check_version(version: object, supported: int, what: str) -> None:
    if type(version) is not int or version < 1:
        raise DlpemuError(f"the {what} version must be a whole number from 1")
    if version > supported:
        raise DlpemuError(f"this is {what} version {version}, and this dlpemu reads up to {supported}")
