"""What board detection reads on a known host: the files of a board file's `[host] machine`."""

from dlpemu.emulator.core.machines import Machine

DEVICE_TREES = ("/proc/device-tree", "/sys/firmware/devicetree/base")
# A library that has found its machine may map the SoC's registers, which here would be this machine's memory.
CLAIMS = ("/proc/cpuinfo", *DEVICE_TREES, "/dev/mem", "/dev/gpiomem")


def files_of(machine: Machine) -> dict[str, bytes]:
    properties = {
        "model": f"{machine.model}\0".encode(),
        "compatible": "".join(f"{name}\0" for name in machine.compatible).encode(),
        "serial-number": f"{machine.serial}\0".encode(),
        "system/linux,revision": machine.revision.to_bytes(4),
    }
    files = {f"{tree}/{name}": value for tree in DEVICE_TREES for name, value in properties.items()}
    cores = "".join(f"processor\t: {core}\n\n" for core in range(machine.cores))
    facts = {"Hardware": machine.hardware, "Revision": f"{machine.revision:x}", "Serial\t": machine.serial}
    board = "".join(f"{name}\t: {value}\n" for name, value in (facts | {"Model\t": machine.model}).items())
    return files | {"/proc/cpuinfo": (cores + board).encode()}
