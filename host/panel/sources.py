"""Recording a live board: in this process, or over its link."""

import signal
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from time import monotonic
from typing import Any

from dlpemu.common.errors import DlpemuError
from dlpemu.common.values import Report
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.event_json import from_json
from dlpemu.emulator.core.events import Restore, Slope
from dlpemu.host.client.board import Board, connect
from dlpemu.host.client.local import LocalLink
from dlpemu.host.panel.recording import Recording

_TURN = 0.1  # seconds


@contextmanager
def record_circuit(circuit: Circuit) -> Iterator[Recording]:
    """Record every event of a circuit. Nothing else may be running it as the block begins and ends."""
    with closing(Board(LocalLink(circuit, owns_circuit=False))) as board:
        recording = Recording(board.description)
        recording.begin(*_levels(board))
    circuit.taps.append(recording.add)
    try:
        yield recording
    finally:
        circuit.taps.remove(recording.add)
        with closing(Board(LocalLink(circuit, owns_circuit=False))) as board:
            recording.end(_last_state(board) | {"findings": [each.as_json() for each in circuit.findings.ever()]})


@contextmanager
def record_served(address: str) -> Iterator[Recording]:
    stop = threading.Event()

    def listen() -> None:
        if hasattr(signal, "pthread_sigmask"):  # the main thread passes signals on to the program
            signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals() - {signal.SIGSEGV, signal.SIGBUS})
        state = {}
        try:
            while not stop.is_set():
                take_events(board, recording, _TURN)
            state = _last_state(board)
            take_events(board, recording)
        except DlpemuError as error:
            recording.notes.append(f"The rest is left out: {error}.")
        finally:
            recording.end(state)

    with connect(address) as board:
        recording = watch(board)
        thread = threading.Thread(target=listen, name="dlpemu recorder", daemon=True)
        thread.start()
        try:
            yield recording
        finally:
            stop.set()
            thread.join()


def watch(board: Board, rolling: bool = False) -> Recording:
    """Start a recording for take_events() to add to."""
    recording = Recording(board.description, rolling=rolling)
    recording.begin(*_levels(board))
    board.call("watch")
    return recording


def take_events(board: Board, recording: Recording, wait: float = 0) -> None:
    """Record the events that have come, or as many as one turn has time for."""
    deadline = monotonic() + wait + 5 * _TURN
    while monotonic() < deadline and (told := board.next_event(wait)):
        wait = 0
        if event := from_json(told):
            recording.add(event)
        if isinstance(event, Restore) and not event.snapshot:  # the link leaves a long one out
            with suppress(DlpemuError):
                recording.set_levels(event.time, *_levels(board)[1:])


def state_of(board: Board) -> Report:
    status = board.call("status")
    return {"time": status["time"], "chips": status["chips"], "faults": board.faults(), "findings": board.findings()}


def _last_state(board: Board) -> Report:
    return state_of(board) | {"registers": {chip: board.call("look", chip=chip) for chip in board.description["chips"]}}


def _levels(board: Board) -> tuple[int, dict[str, Any], dict[str, Slope]]:
    """Return the time, each signal's value, and the ramps under way."""
    status, levels = board.call("status"), {}
    ramps: dict[str, Slope] = {}
    for name, chip in status["chips"].items():
        if chip["state"]:
            levels[f"{name}.state"] = chip["state"]
        levels |= {each["name"]: each["value"] for each in chip["signals"]}
        ramps |= {each["name"]: Slope(**each["ramp"]) for each in chip["signals"] if "ramp" in each}
    return status["time"], levels, ramps
