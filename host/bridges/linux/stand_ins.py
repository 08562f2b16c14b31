"""A real folder with an empty file for each of a board's paths.

A call that only looks, such as stat, access or opendir, is sent to a path's stand-in, so neither front end has to
imitate it.
"""

import hashlib
import json
import os
import re
import shutil
import socket
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from dlpemu.common.errors import DlpemuError, quote, reason
from dlpemu.host.bridges import cache

_PATH = re.compile(r"/proc/(cpuinfo|device-tree)|/(dev|sys|proc/device-tree)(/[\w+@:-][\w.,+@:-]*)+", re.ASCII)


class Nodes(NamedTuple):
    """What a front end needs to know."""

    host: str  # in numbers
    port: int
    stand_ins: str
    claims: tuple[str, ...]  # at and under these paths, the machine's own files are hidden
    has_can: bool = False  # else CAN sockets are the machine's own
    stdio: str = ""  # the path of the tty that is the program's standard input and output, if any

    def as_variable(self) -> str:
        return ";".join((self.host, str(self.port), self.stand_ins, *self.claims))


def numeric_address(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    with socket.create_connection((host.strip("[]") or "127.0.0.1", int(port))) as probe:
        return probe.getpeername()[0], int(port)


def prepare(address: str, tree: Mapping[str, Any], hidden: Iterable[str]) -> Nodes:
    """Make the stand-ins for `tree`, which is the answer to the `nodes` call.

    `hidden` are further paths that must not reach real hardware.
    """
    for path in (*tree["claims"], *tree["files"], *tree["links"]):
        if not _PATH.fullmatch(path):
            raise DlpemuError(f"the server offers a node at {quote(path)}, which is no place for one")
    claims = sorted({_first_missing(path) for path in (*tree["claims"], *hidden)})
    name = "paths-" + hashlib.sha256(json.dumps(tree, sort_keys=True).encode()).hexdigest()[:16]
    folder = next(each / name for each in cache.folders() if _is_whole(each / name, tree) or cache.can_write(each))
    if not _is_whole(folder, tree):
        _make(folder, tree)
    channels = {"has_can": tree.get("has_can", False), "stdio": tree.get("stdio", "")}
    return Nodes(*numeric_address(address), str(folder), tuple(claims), **channels)


def _first_missing(path: str) -> str:
    """Find the top of a path that this machine lacks: a node in a missing folder brings the folder with it."""
    missing = [folder for folder in PurePosixPath(path).parents[:-2] if not os.path.isdir(folder)]
    return str(missing[-1]) if missing else path


def _is_whole(folder: Path, tree: Mapping[str, Any]) -> bool:
    return folder.is_dir() and all(os.path.lexists(f"{folder}{path}") for path in (*tree["files"], *tree["links"]))


def _make(folder: Path, tree: Mapping[str, Any]) -> None:
    """Make the folder aside and rename it into place, for other runs may be doing the same."""
    try:
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            made = Path(scratch, "made")
            made.mkdir()
            for name in (*tree["files"], *tree["links"]):
                Path(f"{made}{name}").parent.mkdir(parents=True, exist_ok=True)
            for name in tree["files"]:
                Path(f"{made}{name}").touch()
                Path(f"{made}{name}").chmod(0o666)
            for name, target in tree["links"].items():
                Path(f"{made}{name}").symlink_to(target)
            if folder.exists() and not _is_whole(folder, tree):
                shutil.rmtree(folder, ignore_errors=True)
            made.rename(folder)
    except OSError as error:
        if not _is_whole(folder, tree):
            raise DlpemuError(f"cannot make {folder}: {reason(error)}") from None
