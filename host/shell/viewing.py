"""The panel for a run that is under way or over: `run --panel` and `trace view`."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext, suppress
from typing import TYPE_CHECKING, Any

import click

from dlpemu.common.errors import DlpemuError
from dlpemu.host.shell import show

if TYPE_CHECKING:
    from dlpemu.emulator.core.circuit import Circuit
    from dlpemu.emulator.core.events import Event


class RunPanel:
    """`run --panel`. It lasts until the command has printed its report, and at a terminal until Ctrl-C."""

    def __init__(self, board: "Circuit | str", port: int) -> None:
        """Records from now on. `board` is a circuit that nothing runs yet, or a served board's address."""
        from dlpemu.host.panel.sources import record_circuit, record_served

        self._port, self._url = port, ""
        self._recorder, self._server = ExitStack(), ExitStack()
        recorder = record_served(board) if isinstance(board, str) else record_circuit(board)
        self._recording = self._recorder.enter_context(recorder)
        click.get_current_context().with_resource(self)

    def open(self, address: str) -> None:
        """`address` is the board's control port."""
        from dlpemu.host.panel.server import serve_panel

        self._url = self._server.enter_context(serve_panel(address, self._port, self._recording))
        show.line(f"dlpemu: the panel is at {self._url}", err=True)

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        with closing(self._recording), self._server:
            self._recorder.close()
            if self._url and not sys.exception() and _somebody_is_there():
                _wait_for_interrupt(f"dlpemu: the run has ended. The panel stays at {self._url} until Ctrl-C.")


def view_events(
    title: str,
    description: Mapping[str, Any],
    events: Iterable["Event"],
    port: int = 0,
    start: tuple[int, Mapping[str, Any], Mapping[str, Any]] = (0, {}, {}),
    reading: Callable[[], AbstractContextManager[object]] = nullcontext,
    notes: Iterable[str] = (),
) -> None:
    """Show trace events in the panel until Ctrl-C. The page opens at once, and fills as they are read.

    `start` is the first time, and the signals' values and ramps then. The events are read inside `reading()`,
    and a DlpemuError from there goes on the page, beside what came before it. So do the `notes`.
    """
    from dlpemu.host.panel.excerpts import chips_in
    from dlpemu.host.panel.recording import Recording
    from dlpemu.host.panel.server import serve_panel

    with closing(Recording(description, title)) as recording:
        recording.begin(*start)
        recording.notes += notes
        chips_in(recording)  # a description that the page could not use fails here, and not there
        with serve_panel(None, port, recording) as url, suppress(KeyboardInterrupt):
            show.line(f"dlpemu: the panel is at {url}", err=True)
            try:
                with reading():
                    for event in events:
                        recording.add(event)
            except DlpemuError as error:
                recording.notes.append(f"The rest is left out: {error}.")
            recording.end()
            for note in recording.notes:
                show.line(f"dlpemu: {note}", err=True)
            _wait_for_interrupt(f"dlpemu: {title} is read. Ctrl-C closes the panel.")


def _somebody_is_there() -> bool:
    """Whether this is the foreground job of a terminal, and not of one that a CI runner has made."""
    if os.environ.get("CI") or not (os.isatty(0) and os.isatty(2)):
        return False
    try:
        return not hasattr(os, "tcgetpgrp") or os.tcgetpgrp(0) == os.getpgrp()
    except OSError:
        return False


def _wait_for_interrupt(message: str) -> None:
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        show.line(message, err=True)
        while True:
            threading.Event().wait(0.5)  # another thread may take the signal, which wakes no longer wait
    signal.signal(signal.SIGTERM, before)
