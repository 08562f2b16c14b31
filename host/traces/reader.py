"""Reading a trace file, one event at a time."""

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import msgspec

from dlpemu.common.errors import DlpemuError, reason
from dlpemu.common.files import MIB, check_version, parse_json
from dlpemu.emulator.core.event_json import from_json
from dlpemu.emulator.core.events import Event, Slope
from dlpemu.emulator.core.ramps import Ramp
from dlpemu.emulator.core.signals import FAULT
from dlpemu.emulator.core.trace import FORMAT, VERSION

_LONGEST_LINE, _SHORT_LINE = 64 * MIB, 400


def is_trace(path: Path) -> bool:
    try:
        if path.is_fifo():
            raise DlpemuError(f"{path} is a pipe, and is read more than once; save it to a file first")
        with path.open("rb") as file:
            return FORMAT.encode() in file.read(64)
    except OSError as error:
        raise DlpemuError(f"cannot read {path}: {reason(error)}") from None


def levels_in(snapshot: Mapping[str, Any]) -> dict[str, Any]:
    courses = _courses(snapshot).items()
    return {name: Ramp(**each).value_at(snapshot["time"]) if isinstance(each, dict) else each for name, each in courses}


def ramps_in(snapshot: Mapping[str, Any]) -> dict[str, Slope]:
    """Return the ramps under way, as a signal's event gives them."""
    courses = _courses(snapshot).items()
    return {name: Slope(each["end"], each["end_time"]) for name, each in courses if isinstance(each, dict)}


def _courses(snapshot: Mapping[str, Any]) -> dict[str, Any]:
    return {name: driven if forced is None else forced for name, (driven, forced) in snapshot["signals"].items()}


def _parse(line: bytes) -> Any:
    """Parse a line. Most are too short to need parse_json's care for memory."""
    if len(line) < _SHORT_LINE:
        try:
            return msgspec.json.decode(line)
        except (msgspec.DecodeError, RecursionError):
            pass  # the standard library takes more: NaN, and a byte order mark
    return parse_json(line.decode("utf-8-sig"))


class Trace:
    def __init__(self, path: Path) -> None:
        if not is_trace(path):
            raise DlpemuError(f"{path} is not a dlpemu trace; `dlpemu serve --trace FILE` writes one")
        self.path, self.line = path, 1
        header = next(self._objects(), {})
        check_version(header.get("version"), VERSION, "trace")
        if not all(isinstance(header.get(key), dict) for key in ("description", "definition", "snapshot")):
            raise self.damaged()
        self.description, self.definition = header["description"], header["definition"]
        self.snapshot = header["snapshot"]

    def __iter__(self) -> Iterator[Event]:
        objects = self._objects()
        next(objects)
        for found in objects:
            try:
                event = from_json(found)
            except ValueError:
                raise self.damaged() from None
            if event:
                yield event

    def last_event(self) -> Event | None:
        """Read the last line alone, where a run leaves its verdict. Damage is left for the reading of the whole."""
        with self.path.open("rb") as file:
            file.seek(max(0, file.seek(0, 2) - MIB))
            line = file.read().rstrip().rpartition(b"\n")[2]
        with suppress(ValueError):
            return from_json(_parse(line))
        return None

    def levels(self) -> dict[str, Any]:
        """Return each signal's value as the trace begins."""
        from dlpemu.emulator.boards.loader import rebuild_board

        levels = levels_in(self.snapshot)
        # A snapshot also holds the switches behind faults, which no event follows. Only the board tells them apart.
        with suppress(DlpemuError), closing(rebuild_board(self.definition)) as circuit:
            switches = {signal.name for signal in circuit.signals.values() if signal.role == FAULT}
            return {name: value for name, value in levels.items() if name not in switches}
        return levels

    @contextmanager
    def blaming(self) -> Iterator[Self]:
        """Report an error in the block against the current line, which may be well formed and yet nonsense."""
        try:
            yield self
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
            raise self.damaged() from None

    def damaged(self) -> DlpemuError:
        return DlpemuError(f"{self.path}:{self.line}: this line of the trace is damaged")

    def _objects(self) -> Iterator[dict[str, Any]]:
        with self.path.open("rb") as file:
            for self.line, text in enumerate(iter(lambda: file.readline(_LONGEST_LINE), b""), 1):
                if not text.strip():
                    continue
                try:
                    found = _parse(text)
                except ValueError:
                    if not text.endswith(b"\n") and len(text) < _LONGEST_LINE:
                        return  # the run was killed in mid-line
                    raise self.damaged() from None
                if not isinstance(found, dict):
                    raise self.damaged()
                yield found
