"""A pico projector's host, on smbus2 and gpiod. It knows nothing of dlpemu.

    dlpemu run --clock program --strict --scenario open-led.scenario -- python3 projector.py

It shows external video for three seconds, sets the picture up again after a restart, and goes dark if an LED fails.
`--bug NAME` switches on a mistake that the scenarios find.
"""

import argparse
import struct
import sys
import time

import gpiod
from gpiod.line import Direction, Value
from smbus2 import SMBus, i2c_msg

ADDRESS, PROJ_ON, HOST_IRQ = 0x1B, 0, 1
SOURCE, FREEZE, INPUT_SIZE, LED_ENABLE, LED_CURRENT = 0x05, 0x1A, 0x2E, 0x52, 0x54
SHORT_STATUS, SYSTEM_STATUS = 0xD0, 0xD1
SYSTEM_ERROR, LED_NOT_CONNECTED = 0x08, 0x40  # in Short Status, and in System Status's second byte
POLL, SHOW = 0.05, 3.0  # seconds

options = argparse.ArgumentParser(description=__doc__.splitlines()[0])
options.add_argument("--bug", choices=["fixed-sleep", "no-restart", "ignore-status"])
bug = options.parse_args().bug


def write(bus, opcode, parameters):
    bus.i2c_rdwr(i2c_msg.write(ADDRESS, [opcode, *parameters]))


def read(bus, opcode, count):
    reply = i2c_msg.read(ADDRESS, count)
    bus.i2c_rdwr(i2c_msg.write(ADDRESS, [opcode]), reply)
    return bytes(reply)


def set_up(bus):
    write(bus, FREEZE, [1])
    write(bus, INPUT_SIZE, struct.pack("<HH", 1280, 720))
    write(bus, SOURCE, [0])
    write(bus, LED_CURRENT, struct.pack("<HHH", 500, 600, 450))
    write(bus, FREEZE, [0])


def check_status(bus):
    if read(bus, SHORT_STATUS, 1)[0] & SYSTEM_ERROR and read(bus, SYSTEM_STATUS, 4)[1] & LED_NOT_CONNECTED:
        write(bus, LED_ENABLE, [0])
        print("an LED is open: the light is off")


def show(bus, lines):
    is_set_up, end = False, time.monotonic() + SHOW
    if bug == "fixed-sleep":
        time.sleep(0.5)
        set_up(bus)
    while time.monotonic() < end:
        try:
            if lines.get_value(HOST_IRQ) == Value.ACTIVE:  # it is starting, and will have lost its settings
                is_set_up = is_set_up and bug == "no-restart"
            elif not is_set_up:
                set_up(bus)
                is_set_up = True
            elif bug != "ignore-status":
                check_status(bus)
        except OSError as error:  # it is parking, and HOST_IRQ has yet to rise
            print(f"the controller does not answer: {error.strerror}", file=sys.stderr)
        time.sleep(POLL)


pins = {
    PROJ_ON: gpiod.LineSettings(direction=Direction.OUTPUT, output_value=Value.ACTIVE),
    HOST_IRQ: gpiod.LineSettings(direction=Direction.INPUT),
}
with SMBus(1) as bus, gpiod.request_lines("/dev/gpiochip0", config=pins) as lines:
    try:
        show(bus, lines)
    finally:
        lines.set_value(PROJ_ON, Value.INACTIVE)
        time.sleep(0.05)  # the supplies must outlast the park
