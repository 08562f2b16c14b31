"""Debian's own kernel binds its tmp401 and at24 drivers to our parts. `.ci/fetch-kernel` unpacks it.

QEMU has no I2C adapter that reaches outside, so this plays an i2c-tiny-usb over QEMU's usb-redir device.
Sources: usbredir's protocol description 0.7, and Linux's drivers/i2c/busses/i2c-tiny-usb.c.
"""

import socket
import struct
import subprocess

import pytest
from kernels import KERNEL, initramfs, needs_kernel, qemu_command

from dlpemu.host import Nak, open_board
from support import PATIENCE, rules

BOARD = '[chips.tmp411]\nvariant = "B"\n[chips.eeprom]\n[buses]\neeprom.i2c = "tmp411.i2c"'
TEXT = "written-by-at24-across-the-end-of-a-page"
INIT = f"""#!/busybox sh
/busybox mkdir /bin /sys
/busybox --install -s /bin
mount -t sysfs sysfs /sys
insmod /*-at24.ko write_timeout=60000  # the guest's clock runs on while a busy machine keeps us waiting
for module in /*.ko; do insmod $module 2> /null; done
for try in $(seq 300); do [ -e /sys/class/hwmon/hwmon0/temp2_input ] && break; usleep 100000; done
cd /sys/class/hwmon/hwmon0
echo 70500 > temp1_max
for file in name temp1_input temp2_input temp1_max_alarm temp2_max_alarm temp2_fault temp2_crit temp2_crit_hyst; do
    echo "seen $file $(cat $file)"
done
cd /sys/bus/i2c/devices
echo 24c64 0x50 > i2c-0/new_device
echo "seen devices $(echo 0-*)"
printf {TEXT} | dd of=0-0050/eeprom bs={len(TEXT)} seek=100
echo "seen eeprom $(dd if=0-0050/eeprom bs={len(TEXT)} skip=100 count=1 2> /null)"
reboot -f
"""

HELLO, CONNECT, INTERFACES, ENDPOINTS, SET_CONFIGURATION, CONFIGURED, CONTROL = 0, 1, 4, 5, 6, 8, 100
CAPABILITIES = 0b1110000  # what xHCI needs: packet sizes, 64-bit IDs and long bulk transfers
FULL_SPEED, STALL, GET_DESCRIPTOR = 1, 4, 6
VENDOR, PRODUCT = 0x0403, 0xC631
DESCRIPTORS = {
    0x0100: struct.pack("<BBHBBBBHHHBBBB", 18, 1, 0x110, 0xFF, 0, 0, 64, VENDOR, PRODUCT, 0x105, 0, 0, 0, 1),
    0x0200: bytes([9, 2, 18, 0, 1, 1, 0, 0x80, 10, 9, 4, 0, 0, 0, 0xFF, 0, 0, 0]),
}
GET_FUNCTIONS, GET_STATUS, IO, END = 1, 3, 4, 2
PLAIN_I2C_AND_SMBUS, ACKNOWLEDGED, NOT_ACKNOWLEDGED = 0x0EFF0009, 1, 2


