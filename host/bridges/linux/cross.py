"""A dynamic program for another machine, under qemu-user.

QEMU passes no spidev, I2C or GPIO ioctl on to the system, so only the preloaded library can give it nodes.
"""

import os
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

from dlpemu.common.errors import DlpemuError
from dlpemu.host.bridges.linux import library
from dlpemu.host.bridges.linux.elf import Elf

_DEBIAN_NAMES = {"aarch64": "arm64", "x86_64": "amd64"}


def under_qemu(program: Elf, command: Sequence[str], variables: Mapping[str, str], sysroot: Path | None) -> list[str]:
    """Make the command that runs the program. `variables` say whether it is to have nodes."""
    machine, triple = program.machine, f"{program.machine}-linux-gnu"
    if machine not in _DEBIAN_NAMES:
        raise DlpemuError(f"{program.path} is built for {machine}; only x86_64 and aarch64 programs can be run")
    has_nodes = "DLPEMU_NODES" in variables
    if has_nodes and (not program.loader or program.is_go or "musl" in program.loader):
        why = "only as a dynamic glibc program, and not from Go; build it so, or for this machine, or pass --no-nodes"
        raise DlpemuError(f"{program.path} is for {machine}, which can be given device nodes {why}")
    emulator = shutil.which(f"qemu-{machine}") or shutil.which(f"qemu-{machine}-static")
    if not emulator:
        raise DlpemuError(f"{program.path} is for {machine}, and needs qemu-{machine} (Debian: qemu-user)")
    qemu = [emulator, "-L", str(_find_sysroot(program, sysroot, triple))]
    arguments = command[1:] if command[0] == program.path else command  # a script is its interpreter's argument
    if not has_nodes:
        return [*qemu, program.path, *arguments]

    def preloading(built: Path) -> list[str]:
        # By its bare name, so that a child that is one of this machine's own programs finds its own build.
        own = Path(variables["LD_PRELOAD"].rpartition(":")[2]).parent
        search = ":".join(filter(None, (str(built.parent), str(own), variables.get("LD_LIBRARY_PATH"))))
        return [*qemu, "-E", f"LD_PRELOAD={library.NAME}", "-E", f"LD_LIBRARY_PATH={search}"]

    def loads(built: Path) -> bool:
        listing = [*preloading(built), "-E", "LD_TRACE_LOADED_OBJECTS=1", program.path]  # as ldd does
        done = subprocess.run(listing, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")
        for line in (done.stderr + done.stdout).splitlines():
            if "not found" in line:
                raise DlpemuError(f"{program.path} cannot start in {qemu[2]}: {line.strip()}; give its --sysroot")
        return str(built) in done.stdout

    package = f"gcc-{triple.replace('_', '-')} and libc6-dev-{_DEBIAN_NAMES[machine]}-cross"
    built = library.built_for(
        machine, [f"{triple}-gcc"], f"set $CC, or install {triple}-gcc (Debian: {package})", loads
    )
    return [*preloading(built), program.path, *arguments]


def _find_sysroot(program: Elf, given: Path | None, triple: str) -> Path:
    usual = os.environ.get("QEMU_LD_PREFIX") or f"/usr/{triple}"
    for folder in [given.absolute()] if given else [Path(usual), Path("/")]:
        if not program.loader or os.path.lexists(f"{folder}{program.loader}"):
            return folder
    hint = f"give its --sysroot, or install the C library (Debian: libc6-{_DEBIAN_NAMES[program.machine]}-cross)"
    raise DlpemuError(f"{program.path} needs {program.loader}, which is not in {given or usual}; {hint}")
