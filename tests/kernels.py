"""Booting Debian's own kernel in QEMU. `.ci/fetch-kernel` unpacks it."""

import os
import shutil

import pytest

from support import ROOT

KERNEL = ROOT / "build/kernel"
needs_kernel = pytest.mark.skipif(
    not ((KERNEL / "can").exists() and shutil.which("qemu-system-x86_64")) and not os.environ.get("CI"),
    reason="needs qemu-system-x86_64 and .ci/fetch-kernel",
)


def initramfs(files):
    """A cpio archive in the `newc` format."""
    archive = b""
    for name, data in [*files.items(), ("TRAILER!!!", b"")]:
        fields = (0, 0o100755, 0, 0, 1, 0, len(data), 0, 0, 0, 0, len(name) + 1, 0)
        archive += ("070701" + "".join(f"{field:08X}" for field in fields) + name + "\0").encode()
        archive += bytes(-len(archive) % 4) + data + bytes(-len(data) % 4)
    return archive


def qemu_command():
    """Boots the file `initrd` of its folder, and leaves the file `console` there."""
    command = ["qemu-system-x86_64", "-nodefaults", "-display", "none", "-no-reboot", "-m", "256"]
    command += ["-kernel", KERNEL / "vmlinuz", "-initrd", "initrd", "-serial", "file:console"]
    return [*command, "-append", "console=ttyS0 quiet panic=-1 no_timer_check cryptomgr.notests"]