class Adapter:
    def __init__(self, board, stream):
        self.board, self.bus, self.stream = board, board.i2c("tmp411.i2c"), stream
        self.written, self.status, self.refused = b"", ACKNOWLEDGED, []

    def send(self, kind, body, number=0):
        self.stream.sendall(struct.pack("<IIQ", kind, len(body), number) + body)

    def serve(self):
        """Until QEMU ends."""
        with self.stream.makefile("rb") as incoming:
            incoming.read(struct.unpack("<III", incoming.read(12))[1])
            self.stream.sendall(struct.pack("<III64sI", HELLO, 68, 0, b"dlpemu", CAPABILITIES))
            self.send(INTERFACES, struct.pack("<I32x32s64x", 1, b"\xff"))
            self.send(ENDPOINTS, (b"\0" + b"\xff" * 15) * 2 + bytes(64) + struct.pack("<H30x", 64) * 2)
            self.send(CONNECT, struct.pack("<BBBBHH", FULL_SPEED, 0xFF, 0, 0, VENDOR, PRODUCT))
            while header := incoming.read(16):
                kind, length, number = struct.unpack("<IIQ", header)
                body = incoming.read(length)
                if kind == SET_CONFIGURATION:
                    self.send(CONFIGURED, b"\0" + body, number)
                elif kind == CONTROL:
                    self.send(CONTROL, self.control(body), number)

    def control(self, packet):
        endpoint, request, kind, value, index, length = struct.unpack_from("<BBBxHHH", packet)
        reading, by_vendor, status = kind & 0x80, kind & 0x40, 0
        if by_vendor:
            reply = self.command(request, index, packet[10:], length if reading else 0)
        elif request == GET_DESCRIPTOR and value in DESCRIPTORS:
            reply = DESCRIPTORS[value][:length]
        else:
            reply, status = b"", STALL
        done = len(reply) if reading else length
        return struct.pack("<BBBBHHH", endpoint, request, kind, status, value, index, done) + reply

    def command(self, request, address, data, count):
        if request == GET_FUNCTIONS:
            return PLAIN_I2C_AND_SMBUS.to_bytes(4, "little")
        if request == GET_STATUS:
            return bytes([self.status])
        if request & IO:
            self.written, self.status = self.written + data, ACKNOWLEDGED
            if request & END:
                return self.transaction(address, count)
        return b""

    def transaction(self, address, count):
        written, self.written = self.written, b""
        self.board.advance("2ms")  # under the EEPROM's write time, so that at24 has to poll
        try:
            return self.bus.write_read(address, written, count)
        except Nak:
            self.status = NOT_ACKNOWLEDGED
            self.refused.append(address)
            return bytes(count)


def boot(board, folder):
    files = {path.name: path.read_bytes() for path in (KERNEL / "busybox", *KERNEL.glob("*.ko"))}
    (folder / "initrd").write_bytes(initramfs(files | {"init": INIT.encode()}))
    ours, theirs = socket.socketpair()
    ours.settimeout(2 * PATIENCE)
    command = qemu_command()
    command += ["-chardev", f"socket,id=usb,fd={theirs.fileno()}"]
    command += ["-device", "qemu-xhci", "-device", "usb-redir,chardev=usb"]
    with ours, subprocess.Popen(command, cwd=folder, pass_fds=[theirs.fileno()]) as qemu:
        theirs.close()
        adapter = Adapter(board, ours)
        try:
            adapter.serve()
        finally:
            qemu.kill()
    return (folder / "console").read_text(errors="replace"), adapter.refused


@needs_kernel
@pytest.mark.slow
def test_linux_finds_the_tmp411_and_uses_the_eeprom(tmp_path, write):
    with open_board(write("b.toml", BOARD)) as board:
        board.set("tmp411.temperature", 41.5)
        board.set("tmp411.diode", 90.25)
        board.advance("1s")
        console, refused = boot(board, tmp_path)
        seen = dict(line.split(" ", 2)[1:] for line in console.splitlines() if line.startswith("seen "))
        assert seen == {
            "name": "tmp411",
            "temp1_input": "41500",
            "temp2_input": "90250",
            "temp1_max_alarm": "0",
            "temp2_max_alarm": "1",
            "temp2_fault": "0",
            "temp2_crit": "85000",
            "temp2_crit_hyst": "75000",
            "devices": "0-004d 0-0050",
            "eeprom": TEXT,
        }, console
        assert board.peek("tmp411.LOCAL_HIGH") == 70.5 * 16
        assert board.i2c("eeprom.i2c").write_read(0x50, (100 * len(TEXT)).to_bytes(2), len(TEXT)) == TEXT.encode()
        assert 0x50 in refused
        assert rules(board) == []
