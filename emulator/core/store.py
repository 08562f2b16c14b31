"""The state folder: what flash and EEPROM hold, kept across runs.

It is one SQLite file. A write is committed before the chip reports it finished, so killing the
process at any moment loses nothing that a host was told is stored.
"""

import os
import sqlite3
import zlib
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from dlpemu.common.errors import StateError, reason

VERSION = 1
_APPLICATION_ID = int.from_bytes(b"DLPE")
_SCHEMA = f"""
    PRAGMA application_id = {_APPLICATION_ID};
    PRAGMA user_version = {VERSION};
    CREATE TABLE memories (name TEXT PRIMARY KEY);
    CREATE TABLE blocks (memory TEXT, number INTEGER, data BLOB, crc INTEGER, PRIMARY KEY (memory, number));
"""


class Store:
    def __init__(self, folder: Path) -> None:
        self._path = folder / "state.sqlite"
        with self._reporting("open"):
            folder.mkdir(parents=True, exist_ok=True)
            if not self._path.exists():
                self._create()
            self._db = sqlite3.connect(self._path, timeout=0, check_same_thread=False)
            try:
                self._lock_and_check()
            except BaseException:
                self._db.close()
                raise

    def load(self, memory: str) -> dict[int, bytes] | None:
        """Return a memory's blocks, or None if this folder has not met it."""
        with self._reporting("read"):
            if not self._db.execute("SELECT 1 FROM memories WHERE name = ?", (memory,)).fetchone():
                return None
            rows = self._db.execute("SELECT number, data, crc FROM blocks WHERE memory = ?", (memory,)).fetchall()
        if any(not isinstance(data, bytes) or zlib.crc32(data) != crc for _, data, crc in rows):
            raise self._damaged(f"a block of {memory} fails its CRC")
        return {number: data for number, data, _ in rows}

    def commit(self, memory: str, changes: Mapping[int, bytes | None]) -> None:
        """Store all of the blocks, or none. A block of None is erased."""
        with self._reporting("write"), self._db as db:
            db.execute("INSERT OR IGNORE INTO memories VALUES (?)", (memory,))
            for number, data in changes.items():
                if data is None:
                    db.execute("DELETE FROM blocks WHERE memory = ? AND number = ?", (memory, number))
                else:
                    db.execute("REPLACE INTO blocks VALUES (?, ?, ?, ?)", (memory, number, data, zlib.crc32(data)))

    def close(self) -> None:
        self._db.close()

    def _create(self) -> None:
        # Made aside and linked into place: the real name is never half made, nor made twice.
        scratch = self._path.with_name(f".state.{os.getpid()}.tmp")
        scratch.unlink(missing_ok=True)
        try:
            with closing(sqlite3.connect(scratch)) as db:
                db.executescript(_SCHEMA)
            with suppress(OSError):
                os.link(scratch, self._path)
            if not self._path.exists():  # a file system without links
                scratch.rename(self._path)
        finally:
            scratch.unlink(missing_ok=True)

    def _lock_and_check(self) -> None:
        def pragma(text: str) -> object:
            return self._db.execute(f"PRAGMA {text}").fetchone()[0]

        pragma("locking_mode = EXCLUSIVE")
        if pragma("application_id") != _APPLICATION_ID:
            raise self._damaged("it is not a dlpemu state file")
        if (version := pragma("user_version")) != VERSION:
            raise StateError(f"{self._path} is state version {version}, and this dlpemu reads up to {VERSION}")
        if pragma("quick_check(1)") != "ok":
            raise self._damaged("its structure is broken")
        pragma("journal_mode = WAL")
        self._db.executescript("PRAGMA synchronous = NORMAL; BEGIN EXCLUSIVE; COMMIT;")

    def _damaged(self, why: str) -> StateError:
        return StateError(f"{self._path} is damaged ({why}); it was left as it is, so move it away to start afresh")

    @contextmanager
    def _reporting(self, verb: str) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            if "locked" in str(error):
                raise StateError(f"{self._path.parent} is in use by another dlpemu") from None
            raise StateError(f"cannot {verb} {self._path}: {error}") from None
        except sqlite3.DatabaseError as error:
            raise self._damaged(str(error)) from None
        except OSError as error:
            raise StateError(f"cannot {verb} {self._path}: {reason(error)}") from None
