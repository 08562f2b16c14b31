"""Calls on a path. The server says whether one of ours exists; if the call only looks, a stand-in then serves it."""

import os
import stat
import struct
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from dlpemu.host.bridges.linux.stand_ins import Nodes
from dlpemu.host.bridges.linux.supervisor.descriptors import Descriptors
from dlpemu.host.bridges.linux.supervisor.forwarding import Forwarder, Reply
from dlpemu.host.bridges.linux.supervisor.machine import MACHINE
from dlpemu.host.bridges.linux.supervisor.threads import Handler, Steps, Syscall, Thread, int32
from dlpemu.protocols.linux.calls import Op

_AT_FDCWD, _AT_SYMLINK_NOFOLLOW, _AT_EMPTY_PATH = -100, 0x100, 0x1000
_MAX_LINKS = 8
_FOR_THE_DRIVER = os.O_ACCMODE | os.O_NONBLOCK  # of open()'s flags
_DEVICE_MODE = stat.S_IFCHR | 0o666
_STX_MODE, _STX_RDEV = 28, 128
_DIRENT = struct.Struct("=QqHB")  # inode, next offset, size and type, which the name follows
_DT_CHR, _DT_DIR = 2, 4


class Look(NamedTuple):
    """Which of a call's arguments are what. One whose path is the second has a folder as its first."""

    path: int
    flags: int | None = None
    follows_links: bool = True
    status: int | None = None  # the struct stat or statx that it fills


_LOOKS = {
    "stat": Look(0, status=1),
    "lstat": Look(0, follows_links=False, status=1),
    "newfstatat": Look(1, flags=3, status=2),
    "statx": Look(1, flags=2, status=4),
    "faccessat": Look(1),
    "faccessat2": Look(1, flags=3),
    "readlinkat": Look(1, follows_links=False),
    **dict.fromkeys(("access", "chdir", "getxattr", "listxattr"), Look(0)),
    **dict.fromkeys(("readlink", "lgetxattr", "llistxattr"), Look(0, follows_links=False)),
}


