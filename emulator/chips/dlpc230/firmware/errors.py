"""The commands that read and clear the record of errors (DLPU041G 8.2.110)."""

from dlpemu.emulator.chips.dlpc230.block import Block
from dlpemu.emulator.chips.dlpc230.hardware.diagnostics import Diagnostics
from dlpemu.emulator.chips.dlpc230.hardware.host_port import HostPort
from dlpemu.emulator.chips.dlpc230.hardware.status import Status
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware.marks import handles
from dlpemu.regmaps.commands import Values


class Errors(Block):
    def __init__(self, chip: Chip, status: Status, host_port: HostPort, diagnostics: Diagnostics) -> None:
        super().__init__(chip)
        self.status = status
        self.host_port = host_port
        self.diagnostics = diagnostics

    @handles("read_error_history")
    def on_read_error_history(self, _: Values) -> bytes:
        self.status.unread.on_history_fetched()
        return self.status.read_history()

    @handles("clear_error_history")
    def on_clear_error_history(self, _: Values) -> None:
        self.status.clear_history()

    @handles("clear_short_status")
    def on_clear_short_status(self, _: Values) -> None:
        self.status.unread.on_status_cleared()
        self.host_port.clear_status()

    @handles("read_diagnostic_memory")
    def on_read_diagnostic_memory(self, values: Values) -> bytes:
        return self.diagnostics.read_memory(values)
