"""Trace files: a header, then one JSON event a line. docs/traces.md describes the format."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dlpemu.common.errors import DlpemuError, StateError, reason
from dlpemu.emulator.core import snapshot
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.hub import Event

FORMAT, VERSION = "dlpemu trace", 1


@contextmanager
def recording(circuit: Circuit, path: Path) -> Iterator[None]:
    """Each event is written as it happens, so memory stays flat and a killed run leaves its trace."""

    def write(event: Event) -> None:
        try:
            file.write(json.dumps(event, separators=(",", ":")) + "\n")
        except OSError as error:
            circuit.taps.remove(write)
            raise StateError(f"cannot write {path}: {reason(error)}") from None

    try:
        file = path.open("w", encoding="utf-8", buffering=1)
    except OSError as error:
        raise DlpemuError(f"cannot write {path}: {reason(error)}") from None
    try:
        circuit.taps.append(write)
        header = {"format": FORMAT, "version": VERSION, "description": circuit.describe()}
        write(header | {"definition": circuit.definition, "snapshot": snapshot.take(circuit)})
        yield
    finally:
        with suppress(ValueError):
            circuit.taps.remove(write)
        with suppress(OSError):  # write() has reported it
            file.close()
