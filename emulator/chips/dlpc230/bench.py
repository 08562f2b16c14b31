"""A DLPC230-Q1 command from the bench, of which the host's program sees only the effect.

The diagnostic port takes no such commands, so it borrows the idle host port. Board time runs on until the
command ends, with no client served meanwhile, and then the port's state is put back.
"""

from dlpemu.common.errors import DlpemuError
from dlpemu.emulator.chips.dlpc230.hardware.host_port import HostPort
from dlpemu.emulator.core.firmware.bench import announce, run_until, wait_until_idle
from dlpemu.emulator.core.firmware.block import Refused
from dlpemu.emulator.core.firmware.thread import Thread
from dlpemu.protocols.dlpc230 import HEADER, HOST_TAGS, Frame
from dlpemu.regmaps.commands import Command

# What happens to the board meanwhile is the host's to see, and a command that never ends keeps the port busy.
_NOT_PUT_BACK = ("errors", "known_mode", "fifo", "current", "activity")
_TAG = HOST_TAGS[-1]


def send(port: HostPort, thread: Thread, command: Command, payload: bytes) -> bytes:
    if command.name == "read_short_status":
        return port.reply(command.opcode, _TAG)[HEADER.size : -1]
    if command.name == "read_error_history":  # not through the firmware, where it would count as read by the host
        return port.status.read_history()
    wait_until_idle(
        port.chip,
        resetz=port.pins.resetz,
        hung=port.pins.processor_hung,
        is_idle=lambda: port.chip.is_ready() and not port.activity,
        supply="TPS99000",
    )
    announce(port.chip, command, payload)
    return _borrow(port, thread, command, payload)


def _borrow(port: HostPort, thread: Thread, command: Command, payload: bytes) -> bytes:
    frame = Frame(command.opcode, _TAG, payload)
    if command.reply:
        frame = Frame(port.framing.pre_fetch, _TAG, bytes([command.opcode]) + payload)
    the_hosts = {name: value for name, value in port.save().items() if name not in _NOT_PUT_BACK}
    refusals: list[Refused] = []
    when_refused = thread.when_refused
    thread.when_refused = refusals.append
    try:
        with port.chip.circuit.findings.muting():  # the host did not rely on this command's assumed op-code
            port.take(frame)
            run_until(port.chip, lambda: not port.fifo)
        ended = run_until(port.chip, lambda: not port.activity)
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
