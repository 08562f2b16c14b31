"""The hosts that a board file's `[host] machine` can name."""

from typing import NamedTuple


class Machine(NamedTuple):
    model: str
    compatible: tuple[str, ...]
    revision: int
    hardware: str  # in /proc/cpuinfo
    cores: int
    serial: str
    gpio_label: str  # of /dev/gpiochip0
    gpio_lines: int
    address_nak: str  # the errno of its I2C driver


MACHINES = {
    # The revision code is that of a board of 4 GB, from Raspberry Pi's documentation. The serial number is made up.
    "raspberry-pi-4": Machine(
        model="Raspberry Pi 4 Model B Rev 1.4",
        compatible=("raspberrypi,4-model-b", "brcm,bcm2711"),
        revision=0xC03114,
        hardware="BCM2835",
        cores=4,
        serial="1000000000000001",
        gpio_label="pinctrl-bcm2711",
        gpio_lines=58,
        address_nak="EREMOTEIO",
    ),
}
