"""The C client's transport for Windows."""

import os
import socket
import subprocess

from support import PATIENCE, WINDOWS_PROGRAMS, serving, with_windows_programs

pytestmark = with_windows_programs


def client(*address, connect=""):
    command, variables = [WINDOWS_PROGRAMS / "winsock.exe", *address], os.environ | {"DLPEMU_CONNECT": connect}
    done = subprocess.run(command, env=variables, capture_output=True, text=True, timeout=PATIENCE)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_it_carries_a_long_frame():
    with serving("pico") as server:
        address = server.addresses["control"]
        assert client(connect=address) == "D3, TCP_NODELAY\n"
        assert client(f"socket://{address}", connect="127.0.0.1:1") == "D3, TCP_NODELAY\n"
        assert client(f"localhost:{address.split(':')[1]}") == "D3, TCP_NODELAY\n"


def test_it_says_why_it_has_no_server():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unheard.getsockname()[1]}"
        assert client(address) == f"no server (Connection refused) at {address}; start one with `dlpemu serve`\n"
    for address in ("7230", "127.0.0.1:", "127.0.0.1:65536", "127.0.0.1:1x", "[:1", "COM3"):
        assert "(it is not HOST:PORT)" in client(address)
    assert "(it is not HOST:PORT) at %DLPEMU_CONNECT%" in client(connect="x" * 400)
