"""`dlpemu export`, the C client and its transport, and the examples, natively and on a Cortex-M3 in QEMU."""

import json
import os
import re
import shlex
import socket
import subprocess
from dataclasses import replace

import pytest

from benches import bench_board
from dlpemu.common.errors import DlpemuError
from dlpemu.host import connect
from dlpemu.host.bridges.c import export
from dlpemu.regmaps import catalog
from dlpemu.regmaps.commands import ErrorCode
from dlpemu.regmaps.provenance import OVERLAY
from hosts import hosting
from support import DLPEMU, PATIENCE, ROOT, Raw, needs, rules, serving, shell

STRICT = ["-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Wshadow", "-Werror"]
TARGETS = [
    pytest.param("run", marks=needs("make", "cc")),
    pytest.param("qemu", marks=needs("make", "arm-none-eabi-gcc", "qemu-system-arm")),
]


@pytest.fixture(scope="module")
def headers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export") / "new"
    files = json.loads(shell("export", folder, "--json").stdout)["files"]
    assert files == [str(folder / f"dlpemu{name}.h") for name in ("", "_chips", "_posix", "_winsock")]
    return folder


@needs("cc", "c++")
@pytest.mark.parametrize("compiler", ["cc -std=c99 -fsanitize=address,undefined", "c++ -x c++ -std=c++11 -O2"])
def test_the_client(headers, tmp_path, compiler):
    program = tmp_path / "client"
    build = [
        *compiler.split(),
        *STRICT,
        "-DDLPEMU_REASON_SIZE=24",
        f"-I{headers}",
        ROOT / "tests/host/bridges/c/client.c",
    ]
    subprocess.run([*build, "-o", program], check=True)
    with serving("lab") as server, Raw(server.addresses["control"]) as link:
        link.socket.setblocking(True)
        done = subprocess.run(program, stdin=link.socket, stdout=link.socket, stderr=subprocess.PIPE, timeout=PATIENCE)
    assert (done.returncode, done.stderr) == (0, b"")


@needs("cc")
def test_the_clients_channels(headers, tmp_path):
    build = ["cc", "-std=c99", "-fsanitize=address,undefined", *STRICT, f"-I{headers}"]
    subprocess.run([*build, ROOT / "tests/host/bridges/c/channels.c", "-o", tmp_path / "host"], check=True)
    with serving(bench_board(tmp_path)) as server, connect(server.addresses["control"]) as board:
        board.send("vehicle", "DIM 30\n")
        variables = os.environ | {"DLPEMU_CONNECT": server.addresses["control"]}
        subprocess.run(tmp_path / "host", env=variables, check=True, timeout=PATIENCE)
        assert (board.hear("vehicle", "OK\n").data, rules(board)) == (b"OK\n", ["can-bitrate"])


@needs("arm-none-eabi-gcc")
def test_the_client_needs_no_library(headers, tmp_path):
    flags = ["-mcpu=cortex-m3", "-mthumb", "-Os", "-std=c99", "-ffreestanding", "-fkeep-inline-functions", *STRICT]
    output = tmp_path / "client.o"
    subprocess.run(["arm-none-eabi-gcc", *flags, "-x", "c", "-c", headers / "dlpemu.h", "-o", output], check=True)
    assert subprocess.check_output(["arm-none-eabi-nm", "--undefined-only", output]) == b""


def test_every_value_carries_its_provenance(headers):
    text = (headers / "dlpemu_chips.h").read_text(encoding="ascii")
    values = re.findall(r"^#define \w+ +\(?-?\d.*", text, re.MULTILINE)
    assert len(values) > 1000
    assert [line for line in values if not re.search(r"/\* (documented|observed|assumed)", line)] == []
    assert re.search(r"DLPC230_ERROR_STANDBY_LOCKED +0x0D7u +/\* observed", text)
    assert re.search(r"DLPC230_ERROR_PHOTODIODE_DISCONNECTED .*/\* assumed", text)


@needs("cc")
def test_changed_maps_are_exported_as_given(tmp_path):
    error = ErrorCode("too-hot", 5, "operational", "ends */ early??/\nat 5 µs", OVERLAY)
    mine = replace(catalog.chip_map("dlpc230"), errors={error.name: error})
    _, header, *_ = export(tmp_path, {"left": mine})
    subprocess.run(["cc", "-std=c99", *STRICT, "-fsyntax-only", header], check=True)
    assert re.search(r"LEFT_ERROR_TOO_HOT +0x005u +/\* overlay: ends .* at 5 us \*/", header.read_text())
    with pytest.raises(DlpemuError, match="both be LEFT_ERROR_TOO_HOT"):
        export(tmp_path, {"left": replace(mine, errors={"a": error, "b": error._replace(name="TOO_HOT")})})


def test_export_refusals(write, tmp_path):
    for arguments, text in (
        ((write("file", ""),), "cannot make the folder"),
        (("--chip", "dlpc23"), "did you mean dlpc230"),
    ):
        done = shell("export", *arguments, cwd=tmp_path)
        assert done.returncode == 1 and done.stderr.count("\n") == 1 and text in done.stderr


