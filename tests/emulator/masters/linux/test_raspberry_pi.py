"""With `machine = "raspberry-pi-4"`, libraries that detect their board run as they come."""

import os
import sys
from importlib.util import find_spec

import pytest

from dlpemu.host import DlpemuError, open_board
from hosts import has_nodes, hosting
from support import shell

pytestmark = has_nodes
needs_lgpio = pytest.mark.skipif(
    not find_spec("lgpio") and not (os.environ.get("CI") and sys.version_info < (3, 13)), reason="needs lgpio"
)

BOARD = """
include = "pico"

[chips.tmp411]

[host]
machine = "raspberry-pi-4"

[bench]
BUTTON = "high"
LAMP = "low"

[nodes]
"/dev/spidev0.0" = "dlpa3000.spi"
"/dev/i2c-1" = "tmp411.i2c"

[nodes."/dev/gpiochip0"]
17 = "bench.LAMP"
27 = "bench.BUTTON"
"""
PRESS = """version 2
at 500ms: set bench.BUTTON low
expect bench.LAMP high within 200ms
"""
GPIOZERO = """
import time, gpiozero
assert gpiozero.pi_info().model == "4B"
assert not gpiozero.Button(22).is_pressed
lamp, button = gpiozero.LED(17), gpiozero.Button(27)
assert gpiozero.Device.pin_factory.spi(port=0, device=0).transfer([0, 0]) == [0, 0xD3]
assert button.wait_for_press(10)
lamp.on()
time.sleep(0.01)
"""
RPI_LGPIO = """
import time, RPi.GPIO as GPIO
assert GPIO.RPI_INFO["TYPE"] == "Pi 4 Model B"
GPIO.setmode(GPIO.BOARD)
GPIO.setup(11, GPIO.OUT, initial=GPIO.LOW)
GPIO.setup(13, GPIO.IN, pull_up_down=GPIO.PUD_UP)
assert GPIO.wait_for_edge(13, GPIO.FALLING, timeout=10_000) == 13
GPIO.output(11, GPIO.HIGH)
time.sleep(0.01)
"""
BLINKA = """
import time, board, digitalio
assert board.board_id == "RASPBERRY_PI_4B"
identity, reply = bytearray(1), bytearray(2)
with board.I2C() as i2c:
    i2c.writeto_then_readfrom(0x4C, bytes([0xFE]), identity)
spi = board.SPI()
spi.try_lock()
spi.configure(baudrate=1_000_000)
spi.write_readinto(bytes(2), reply)
assert (identity[0], reply[1]) == (0x55, 0xD3)
lamp, button = digitalio.DigitalInOut(board.D17), digitalio.DigitalInOut(board.D27)
lamp.switch_to_output()
while button.value:
    time.sleep(0.05)
lamp.value = True
time.sleep(0.01)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "code",
    [
        pytest.param(GPIOZERO, id="gpiozero", marks=needs_lgpio),
        pytest.param(RPI_LGPIO, id="rpi-lgpio", marks=needs_lgpio),
        pytest.param(BLINKA, id="Blinka"),
    ],
)
def test_a_button_lights_a_lamp(write, tmp_path, code):
    options = ("--clock", "program", "--scenario", write("press.scenario", PRESS))
    done = shell("run", write("pi.toml", BOARD), *options, "--", sys.executable, "-c", code, cwd=tmp_path)
    assert done.returncode == 0, done.stderr


def test_what_detection_reads(write, front_end):
    with hosting(write("pi.toml", BOARD), front_end) as host:
        host.python("""
        assert open("/proc/device-tree/system/linux,revision", "rb").read() == bytes.fromhex("00c03114")
        assert open("/sys/firmware/devicetree/base/model").read() == "Raspberry Pi 4 Model B Rev 1.4\\0"
        assert "Hardware\\t: BCM2835\\nRevision\\t: c03114\\n" in open("/proc/cpuinfo").read()
        assert not os.path.exists("/dev/mem") and not os.path.exists("/dev/gpiomem")
        facts = [open(f"/sys/class/gpio/gpiochip0/{name}").read().strip() for name in ("label", "ngpio")]
        assert facts == ["pinctrl-bcm2711", "58"]
        bus = os.open("/dev/i2c-1", os.O_RDWR)
        fcntl.ioctl(bus, 0x0703, 0x11)
        assert failure(os.read, bus, 1) == "EREMOTEIO"
        """)


def test_without_a_machine_the_files_are_this_machines(front_end):
    with hosting("pico", front_end) as host:
        assert "Raspberry Pi 4 Model B Rev 1.4\n" not in host.run("cat", "/proc/cpuinfo").stdout


def test_an_unknown_machine(write):
    with pytest.raises(DlpemuError, match=r"pi.toml:\d+: .*raspberry-pi-4"):
        open_board(write("pi.toml", BOARD.replace("pi-4", "pi-5")))
