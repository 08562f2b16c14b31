"""The environment in which an unmodified program finds a served board."""

import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from dlpemu.common.errors import DlpemuError, quote
from dlpemu.emulator.boards.files import built_in_boards, read_board
from dlpemu.host.bridges import ftdi as libusb
from dlpemu.host.bridges.linux import elf, library, stand_ins
from dlpemu.host.bridges.shared_library import ASAN_OPTION
from dlpemu.host.client.board import connect

_STARTUP = Path(__file__).parent / "cheetah" / "startup"


def environment(
    address: str, *, nodes: bool = True, base: Mapping[str, str] | None = None, ftdi: str | None = None
) -> dict[str, str]:
    """Aim a copy of `base`, or of this process's environment, at the board served at `address`.

    Without `nodes` and `ftdi` no library is preloaded, so it needs neither Linux nor a compiler.
    `ftdi` names the ports of an FT232H, which then is all that libusb shows.
    """
    address = tcp_address(address)
    with connect(address) as board:
        chips = board.description["chips"]
    variables = dict(os.environ if base is None else base) | {"DLPEMU_CONNECT": address}
    _add(variables, "PYTHONPATH", str(_STARTUP), os.pathsep, first=True)
    controllers = [f"{name}.spi" for name, chip in chips.items() if chip["type"] == "dlpc230"]
    if controllers:
        variables.setdefault("DLPEMU_CHEETAH", controllers[0])
    if nodes or ftdi is not None:
        _add(variables, "ASAN_OPTIONS", ASAN_OPTION, ":", first=True)
    if nodes:
        _add(variables, "LD_PRELOAD", str(library.native()), ":")
        found = nodes_at(address)
        variables |= {"DLPEMU_NODES": found.as_variable(), "DLPEMU_HAS_CAN": "1" if found.has_can else ""}
    if ftdi is not None:
        libusb.check_ports(address, ftdi)
        built = libusb.native()
        _add(variables, "LD_PRELOAD", str(built), ":")
        _add(variables, "LD_LIBRARY_PATH", str(built.parent), ":")  # for ctypes, on a machine that has no libusb
        variables["DLPEMU_FTDI"] = "{};{};{}".format(*stand_ins.numeric_address(address), ftdi)
    return variables


def refuse_without_libusb(program: elf.Elf) -> None:
    """Refuse a program that would not load the stand-in, and so would reach real USB devices."""
    if (
        program.is_foreign
        or program.bits != 64
        or program.changes_user
        or not program.loader
        or "musl" in program.loader
    ):
        kind = "a dynamic 64-bit glibc program for this machine, and not set-user-ID"
        raise DlpemuError(f"{program.path} cannot be given an FTDI adapter, which needs {kind}")


def tcp_address(address: str) -> str:
    address = address.removeprefix("socket://")
    if "/" in address:
        raise DlpemuError(f"programs reach a board over TCP, so give HOST:PORT, not {quote(address)}")
    return address


def nodes_at(address: str) -> stand_ins.Nodes:
    with connect(address) as board:
        return stand_ins.prepare(address, board.call("nodes"), hidden=_usual_nodes())


@cache
def _usual_nodes() -> set[str]:
    """List the nodes of every built-in board. A program on the wrong board must not reach real hardware."""
    nodes = {path for board in built_in_boards() for table in read_board(board) for path in table.table("nodes")}
    return nodes | {"/dev/watchdog", "/dev/watchdog0"}  # which would reset this machine


def _add(variables: dict[str, str], name: str, item: str, separator: str, first: bool = False) -> None:
    others = [other for other in variables[name].split(separator) if other != item] if variables.get(name) else []
    variables[name] = separator.join([item, *others] if first else [*others, item])
