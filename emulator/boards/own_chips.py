"""Finding the class that a board file names as `FILE.py:Class` or `package.module:Class`."""

import sys
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType

from dlpemu.common.errors import DlpemuError, quote
from dlpemu.emulator.core.chip import Chip


def find_chip(reference: str, folder: Path) -> type[Chip]:
    place, _, name = reference.rpartition(":")
    try:
        kind = getattr(_run(folder / place) if place.endswith(".py") else import_module(place), name)
    except Exception as error:
        raise DlpemuError(f"cannot load the chip {quote(reference)}: {type(error).__name__}: {error}") from None
    if not (isinstance(kind, type) and issubclass(kind, Chip)):
        raise DlpemuError(f"{quote(reference)} is not a subclass of dlpemu.emulator.kit.Chip")
    return kind


def _run(path: Path) -> ModuleType:
    spec = spec_from_file_location(f"_dlpemu_chip_{path.stem}", path)
    assert spec and spec.loader
    module = sys.modules[spec.name] = module_from_spec(spec)  # dataclasses look their module up
    spec.loader.exec_module(module)
    return module
