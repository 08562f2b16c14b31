"""What every controller's driver offers, and how the shell, scenarios and the panel reach it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

from dlpemu.common.errors import DlpemuError, choose
from dlpemu.host.client.board import Board
from dlpemu.host.drivers.transport import Guesses
from dlpemu.regmaps import catalog
from dlpemu.regmaps.chipmap import ChipMap
from dlpemu.regmaps.commands import Command, Values, find_command, parse_fields
from dlpemu.regmaps.describe import describe_reply


class CommandError(DlpemuError):
    """The controller refused a command. `errors` is what it reports, decoded."""

    def __init__(self, message: str, errors: list[Values]) -> None:
        super().__init__(message)
        self.errors = errors


class Controller(ABC):
    def __init__(self, transport: object, chip_map: ChipMap, timeout: float) -> None:
        self.map = chip_map
        self.timeout = timeout
        self._guesses = Guesses(transport, chip_map.part)

    def _warn_of_guess(self, command: Command) -> None:
        if command.guesses:
            self._guesses.warn(f"{command.name} ({command.opcode:02X}h)", command.guesses)

    @classmethod
    @abstractmethod
    def on_board(cls, board: Board, chip: str) -> Self:
        """Make a driver for an emulated chip, or say why it cannot answer."""

    @abstractmethod
    def write(self, command: str, /, **fields: Any) -> None: ...

    @abstractmethod
    def read(self, command: str, /, **fields: Any) -> Values: ...

    @abstractmethod
    def errors(self) -> list[Values]:
        """Read the errors that the chip holds. Each has at least its `name`, `text` and `source`."""

    @abstractmethod
    def clear_errors(self) -> None: ...

    @abstractmethod
    def program_flash(self, image: bytes, progress: Callable[[int], None] = lambda count: None) -> None: ...


def driver_for(board: Board, chip: str = "") -> Controller:
    """Make the driver for this chip, or for the board's first controller."""
    chips = board.description["chips"]
    drivers = {name: catalog.provided(each["type"], "host.drivers", "DRIVER") for name, each in chips.items()}
    name = choose("chip", chip, chips) if chip else next(filter(drivers.get, drivers), "")
    if not name:
        raise DlpemuError("this board has no controller")
    kind: type[Controller] | None = drivers[name]
    if kind is None:
        raise DlpemuError(f"{name} takes no commands; use peek and poke, or xfer")
    return kind.on_board(board, name)


def parse_words(commands: Mapping[str, Command], name: str, words: Sequence[str]) -> tuple[Command, Values]:
    """Parse a command as it is typed. With no fields, a setting's name reads it."""
    command = find_command(commands, name, read=not words, or_other=True)
    unnamed_value = bool(words) and "=" not in words[0]
    empty_write = not words and not command.reply
    if command.request.size and (unnamed_value or empty_write):
        raise DlpemuError(f"{command.name} needs FIELD=VALUE for {', '.join(command.request.fields)}")
    fields = command.implied | parse_fields(words)
    command.request.encode(fields)
    return command, fields


def send_words(board: Board, chip: str, name: str, words: Sequence[str]) -> Values:
    driver = driver_for(board, chip)
    command, fields = parse_words(driver.map.commands, name, words)
    if command.reply:
        return describe_reply(command, driver.read(command.name, **fields))
    driver.write(command.name, **fields)
    return describe_reply(command, {})
