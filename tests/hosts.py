"""A served board with outside programs aimed at it, and what they put on its buses."""

import os
import subprocess
import sys
import textwrap
from contextlib import ExitStack, contextmanager

from dlpemu.host import connect
from dlpemu.host.bridges.environment import environment, nodes_at
from support import PATIENCE, ROOT, needs, on_linux, serving

has_nodes = [on_linux, needs("cc")]

PRELUDE = """
import errno, fcntl, os, struct, sys

def failure(call, *arguments):
    try:
        call(*arguments)
    except (OSError, ValueError) as error:  # gpiod gives EINVAL as a ValueError
        return errno.errorcode[error.args[0]]
"""


GPIOD = """
import gpiod
from gpiod.line import Clock, Direction, Edge, Value
chip = gpiod.Chip("/dev/gpiochip0")

def request(name, **settings):
    return chip.request_lines({"dlpa3000." + name: gpiod.LineSettings(**settings)}, consumer="test")
"""


def built(source, folder, *compiler):
    """A program from one C, C++ or Go file."""
    program = folder / source.stem
    command = [*compiler, source, "-o", program] if compiler else ["go", "build", "-o", program, source]
    subprocess.run(command, check=True, env=os.environ | {"GOCACHE": str(ROOT / "build" / "go"), "HOME": str(folder)})
    return program


class Host:
    def __init__(self, board, variables, stop_server, start):
        self.board, self.env, self.stop_server, self._start = board, variables, stop_server, start

    def run(self, *command, check=True, input=None, **options):
        with self.started(*command, **options) as process:
            output = process.communicate(input, timeout=PATIENCE)
        assert not (check and process.returncode), (process.returncode, *output)
        return subprocess.CompletedProcess(command, process.returncode, *output)

    def out(self, *command, **options):
        return self.run(*command, **options).stdout.strip()

    def python(self, code, **options):
        """The code makes its own assertions. `failure(call, ...)` gives it the name of an errno."""
        return self.run(sys.executable, "-c", PRELUDE + textwrap.dedent(code), **options)

    @contextmanager
    def started(self, *command, **options):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with self._start(list(map(str, command)), **{"env": self.env, "text": True} | pipes | options) as process:
            try:
                yield process
            finally:
                process.kill()

    def started_python(self, code):
        return self.started(sys.executable, "-u", "-c", PRELUDE + textwrap.dedent(code))

    def traffic(self, kind):
        """The hosts' trace events of this kind since the last call."""
        self.board.advance(0)
        return [event for event in iter(self.board.next_event, None) if event["type"] == kind and "by" not in event]

    def frames(self):
        """MOSI for each chip-select period."""
        frames, sent = [], ""
        for event in self.traffic("spi"):
            sent += event["sent"]
            if not event["hold"]:
                frames, sent = [*frames, bytes.fromhex(sent).hex(" ").upper()], ""
        return frames


@contextmanager
def hosting(name, front_end="library", nodes=True, watch=True, **options):
    with ExitStack() as stack:
        server = stack.enter_context(serving(name, **options))
        address = server.addresses["control"]
        board = stack.enter_context(connect(address))
        board.call("watch", on=watch)
        preloads = nodes and front_end == "library"
        variables = environment(address, nodes=preloads)
        if preloads and (sanitizer := os.environ.get("DLPEMU_TEST_PRELOAD")):
            variables["LD_PRELOAD"] += f":{sanitizer}"

        def supervised(command, **options):
            from dlpemu.host.bridges.linux.supervision import Supervision

            own_server = None if front_end == "remote supervisor" else server
            return Supervision(own_server, address, nodes_at(address)).start(command, **options)

        yield Host(board, variables, stack.close, subprocess.Popen if front_end == "library" else supervised)
