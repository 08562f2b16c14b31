"""Builds a bridge's C files into a shared library, keeps it in the cache, and proves that it loads."""

import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from dlpemu.common.errors import DlpemuError, quote, reason
from dlpemu.host.bridges import cache
from dlpemu.host.bridges.linux import elf

COMPILERS = ("cc", "gcc", "clang")
IS_64_BIT_LINUX = sys.platform == "linux" and sys.maxsize > 1 << 32 and sys.byteorder == "little"
ASAN_OPTION = "verify_asan_link_order=0"  # or a program with AddressSanitizer refuses to start behind a preload
_FLAGS = "-std=gnu11 -O1 -Wall -Wextra -Werror -shared -fPIC -fvisibility=hidden -pthread"
_LOADED = 77  # the exit code that a library gives a probe
_DIGEST_SIZE = 32


@dataclass(frozen=True)
class SharedLibrary:
    name: str  # of its file
    sources: Path  # a folder
    purpose: str  # for messages, in the plural: "device nodes"
    flags: str = ""

    def built_for(self, machine: str, compilers: Sequence[str], if_missing: str, loads: Callable[[Path], bool]) -> Path:
        """Take the library from the cache, or build it if it is missing or damaged. $CC is tried first."""
        chosen = os.environ.get("CC", "").strip()
        digest = hashlib.sha256(f"{chosen} {_FLAGS} {self.flags} {platform.libc_ver()}".encode())
        for source in sorted(self.sources.glob("*.[ch]")):
            digest.update(source.read_bytes())
        for folder in cache.folders():
            library = folder / f"{machine}-{digest.hexdigest()[:16]}" / self.name
            if not _is_intact(library) and cache.can_write(folder):
                self._build(library, machine, chosen, compilers, if_missing)
            if _is_intact(library) and loads(library):  # a folder that is mounted noexec holds it, but does not load it
                return library
        raise AssertionError("cache.folders() ends by raising")

    def _build(self, library: Path, machine: str, chosen: str, compilers: Sequence[str], if_missing: str) -> None:
        try:
            command = shlex.split(chosen)
        except ValueError:
            command = [chosen]
        if command and not shutil.which(command[0]):
            raise DlpemuError(f"{self.purpose} need a C compiler, and {quote(command[0])} is not one; {if_missing}")
        if command and _builds_for_linux(command) and self._compile(command, library, machine):
            return
        if not any(self._compile([name], library, machine) for name in compilers if shutil.which(name)):
            raise DlpemuError(f"{self.purpose} need a C compiler for {machine}; {if_missing}")

    def _compile(self, command: list[str], library: Path, machine: str) -> bool:
        """Compile the library, or return False if the compiler builds for another machine."""
        command = [*command, *_FLAGS.split(), *self.flags.split(), *map(str, sorted(self.sources.glob("*.c"))), "-ldl"]
        try:
            # Parallel runs each build their own and rename it into place, so none loads half a file.
            with tempfile.TemporaryDirectory(dir=library.parent.parent) as scratch:
                built = Path(scratch, self.name)
                command += ["-o", str(built)]
                done = subprocess.run(
                    command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace"
                )
                if done.returncode:
                    lines = done.stderr.splitlines() or [f"{command[0]} gave exit code {done.returncode}"]
                    first = next((line for line in lines if "error" in line), lines[0])
                    raise DlpemuError(f"cannot compile the library for {self.purpose}: {first}")
                found = elf.inspect(str(built))
                if not found or (found.machine, found.bits) != (machine, 64):
                    return False
                content = built.read_bytes()
                built.write_bytes(content + hashlib.sha256(content).digest())
                library.parent.mkdir(exist_ok=True)
                built.replace(library)
                return True
        except OSError as error:
            why = reason(error)
            raise DlpemuError(f"cannot build the library for {self.purpose} in {library.parent}: {why}") from None


def can_be_preloaded(library: Path) -> bool:
    """Prove that the library loads. With $DLPEMU_PROBE, it then ends the program at once."""
    variables = {"LD_PRELOAD": str(library), "DLPEMU_PROBE": "1", "ASAN_OPTIONS": ASAN_OPTION}
    for program in ("/bin/sh", sys.executable):  # either may be static
        with suppress(OSError):
            if subprocess.run([program, "-c", ""], env=variables, capture_output=True).returncode == _LOADED:
                return True
    return False


def _is_intact(library: Path) -> bool:
    """Check the digest at the file's end, which the loader ignores."""
    with suppress(OSError):
        content = library.read_bytes()
        return hashlib.sha256(content[:-_DIGEST_SIZE]).digest() == content[-_DIGEST_SIZE:]
    return False


def _builds_for_linux(command: list[str]) -> bool:
    """Tell whether a compiler is for 64-bit Linux. A firmware engineer's $CC is often for bare metal."""
    with suppress(OSError):
        target = subprocess.run([*command, "-dumpmachine"], stdin=subprocess.DEVNULL, capture_output=True).stdout
        return not target or (b"linux" in target and b"64" in target)
    return True
