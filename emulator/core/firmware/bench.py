"""What a command from the bench needs on any controller: a quiet moment, and board time in which to run."""

from collections.abc import Callable

from dlpemu.common.errors import BusBusy, DlpemuError
from dlpemu.common.values import MS, SECOND, US
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.events import BenchCommand
from dlpemu.emulator.core.i2c import I2cBus
from dlpemu.emulator.core.signals import Signal
from dlpemu.emulator.core.spi import SpiBus
from dlpemu.protocols.decoding import describe_values
from dlpemu.regmaps.commands import Command

_STEP, _POWER_UP, _LONGEST_WAIT, _LONGEST_COMMAND = 100 * US, 60 * MS, 1 * SECOND, 5 * SECOND


def wait_until_idle(
    chip: Chip, *, resetz: Signal[int], hung: Signal[int], is_idle: Callable[[], bool], supply: str
) -> None:
    """Let board time pass until the chip can take a command. `supply` names the chip that holds it in reset."""
    bus = chip.circuit.buses.get(f"{chip.name}.spi")
    if isinstance(bus, SpiBus) and bus.owner:
        raise BusBusy(f"a client holds the chip select of {bus.name}")
    bus = chip.circuit.buses.get(f"{chip.name}.i2c")
    if isinstance(bus, I2cBus) and bus.owner:
        raise BusBusy(f"a client has a transaction open on {bus.name}")
    if not run_until(chip, lambda: bool(resetz.value), _POWER_UP):
        raise DlpemuError(f"{chip.name} is held in reset: see PROJ_ON and the {supply}'s state")
    if hung.value:
        raise DlpemuError(f"the processor of {chip.name} has hung")
    if not run_until(chip, is_idle, _LONGEST_WAIT):
        raise DlpemuError(f"{chip.name} is busy; try again")


def announce(chip: Chip, command: Command, payload: bytes) -> None:
    fields = describe_values(command.request.decode(payload))
    chip.circuit.emit(BenchCommand(chip.clock.now, chip.name, command.name, fields, payload))


def run_until(chip: Chip, done: Callable[[], bool], limit: int = _LONGEST_COMMAND) -> bool:
    deadline = chip.clock.now + limit
    while not done() and chip.clock.now < deadline:
        chip.clock.skip(_STEP)
    return done()
