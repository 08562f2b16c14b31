"""A run as a shell would make it: with the terminal's streams and signals, and perhaps the panel."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from dlpemu.emulator.core.circuit import Circuit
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

    def on_board(self, board: Circuit | str) -> None:
        if self._panel_port is not None:
            self._panel = RunPanel(board, self._panel_port)

    @contextmanager
    def around_host(self, host: Host, address: str) -> Iterator[Callable[[], None]]:
        with self._relay:
            if self._panel:
                self._panel.open(address)
            adopt_orphans()
            with self._relay.relaying(host.send_signal, self._note) as on_start:
                yield on_start

    def _note(self, number: int) -> None:
        if (name := signal.Signals(number).name) in ("SIGHUP", "SIGINT", "SIGQUIT", "SIGTERM"):
            self.cancelled_by = self.cancelled_by or name
