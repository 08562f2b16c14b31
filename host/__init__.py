"""dlpemu's Python API. What is named here is public and stays; docs/python.md describes it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dlpemu.common.errors import BusBusy as BusBusy
    from dlpemu.common.errors import DlpemuError as DlpemuError
    from dlpemu.common.errors import Nak as Nak
    from dlpemu.common.errors import WaitTimeout as WaitTimeout
    from dlpemu.host.client.board import Board as Board
    from dlpemu.host.client.board import connect as connect
    from dlpemu.host.client.board import open_board as open_board
    from dlpemu.host.drivers.controller import CommandError as CommandError
    from dlpemu.host.drivers.dlpa3000 import Dlpa3000 as Dlpa3000
    from dlpemu.host.drivers.dlpc230 import Dlpc230 as Dlpc230
    from dlpemu.host.drivers.dlpc230 import EmergencyShutdown as EmergencyShutdown
    from dlpemu.host.drivers.dlpc343x import Dlpc343x as Dlpc343x
    from dlpemu.host.drivers.tps9900x import Tps9900x as Tps9900x
    from dlpemu.host.drivers.transport import AssumedCommandWarning as AssumedCommandWarning

# Loaded on first use, so that the shell and pytest start without the chips' schemas.
_HOMES = {
    "AssumedCommandWarning": "host.drivers.transport",
    "Board": "host.client.board",
    "BusBusy": "common.errors",
    "CommandError": "host.drivers.controller",
    "Dlpa3000": "host.drivers.dlpa3000",
    "Dlpc230": "host.drivers.dlpc230",
    "Dlpc343x": "host.drivers.dlpc343x",
    "DlpemuError": "common.errors",
    "EmergencyShutdown": "host.drivers.dlpc230",
    "Nak": "common.errors",
    "Tps9900x": "host.drivers.tps9900x",
    "WaitTimeout": "common.errors",
    "connect": "host.client.board",
    "open_board": "host.client.board",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"dlpemu.{_HOMES[name]}"), name)
