"""A DLPC230-Q1 command from the bench, of which the host's program sees only the effect.

The diagnostic port takes no such commands, so it borrows the idle host port. Board time runs on until the
command ends, with no client served meanwhile, and then the port's state is put back.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, cast

from dlpemu.common.errors import BusBusy, DlpemuError, choose
from dlpemu.common.values import MS, SECOND, US
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.clock import Clock
from dlpemu.emulator.core.events import BenchCommand
from dlpemu.emulator.core.i2c import I2cBus
from dlpemu.emulator.core.spi import SpiBus
from dlpemu.protocols.dlpc230 import HEADER, HOST_TAGS, Frame, describe_values
from dlpemu.regmaps.commands import Command

if TYPE_CHECKING:
    from dlpemu.emulator.chips.dlpc230.block import Refused
    from dlpemu.emulator.chips.dlpc230.firmware.thread import Thread
    from dlpemu.emulator.chips.dlpc230.hardware.host_port import HostPort

# Their whole effect is on what the host has yet to read, or on an update that it has under way.
_THE_HOSTS_OWN = (
    *("pre_fetch", "read_activate", "clear_short_status", "clear_error_history", "system_reset"),
    *("flash_data_type", "flash_erase", "flash_write", "read_flash_data", "flash_verify"),
)
# What happens to the board meanwhile is the host's to see, and a command that never ends keeps the port busy.
_NOT_PUT_BACK = ("errors", "known_mode", "fifo", "current", "activity")
_TAG = HOST_TAGS[-1]
_STEP, _POWER_UP, _LONGEST_WAIT, _LONGEST_COMMAND = 100 * US, 60 * MS, 1 * SECOND, 5 * SECOND


def send_command(circuit: Circuit, chip_name: str, name: str, payload: bytes) -> bytes:
    """Returns a read's data. A refusal is raised, and leaves no error in the chip and no finding."""
    chip = circuit.chip(chip_name)
    if chip.type != "dlpc230":
        raise DlpemuError(f"{chip.name} takes no commands; use peek and poke, or xfer")
    command = chip.map.commands[choose("command", name, chip.map.commands)]
    if command.name in _THE_HOSTS_OWN:
        raise DlpemuError(f"{command.name} would disturb the program's reads; `dlpemu cmd` sends it as a host would")
    if not command.request.fits(len(payload)):
        raise DlpemuError(f"{command.name} cannot carry {len(payload)} bytes")
    port = cast("HostPort", circuit.parts[f"{chip.name}.hostport"])
    thread = cast("Thread", circuit.parts[f"{chip.name}.tasks"])
    if command.name == "read_short_status":
        return port.reply(command.opcode, _TAG)[HEADER.size : -1]
    if command.name == "read_error_history":  # not through the firmware, where it would count as read by the host
        return port.status.read_history()
    _wait_until_idle(circuit, port)
    fields = describe_values(command.request.decode(payload))
    circuit.emit(BenchCommand(circuit.clock.now, chip.name, command.name, fields, payload))
    return _borrow(circuit, port, thread, command, payload)


def _wait_until_idle(circuit: Circuit, port: "HostPort") -> None:
    chip, pins = port.chip, port.pins
    bus = circuit.bus(f"{chip.name}.spi")
    if isinstance(bus, SpiBus) and bus.owner:
        raise BusBusy(f"a client holds the chip select of {bus.name}")
    bus = circuit.bus(f"{chip.name}.i2c")
    if isinstance(bus, I2cBus) and bus.owner:
        raise BusBusy(f"a client has a transaction open on {bus.name}")
    if not _run_until(circuit.clock, lambda: bool(pins.resetz.value), _POWER_UP):
        raise DlpemuError(f"{chip.name} is held in reset: see PROJ_ON and the TPS99000's state")
    if pins.processor_hung.value:
        raise DlpemuError(f"the processor of {chip.name} has hung")
    if not _run_until(circuit.clock, lambda: chip.is_ready() and not port.activity, _LONGEST_WAIT):
        raise DlpemuError(f"{chip.name} is busy; try again")


def _borrow(circuit: Circuit, port: "HostPort", thread: "Thread", command: Command, payload: bytes) -> bytes:
    frame = Frame(command.opcode, _TAG, payload)
    if command.reply:
        frame = Frame(port.framing.pre_fetch, _TAG, bytes([command.opcode]) + payload)
    the_hosts = {name: value for name, value in port.save().items() if name not in _NOT_PUT_BACK}
    refusals: list[Refused] = []
    when_refused, thread.when_refused = thread.when_refused, refusals.append
    try:
        with circuit.findings.muting():  # the host did not rely on this command's assumed op-code
            port.take(frame)
            _run_until(circuit.clock, lambda: not port.fifo, _LONGEST_COMMAND)
        ended = _run_until(circuit.clock, lambda: not port.activity, _LONGEST_COMMAND)
    finally:
        thread.when_refused = when_refused
    if not port.ready:
        raise DlpemuError(f"{port.chip.name} was reset before {command.name} had ended")
    data = port.data
    port.load(the_hosts)
    if refusals:
        error = port.chip.map.errors[refusals[0].error]
        raise DlpemuError(f"{command.name} failed: {error.name} ({error.code}): {refusals[0].why or error.text}")
    if not ended or (command.reply and not command.reply.fits(len(data))):
        raise DlpemuError(f"{command.name} did not come to an end")
    return data if command.reply else b""


def _run_until(clock: Clock, done: Callable[[], bool], limit: int) -> bool:
    deadline = clock.now + limit
    while not done() and clock.now < deadline:
        clock.skip(_STEP)
    return done()
