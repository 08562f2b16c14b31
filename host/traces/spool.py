"""A list in a nameless temporary file, so that a capture or a trace of any length takes the same memory."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from tempfile import TemporaryFile
from typing import Generic, TypeVar

from dlpemu.common.errors import DlpemuError, reason

Item = TypeVar("Item")
_BATCH = 2000


class Spool(Generic[Item]):
    def __init__(self, items: Iterable[Item], is_large: Callable[[Item], bool] | None = None) -> None:
        self._batches = 0
        try:
            self._file = TemporaryFile()  # noqa: SIM115 (close() does)
        except OSError as error:
            raise _no_room(error) from None
        try:
            batch = []
            for item in items:
                batch.append(item)
                if len(batch) == _BATCH or (is_large and is_large(item)):
                    self._keep(batch)
            self._keep(batch)
        except BaseException:
            self.close()
            raise

    def __iter__(self) -> Iterator[Item]:
        place = 0
        for _ in range(self._batches):
            self._file.seek(place)
            batch = pickle.load(self._file)
            place = self._file.tell()
            yield from batch

    def close(self) -> None:
        self._file.close()

    def _keep(self, batch: list[Item]) -> None:
        try:
            pickle.dump(batch, self._file)
            self._file.flush()
        except OSError as error:
            raise _no_room(error) from None
        self._batches += 1
        batch.clear()


def _no_room(error: OSError) -> DlpemuError:
    return DlpemuError(f"cannot write a temporary file: {reason(error)}")
