"""Our schemas and numbers against this machine's own kernel headers."""

import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dlpemu.host.bridges.linux.supervisor.machine import AARCH64, X86_64
from dlpemu.protocols.linux import gpio, i2cdev, ioctl, spidev
from hosts import has_nodes
from support import needs

pytestmark = has_nodes

INCLUDES = "errno.h stddef.h sys/stat.h sys/syscall.h sys/user.h linux/audit.h linux/gpio.h linux/i2c.h linux/i2c-dev.h"


def holds(compiler, expected):
    lines = [f"#include <{name}>" for name in (*INCLUDES.split(), "linux/spi/spidev.h")]
    lines += [f'_Static_assert({name} == {value}, "{name}");' for name, value in expected.items()]
    done = subprocess.run(
        [compiler, "-fsyntax-only", "-xc", "-"], input="\n".join(lines), text=True, capture_output=True
    )
    return done.stderr


def test_request_codes_sizes_and_flags():
    expected = {error.name: error.value for error in ioctl.Errno}
    expected |= {f"SPI_IOC_{name}": code for name, code in vars(spidev).items() if name.startswith(("RD_", "WR_"))}
    expected |= {f"GPIO_V2_LINE_FLAG_{flag.name}": flag.value for flag in gpio.Flag}
    expected |= {f"I2C_SMBUS_{size.name}": size.value for size in i2cdev.SmbusSize}
    names = "RETRIES TIMEOUT SLAVE TENBIT FUNCS SLAVE_FORCE RDWR PEC SMBUS M_RD M_TEN M_DMA_SAFE FUNC_SMBUS_EMUL"
    expected |= {f"I2C_{name}": getattr(i2cdev, name) for name in names.split()}
    codes = {
        "GPIO_{}_IOCTL": ("", "GET_CHIPINFO GET_LINEINFO_UNWATCH V2_GET_LINEINFO V2_GET_LINEINFO_WATCH V2_GET_LINE"),
        "GPIO_V2_LINE_{}_IOCTL": ("V2_", "SET_CONFIG GET_VALUES SET_VALUES"),
        "GPIO_GET_{}_IOCTL": ("V1_GET_", "LINEINFO LINEHANDLE LINEEVENT LINEINFO_WATCH"),
    }
    for pattern, (prefix, names) in codes.items():
        expected |= {pattern.format(name): getattr(gpio, prefix + name) for name in names.split()}
    schemas = {
        "spi_ioc_transfer": spidev.TRANSFER,
        "i2c_msg": i2cdev.MSG,
        "i2c_smbus_ioctl_data": i2cdev.SMBUS_IOCTL_DATA,
        "gpio_v2_line_event": gpio.V2_EVENT,
        "gpio_v2_line_info_changed": gpio.V2_INFO_CHANGED,
        "gpioevent_data": gpio.V1_EVENT,
        "gpioline_info_changed": gpio.V1_INFO_CHANGED,
    }
    expected |= {f"sizeof(struct {name})": schema.sizeof() for name, schema in schemas.items()}
    assert holds("cc", expected) == ""


@pytest.mark.parametrize(
    ("name", "machine"),
    [pytest.param(n, m, marks=needs(f"{n}-linux-gnu-gcc")) for n, m in (("x86_64", X86_64), ("aarch64", AARCH64))],
)
def test_the_supervisors_numbers(name, machine):
    expected = {f"__NR_{call}": number for call, number in machine.numbers.items()} | {
        f"AUDIT_ARCH_{name.upper()}": machine.audit_arch,
        "offsetof(struct stat, st_mode)": machine.st_mode,
        "offsetof(struct stat, st_rdev)": machine.st_rdev,
        "sizeof(struct user_regs_struct)": 8 * machine.register_count,
    }
    del expected["__NR_futex_wait"]  # of Linux 6.7, newer than Debian 12's headers; like_linux.c makes the call
    assert holds(f"{name}-linux-gnu-gcc", expected) == ""


@pytest.mark.parametrize("schema", [spidev.TRANSFER, i2cdev.MSG, i2cdev.RDWR_IOCTL_DATA, gpio.V2_VALUES])
@given(data=st.binary(min_size=32, max_size=32))
def test_a_packer_equals_its_schema(schema, data):
    parsed = schema.parse(data)
    assert ioctl.packer(schema).unpack_from(data) == tuple(parsed[field.name] for field in schema.subcons)
