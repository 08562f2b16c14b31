"""Unedited programs on the stand-in for libusb. Chips' answers are from their data sheets."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from dlpemu.host.bridges import ftdi
from dlpemu.host.bridges.environment import environment
from hosts import built, has_nodes
from support import PATIENCE, needs, rules, serving, shell

pytestmark = has_nodes
has_libftdi = pytest.mark.skipif(
    not (os.path.exists("/usr/include/libftdi1/ftdi.h") or os.environ.get("CI")), reason="needs libftdi's headers"
)

SPI = """
from pyftdi.spi import SpiController
spi = SpiController(cs_count=2)
spi.configure("ftdi://ftdi:232h/1")
"""
READ_ID = SPI + "print(spi.get_port(0, freq=10e6).exchange(bytes(2), duplex=True).hex())"
WIRED = 'include = "pico"\n[ftdi]\nAD4 = "dlpa3000.PROJ_ON"\nAD5 = "dlpa3000.RESET_Z"\nAC0 = "dlpa3000.CH_SEL_0"\n'


def python(server, code, ports, **options):
    """The code makes its own assertions."""
    done = server.run([sys.executable, "-c", textwrap.dedent(code)], ftdi=ports, timeout=60, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.dlpemu("lab", clock="real")
def test_pyftdi_spi(dlp_server):
    code = """
        pmic, flash = spi.get_port(0, freq=10e6), spi.get_port(1, freq=30e6, mode=0)
        pmic.write(b"\\x84\\x5a")
        assert pmic.exchange(b"\\x00", 1) == b"\\xd3"
        assert pmic.exchange(b"\\x04\\x00", duplex=True)[1] == 0x5A
        assert flash.exchange(b"\\x9f", 3) == b"\\xc2\\x20\\x18"
        flash.write(b"\\x03\\xf0\\x00\\x00", stop=False)
        assert flash.read(65000, start=False) == b"\\xff" * 65000
        assert flash.exchange(b"\\x9f\\0\\0\\0", duplex=True, droptail=4)[1:] == b"\\xc2\\x20\\x10"
        pmic.set_mode(3)
        assert pmic.exchange(bytes(2), duplex=True) == b"\\x00\\xd3"
        spi.close()
    """
    python(dlp_server, SPI + textwrap.dedent(code), ["dlpa3000.spi", "flash.spi"])
    assert dlp_server.board.peek("dlpa3000.0x04") == 0x5A


@pytest.mark.dlpemu("hud")
@pytest.mark.dlpemu_violations("spi-rate", "spi-mode", "bad-frame-length")  # the wrong mode garbles the frame
def test_pyftdi_with_a_wrong_rate_or_mode(dlp_server):
    code = """
        port = spi.get_port(0)
        for hz, mode in ((10e6, 0), (15e6, 0), (10e6, 1), (10e6, 2), (10e6, 3)):
            port.set_frequency(hz)
            port.set_mode(mode)
            print(port.exchange(bytes.fromhex("C0 7B 00 93 00 00 00 00 00"), duplex=True)[:5].hex())
    """
    replies = python(dlp_server, SPI + textwrap.dedent(code), "dlpc230.spi").split()
    assert replies[0] == "ffc07b0441" and replies[4][:8] == "ffc07b04"  # as in a real chip's capture
    told = " ".join(violation["message"] for violation in dlp_server.board.violations())
    assert "at 15 MHz" in told and "in SPI mode 1" in told and "in SPI mode 2" in told and "in SPI mode 3" not in told


@pytest.mark.dlpemu("hud", clock="program")
@pytest.mark.dlpemu_violations("i2c-rate")
def test_pyftdi_i2c(dlp_server):
    code = """
        import time
        from pyftdi.i2c import I2cController
        i2c = I2cController()
        i2c.configure("ftdi:///1", frequency=400e3, clockstretching=True)
        assert [address for address in range(0x48, 0x51) if i2c.poll(address, write=True)] == [0x4C, 0x50]
        assert i2c.get_port(0x4C).read_from(0xFE, 1) == b"\\x55"
        eeprom = i2c.get_port(0x50)
        eeprom.write(b"\\x01\\x00" + bytes(range(16)))
        time.sleep(0.01)
        assert eeprom.exchange(b"\\x01\\x00", 700)[:17] == bytes(range(16)) + b"\\xff"
        i2c.close()
        i2c.configure("ftdi:///1", frequency=1e6)
        i2c.poll(0x4C, write=True)
    """
    python(dlp_server, code, "dlpc230.mstr_i2c")
    assert [violation["message"].count("at 1 MHz") for violation in dlp_server.board.violations()] == [1]


def test_pyftdi_gpio_in_each_mode_and_beside_spi(write):
    code = """
        import time
        from pyftdi.gpio import GpioAsyncController, GpioMpsseController, GpioSyncController
        from pyftdi.spi import SpiController
        URL, PROJ_ON, RESET_Z = "ftdi://ftdi:232h:EVM01/1", 0x10, 0x20

        def cycle(write, read):
            for level in (0, PROJ_ON):
                write(level)
                time.sleep(0.5)
                print(int(bool(read() & RESET_Z)), end="")

        gpio = GpioAsyncController()
        gpio.configure(URL, direction=PROJ_ON)
        cycle(gpio.write, gpio.read)
        gpio.close()

        gpio = GpioSyncController()
        gpio.configure(URL, direction=PROJ_ON, frequency=2000)
        samples = gpio.exchange([0] * 500 + [PROJ_ON] * 500)
        print(*(int(bool(samples[at] & RESET_Z)) for at in (499, 999)), sep="", end="")
        gpio.close()

        gpio = GpioMpsseController()
        gpio.configure(URL, direction=PROJ_ON, frequency=1e6)
        cycle(gpio.write, lambda: gpio.read()[0])
        gpio.close()

        spi = SpiController()
        spi.configure(URL)
        gpio = spi.get_gpio()
        gpio.set_direction(0x100 | PROJ_ON | RESET_Z, 0x100 | PROJ_ON)
        cycle(lambda level: gpio.write(0x100 | level), gpio.read)
        print("", spi.get_port(0).exchange(b"\\x00", 1).hex())
    """
    board, scenario = write("evm.toml", WIRED + 'serial = "EVM01"'), "version 2\nat exit: expect dlpa3000.CH_SEL_0 1"
    options = ["--clock", "program", "--ftdi", "dlpa3000.spi", "--scenario", write("a.scenario", scenario)]
    done = shell("run", board, *options, "--", sys.executable, "-c", textwrap.dedent(code))
    assert (done.returncode, done.stdout) == (0, "01010101 d3\n"), done.stderr


def test_a_wait_for_a_pin_on_the_program_clock(write):
    code = """
        from pyftdi.ftdi import Ftdi
        adapter = Ftdi()
        adapter.open_mpsse_from_url("ftdi:///1")
        adapter.write_data(bytes.fromhex("80 10 10 81 88 81 87"))  # PROJ_ON high, then a wait for RESET_Z
        print([byte >> 5 & 1 for byte in adapter.read_data_bytes(2, 100)])
    """
    options = ["--cold", "--clock", "program", "--ftdi", "none"]
    done = shell("run", write("evm.toml", WIRED), *options, "--", sys.executable, "-c", textwrap.dedent(code))
    assert done.stdout == "[0, 1]\n", done.stderr


def test_an_adapter_whose_server_has_gone_is_unplugged():
    code = SPI + "print(flush=True); input(); spi.get_port(0)"
    with serving("pico") as server:
        variables = environment(server.addresses["control"], nodes=False, ftdi="dlpa3000.spi")
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        program = subprocess.Popen([sys.executable, "-c", code], env=variables, text=True, **pipes)
        program.stdout.readline()
    errors = program.communicate("\n", PATIENCE)[1]
    assert errors.count("is gone") == 1 and "No such device" in errors


@pytest.mark.slow
def test_the_program_clock_repeats(tmp_path):
    code = SPI + "import time\nport = spi.get_port(0)\nfor _ in range(5): port.exchange(bytes(1), 1); time.sleep(60)"
    traces = [tmp_path / name for name in "ab"]
    for trace in traces:
        options = ["--clock", "program", "--ftdi", "dlpa3000.spi", "--trace", trace]
        assert shell("run", "pico", *options, "--", sys.executable, "-c", code).returncode == 0
    assert traces[0].read_bytes() == traces[1].read_bytes() and traces[0].read_text().count('"d3"') == 5


def test_a_served_board_and_no_nodes():
    with serving("pico") as server:
        options = ["--connect", server.addresses["control"], "--no-nodes", "--ftdi", "dlpa3000.spi"]
        assert shell("run", *options, "--", sys.executable, "-c", READ_ID).stdout == "00d3\n"


@has_libftdi
def test_a_c_program_on_libftdi(write, tmp_path):
    flags = ["-Wall", "-Wextra", "-Werror", "-pthread", "-Wl,--no-as-needed", "-lftdi1", "-lusb-1.0"]
    program = built(Path(__file__).with_name("libftdi.c"), tmp_path, "cc", *flags)
    done = shell("run", write("evm.toml", WIRED), "--clock", "program", "--ftdi", "dlpa3000.spi", "--", program)
    assert done.returncode == 0, done.stderr
    assert done.stdout == "FTDI Single RS232-HS, 500 mA, endpoints 81 02 of 512\nD3 D3 D3\npins EF\n"


@pytest.mark.slow
def test_a_campaign_finds_that_a_program_trusts_its_bus(write, tmp_path):
    scenario = write("bus.scenario", "version 2\nboard pico\nsweep dlpa3000.spi.stuck within 1s\n")
    options = ["--out", tmp_path, "--moments", "1", "--jobs", "1", "--ftdi", "dlpa3000.spi"]
    code = SPI + "import time\nassert spi.get_port(0).exchange(bytes(2), duplex=True)[1] == 0xD3\ntime.sleep(1)"
    done = shell("campaign", scenario, *options, "--", sys.executable, "-c", code)
    assert done.returncode == 1 and "1 runs: 0 passed, 1 failed" in done.stdout, done.stderr


@needs("flashrom")
@pytest.mark.dlpemu("hud", clock="program", cold=True)
def test_flashrom_writes_and_verifies(dlp_server, write):
    start, data = 0xF00000, bytes(range(251)) * 16
    image = write("image", (b"\xff" * start + data).ljust(16 << 20, b"\xff"))
    command = ["flashrom", "-p", "ft2232_spi:type=232H", "-c", "SFDP-capable chip", "-w", image, "--noverify-all"]
    command += ["-l", write("layout", "f00000:f00fff end\n"), "-i", "end"]
    done = dlp_server.run(command, ftdi="flash.spi", timeout=60)
    assert "VERIFIED" in done.stdout, done.stdout + done.stderr
    assert dlp_server.board.spi("flash.spi").transfer(b"\x03\xf0\x00\x00" + bytes(len(data)))[4:] == data
    assert rules(dlp_server.board) == []


@has_libftdi
def test_it_has_every_function_of_libusb():
    def functions(library):
        listing = subprocess.check_output(["nm", "--dynamic", "--defined-only", library], text=True)
        return {word for word in listing.split() if word.startswith("libusb_")}

    real = subprocess.check_output(["cc", "-print-file-name=libusb-1.0.so"], text=True).strip()
    assert len(functions(real)) > 80 and functions(real) <= functions(ftdi.native())


@pytest.mark.dlpemu("pico")
@pytest.mark.dlpemu_allow("untouched")
@pytest.mark.dlpemu_allow("untouched")
def test_a_full_path_leads_to_it_and_without_the_option_nothing_does(dlp_server):
    code = "import ctypes; print(ctypes.CDLL('/opt/conda/lib/libusb-1.0.so.0').libusb_get_device_address())"
    assert python(dlp_server, code, "none") == "2"
    plain = dlp_server.environment()
    assert "libusb" not in plain["LD_PRELOAD"] and plain.get("LD_LIBRARY_PATH") == os.environ.get("LD_LIBRARY_PATH")


@pytest.mark.dlpemu("pico")
@pytest.mark.dlpemu_allow("untouched")
@pytest.mark.dlpemu_allow("untouched")
def test_a_program_still_finds_its_own_plugins(dlp_server, write, tmp_path):
    built(write("plugin.c", "int plugin;"), tmp_path, "cc", "-shared")
    source = write("main.c", '#include <dlfcn.h>\nint main(void) { return !dlopen("plugin", RTLD_NOW); }')
    program = built(source, tmp_path, "cc", "-Wl,-rpath,$ORIGIN,--enable-new-dtags,--no-as-needed", "-ldl")
    assert dlp_server.run(program, ftdi="none").returncode == 0


def test_a_program_that_could_not_have_the_adapter_does_not_start(write, tmp_path):
    static = built(write("static.c", "int main(void) {}"), tmp_path, "cc", "-static")
    for ports, program, text in (("none", static, "dynamic 64-bit glibc"), ("flash.spi", "echo", "unknown port")):
        done = shell("run", "pico", "--ftdi", ports, "--", program)
        assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1) and text in done.stderr


@pytest.mark.dlpemu("pico", clock="real")
@pytest.mark.dlpemu_allow("untouched")
def test_a_chip_select_with_no_port_is_pointed_out(dlp_server):
    assert python(dlp_server, READ_ID.replace("get_port(0", "get_port(1"), "dlpa3000.spi") == "ffff"
    assert [finding["rule"] for finding in dlp_server.board.findings()] == ["unwired", "untouched"]


def test_the_functions_that_libusb_1_0_30_added(write):
    code = """
