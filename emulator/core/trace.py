"""Trace files: a header, then one JSON event a line. docs/traces.md describes the format."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dlpemu.common.errors import DlpemuError, StateError, reason
from dlpemu.common.values import Report
from dlpemu.emulator.core import snapshot
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.event_json import to_json
from dlpemu.emulator.core.events import Event

FORMAT, VERSION = "dlpemu trace", 1
_encode = json.JSONEncoder(separators=(",", ":")).encode


@contextmanager
def recording(circuit: Circuit, path: Path) -> Iterator[None]:
    """Write each event as it happens, so that memory stays flat and a killed run leaves its trace."""

    def record(event: Event) -> None:
        write(to_json(event))

    def write(line: Report) -> None:
        try:
            file.write(_encode(line) + "\n")
        except OSError as error:
            circuit.taps.remove(record)
            raise StateError(f"cannot write {path}: {reason(error)}") from None

    try:
        file = path.open("w", encoding="utf-8", newline="\n", buffering=1)
    except OSError as error:
        raise DlpemuError(f"cannot write {path}: {reason(error)}") from None
    try:
        circuit.taps.append(record)
        header = {"format": FORMAT, "version": VERSION, "description": circuit.describe()}
        write(header | {"definition": circuit.definition, "snapshot": snapshot.take(circuit)})
        yield
    finally:
        with suppress(ValueError):
            circuit.taps.remove(record)
        with suppress(OSError):  # write() has reported it
            file.close()
