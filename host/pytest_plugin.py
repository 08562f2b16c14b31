"""The pytest plugin. It loads nothing of the emulator until a test asks for a board."""

from collections.abc import Generator, Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from dlpemu.host.board import Board
    from dlpemu.host.rig import Rig, ServedBoard

_RIGS = pytest.StashKey[list["Rig"]]()
_MARKERS = (
    "dlpemu(board='lab', clock='manual', cold=False, state=None, overlay=None): the board that the fixtures give",
    "dlpemu_violations(*rules): the test must break these rules, and no others",
    "dlpemu_allow(*rules): the test may break these rules; with none, any",
)


def pytest_configure(config: pytest.Config) -> None:
    for marker in _MARKERS:
        config.addinivalue_line("markers", marker)


def _rig(request: pytest.FixtureRequest) -> "Rig":
    from dlpemu.host.rig import Rig

    options = {}
    for marker in reversed(list(request.node.iter_markers("dlpemu"))):  # the nearest one wins
        options.update(dict(zip(("board",), marker.args, strict=False)) | marker.kwargs)
    rig = Rig(**options)
    request.addfinalizer(rig.circuit.close)
    request.node.stash.setdefault(_RIGS, []).append(rig)
    return rig


@pytest.fixture
def dlp_board(request: pytest.FixtureRequest) -> Iterator["Board"]:
    """A fresh board in this process."""
    with _rig(request).in_process() as board:
        yield board


@pytest.fixture
def dlp_server(request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory) -> Iterator["ServedBoard"]:
    """A fresh board on free TCP ports and on ptys, which can also run a program under the device nodes."""
    with _rig(request).served(tmp_path_factory.mktemp("dlpemu")) as served:
        yield served


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item: pytest.Item) -> Generator[None, None, None]:
    yield
    if rigs := item.stash.get(_RIGS, None):
        expected = {rule for marker in item.iter_markers("dlpemu_violations") for rule in marker.args}
        allowed = [marker.args for marker in item.iter_markers("dlpemu_allow")]
        broken = [violation for rig in rigs for violation in rig.violations()]
        tolerated = expected.union(*allowed)
        problems = [text for rule, text in broken if rule not in tolerated and () not in allowed]
        problems += [f"expected a violation of {rule}" for rule in sorted(expected - {rule for rule, _ in broken})]
        if problems:
            pytest.fail("\n".join(problems), pytrace=False)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    report = yield
    if report.failed:
        report.sections += [("dlpemu: last transactions", rig.recent()) for rig in item.stash.get(_RIGS, [])]
    if report.when == "teardown" and _RIGS in item.stash:
        del item.stash[_RIGS]  # pytest keeps every item to the end
    return report
