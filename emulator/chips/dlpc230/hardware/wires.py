"""How frames travel on SPI and on I2C. The straps decide which of the two ports is behind each."""

from dlpemu.emulator.chips.dlpc230.hardware.frame_port import FramePort
from dlpemu.emulator.core.chip import Chip
from dlpemu.emulator.core.i2c import I2cTarget
from dlpemu.emulator.core.saved import Saved
from dlpemu.emulator.core.spi import SpiDevice
from dlpemu.protocols.access import UNDRIVEN
from dlpemu.protocols.dlpc230 import HEADER, LAG, LONGEST
from dlpemu.regmaps.dlpc230 import I2C_ADDRESS


class SpiWire(SpiDevice):
    port: FramePort

    def __init__(self, chip: Chip) -> None:
        self._idle = chip.map.count("idle_miso")
        self._fill = bytes([self._idle])
        self._request = b""
        self._reply = b""
        self._slot = 0
        self._listening = False

    def burst(self, mosi: bytes) -> bytes | None:
        length = len(mosi)
        if self._slot or length < HEADER.size or not self.port.ready:
            return None
        self._request = mosi[:LONGEST]
        self._slot = length
        self._listening = True
        self._reply = LAG + self.port.reply(mosi[0], mosi[1])
        return self._reply[:length].ljust(length, self._fill)

    def exchange(self, mosi: int) -> int:
        slot = self._slot
        self._slot += 1
        self._listening = (self._listening or slot == 0) and self.port.ready
        if slot < LONGEST:
            self._request += bytes((mosi,))
        request = self._request
        if not self._listening or slot == 0:
            return UNDRIVEN
        if slot == 1:
            return request[0]
        if slot == 2:
            self._reply = LAG + self.port.reply(request[0], request[1])
        return self._reply[slot] if slot < len(self._reply) else self._idle

    def deselect(self) -> None:
        request, heard = self._request, self._listening and self.port.ready
        self._request = b""
        self._reply = b""
        self._slot = 0
        self._listening = False
        if heard:
            if self.port.available and 0 < self.port.history_in_reply(request[0]) <= len(request) - len(LAG):
                self.port.status.unread.on_history_read()
            self.port.receive(request)
        elif request:
            self.port.miss(request)


class I2cWire(I2cTarget, Saved):
    SAVED = ("reply",)
    address = I2C_ADDRESS
    port: FramePort

    def __init__(self, chip: Chip) -> None:
        self._chip = chip
        self._request = bytearray()
        self.reply = bytearray()  # it waits over a stop, for a host that cannot send a repeated start
        self._history_left = 0  # bytes of that reply, before the Error History counts as read
        chip.keep("i2c", self)

    def start(self, address: int, read: bool) -> bool:
        self.stop()
        if not self.port.ready or (address == self.address and not read):
            self.reply.clear()
        return address == self.address and self.port.ready

    def write(self, byte: int) -> bool:
        if len(self._request) < LONGEST:
            self._request.append(byte)
        return self.port.ready

    def read(self) -> int:
        if not (self.reply and self.port.ready):
            return UNDRIVEN
        if self._history_left == 1:
            self.port.status.unread.on_history_read()
        self._history_left = max(0, self._history_left - 1)
        return self.reply.pop(0)

    def stop(self) -> None:
        request, port = bytes(self._request), self.port
        self._request.clear()
        if request and port.ready:
            self._chip.notice("i2c")
            is_read = len(request) > 1 and request[0] in (port.framing.status, port.framing.activate)
            self.reply[:] = port.reply(request[0], request[1]) if is_read else b""
            self._history_left = port.history_in_reply(request[0])
            port.receive(request)