import ctypes
usb, devices, text = ctypes.CDLL("libusb-1.0.so.0"), ctypes.POINTER(ctypes.c_void_p)(), ctypes.create_string_buffer(9)
assert usb.libusb_get_device_list(None, ctypes.byref(devices)) == 1
device = ctypes.c_void_p(devices[0])
for which, room in ((0, 9), (2, 9), (2, 3), (3, 9)):
    print(usb.libusb_get_device_string(device, which, text, room), text.value.decode())
print(usb.libusb_get_session_data(device), usb.libusb_endpoint_supports_raw_io(None, 0x81))
print(usb.libusb_endpoint_set_raw_io(None, 0x81, 1), usb.libusb_get_max_raw_io_transfer_size(None, 0x81))
"""
    board = write("evm.toml", 'include = "pico"\n[ftdi]\nserial = "EVM01"\n')
    done = shell("run", board, "--ftdi", "none", "--", sys.executable, "-c", code)
    assert done.stdout.splitlines() == ["5 FTDI", "6 EVM01", "6 EV", "-2 EV", "258 0", "-12 -12"], done.stderr


@needs("openocd")
def test_openocds_jtag_gets_one_line_and_ends():
    script = "adapter driver ftdi; ftdi vid_pid 0x0403 0x6014; ftdi layout_init 8 11; adapter speed 1000;"
    script += "gdb_port disabled; tcl_port disabled; telnet_port disabled;"
    script += "transport select jtag; jtag newtap a b -irlen 4; init; shutdown"
    done = shell("run", "pico", "--ftdi", "none", "--timeout", "30s", "--", "openocd", "-c", script)
    assert done.stderr.count("JTAG, which is not modelled") == 1 and "still running" not in done.stderr
