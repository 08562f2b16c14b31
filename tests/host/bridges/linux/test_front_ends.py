"""The preloaded library and the supervisor themselves. The drivers' tests also run through both."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from hosts import has_nodes, hosting
from support import PATIENCE, ROOT

pytestmark = has_nodes


def test_a_lost_server_gives_eio():
    with hosting("pico") as host:
        code = """
            fd = os.open("/dev/spidev2.0", os.O_RDWR)
            print(os.read(fd, 2).hex())
            input()
            print(failure(os.read, fd, 2), failure(os.write, fd, b"a"), failure(os.open, "/dev/spidev2.0", os.O_RDWR))
        """
        with host.started_python(code) as process:
            assert process.stdout.readline() == "00d3\n"
            host.stop_server()
            out, err = process.communicate("\n")
    assert out == "EIO EIO EIO\n"
    assert err == f"dlpemu: the server at {host.env['DLPEMU_CONNECT']} is gone or does not answer\n"


@pytest.mark.parametrize("flags", ["-O0", "-O2 -U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=2 -D_FILE_OFFSET_BITS=64"])
def test_a_c_program(front_end, tmp_path, flags):
    source = Path(__file__).with_name("nodes.c")
    subprocess.run(["cc", *flags.split(), "-pthread", source, "-o", tmp_path / "nodes"], check=True)
    with hosting("pico", front_end, watch=False) as host:
        assert host.out(tmp_path / "nodes") == "done"


@pytest.mark.slow
def test_the_node_tests_pass_under_sanitizers(tmp_path):
    runtime = subprocess.check_output(["cc", "-print-file-name=libasan.so"], text=True).strip()
    variables = {
        "CC": "cc -g -fsanitize=address,undefined -fno-sanitize-recover=all",
        "DLPEMU_TEST_PRELOAD": runtime,
        "ASAN_OPTIONS": "detect_leaks=0",  # the clients' own leaks would drown ours
    }
    files = [__file__, ROOT / "tests/emulator/masters/linux"]
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-x",
        "-k",
        "library and not sanitizers",
        "--basetemp",
        tmp_path,
        *files,
    ]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_a_child_that_is_not_yet_seized_ends_with_its_supervisor():
    """A campaign's worker may be killed just after its fork. The child would hold the worker's pipes for ever."""
    code = """
import os
from dlpemu.host.bridges.linux.supervisor.launch import Supervised
from dlpemu.host.bridges.linux.supervisor.tracer import Tracer
Tracer.seize = lambda self, pid: os.kill(os.getpid(), 9)
Supervised(["echo", "it ran unsupervised"], Tracer())
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=PATIENCE)
    assert (done.returncode, done.stdout) == (-9, b"")
