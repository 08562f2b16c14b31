"""The GPIO character device, through libgpiod 2 (Python), libgpiod 1 (the tools) and python-periphery.

Times are from the DLPA3000 data sheet: RESET_Z falls 35 ms after PROJ_ON.
"""

import pytest

from hosts import GPIOD, has_nodes, hosting
from support import needs

pytestmark = has_nodes


@pytest.fixture
def host(front_end):
    with hosting("pico", front_end) as served:
        yield served


def test_names_levels_and_ownership(host):
    done = host.python(
        GPIOD
        + """
assert gpiod.is_gpiochip_device("/dev/gpiochip0") and not gpiod.is_gpiochip_device("/dev/spidev2.0")
assert (chip.get_info().label, chip.get_line_info(0).name) == ("dlpemu", "dlpa3000.PROJ_ON")
with request("CH_SEL_0", direction=Direction.OUTPUT, output_value=Value.ACTIVE) as held:
    info = chip.get_line_info("dlpa3000.CH_SEL_0")
    assert (info.used, info.consumer, info.direction) == (True, "test", Direction.OUTPUT)
    assert held.get_values() == [Value.ACTIVE]
    assert failure(request, "CH_SEL_0") == "EBUSY"
    held.set_value("dlpa3000.CH_SEL_0", Value.INACTIVE)
    held.reconfigure_lines({"dlpa3000.CH_SEL_0": gpiod.LineSettings(Direction.OUTPUT, active_low=True)})
assert not chip.get_line_info("dlpa3000.CH_SEL_0").used
with request("INT_Z", direction=Direction.INPUT, active_low=True) as held:
    assert held.get_values() == [Value.INACTIVE]
    assert failure(held.set_value, "dlpa3000.INT_Z", Value.ACTIVE) == "EPERM"
assert failure(lambda: request("INT_Z", direction=Direction.OUTPUT)) == "EINVAL"
assert failure(lambda: request("CH_SEL_1", direction=Direction.OUTPUT, edge_detection=Edge.BOTH)) == "EINVAL"
assert failure(fcntl.ioctl, chip.fd, 0xB4FF) == "EINVAL"
request("INT_Z").release()
"""
    )
    assert [event["value"] for event in host.traffic("signal") if event["name"] == "dlpa3000.CH_SEL_0"] == [1, 0, 1]
    assert "dlpa3000.INT_Z is the chip's to drive" in done.stderr
    assert "ioctl 0x0000B4FF is not supported" in done.stderr


def test_padding_must_be_zero_and_debounce_needs_an_input(host):
    host.python(
        GPIOD
        + """
from datetime import timedelta
debounce = {"debounce_period": timedelta(milliseconds=1)}
assert failure(lambda: request("CH_SEL_0", direction=Direction.OUTPUT, **debounce)) == "EINVAL"
request("CH_SEL_0", direction=Direction.INPUT, **debounce).release()
assert failure(fcntl.ioctl, chip.fd, 0xC100B405, bytes(255) + b"x") == "EINVAL"
for padding, outcome in ((300, "EINVAL"), (587, "EINVAL"), (588, None)):  # the config's, the request's, past it
    wanted = bytearray(592)
    struct.pack_into("I", wanted, 560, 1)
    wanted[padding] = 1
    assert failure(fcntl.ioctl, chip.fd, 0xC250B407, wanted) == outcome
"""
    )


def test_the_first_abi_reconfigures_only_with_a_direction(host):
    code = """
        asked = bytearray(struct.pack("I252xI96xIi", 3, 1, 1, 0))  # line 3, as an input; one line
        fcntl.ioctl(os.open("/dev/gpiochip0", os.O_RDWR), 0xC16CB403, asked)
        (handle,) = struct.unpack_from("i", asked, 360)
        for flags, outcome in ((0, "EINVAL"), (4, "EINVAL"), (1, None), (2, None)):  # none, active low, input, output
            assert failure(fcntl.ioctl, handle, 0xC054B40A, struct.pack("I80x", flags)) == outcome
    """
    host.python(code)


