"""A run as a shell would make it: with the terminal's streams and signals, and perhaps the panel."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.host_power import RUNNING
from dlpemu.host.bridges.launch import Host
from dlpemu.host.bridges.processes import SignalRelay, adopt_orphans
from dlpemu.host.runs.runner import Hooks
from dlpemu.host.shell.viewing import RunPanel


class AtTheTerminal(Hooks):
    def __init__(self, panel_port: int | None) -> None:
        self._relay = SignalRelay()
        super().__init__(**self._relay.child_options)
        self._panel_port = panel_port
        self._panel: RunPanel | None = None
        self._board: Circuit | str = ""

    def on_board(self, board: Circuit | str) -> None:
        self._board = board
        if self._panel_port is not None:
            self._panel = RunPanel(board, self._panel_port)

    @contextmanager
    def around_host(self, host: Host, address: str) -> Iterator[Callable[[], None]]:
        with self._relay:
            if self._panel:
                self._panel.open(address)
            adopt_orphans()
            with self._relay.relaying(host.send_signal, partial(self._note, host)) as on_start:
                yield on_start

    def _note(self, host: Host, number: int) -> None:
        if (name := signal.Signals(number).name) in ("SIGHUP", "SIGINT", "SIGQUIT", "SIGTERM"):
            self.cancelled_by = self.cancelled_by or name
            if isinstance(self._board, Circuit) and self._board.host and self._board.host.state.value != RUNNING:
                host.send_signal(number)  # as no process could take Ctrl-C from the terminal