class Paths:
    def __init__(self, nodes: Nodes, forwarder: Forwarder, descriptors: Descriptors) -> None:
        self._nodes = nodes
        self._forwarder = forwarder
        self._descriptors = descriptors
        self._under_claims = tuple(f"{claim}/" for claim in nodes.claims)
        self._claimed_names = {os.path.basename(claim) for claim in nodes.claims}
        self._folders_of_claims = {os.path.dirname(claim) for claim in nodes.claims}

    def handlers(self) -> dict[str, Handler]:
        creating = os.O_WRONLY | os.O_CREAT | os.O_TRUNC
        return {name: partial(self._look, name) for name in _LOOKS} | {
            "openat": self._open,
            "open": lambda thread, *arguments: self._open(thread, _AT_FDCWD, *arguments),
            "creat": lambda thread, path, mode, *_: self._open(thread, _AT_FDCWD, path, creating, mode),
            "fstat": lambda thread, fd, status, *_: self._look("newfstatat", thread, fd, 0, status, _AT_EMPTY_PATH),
            "getdents64": self._list,
        }

    def _open(self, thread: Thread, folder: int, path_at: int, flags: int, mode: int, *_: int) -> int | Steps | None:
        text = thread.read_text(path_at)
        path = self._resolve(thread, folder, text, follow=not flags & os.O_NOFOLLOW)
        if not path and os.path.dirname(text) == "/dev" and not flags & os.O_CREAT and not os.path.lexists(text):
            path = text  # the server lacks it too, and says which nodes there are
        if not path:
            return None
        only_looks = flags & (os.O_PATH | os.O_DIRECTORY) or (flags & os.O_CREAT and flags & os.O_EXCL)
        result, effects = self._ask(thread, Op.STAT if only_looks else Op.OPEN, path, flags & _FOR_THE_DRIVER)
        if effects or result < 0:
            return self._descriptors.obey(thread, (result, effects), flags=flags)
        return self._on_stand_in(thread, "openat", [folder, path_at, flags, mode], Look(1), path)

    def _look(self, name: str, thread: Thread, *arguments: int) -> int | Steps | None:
        look = _LOOKS[name]
        folder = arguments[0] if look.path else _AT_FDCWD
        flags = 0 if look.flags is None else arguments[look.flags]
        if text := thread.read_text(arguments[look.path]):
            path = self._resolve(thread, folder, text, look.follows_links and not flags & _AT_SYMLINK_NOFOLLOW)
        else:
            path = self._descriptors.path_of(thread, folder)[0] if flags & _AT_EMPTY_PATH else ""
        if not path:
            return None
        device, _ = self._ask(thread, Op.STAT, path)
        return device if device < 0 else self._on_stand_in(thread, name, list(arguments), look, path, device)

    def _on_stand_in(
        self, thread: Thread, name: str, arguments: list[int], look: Look, path: str, device: int = 0
    ) -> Steps:
        arguments[look.path] = yield from thread.put(os.fsencode(f"{self._nodes.stand_ins}{path}\0"))
        result = yield Syscall(name, *arguments)
        if result == 0 and device and look.status is not None:
            status = arguments[look.status]
            if name == "statx":
                thread.write(status + _STX_MODE, struct.pack("H", _DEVICE_MODE))
                thread.write(status + _STX_RDEV, struct.pack("II", os.major(device), os.minor(device)))
            else:
                thread.write(status + MACHINE.st_mode, struct.pack("I", _DEVICE_MODE))
                thread.write(status + MACHINE.st_rdev, struct.pack("Q", device))
        return result

    def _list(self, thread: Thread, fd: int, buffer: int, room: int, *_: int) -> Steps | None:
        """List a folder, with those entries of ours that the server says exist. They come with `.`."""
        folder, room = self._folder(thread, fd), room & 0xFFFFFFFF
        if folder not in self._folders_of_claims and not self._is_claimed(folder):
            return None

        def listing() -> Steps:
            ours = b"".join(self._entries_of_ours(thread, folder))
            kept = b""
            while not kept and (size := (yield Syscall("getdents64", fd, buffer, max(0, room - len(ours))))) > 0:
                for name, entry in _entries(thread.read(buffer, size)):
                    if name == ".":
                        kept += ours + entry
                    elif name == ".." or self._is_shown(thread, f"{folder}/{name}"):
                        kept += entry
            thread.write(buffer, kept)
            return len(kept) if kept else size

        return listing()

    def _is_shown(self, thread: Thread, path: str) -> bool:
        if path in self._nodes.claims:
            return False  # the machine's own, in whose place ours is listed
        return not self._is_claimed(path) or self._ask(thread, Op.STAT, path)[0] >= 0

    def _entries_of_ours(self, thread: Thread, folder: str) -> Iterator[bytes]:
        for inode, claim in enumerate(self._nodes.claims, 1):
            parent, name = os.path.split(claim)
            if parent == folder and (device := self._ask(thread, Op.STAT, claim)[0]) >= 0:
                size = (_DIRENT.size + len(name) + 8) // 8 * 8
                entry = _DIRENT.pack(inode, 0, size, _DT_CHR if device else _DT_DIR) + name.encode()
                yield entry.ljust(size, b"\0")

    def _ask(self, thread: Thread, op: Op, path: str, flags: int = 0) -> Reply:
        encoded = os.fsencode(path)
        return self._forwarder.forward(thread, op, 0, 0, len(encoded), flags, encoded)

    def _resolve(self, thread: Thread, folder: int, text: str, follow: bool) -> str:
        """Give the path as the server knows it, if it is one of ours. The library's paths.c does the same."""
        if not text:
            return ""
        path = text if text.startswith("/") else f"{self._folder(thread, folder)}/{text}"
        for _ in range(_MAX_LINKS):
            path = "/" + os.path.normpath(path).lstrip("/")
            parent, name = os.path.split(path)
            if name in self._claimed_names and not self._is_claimed(path):  # its folder's path may hold links
                path = f"{os.path.realpath(parent)}/{name}"
            if self._is_claimed(path):
                return path
            if not follow:
                break
            try:
                path = os.path.join(parent, os.readlink(path))
            except OSError:
                break
        return ""

    def _is_claimed(self, path: str) -> bool:
        return f"{path}/".startswith(self._under_claims)

    def _folder(self, thread: Thread, fd: int) -> str:
        """Give a folder's path as the program means it. One of our folders is really among the stand-ins."""
        path = thread.link_of(fd)
        if int32(fd) == _AT_FDCWD:
            with suppress(OSError):
                path = os.readlink(f"/proc/{thread.tid}/cwd")
        return path.removeprefix(self._nodes.stand_ins)


def _entries(data: bytes) -> Iterator[tuple[str, bytes]]:
    at = 0
    while at < len(data):
        entry = data[at : at + _DIRENT.unpack_from(data, at)[2]]
        at += len(entry)
        yield os.fsdecode(entry[_DIRENT.size :].partition(b"\0")[0]), entry
