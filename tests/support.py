"""What the tests share: servers in a thread or a process, a raw link client, and the shell."""

import json
import os
import shutil
import socket
import subprocess
import sys
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from uuid import uuid4

import pytest

from dlpemu.emulator.boards.loader import load_board
from dlpemu.emulator.server.background import serve_in_background

ROOT = Path(__file__).parent.parent
DLPEMU = [sys.executable, "-m", "dlpemu"]
TRUE = ["cmd", "/c", "exit"] if sys.platform == "win32" else ["true"]  # a program that does nothing
PATIENCE = 60  # seconds after which a test that should take moments gives up
IS_WINDOWS = sys.platform == "win32"
WINDOWS_PROGRAMS = ROOT / "build/wine/programs"  # .ci/wine builds them

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
with_windows_programs = pytest.mark.skipif(
    not (IS_WINDOWS and (os.environ.get("CI") or WINDOWS_PROGRAMS.is_dir())), reason="runs under .ci/wine"
)

os.environ.setdefault("DLPEMU_CACHE", str(ROOT / "build" / "cache"))  # keep the tests' builds out of the user's cache
os.environ["PATH"] += f"{os.pathsep}/usr/sbin"  # where Debian puts flashrom and i2c-tools


@contextmanager
def serving(board, ptys=(), **options):
    """A server on the manual clock and free ports, in a thread."""
    with closing(load_board(board, **options)) as circuit, serve_in_background(circuit, ptys) as server:
        yield server


@contextmanager
def server_process(folder, *arguments):
    """`dlpemu serve`, with its addresses."""
    command = [*DLPEMU, "serve", "--port", "0", "--clock", "manual", *map(str, arguments), "--ready-file"]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8", "cwd": folder}
    process, read_addresses = (_ready_by_file if IS_WINDOWS else _ready_by_pipe)(command, options)
    with process:
        try:
            line = read_addresses()
            assert line, process.stderr.read()
            yield process, json.loads(line)
        finally:
            process.kill()


def _ready_by_pipe(command, options):
    read_end, write_end = os.pipe()
    process = subprocess.Popen([*command, f"/dev/fd/{write_end}"], pass_fds=[write_end], **options)
    os.close(write_end)

    def read():
        with open(read_end) as ready:
            return ready.readline()

    return process, read


def _ready_by_file(command, options):
    """Poll, since Windows has no name for a pipe's descriptor."""
    ready = Path(options["cwd"], f"ready-{uuid4()}.json")
    process = subprocess.Popen([*command, ready], **options)

    def read():
        while not ready.exists():
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.05)
                return ""
        return ready.read_text()

    return process, read


def shell(*arguments, connect=None, **options):
    environment = os.environ | {"DLPEMU_CONNECT": connect or "127.0.0.1:1"} | options.pop("env", {})
    options = {"capture_output": True, "encoding": "utf-8", "env": environment, "timeout": PATIENCE} | options
    return subprocess.run([*DLPEMU, *map(str, arguments)], **options)


def needs(*tools):
    """Skip for a missing outside tool, but never in CI. The tools are Linux's, so Windows always skips."""
    if IS_WINDOWS:
        return on_linux
    missing = [tool for tool in tools if not shutil.which(tool)]
    return pytest.mark.skipif(bool(missing) and not os.environ.get("CI"), reason=f"needs {', '.join(missing)}")


def rules(board):
    return [violation["rule"] for violation in board.violations()]


def notices(board):
    return [finding["rule"] for finding in board.findings() if finding["kind"] == "notice"]


def changes(board, *names):
    """Subscribe to signals. The function returned lists (µs since now, NAME, value) for each change."""
    start = board.time
    for name in names:
        board.subscribe(name)

    def drain():
        board.advance(0)
        return [
            (round((change.time - start) * 1e6, 3), change.name.partition(".")[2], change.value)
            for change in iter(board.next_change, None)
        ]

    return drain


class Raw:
    """The link protocol from its page alone, sharing no code with the product."""

    def __init__(self, address):
        host, port = address.rsplit(":", 1)
        self.socket = socket.create_connection((host, int(port)), PATIENCE)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.file = self.socket.makefile("rb")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.file.close()
        self.socket.close()

    def send(self, kind, *bodies):
        self.socket.sendall(b"".join(bytes([kind]) + len(body).to_bytes(2) + body for body in bodies or [b""]))

    def reply(self):
        header = self.file.read(3)
        return header[0], self.file.read(int.from_bytes(header[1:]))

    def ask(self, kind, body=b""):
        self.send(kind, body)
        return self.reply()

    def do(self, kind, body=b""):
        status, reply = self.ask(kind, body)
        assert status == 0, reply
        return reply

    def spi(self, text):
        return self.do(1, bytes.fromhex(text)).hex(" ").upper()

    def advance(self, microseconds):
        return int.from_bytes(self.do(0x0C, round(microseconds * 1000).to_bytes(8)))

    def call(self, name, /, **arguments):
        return json.loads(self.do(0x0D, json.dumps({"call": name, **arguments}).encode()))
