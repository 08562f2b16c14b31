"""Warns of errors that the host never read, and of a HOST_IRQ that it ignored (data sheet 7.1).

This is the emulator's own bookkeeping: no host can see it. docs/findings.md says when a host is excused.
"""

from collections.abc import Callable
from typing import Any

from dlpemu.emulator.chips.dlpc230.block import Block
from dlpemu.emulator.chips.dlpc230.hardware.pins import Pins
from dlpemu.emulator.core.bus import Bus
from dlpemu.emulator.core.chip import Chip
from dlpemu.regmaps.dlpc230 import DATA_SHEET
from dlpemu.regmaps.dlpc230.errors import COMMAND, COMMUNICATION

_SOURCE = f"{DATA_SHEET}, 7.1"
_NEVER = -1 << 60
Error = dict[str, Any]


class Unread(Block):
    SAVED = ("errors", "fetched", "read_at", "polled_at", "ready_at", "shut_down_at", "lost_if_restarted")
    host_bus: Callable[[], Bus]

    def __init__(self, chip: Chip, pins: Pins) -> None:
        super().__init__(chip)
        self.pins = pins
        self.forget()

    def forget(self) -> None:
        self.reset()
        self.lost_if_restarted: list[Error] = []  # it outlives a reset

    def reset(self) -> None:
        self.errors: list[Error] = []  # each with its name and time
        self.fetched = 0  # how many of them wait for a Read Activate
        self.read_at = self.polled_at = self.ready_at = self.shut_down_at = _NEVER

    # What the chip does

    def on_logged(self, name: str) -> None:
        self.errors.append({"name": name, "time": self.clock.now})

    def on_initialized(self) -> None:
        self.ready_at = self.clock.now

    def on_shutdown(self) -> None:
        self.shut_down_at = self.clock.now

    # What the host does

    def on_history_fetched(self) -> None:
        self.fetched = len(self.errors)

    def on_history_read(self) -> None:
        del self.errors[: self.fetched]
        self.fetched, self.read_at = 0, self.clock.now

    def on_history_cleared(self) -> None:
        self._warn(self._neglected(self.clock.now, clearing=True), "clear_error_history")
        self.errors = []
        self.fetched = 0

    def on_status_cleared(self) -> None:
        """An error that slipped in just before has now lost its flag, so the host will not learn of it."""
        self.errors = self._neglected(self.clock.now, clearing=True)

    def on_system_reset(self) -> None:
        self._warn(self._neglected(self.clock.now), "system_reset")
        self.errors = []

    def on_switched_off(self, time: int) -> None:
        neglected = self._neglected(time)
        self._warn(neglected, "a reset")
        if not neglected and self._shutdown_is_unread(time) and self._could_read():
            # A host that was switching off anyway may have missed HOST_IRQ. One that starts again was answering it.
            errors = [error for error in self.errors if error["time"] <= time]
            self.lost_if_restarted = [] if self._has_just_read(time) else errors

    def on_restart(self) -> None:
        self._warn(self.lost_if_restarted, "a reset")
        self.lost_if_restarted = []

    def on_end_of_program(self, switched_off_at: int | None) -> None:
        time = self.clock.now if switched_off_at is None else switched_off_at
        self._warn(self._neglected(time), "the end of the program")
        self.errors = []
        if (
            switched_off_at is None
            and self._shutdown_is_unread(time - self.map.time("time_to_notice"))
            and self._could_read()
        ):
            message = "HOST_IRQ rose, and the host neither read the Error History nor took PROJ_ON low"
            self.chip.warning("ignored-host-irq", message, _SOURCE)

    # Whose fault it is

    def _neglected(self, time: int, clearing: bool = False) -> list[Error]:
        """The errors that the host could have read by then."""
        has_read_the_cause = _NEVER < self.shut_down_at <= self.read_at  # which is all that 7.1 asks
        if not self._could_read() or self._has_just_read(time) or (has_read_the_cause and not clearing):
            return []
        neglected = []
        for error in self.errors:
            is_old = time - max(error["time"], self.ready_at) >= self.map.time("time_to_notice")
            is_refusal = self.chip.map.errors[error["name"]].category in (COMMAND, COMMUNICATION)
            is_urgent = clearing or is_refusal or self._shutdown_is_unread(min(time, self.polled_at))
            was_flagged = error["time"] < min(time, self.polled_at)
            if is_old or (is_urgent and was_flagged):
                neglected.append(error)
        return neglected

    def _has_just_read(self, time: int) -> bool:
        return time - self.read_at < self.map.time("time_to_act")

    def _shutdown_is_unread(self, time: int) -> bool:
        return self.read_at < self.shut_down_at <= time

    def _could_read(self) -> bool:
        if self.ready_at == _NEVER or self.pins.processor_hung.value:
            return False
        bus = self.host_bus()
        was_hindered = bool(self.errors) and bus.struck_at > self.errors[0]["time"]
        return not (was_hindered or any(not fault["nth"] for fault in bus.faults.values()))

    def _warn(self, errors: list[Error], loss: str) -> None:
        if names := ", ".join(dict.fromkeys(error["name"] for error in errors)):
            self.chip.warning(
                "unread-errors", f"the Error History was not read before {loss}; it held {names}", _SOURCE
            )
