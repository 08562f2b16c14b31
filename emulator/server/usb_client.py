"""One connection's use of an FT232H. It stands for one libusb handle."""

from time import monotonic

from dlpemu.common.errors import BusBusy, DlpemuError
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.conditions import Slow
from dlpemu.emulator.masters.ft232h.device import Adapters, Ft232h, NotYet, UsbError
from dlpemu.protocols import link
from dlpemu.protocols.ftdi import IN_ENDPOINT, OUT_ENDPOINT, REPLY, REQUEST, TO_HOST, Error, Op

_TURN = 0.005  # seconds before other clients get theirs
_LONGEST_READ = link.MAX_BODY - REPLY.size


class UsbClient:
    def __init__(self, circuit: Circuit) -> None:
        self._adapters = circuit.master(Adapters)
        self._device: Ft232h | None = None

    def request(self, body: bytes) -> Slow:
        op, kind, request, value, index, length = REQUEST.unpack_from(body)
        data = body[REQUEST.size :]
        if op == Op.ATTACH:
            self.close()
            self._device = self._adapters.wired_to(data.decode())
        elif self._device is None:
            raise DlpemuError("no FTDI adapter is attached")
        return self._serve(self._device, op, kind, request, value, index, min(length, _LONGEST_READ), data)

    def close(self) -> None:
        if self._device:
            self._device.release(self)

    def _serve(
        self, device: Ft232h, op: int, kind: int, request: int, value: int, index: int, length: int, data: bytes
    ) -> Slow:
        received = b""
        try:
            if op in (Op.CLAIM, Op.RELEASE) and index:
                raise UsbError(Error.NOT_FOUND)
            if op in (Op.CLAIM, Op.BULK):  # Linux claims the interface for a program that has not
                device.claim(self)
            if op in (Op.CONTROL, Op.BULK):
                if device.user is self:
                    device.check_buses()
                    yield from self._work(device)  # on what has waited for a pin, or for room
                device.spend_transfer_time()
            match op:
                case Op.ATTACH | Op.CLAIM:
                    pass
                case Op.RELEASE:
                    device.release(self)
                case Op.CONTROL:
                    received = device.control(kind, request, value, index)[:length]
                case Op.BULK if kind == IN_ENDPOINT:
                    received = device.read(length)
                case Op.BULK if kind == OUT_ENDPOINT:
                    device.write(data)
                    yield from self._work(device)
                case Op.BULK:
                    raise UsbError(Error.NOT_FOUND)
                case _:
                    raise DlpemuError(f"unknown USB operation {op}")
        except UsbError as error:
            return REPLY.pack(error.code, 0)
        except NotYet as later:
            return REPLY.pack(0, later.wait)
        return REPLY.pack(len(received) if kind & TO_HOST else len(data), 0) + received

    def _work(self, device: Ft232h) -> Slow:
        turn_ends = monotonic() + _TURN
        try:
            while device.step():
                if monotonic() > turn_ends:
                    yield 0
                    turn_ends = monotonic() + _TURN
        except DlpemuError as error:
            device.abandon()
            if isinstance(error, BusBusy):  # it is too late to try the request again
                raise DlpemuError(str(error)) from None
            raise
        return b""
