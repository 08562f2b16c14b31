import signal
from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, settings

from dlpemu.host import connect, open_board
from support import serving

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("thorough", settings.get_profile("seeded"), derandomize=False, max_examples=1500)
settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, and so would the commands that the tests send it to.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests that take many seconds each, as CI does")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


@pytest.fixture(params=["in-process", "tcp"])
def make_board(request):
    """Opens boards. A test that uses it runs twice: in this process, and through a socket."""
    with ExitStack() as stack:

        def make(name, **options):
            if request.param == "in-process":
                return stack.enter_context(open_board(name, **options))
            server = stack.enter_context(serving(name, **options))
            return stack.enter_context(connect(server.addresses["control"]))

        yield make


@pytest.fixture(params=["library", "supervisor"])
def front_end(request):
    """A test that uses it runs through the preloaded library, and again under the supervisor."""
    return request.param


@pytest.fixture
def write(tmp_path):
    """Writes a file into the test's folder."""

    def write_file(name, content):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write_file
