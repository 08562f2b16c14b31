"""Lists of commands that TI's flash image would hold, as a board file gives them."""

from collections.abc import Iterable, Mapping

from dlpemu.common.errors import DlpemuError, choose, quote
from dlpemu.common.tables import Table
from dlpemu.common.values import parse_integer
from dlpemu.regmaps.commands import Command, Values, parse_fields

Batch = list[tuple[str, Values]]
_MOST_IN_A_BATCH = 256


def read_batches(
    what: str, commands: Iterable[Command], defaults: Mapping[int, Batch], table: Table
) -> dict[int, Batch]:
    """Read a table of lines by index. `what` is TI's name for one batch."""
    allowed = {command.name: command for command in commands if command.batch}
    batches = dict(defaults)
    for index in table:
        with table.at(index):
            batch = batches[parse_integer(index, f"a {what}'s index", 0, 0xFF)] = []
            if len(lines := table.texts(index)) > _MOST_IN_A_BATCH:
                raise DlpemuError(f"a {what} holds at most {_MOST_IN_A_BATCH} commands, and {quote(index)} has more")
            for line in lines:
                name, *words = line.split() or [""]
                command = allowed[choose("batch command", name, allowed)]
                batch.append((command.name, command.request.decode(command.request.encode(parse_fields(words)))))
    return batches
