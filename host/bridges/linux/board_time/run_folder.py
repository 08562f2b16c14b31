"""Changes to the files in $DLPEMU_RUN_DIR.

Each takes a little board time before it is made, so that the power can fail between any two. It is then made whole.
"""

import os
from functools import partial
from typing import NamedTuple

from dlpemu.common.values import US
from dlpemu.emulator.core.events import FileChange
from dlpemu.emulator.server.server import Server
from dlpemu.host.bridges.linux.supervisor.threads import Handler, Thread, int32

_DURATION = 10 * US
_AT_FDCWD = -100


class _Path(NamedTuple):
    """Which of a call's arguments give a path."""

    text: int
    folder: int | None = None


# By the call: what it does, and which argument is the descriptor.
_ON_DESCRIPTORS = {
    **dict.fromkeys(("write", "pwrite64", "writev", "pwritev", "pwritev2", "sendfile"), ("write", 0)),
    **dict.fromkeys(("splice", "copy_file_range"), ("write", 2)),
    **dict.fromkeys(("ftruncate", "fallocate"), ("resize", 0)),
}
# By the call: what it does, and the paths that it changes.
_ON_PATHS = {
    "creat": ("create", [_Path(0)]),
    "truncate": ("resize", [_Path(0)]),
    "rename": ("rename", [_Path(0), _Path(1)]),
    **dict.fromkeys(("renameat", "renameat2"), ("rename", [_Path(1, folder=0), _Path(3, folder=2)])),
    **dict.fromkeys(("unlink", "rmdir"), ("remove", [_Path(0)])),
    "unlinkat": ("remove", [_Path(1, folder=0)]),
    "mkdir": ("create", [_Path(0)]),
    "mkdirat": ("create", [_Path(1, folder=0)]),
    **dict.fromkeys(("link", "symlink"), ("link", [_Path(1)])),
    "linkat": ("link", [_Path(3, folder=2)]),
    "symlinkat": ("link", [_Path(2, folder=1)]),
}


class RunFolder:
    def __init__(self, server: Server, folder: str) -> None:
        self._server = server
        self._inside = os.path.realpath(folder) + "/"

    def handlers(self) -> dict[str, Handler]:
        handlers: dict[str, Handler] = {
            "openat": self._open,
            "open": lambda thread, *arguments: self._open(thread, _AT_FDCWD, *arguments),
        }
        handlers |= {name: partial(self._on_descriptor, *call) for name, call in _ON_DESCRIPTORS.items()}
        return handlers | {name: partial(self._on_paths, *call) for name, call in _ON_PATHS.items()}

    def _open(self, thread: Thread, folder: int, text: int, flags: int, *_: int) -> None:
        if flags & (os.O_CREAT | os.O_TRUNC):
            path = os.path.realpath(_whole_path(thread, folder, text))
            if path.startswith(self._inside) and not os.path.exists(path):
                self._take_time("create")
            elif path.startswith(self._inside) and flags & os.O_TRUNC:
                self._take_time("resize")

    def _on_descriptor(self, change: str, fd: int, thread: Thread, *arguments: int) -> None:
        if thread.link_of(arguments[fd]).startswith(self._inside):
            self._take_time(change)

    def _on_paths(self, change: str, paths: list[_Path], thread: Thread, *arguments: int) -> None:
        for text, folder in paths:
            path = _whole_path(thread, _AT_FDCWD if folder is None else arguments[folder], arguments[text])
            if f"{os.path.realpath(os.path.dirname(path.rstrip('/')))}/".startswith(self._inside):
                self._take_time(change)
                return

    def _take_time(self, change: str) -> None:
        """Let time pass. If the power fails meanwhile, the thread is killed, and Linux does not make its call."""
        circuit = self._server.circuit
        with self._server.loop:
            start = circuit.clock.now
            circuit.clock.run_to(start + _DURATION)
            if not circuit.host or circuit.host.is_up:
                circuit.emit(FileChange(circuit.clock.now, start, change))


def _whole_path(thread: Thread, folder: int, text: int) -> str:
    """Give a path that means here what it means to the thread."""
    start = "cwd" if int32(folder) == _AT_FDCWD else f"fd/{int32(folder)}"
    return os.path.join(f"/proc/{thread.tid}/{start}", thread.read_text(text))