def test_edges_wake_poll_and_are_stamped_in_board_time(host):
    code = """
both = gpiod.LineSettings(edge_detection=Edge.BOTH)
lines = chip.request_lines({("dlpa3000.PROJ_ON", "dlpa3000.RESET_Z"): both})
assert not lines.wait_edge_events(0) and failure(os.read, lines.fd, 47) == "EINVAL"
print("ready")
events = []
while len(events) < 2 and lines.wait_edge_events(None):
    events += lines.read_edge_events()
print([(e.line_offset, e.event_type.name, e.global_seqno, e.timestamp_ns - events[0].timestamp_ns) for e in events])
"""
    with host.started_python(GPIOD + code) as process:
        assert process.stdout.readline() == "ready\n", process.stderr.read()
        host.board.set("dlpa3000.PROJ_ON", 0)
        host.board.advance("1s")
        assert process.stdout.readline() == "[(0, 'FALLING_EDGE', 1, 0), (1, 'FALLING_EDGE', 2, 35000000)]\n"


@pytest.mark.parametrize("front_end", ["library", "remote supervisor"])
def test_a_lost_server_wakes_a_waiter(host):
    code = """
line = request("RESET_Z", edge_detection=Edge.BOTH)
print("ready")
print(line.wait_edge_events(None), failure(line.read_edge_events), failure(line.get_values))
"""
    with host.started_python(GPIOD + code) as process:
        assert process.stdout.readline() == "ready\n"
        host.stop_server()
        assert process.stdout.readline() == "True EIO EIO\n"


def test_a_released_request_leaves_no_thread_or_descriptor(host):
    host.python(
        GPIOD
        + """
def load():
    return len(os.listdir("/proc/self/task")), len(os.listdir("/proc/self/fd"))

request("INT_Z").get_values()
threads, descriptors = load()
for _ in range(30):
    request("INT_Z", edge_detection=Edge.BOTH).release()
while load()[0] > threads:
    os.sched_yield()
assert load()[1] <= descriptors
"""
    )


def test_a_forked_child_can_use_its_parents_lines(host):
    host.python(
        GPIOD
        + """
out = request("CH_SEL_1", direction=Direction.OUTPUT)
if os.fork() == 0:
    out.set_value("dlpa3000.CH_SEL_1", Value.ACTIVE)
    os._exit(0)
assert os.wait()[1] == 0 and out.get_values() == [Value.ACTIVE]
"""
    )


@pytest.mark.parametrize("abi", ["gpio_cdev1.Cdev1GPIO", "gpio_cdev2.Cdev2GPIO"])
def test_periphery(host, abi):
    code = f"""
        import periphery.gpio_cdev1, periphery.gpio_cdev2
        GPIO = periphery.{abi}
        reset = GPIO("/dev/gpiochip0", "dlpa3000.RESET_Z", "in", edge="rising", inverted=True)
        assert (reset.read(), reset.poll(0), reset.chip_label) == (False, False, "dlpemu")
        GPIO("/dev/gpiochip0", "dlpa3000.PROJ_ON", "high").write(False)
        print("off")
        print(reset.poll(None), reset.read_event().edge, reset.read())
    """
    with host.started_python(code) as process:
        assert process.stdout.readline() == "off\n", process.stderr.read()
        host.board.advance("1s")
        assert process.stdout.readline() == "True rising True\n"


@needs("gpiodetect")
def test_the_gpiod_tools(host):
    assert "gpiochip0 [dlpemu] (7 lines)" in host.out("gpiodetect")
    assert '"dlpa3000.INT_Z"' in host.out("gpioinfo")
    chip = ["-c"] * (" v1." not in host.out("gpioget", "--version")) + ["gpiochip0"]
    numeric = ["--numeric"] * (len(chip) - 1)
    assert host.out("gpioget", *numeric, *chip, 1, 3) == "1 0"
    host.run("gpioset", *["-t0"] * len(numeric), *chip, "3=1")
    assert host.board.get("dlpa3000.CH_SEL_0") == 1


def test_a_line_that_is_not_wired_or_not_there_is_pointed_out(front_end, write):
    board = write("soc.toml", 'include = "pico"\n[nodes."/dev/gpiochip2"]\n20 = "dlpa3000.PROJ_ON"\n')
    code = """
        import gpiod
        gpiod.request_lines("/dev/gpiochip2", {9: None})
        asked = struct.pack("64I", 21, *[0] * 63) + bytes(304) + struct.pack("I", 1) + bytes(28)
        assert failure(fcntl.ioctl, os.open("/dev/gpiochip2", os.O_RDWR), 0xC250B407, asked) == "EINVAL"
    """
    with hosting(board, front_end) as host:
        done = host.python(code)
        assert [(each["chip"], each["rule"]) for each in host.board.findings()] == [("gpiochip2", "unwired")]
    assert "/dev/gpiochip2 has no line 21" in done.stderr
