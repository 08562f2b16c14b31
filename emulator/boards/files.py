"""Finding and reading board files. docs/boards.md describes the format."""

from functools import cache
from pathlib import Path

from dlpemu.common.errors import DlpemuError, unknown
from dlpemu.common.tables import Table

VERSION = 1
DEFAULT_BOARD = "lab"
_KEYS = ("version", "description", "include", "overlay", "chips", "wires", "buses", "set", "nodes")
_HERE = Path(__file__).parent


def built_in_boards() -> list[str]:
    return sorted(path.stem for path in _HERE.glob("*.toml"))


def read_board(board: str | Path, folder: Path = Path(), within: tuple[Path, ...] = ()) -> list[Table]:
    """A board's files: those that it includes, then its own."""
    if isinstance(board, str) and board.isalnum() and (built_in := _built_in(board.lower())):
        return list(built_in)
    path = folder / board
    if not path.exists() and str(board).isalnum():
        raise unknown("board", str(board), built_in_boards())
    if path.resolve() in within:
        raise DlpemuError(f"{path} includes itself")
    table = Table.load(path, "board file", VERSION)
    table.allow(_KEYS)
    tables = []
    with table.at("include"):
        for included in table.texts("include"):
            tables += read_board(included, path.parent, (*within, path.resolve()))
    return [*tables, table]


@cache
def _built_in(name: str) -> tuple[Table, ...]:
    return tuple(read_board(_HERE / f"{name}.toml")) if name in built_in_boards() else ()