@pytest.fixture(scope="module")
def posix_client(headers):
    program = headers / "posix"
    build = ["cc", "-std=c99", "-fsanitize=address,undefined", *STRICT, f"-I{headers}", "-o", program]
    subprocess.run([*build, ROOT / "tests/host/bridges/c/posix.c"], check=True)

    def run(*address, connect=""):
        variables = os.environ | {"DLPEMU_CONNECT": connect}
        done = subprocess.run([program, *address], env=variables, capture_output=True, text=True, timeout=PATIENCE)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout

    return run


@needs("cc", "c++")
def test_the_posix_transport_over_tcp_and_a_pty(posix_client, headers, tmp_path):
    with serving("pico", ptys=[("control", tmp_path / "pty")]) as server:
        address = server.addresses["control"]
        assert posix_client(connect=address) == "D3, TCP_NODELAY\n"
        assert posix_client(f"socket://{address}", connect="127.0.0.1:1") == "D3, TCP_NODELAY\n"
        assert posix_client(f"localhost:{address.split(':')[1]}") == "D3, TCP_NODELAY\n"
        assert posix_client(tmp_path / "pty") == "D3\n"
    subprocess.run(["c++", "-std=c++11", *STRICT, "-fsyntax-only", "-x", "c++", headers / "dlpemu_posix.h"], check=True)


@needs("cc")
def test_the_posix_transport_says_why_it_has_no_server(posix_client, write, tmp_path):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unheard.getsockname()[1]}"
        assert posix_client(address) == f"no server (Connection refused) at {address}; start one with `dlpemu serve`\n"
    for address in ("7230", "127.0.0.1:", "127.0.0.1:65536", "127.0.0.1:1x", "[:1"):
        assert "(it is not HOST:PORT)" in posix_client(address)
    assert "(No such file or directory)" in posix_client(tmp_path / "gone")
    assert "(it is not a pty)" in posix_client(write("notes", "mine"))
    assert (tmp_path / "notes").read_text() == "mine"


@needs("make", "cc")
def test_the_hal_example_ends_its_tick_loops_and_takes_its_interrupt(tmp_path):
    subprocess.run(make("all", tmp_path, "hal"), check=True)
    example, trace = ROOT / "examples/hal", tmp_path / "trace"
    run = ["run", example / "board.toml", "--cold", "--clock", "manual", "--no-nodes", "--trace", trace]
    done = shell(*run, "--scenario", example / "overheat.scenario", "--", tmp_path / "app")
    # Status 03 is TS_SHUT and TS_WARN. RESET_Z rises after 10 ms, and the scenario waits 500 ms more.
    lines = ["PMIC D3 is up", "25 C after 200 ms", "INT_Z at 510 ms", "logged status 03", "powered down"]
    assert (done.returncode, done.stdout.splitlines()) == (0, lines), done.stderr
    assert shell("trace", "replay", trace).returncode == 0
    done = shell("run", "hud", "--no-nodes", "--", tmp_path / "app")
    assert done.returncode == 1 and "glue: unknown" in done.stderr


@needs("make", "cc")
@pytest.mark.slow
@pytest.mark.parametrize(("asks", "failing"), [(1, ["corrupted", "late", "lost", "silent"]), (2, ["silent"])])
def test_a_campaign_sweeps_a_channels_faults(tmp_path, write, asks, failing):
    """One question is lost to any fault. Of two, one gets through."""
    subprocess.run(make("all", tmp_path, "hal"), check=True)
    steps = ["version 2", "cold", "when dlpa3000.RESET_Z high: after 300ms", "sweep service.* for 50ms within 5ms"]
    steps += ['send service "?"'] * asks + ['expect heard service "status" within 9ms', "set dlpa3000.temperature 155C"]
    options = ["--board", ROOT / "examples/hal/board.toml", "--out", tmp_path, "--jobs", 1, "--moments", 2]
    done = shell("campaign", write("s.scenario", "\n".join(steps)), *options, "--", tmp_path / "app")
    runs = json.loads((tmp_path / "report.json").read_text())["runs"]
    assert sorted({run["fault"].partition(".")[2] for run in runs if run["failure"]}) == failing, done.stdout


def make(target, tmp_path, example="firmware"):
    folder = ROOT / "examples" / example
    return ["make", "-s", "-C", folder, f"BUILD={tmp_path}", f"DLPEMU={shlex.join(DLPEMU)} >/dev/null", target]


@pytest.mark.parametrize("target", TARGETS)
def test_the_firmware_reaches_display_and_reports_a_fault(target, tmp_path):
    with hosting("hud", nodes=False, watch=False, cold=True) as host, host.started(*make(target, tmp_path)) as process:
        assert process.stdout.readline() == "powered up\n", process.stderr.read()
        assert process.stdout.readline() == "in Display\n"
        assert host.board.get("dlpc230.state") == "DISPLAY"
        host.run(*DLPEMU, "fault", "inject", "tps99000.photodiode_open")
        assert process.stdout.read() == "HOST_IRQ: emergency shutdown\nerror: PHOTODIODE_DISCONNECTED\npowered down\n"
        assert process.wait() == 0
        assert (host.board.get("tps99000.PROJ_ON"), rules(host.board)) == (0, [])


@pytest.mark.parametrize("target", TARGETS)
def test_the_firmware_fails_plainly_on_the_wrong_board(target, tmp_path):
    with hosting("pico", nodes=False) as host:
        done = host.run(*make(target, tmp_path), check=False, stdin=subprocess.DEVNULL)
    assert done.returncode and done.stdout.startswith("failed: unknown port 'dlpc230.spi'")
