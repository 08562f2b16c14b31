"""What C firmware needs: the link client, its transports, and a header of the chips' maps."""

from collections.abc import Mapping
from pathlib import Path

from dlpemu.common.errors import DlpemuError, reason
from dlpemu.common.files import write_whole
from dlpemu.host.bridges.c.header import chips_header
from dlpemu.regmaps.chipmap import ChipMap


def export(folder: Path, maps: Mapping[str, ChipMap]) -> list[Path]:
    """Write the headers. Each key of `maps` becomes the prefix of its chip's macros."""
    here = Path(__file__).parent
    files = {
        folder / "dlpemu.h": (here / "dlpemu.h").read_text(encoding="utf-8"),
        folder / "dlpemu_chips.h": chips_header(maps),
        folder / "dlpemu_posix.h": (here / "dlpemu_posix.h").read_text(encoding="utf-8"),
        folder / "dlpemu_winsock.h": (here / "dlpemu_winsock.h").read_text(encoding="utf-8"),
    }
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DlpemuError(f"cannot make the folder {folder}: {reason(error)}") from None
    for path, text in files.items():
        write_whole(path, text)
    return list(files)
