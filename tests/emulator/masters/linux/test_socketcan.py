"""SocketCAN, against Linux's own and with can-utils, python-can and udsoncan as they come."""

import json
import platform
import re
import subprocess
import sys
from pathlib import Path

import pytest
from kernels import KERNEL, initramfs, needs_kernel, qemu_command
from vehicles import python, run, vehicle_board

from hosts import PRELUDE, built, has_nodes, hosting
from support import PATIENCE, needs, rules

pytestmark = has_nodes

SOURCE = Path(__file__).with_name("socketcan.c")
AS_ON_LINUX = SOURCE.with_suffix(".txt")
INIT = """#!/busybox sh
/busybox mkdir /bin
/busybox --install -s /bin
for module in /*.ko; do insmod $module; done
ip link add can0 type vcan; ip link set can0 mtu 16; ip link set can0 up
ip link add can1 type vcan; ip link set can1 up
/socketcan | sed 's/^/seen /'
sleep 1
reboot -f
"""


@needs_kernel
@pytest.mark.slow
def test_the_record_is_what_linux_prints(tmp_path):
    compiler = "cc" if platform.machine() == "x86_64" else "x86_64-linux-gnu-gcc"
    program = built(SOURCE, tmp_path, compiler, "-static", "-Wno-psabi")
    files = {path.name: path.read_bytes() for path in (KERNEL / "busybox", program, *KERNEL.glob("can/*.ko"))}
    (tmp_path / "initrd").write_bytes(initramfs(files | {"init": INIT.encode()}))
    own_time = ["-icount", "shift=0,sleep=off"]  # whatever the load on this machine
    subprocess.run([*qemu_command(), *own_time], cwd=tmp_path, check=True, timeout=4 * PATIENCE)
    console = (tmp_path / "console").read_text(errors="replace").splitlines()
    assert [line[5:] for line in console if line.startswith("seen ")] == AS_ON_LINUX.read_text().splitlines()


@pytest.mark.slow
def test_ours_prints_the_same(tmp_path):
    done = run(tmp_path, "--clock", "program", "--", built(SOURCE, tmp_path, "cc", "-static", "-Wno-psabi"))
    assert done.stdout == AS_ON_LINUX.read_text()
    assert "dlpemu: the kernel's ISO-TP is not supported; use a stack that runs on a raw CAN socket\n" in done.stderr
    assert "dlpemu: there is no 'can7'; the board has can0, can1\n" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("front_end", ["library", "remote supervisor"])
def test_the_calls_that_take_no_time_are_the_same_on_the_real_clock(tmp_path, front_end):
    program = built(SOURCE, tmp_path, "cc", "-Wno-psabi", "-O2", "-D_FORTIFY_SOURCE=2", "-Wno-unused-result")
    with hosting(vehicle_board(tmp_path), front_end, clock="real", watch=False) as host:
        printed = host.out(program).splitlines()
    timed = re.compile(r" ms |_ms|_start| at |^bus|^bcm|^throttled|, 50\)|recvmmsg")
    expected = AS_ON_LINUX.read_text().splitlines()
    assert len(printed) == len(expected)
    assert [
        ours for ours, linux in zip(printed, expected, strict=True) if ours != linux and not timed.search(linux)
    ] == []


@needs("cansend", "candump")
@pytest.mark.slow
def test_can_utils(tmp_path):
    script = "candump -n 3 -t a -x can0,100:700 can1 & sleep 1; cansend can1 12345678##1112233445566778899; wait"
    scenario = """
    at 100ms: send body 0x123 DE AD
    send body 0x223 01
    at 200ms: send body HudRequest Brightness=30
    expect heard fast 0x12345678 11 22 33 44 55 66 77 88 99 00 00 00 within 1s"""
    done = run(tmp_path, "--clock", "program", "--", "sh", "-c", script, scenario=scenario)
    assert done.returncode == 0, done.stderr
    lines = [line.split() for line in done.stdout.splitlines()]
    assert [" ".join(words[1:]) for words in lines] == [
        "can0 RX - - 123 [2] DE AD",
        "can0 RX - - 100 [4] 00 3C 00 00",
        "can1 TX B - 12345678 [12] 11 22 33 44 55 66 77 88 99 00 00 00",
    ]
    # A standard frame of two bytes has 60 bits and up to 12 stuff bits, of 2 us each.
    assert 1_735_689_600.100_120 <= float(lines[0][0].strip("()")) <= 1_735_689_600.100_144


@needs("cansend")
@pytest.mark.slow
def test_a_frame_still_goes_out_when_the_program_exits_at_once(tmp_path, front_end):
    how = ["--supervise"] if front_end == "supervisor" else []
    done = run(
        tmp_path,
        *how,
        "--strict",
        "--clock",
        "manual",
        "--trace",
        tmp_path / "trace",
        "--",
        "cansend",
        "can0",
        "123#0A",
    )
    assert done.returncode == 0, done.stderr
    assert '"type":"can"' in (tmp_path / "trace").read_text().replace(" ", "")


