"""Finding a QEMU that the plugin can work in, and the command that starts it."""

import hashlib
import os
import platform
import re
import shutil
import subprocess
from contextlib import suppress
from functools import cache
from pathlib import Path

from dlpemu.common.errors import DlpemuError, quote
from dlpemu.host.bridges.cache import can_write, folders
from dlpemu.host.bridges.mcu import elf
from dlpemu.host.bridges.shared_library import COMPILERS, IS_64_BIT_LINUX, SharedLibrary
from dlpemu.regmaps.mcu import Part

PROGRAM = "qemu-system-arm"
SKIPS_LOOPS = True  # a test clears it, to compare with the long way
# For each range of QEMU's versions, a version of the plugin API that it accepts.
_PLUGIN_VERSIONS = {((7, 2), (8, 2)): 1, ((9, 0), (9, 2)): 2, ((10, 0), (10, 2)): 4, ((11, 1), (11, 1)): 7}
_HERE = Path(__file__).parent
_ADVICE = f"install Debian's {PROGRAM}, or set DLPEMU_QEMU to a build of 7.2 to 10.2, or of 11.1"
_ICOUNT_SHIFT = 3  # each instruction takes 2³ ns


def find_qemu() -> tuple[str, Path]:
    """Find the program, and build the plugin for it."""
    if not IS_64_BIT_LINUX:
        raise DlpemuError("firmware runs only on 64-bit Linux; elsewhere, use the C client (`dlpemu export`)")
    name = os.environ.get("DLPEMU_QEMU") or PROGRAM
    if not (path := shutil.which(name)):
        raise DlpemuError(f"firmware needs QEMU, and there is no {quote(name, 200)}; {_ADVICE}")
    flags = f"-Wno-unused-parameter -DPLUGIN_VERSION={_plugin_version(path)}"
    plugin = SharedLibrary("dlpemu-qemu.so", _HERE, "firmware runs", flags)
    return os.path.abspath(path), plugin.built_for(platform.machine(), COMPILERS, "install gcc", _can_be_loaded)


def arguments(part: Part, plugin: Path, pipes: tuple[int, int], vector_table: int, gdb: int | None) -> list[str]:
    """Give QEMU's arguments. `pipes` are descriptors that QEMU inherits."""
    words = ["-machine", part.machine, "-nodefaults", "-no-user-config", "-display", "none"]
    words += ["-icount", f"shift={_ICOUNT_SHIFT},sleep=off"]
    words += ["-semihosting-config", "enable=on,target=native,userspace=on"]
    words += ["-plugin", f"{plugin},pipes={pipes[0]}:{pipes[1]},clock={part.machine_clock},skip={SKIPS_LOOPS:d}"]
    if vector_table != part.flash.start:
        words += ["-global", f"armv7m.init-nsvtor={vector_table}"]
    if gdb is not None:
        words += ["-S", "-gdb", f"tcp:127.0.0.1:{gdb}"]
    return words


def needed_symbols() -> list[str]:
    return re.findall(r"(?m)^QEMU [\w *]*?(\w+)\(", (_HERE / "qemu.h").read_text())


@cache
def _plugin_version(path: str) -> int:
    """Check a QEMU, and give the version of the plugin API to build for."""
    said = b""
    with suppress(OSError, subprocess.TimeoutExpired):
        said = subprocess.run([path, "--version"], stdin=subprocess.DEVNULL, capture_output=True, timeout=30).stdout
    if not (found := re.match(rb"QEMU emulator version (\d{1,3})\.(\d{1,3})", said)):
        raise DlpemuError(f"{path} does not answer --version as QEMU does; {_ADVICE}")
    version = int(found[1]), int(found[2])
    accepted = [plugin for (oldest, newest), plugin in _PLUGIN_VERSIONS.items() if oldest <= version <= newest]
    if not accepted:
        raise DlpemuError(f"{path} is QEMU {version[0]}.{version[1]}, which the plugin does not know; {_ADVICE}")
    _check_exports_once(path)
    return accepted[0]


def _check_exports_once(path: str) -> None:
    """Note in the cache that this very file has passed, as reading its hash table takes a tenth of a second."""
    status = os.stat(path)
    facts = (status.st_dev, status.st_ino, status.st_size, status.st_ctime_ns, needed_symbols())
    passed = next(folders()) / f"qemu-{hashlib.sha256(repr(facts).encode()).hexdigest()[:16]}.passed"
    if not os.path.exists(passed):
        _check_exports(path)
        if can_write(passed.parent):
            with suppress(OSError):
                passed.touch()


def _check_exports(path: str) -> None:
    try:
        with elf.open_elf(path) as file:
            missing = elf.missing_exports(file, needed_symbols())
    except DlpemuError as error:
        raise DlpemuError(f"{error}, so its symbols cannot be checked; set DLPEMU_QEMU to QEMU itself") from None
    if missing:
        others = f" and {len(missing) - 1} more" if missing[1:] else ""
        advice = f"install Debian's {PROGRAM}, or configure QEMU with --enable-modules and --enable-plugins"
        raise DlpemuError(f"{path} does not export {missing[0]}{others}, which the plugin needs; {advice}")


def _can_be_loaded(plugin: Path) -> bool:
    return not os.statvfs(plugin).f_flag & os.ST_NOEXEC
