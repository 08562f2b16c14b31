"""A stand-in for libusb that shows one FT232H. It only forwards: the chip is in emulator/masters/ft232h. Linux only."""

import platform
from contextlib import closing
from pathlib import Path

from dlpemu.common.errors import DlpemuError
from dlpemu.host.bridges.shared_library import COMPILERS, IS_64_BIT_LINUX, SharedLibrary, can_be_preloaded
from dlpemu.host.client.link import RemoteLink
from dlpemu.protocols import link
from dlpemu.protocols.ftdi import REQUEST, Op

_LONGEST_LIST = 1000  # bytes of port names, for which link.c has room
_FLAGS = "-O2 -Wl,-Bsymbolic -Wl,-soname,libusb-1.0.so.0"  # loader.c says why
_LIBRARY = SharedLibrary("libusb-1.0.so", Path(__file__).parent, "FTDI adapters", _FLAGS)


def native() -> Path:
    """Build the stand-in for this machine's own programs. $CC names the compiler."""
    if not IS_64_BIT_LINUX or platform.libc_ver()[0] != "glibc":
        raise DlpemuError("--ftdi needs 64-bit Linux with glibc")
    return _LIBRARY.built_for(platform.machine(), COMPILERS, "install gcc", can_be_preloaded)


def check_ports(address: str, ports: str) -> None:
    """Have the server wire the adapter up, so that it refuses before the program starts."""
    names = ports.encode(errors="replace")
    if len(names) > _LONGEST_LIST:
        raise DlpemuError(f"the list of --ftdi ports is longer than {_LONGEST_LIST} characters")
    with closing(RemoteLink(address)) as server:
        try:
            server.request(link.Kind.USB, REQUEST.pack(Op.ATTACH, 0, 0, 0, 0, 0) + names)
        except DlpemuError as error:
            if str(error).startswith(link.UNKNOWN_KIND):
                raise DlpemuError(f"the server at {address} is of a release that has no FTDI adapter") from None
            raise