@pytest.mark.slow
def test_python_can_with_filters_and_a_cyclic_message(tmp_path):
    code = """
    import can, time
    with can.Bus("can0", "socketcan", can_filters=[{"can_id": 0x100, "can_mask": 0x7FF}]) as bus:
        assert bus.recv(0.05) is None
        request = bus.recv(1)
        assert (request.arbitration_id, request.channel, request.is_rx) == (0x100, "can0", True)
        assert 0.1 < request.timestamp - 1735689600 < 0.101
        task = bus.send_periodic(can.Message(arbitration_id=0x200, data=[1]), 0.01)
        time.sleep(0.095)
        task.modify_data(can.Message(arbitration_id=0x200, data=[2]))
        time.sleep(0.05)
        task.stop()
        time.sleep(1)
    """
    scenario = "at 90ms: send body 0x101 00\nat 100ms: send body HudRequest"
    done = python(tmp_path, code, "--trace", tmp_path / "trace", scenario=scenario)
    assert done.returncode == 0, done.stderr
    events = map(json.loads, (tmp_path / "trace").read_text().splitlines()[1:])
    assert [each["data"] for each in events if each["type"] == "can" and each["id"] == 0x200] == ["01"] * 10 + [
        "02"
    ] * 5


@pytest.mark.slow
def test_a_uds_request_through_udsoncan(tmp_path):
    """The bench plays the ECU, with the frames of ISO 15765-2 for a VIN of ISO 14229-1."""
    code = """
    import can, isotp, udsoncan
    from udsoncan.client import Client
    from udsoncan.connections import PythonIsoTpConnection
    with can.Bus("can0", "socketcan") as bus:
        stack = isotp.CanStack(bus, address=isotp.Address(txid=0x7E0, rxid=0x7E8))
        config = {"data_identifiers": {0xF190: udsoncan.AsciiCodec(17)}}
        with Client(PythonIsoTpConnection(stack), config=config) as ecu:
            print(ecu.read_data_by_identifier_first(0xF190))
    """
    scenario = """
    expect heard body 0x7E0 03 22 F1 90 within 2s
    send body 0x7E8 10 14 62 F1 90 57 30 4C
    expect heard body 0x7E0 30 08 00 within 100ms
    send body 0x7E8 21 30 30 30 30 34 33 4D
    send body 0x7E8 22 42 35 34 31 33 32 36"""
    done = python(tmp_path, code, scenario=scenario)
    assert (done.returncode, done.stdout) == (0, "W0L000043MB541326\n"), done.stderr


OPEN = """
import socket
bus = socket.socket(socket.AF_CAN, socket.SOCK_RAW, socket.CAN_RAW)
bus.bind(("can0",))
"""


@pytest.mark.slow
def test_a_flood_is_refused_and_is_a_finding(tmp_path, front_end):
    with hosting(vehicle_board(tmp_path), front_end, watch=False) as host:
        host.python(OPEN + "assert [failure(bus.send, bytes(16)) for _ in range(1025)][-2:] == [None, 'ENOBUFS']")
        assert rules(host.board) == ["channel-flood"]


@pytest.mark.parametrize(("last_step", "found"), [("bus.recv(16)", ["channel-overrun"]), ("bus.send(bytes(16))", [])])
def test_lost_input_is_a_warning_if_the_socket_is_read(tmp_path, last_step, found):
    with hosting(vehicle_board(tmp_path), watch=False) as host:
        with host.started_python(OPEN + f"print('open'); input(); {last_step}; print('done')") as process:
            assert process.stdout.readline() == "open\n"
            host.board.send("body", 0x100, every="1ms")
            host.board.advance("300ms")
            assert process.communicate("\n", PATIENCE)[0] == "done\n"
        assert [each["rule"] for each in host.board.findings()] == found


def test_a_socket_is_one_to_fstat_and_a_wrong_name_gets_a_hint(tmp_path, front_end):
    code = """
import stat
assert stat.S_ISSOCK(os.fstat(bus.fileno()).st_mode)
assert socket.socket(fileno=os.dup(bus.fileno())).getsockname() == ("can0",)
socket.if_nametoindex("vcan0")
"""
    with hosting(vehicle_board(tmp_path), front_end, watch=False) as host:
        errors = host.python(OPEN + code, check=False).stderr
    assert errors.startswith("dlpemu: there is no 'vcan0'; the board has can0, can1\n")


@pytest.mark.slow
def test_a_power_cut_ends_the_cycles_and_resets_the_port(tmp_path):
    code = """
    import can, termios, time
    port = os.open("/dev/ttyS1", os.O_RDWR)
    mode = termios.tcgetattr(port)
    assert mode[4] == termios.B9600
    termios.tcsetattr(port, termios.TCSANOW, [*mode[:4], termios.B300, termios.B300, mode[6]])
    can.Bus("can0", "socketcan").send_periodic(can.Message(arbitration_id=0x200, is_extended_id=False), 0.001)
    time.sleep(10)
    """
    scenario = """
    expect heard body 0x200 within 1ms
    at 100ms: inject host.power_loss
    after 1ms: never heard body 0x200 for 190ms
    at 300ms: clear host.power_loss
    expect heard body 0x200 within 100ms"""
    done = python(tmp_path, code, "--until", "500ms", "--allow", "unclean-exit", scenario=scenario)
    assert done.returncode == 0, done.stderr


def test_a_board_without_can_leaves_it_to_the_machine(front_end):
    code = "import socket; print(failure(socket.socket, socket.AF_CAN, socket.SOCK_DGRAM, socket.CAN_ISOTP))"
    with hosting("pico", front_end) as host:
        done = host.python(code)
    assert (done.stdout, done.stderr) == (
        subprocess.check_output([sys.executable, "-c", PRELUDE + code], text=True),
        "",
    )
