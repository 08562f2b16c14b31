"""The pytest plugin. It loads nothing of the emulator until a test asks for a board.

Every pytest on the machine imports this file, however old, so it uses nothing new at import.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pluggy
import pytest

if TYPE_CHECKING:
    from dlpemu.host.client.board import Board
    from dlpemu.host.testing.rig import Rig, ServedBoard

_MARKERS = (
    "dlpemu(board='lab', clock='manual', cold=False, state=None, overlay=None, corner='typical'):"
    " the board that the fixtures give",
    "dlpemu_violations(*rules): the test must break these rules, and no others",
    "dlpemu_allow(*rules): the test may break these rules; with none, any",
    "dlpemu_forbid(*rules): these warnings fail the test; with none, any",
)


def _release(version: str) -> tuple[int, ...]:
    return tuple(int(number) for number in re.findall(r"\d+", version)[:2])


def _is_supported() -> bool:
    return _release(pytest.__version__) >= (7, 3) and _release(pluggy.__version__) >= (1, 2)


def pytest_configure(config: pytest.Config) -> None:
    for marker in _MARKERS:
        config.addinivalue_line("markers", marker)
    if _is_supported():
        config.pluginmanager.import_plugin("dlpemu.host.testing.pytest_hooks")


def _rig(request: pytest.FixtureRequest) -> Rig:
    if not _is_supported():
        found = f"pytest {pytest.__version__} with pluggy {pluggy.__version__}"
        pytest.fail(f"dlpemu's fixtures need pytest 7.3 and pluggy 1.2 or later, and this is {found}", pytrace=False)

    from dlpemu.host.testing.pytest_hooks import RIG
    from dlpemu.host.testing.rig import Rig

    options: dict[str, Any] = {}
    for marker in reversed(list(request.node.iter_markers("dlpemu"))):  # the nearest one wins
        if len(marker.args) > 1:
            pytest.fail("the dlpemu marker takes the board, and its other options by name", pytrace=False)
        options.update(dict(zip(("board",), marker.args, strict=False)) | marker.kwargs)
    rig = request.node.stash[RIG] = Rig(folder=request.path.parent, **options)
    request.addfinalizer(rig.circuit.close)
    return rig


@pytest.fixture
def dlp_board(request: pytest.FixtureRequest) -> Iterator[Board]:
    """A fresh board in this process; or, in a test that also has dlp_server, that one."""
    if "dlp_server" in request.fixturenames:
        yield request.getfixturevalue("dlp_server").board
        return
    with _rig(request).in_process() as board:
        yield board


@pytest.fixture
def dlp_server(request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory) -> Iterator[ServedBoard]:
    """A fresh board on free TCP ports and on ptys, which can also run a program under the device nodes."""
    with _rig(request).served(tmp_path_factory.mktemp("dlpemu")) as served:
        yield served
