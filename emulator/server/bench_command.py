"""A controller's command from the bench, of which the host's program sees only the effect."""

from dlpemu.common.errors import BusBusy, DlpemuError, choose
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.events import BenchRefusal


def send_command(circuit: Circuit, chip_name: str, name: str, payload: bytes) -> bytes:
    """Return a read's data. A refusal is raised, and leaves no error in the chip and no finding."""
    chip = circuit.chip(chip_name)
    if not chip.map.controller:
        raise DlpemuError(f"{chip.name} takes no commands; use peek and poke, or xfer")
    command = chip.map.commands[choose("command", name, chip.map.commands)]
    if command.name in chip.map.controller.hosts_own:
        raise DlpemuError(f"{command.name} would disturb the program's reads; `dlpemu cmd` sends it as a host would")
    if not command.request.fits(len(payload)):
        raise DlpemuError(f"{command.name} cannot carry {len(payload)} bytes")
    try:
        return chip.bench_command(command, payload)
    except BusBusy:
        raise  # it will be tried again
    except DlpemuError as error:
        circuit.emit(BenchRefusal(circuit.clock.now, chip.name, command.name, str(error)))
        raise
