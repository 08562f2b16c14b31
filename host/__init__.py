"""dlpemu's Python API. What is named here is public and stays; docs/python.md describes it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dlpemu.common.errors import BusBusy as BusBusy
    from dlpemu.common.errors import DlpemuError as DlpemuError
    from dlpemu.common.errors import Nak as Nak
    from dlpemu.common.errors import WaitTimeout as WaitTimeout
    from dlpemu.host.board import Board as Board
    from dlpemu.host.board import connect as connect
    from dlpemu.host.board import open_board as open_board
    from dlpemu.host.dlpa3000 import Dlpa3000 as Dlpa3000
    from dlpemu.host.dlpc230 import CommandError as CommandError
    from dlpemu.host.dlpc230 import Dlpc230 as Dlpc230
    from dlpemu.host.dlpc230 import EmergencyShutdown as EmergencyShutdown
    from dlpemu.host.tps9900x import Tps9900x as Tps9900x

# Loaded on first use, so that the shell and pytest start without the chips' schemas.
_HOMES = {
    "Board": "host.board",
    "BusBusy": "common.errors",
    "CommandError": "host.dlpc230",
    "Dlpa3000": "host.dlpa3000",
    "Dlpc230": "host.dlpc230",
    "DlpemuError": "common.errors",
    "EmergencyShutdown": "host.dlpc230",
    "Nak": "common.errors",
    "Tps9900x": "host.tps9900x",
    "WaitTimeout": "common.errors",
    "connect": "host.board",
    "open_board": "host.board",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"dlpemu.{_HOMES[name]}"), name)
