"""The host as a part of the board: whether it has power, and whether it runs.

    state    ends when                                        and is then
    RUNNING  `host.hang` is injected                          HUNG
    HUNG     that is cleared                                  RUNNING
    either   Linux's watchdog expires                         BOOTING
    any      the supply fails, or `host.power_loss` begins    OFF
    OFF      the supply is good again                         BOOTING
    BOOTING  `boot_time` has passed                           RUNNING

This part only keeps the state. Whoever runs the program watches `state`, and stops and starts it to match. The part
belongs to the run, as the program does, so a snapshot does not turn it back.
"""

from dlpemu.emulator.core import host
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.netlist import Netlist
from dlpemu.emulator.core.signals import NUMBER, OUTPUT, Signal
from dlpemu.regmaps.chipmap import ChipMap

RUNNING, HUNG, OFF, BOOTING = STATES = ("RUNNING", "HUNG", "OFF", "BOOTING")
# What a host cannot help while it does not run
_EXCUSED = ("channel-overrun", "ignored-host-irq", "left-running", "short-proj-on", "unread-errors", "watchdog-reset")
_NOBODY_STOPS_IT = "The host has lost power, but dlpemu stops and restarts only a program that it runs itself."


class HostPower(Chip):
    RULES = host.RULES
    options: host.HostOptions

    def __init__(self, circuit: Netlist, options: host.HostOptions, supply: Signal[float] | None) -> None:
        super().__init__(circuit, host.NAME, host.NAME, ChipMap(host.NAME), options)
        del circuit.parts[self.name], circuit.parts[f"{self.name}.registers"]
        self.has_a_program = False
        self.is_frozen = False  # by a scenario, for good
        self.lowest = 0.0  # volts that the supply fell to when it last failed
        self._supply = supply
        self._boot = self.clock.scratch_timer(self._start)

    def build(self) -> None:
        self.state = self.state_signal(STATES)
        self.boots = self.signal("boots", NUMBER, OUTPUT, 1)
        self.state.wakes_pollers = self.boots.wakes_pollers = False
        self._power_loss = self.breakable("power_loss", "the host has no power")
        self._hang = self.breakable("hang", "the host runs no instruction, until its watchdog resets it")
        self.circuit.restore_listeners.append(self.settle)
        if self._supply:
            self._supply.set_levels(self, self.options.reset_below)
            self._supply.watchers.append(self.settle)
        if self._volts < self.options.reset_below:
            self.boots.drive(0)
        self.settle()

    @property
    def is_up(self) -> bool:
        """Whether its program has been started, and has not been lost since."""
        return self.state.value in (RUNNING, HUNG)

    @property
    def _volts(self) -> float:
        if self._power_loss.value:
            return 0.0
        return self._supply.value if self._supply else self.options.reset_below

    def begin_run(self) -> None:
        """Count anew, as a test may run several programs on one board."""
        self.has_a_program = True
        self.is_frozen = False
        self.boots.drive(int(self.is_up))

    def update(self) -> None:
        state, volts = self.state.value, self._volts
        if volts < self.options.reset_below:
            self.lowest = min(self.lowest, volts) if state == OFF else volts
            if state != OFF:
                self._lose_power()
        elif state == OFF:
            self._begin_to_boot()
        elif state != BOOTING:
            self._enter(HUNG if self._hang.value else RUNNING)

    def reset(self) -> None:
        """Reset it from outside, as Linux's watchdog does."""
        with self.changing():
            self._hang.force(None)
            self._begin_to_boot()

    def count_own_reset(self) -> None:
        """Note that a microcontroller has reset itself, which ends a hang and takes no time."""
        self.boots.drive(self.boots.value + 1)
        self._hang.force(None)

    def silence_channels(self) -> None:
        for channel in self.circuit.channels.values():
            channel.silence_host()

    def end_of_program(self) -> None:
        if self.has_a_program and self.state.value == HUNG:
            self.warning("still-hung", "the run ended with the host hung, and no watchdog had reset it", host.SOURCE)
        self.has_a_program = False

    def _lose_power(self) -> None:
        if self.circuit.host_uses and not self.has_a_program:
            self.notice("not-restarted", _NOBODY_STOPS_IT)
        self._boot.cancel()
        self._hang.force(None)
        self._enter(OFF)

    def _begin_to_boot(self) -> None:
        self._boot.start(self.options.boot_time)
        self._enter(BOOTING)

    def _start(self) -> None:
        with self.changing():
            self.boots.drive(self.boots.value + 1)
            self._enter(HUNG if self._hang.value else RUNNING)

    def _enter(self, state: str) -> None:
        self.circuit.findings.excused = () if state == RUNNING else _EXCUSED
        self.state.drive(state)
