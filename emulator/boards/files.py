"""Finding and reading board files. docs/boards.md describes the format."""

import os
from functools import cache
from pathlib import Path

from dlpemu.common.errors import DlpemuError, unknown
from dlpemu.common.files import MIB
from dlpemu.common.tables import Table

VERSION = 1
DEFAULT_BOARD = "lab"
_WORKING_FOLDER = Path()
MAX_FILES = 128
_KEYS: tuple[str, ...] = (
    "version",
    "description",
    "include",
    "overlay",
    "chips",
    "wires",
    "buses",
    "set",
    "nodes",
    "ftdi",
    "mcu",
)
_KEYS += ("serial", "can", "bench", "host")
_HERE = Path(__file__).parent
_BUILT_IN = sorted(path.stem for path in _HERE.glob("*.toml"))


def built_in_boards() -> list[str]:
    return list(_BUILT_IN)


def read_board(board: str | Path) -> list[Table]:
    """A board's files: those that it includes, then its own."""
    tables: list[Table] = []
    for table in _Reader().read(board, _WORKING_FOLDER, within=()):
        # Two files may include the same board, whose chips can be connected only once.
        connects = "buses" in table or "wires" in table
        if not (connects and any(table.data == earlier.data for earlier in tables)):
            tables.append(table)
    return tables


class _Reader:
    """Counts a file each time that it is named, as a few files that include each other twice make millions."""

    def __init__(self) -> None:
        self._files = 0
        self._bytes = 0

    def read(self, board: str | Path, folder: Path, within: tuple[Path, ...]) -> list[Table]:
        if isinstance(board, str) and board.lower() in built_in_boards():
            tables = list(_built_in(board.lower()))
            self._count(len(tables), 0)
            return tables
        path = folder / board
        if not os.path.exists(path) and str(board).isalnum():
            raise unknown("board", str(board), built_in_boards())
        table = Table.load(path, "board file", VERSION)
        if path.resolve() in within:
            raise DlpemuError(f"{path} includes itself")
        self._count(1, _size(path))
        table.allow(_KEYS)
        with table.at("overlay"):
            for name in table.texts("overlay"):
                self._count(1, _size(path.parent / name))
        tables = []
        with table.at("include"):
            for included in table.texts("include"):
                tables += self.read(included, path.parent, (*within, path.resolve()))
        return [*tables, table]

    def _count(self, files: int, size: int) -> None:
        self._files += files
        self._bytes += size
        if self._files > MAX_FILES or self._bytes > 2 * MIB:
            raise DlpemuError(f"a board with its includes and overlays is at most {MAX_FILES} files and 2 MiB")


def _size(path: Path) -> int:
    return os.path.getsize(path) if os.path.isfile(path) else 0


@cache
def _built_in(name: str) -> tuple[Table, ...]:
    return tuple(read_board(_HERE / f"{name}.toml"))
