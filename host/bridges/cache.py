"""Where the built libraries and the stand-ins are kept. $DLPEMU_CACHE names the place."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from dlpemu.common.errors import DlpemuError


def folders() -> Iterator[Path]:
    """Yield the usual folder, then a spare. Asking for a third raises, since neither would do."""
    shared = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    usual = Path(os.path.realpath(os.environ.get("DLPEMU_CACHE") or Path(shared, "dlpemu")))
    if _can_be_listed(usual):
        yield usual
    spare = Path(os.path.realpath(tempfile.gettempdir()), f"dlpemu-{os.getuid()}")
    if _can_be_listed(spare) and _is_private(spare):
        yield spare
    raise DlpemuError(f"cannot keep or load dlpemu's files in {usual} or {spare}; set DLPEMU_CACHE to another folder")


def can_write(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder.is_dir() and os.access(folder, os.W_OK)


def _can_be_listed(folder: Path) -> bool:
    return not set(str(folder)) & set(" :;,$")  # LD_PRELOAD and its like have no way to quote these


def _is_private(folder: Path) -> bool:
    """Tell whether only this user can write to the folder, from which code is loaded."""
    with suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        return status.st_uid == os.getuid() and not status.st_mode & 0o022
    return False
