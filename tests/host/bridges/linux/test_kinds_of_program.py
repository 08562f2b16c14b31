"""Static, musl, Go, Node and aarch64 programs, and the promise that none runs without its nodes."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import pytest

from dlpemu.common.errors import DlpemuError
from dlpemu.host import connect
from dlpemu.host.bridges.linux import library
from dlpemu.host.bridges.shared_library import can_be_preloaded
from hosts import built, has_nodes, hosting
from support import DLPEMU, ROOT, needs, server_process, serving, shell

pytestmark = has_nodes

HERE = Path(__file__).parent
NODE_MODULES = ROOT / "build/node/node_modules"  # .ci/run installs them
READ_ID = "od -An -tx1 -N2 /dev/spidev2.0"
OTHER = "x86_64" if platform.machine() == "aarch64" else "aarch64"
CROSS = f"{OTHER}-linux-gnu-gcc"


def out(*arguments, **options):
    done = shell("run", *arguments, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_a_static_program(tmp_path):
    assert out("pico", "--", built(HERE / "nodes.c", tmp_path, "cc", "-static", "-pthread")) == "done"


def test_a_static_program_on_a_served_board(tmp_path):
    program = built(HERE / "nodes.c", tmp_path, "cc", "-static", "-pthread")
    with serving("pico") as server:
        assert out("--connect", server.addresses["control"], "--", program) == "done"


@needs("musl-gcc")
def test_a_dynamic_musl_program(write, tmp_path):
    source = (
        '#include <stdio.h>\nint main(void) { FILE *f = fopen("/dev/spidev2.0", "r"); getc(f); printf("%X", getc(f)); }'
    )
    assert out("pico", "--", built(write("id.c", source), tmp_path, "musl-gcc")) == "D3"


@needs("go")
def test_a_go_program(tmp_path):
    assert out("pico", "--", built(HERE / "host.go", tmp_path), "id") == "00d3"


def test_supervise_reaches_a_child_with_no_environment():
    assert out("pico", "--supervise", "--", "env", "-i", "/bin/sh", "-c", READ_ID, env={"CC": "missing"}) == "00 d3"


@needs("strace")
def test_one_line_where_ptrace_is_forbidden():
    command = [
        "strace",
        "-f",
        "-o",
        os.devnull,
        "-e",
        "none",
        *DLPEMU,
        "run",
        "pico",
        "--supervise",
        "--",
        "echo",
        "ran",
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1) and "needs ptrace" in done.stderr


@needs("node")
@pytest.mark.skipif(not (NODE_MODULES.is_dir() or os.environ.get("CI")), reason="needs i2c-bus and spi-device")
def test_nodes_i2c_bus_and_spi_device(front_end):
    code = """
        const bus = require("i2c-bus").openSync(2), reply = Buffer.alloc(1);
        bus.i2cWriteSync(0x4c, 1, Buffer.from([0xff]));
        bus.i2cReadSync(0x4c, 1, reply);
        const message = [{sendBuffer: Buffer.alloc(2), receiveBuffer: Buffer.alloc(2), byteLength: 2}];
        require("spi-device").openSync(2, 0).transfer(message, (error) =>
            console.log(error, reply[0], bus.readByteSync(0x4c, 0xfe), message[0].receiveBuffer[1]));
    """
    with hosting("lab", front_end) as host:
        assert (
            host.out("node", "-e", code, env=host.env | {"NODE_PATH": str(NODE_MODULES)})
            == f"null {0x12} {0x55} {0xD3}"
        )


@needs("valgrind")
def test_valgrind_finds_nothing_of_ours(tmp_path):
    program = built(HERE / "nodes.c", tmp_path, "cc", "-pthread")
    strictly = ["valgrind", "-q", "--leak-check=full", "--show-leak-kinds=all", "--errors-for-leak-kinds=all"]
    command = [*strictly, "--error-exitcode=9", program]
    assert out("pico", "--", *command, env={"ONLY_TIDY_CALLS": "1"}) == "done"


@needs(CROSS, f"qemu-{OTHER}")
class TestAnotherMachine:
    def test_its_program_and_a_child_of_this_machines(self, write, tmp_path):
        assert (
            out("pico", "--", built(HERE / "nodes.c", tmp_path, CROSS, "-pthread"), env={"ONLY_TIDY_CALLS": "1"})
            == "done"
        )
        source = f"""
            #include <stdlib.h>
            #include <unistd.h>
            int main(void) {{ sleep(60); return system("{READ_ID}; date +%M"); }}
        """
        program = built(write("parent.c", source), tmp_path, CROSS)
        assert out("pico", "--clock", "program", "--", program, env={"TZ": "UTC"}) == "00 d3\n01"

    def test_what_is_missing_is_named(self, write, tmp_path):
        source = write("empty.c", "int main(void) {}")
        program = built(source, tmp_path, CROSS)
        assert "qemu-user" in shell("run", "pico", "--", program, env={"PATH": str(tmp_path)}).stderr
        assert "-cross)" in shell("run", "pico", "--sysroot", tmp_path, "--", program).stderr
        assert "dynamic glibc" in shell("run", "pico", "--", built(source, tmp_path, CROSS, "-static")).stderr

    @pytest.mark.slow
    def test_its_compiler_in_cc_is_passed_over(self, tmp_path):
        assert out("pico", "--", "sh", "-c", READ_ID, env={"CC": CROSS, "DLPEMU_CACHE": str(tmp_path)}) == "00 d3"


@needs("arm-none-eabi-gcc")
@pytest.mark.slow
def test_a_bare_metal_compiler_is_passed_over_and_a_damaged_library_is_rebuilt(tmp_path):
    variables = {"CC": "arm-none-eabi-gcc", "DLPEMU_CACHE": str(tmp_path)}
    assert out("pico", "--", "sh", "-c", READ_ID, env=variables) == "00 d3"
    (cached,) = tmp_path.rglob("*.so")
    cached.write_bytes(cached.read_bytes()[:5000])
    next(tmp_path.rglob("spidev2.0")).unlink()
    assert out("pico", "--", "sh", "-c", f"test -c /dev/spidev2.0 && {READ_ID}", env=variables) == "00 d3"


@pytest.mark.slow
def test_a_cache_that_does_not_load_gives_way_or_stops_the_run(tmp_path, monkeypatch):
    monkeypatch.setenv("DLPEMU_CACHE", str(tmp_path / "noexec"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    found = library.built_for(platform.machine(), ["cc"], "", lambda path: "noexec" not in str(path))
    assert found.is_relative_to(tmp_path / f"dlpemu-{os.getuid()}")
    with pytest.raises(DlpemuError, match="cannot keep or load"):
        library.built_for(platform.machine(), ["cc"], "", lambda path: False)


def test_a_library_that_does_not_load_fails_its_proof(write):
    assert can_be_preloaded(library.native()) and not can_be_preloaded(write("empty.so", ""))


def test_a_run_fails_if_its_server_has_gone(tmp_path):
    with server_process(tmp_path, "pico") as (server, ready):
        code = f"import os, socket; link = socket.create_connection(('127.0.0.1', {ready['control'].split(':')[1]}))"
        done = shell("run", "--connect", ready["control"], "--", sys.executable, "-c", f"{code}\n"
                     f"os.kill({server.pid}, 9)\ntry: link.recv(1)\nexcept OSError: pass")  # fmt: skip
        assert done.returncode == 1 and "server" in done.stderr


def test_a_malformed_node_request_is_refused():
    with serving("pico") as server, connect(server.addresses["control"]) as board:
        for kind, body in ((0x10, b"short"), (0x10, bytes(33)), (0x11, b""), (0x11, bytes(4))):
            with pytest.raises(DlpemuError, match=r"malformed|no new file"):
                board._link.request(kind, body)
        assert board.peek("dlpa3000.0x00") == 0xD3


def test_an_orphan_is_reaped():
    script = "pid=$( (true & echo $!) ); tail --pid=$pid -s 0.01 -f /dev/null; echo gone"
    assert out("pico", "--", "sh", "-c", script) == "gone"


@needs("setpriv")
@pytest.mark.parametrize(
    ("option", "action"),
    [("--supervise", "open('/dev/spidev2.0')"), ("--clock=program", "threading.Timer(1, int).start(); time.sleep(2)")],
)
def test_a_program_that_hides_from_the_supervisor_ends_the_run(option, action):
    code = f"import ctypes, threading, time; ctypes.CDLL(None).prctl(4, 0, 0, 0, 0); {action}; print('on')"
    without_rights = ["setpriv", "--bounding-set=-sys_ptrace"] if os.getuid() == 0 else []
    command = [*without_rights, *DLPEMU, "run", "pico", option, "--", sys.executable, "-c", code]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1) and "CAP_SYS_PTRACE" in done.stderr
