"""From a command's bytes to the methods that carry it out."""

from collections.abc import Callable, Collection, Sequence

from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.firmware.block import Block, Refused
from dlpemu.emulator.core.firmware.marks import collect
from dlpemu.emulator.core.firmware.settings import Settings
from dlpemu.regmaps.commands import Command, Values
from dlpemu.regmaps.layout import Field
from dlpemu.regmaps.provenance import OVERLAY, Source


def note_guesses(chip: Chip, command: Command) -> None:
    """Tell the host's author if what is relied on here is assumed."""
    if guessed := command.guesses:
        verb = "are" if " and " in guessed else "is"
        chip.notice("commands", f"{command.name} ({command.opcode:02X}h): its {guessed} {verb} assumed.")


def parse(command: Command, payload: bytes, cite: Callable[[Source], str] = str) -> Values:
    """Give a request's fields as the behaviour knows them. Refuse a length or value that the map does not allow."""

    def source(*fields: Field) -> str:
        is_overlaid = fields and all(field.source == OVERLAY for field in fields)
        return str(OVERLAY) if is_overlaid else cite(command.layout_source)

    request = command.request
    if not request.is_whole(payload):
        lengths = request.lengths(payload)
        unit = "byte" if lengths == [1] else "bytes"
        why = f"{command.name} takes {' or '.join(map(str, lengths))} {unit}, not {len(payload)}"
        raise Refused("WRONG_LENGTH", why, source(*request.fields.values()))
    for name, code in request.codes(payload).items():
        if not request.fields[name].allows(code):
            raise Refused("OUT_OF_RANGE", f"{command.name} does not take {name} = {code}", source(request.fields[name]))
    return command.understand(payload)


class Handlers:
    """The blocks' @checks and @handles methods. `known` are the commands that they may name."""

    def __init__(self, blocks: Sequence[Block], known: Collection[str], settings: Settings) -> None:
        self._checks: dict[str, Callable[[Values], None]] = collect("check", blocks, known)
        self._handlers: dict[str, Callable[[Values], Values | bytes | None]] = collect("handler", blocks, known)
        self._settings = settings

    def carry_out(self, command: Command, values: Values) -> bytes | None:
        """Check the command, store it if it is a setting, and handle it. Return a read's data, if it has come."""
        if check := self._checks.get(command.name):
            check(values)
        if command.setting and not command.reply:
            self._settings.write(command, values)
        stored = self._settings.written.get(command.setting, {})
        handler = self._handlers.get(command.name)
        result = handler(values) if handler else stored
        if not command.reply or result is None:
            return None
        if isinstance(result, bytes):
            return result
        # A field that an overlay adds to a reply gives what was written or asked under its name.
        echoed = {key: value for key, value in (stored | values).items() if key in command.extras}
        return command.gives.encode(command.extras | echoed | result)
