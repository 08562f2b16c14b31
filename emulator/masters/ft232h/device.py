"""The FT232H behind its USB endpoints. Like a real one, it keeps its mode and its pins between programs."""

from dlpemu.common.errors import DlpemuError
from dlpemu.common.values import MS, SECOND, US
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.masters.ft232h.wiring import Wiring, find_ports
from dlpemu.protocols import ftdi
from dlpemu.protocols.ftdi import BitMode, Error, Request
from dlpemu.protocols.mpsse import Mpsse

BUFFER_SIZE = 1 << 20  # in each direction. A real chip has 1 KiB
MAX_ADAPTERS = 64
TRANSFER_TIME = 125 * US  # assumed: one microframe. It lets board time pass for a program that polls
_LOOK_AGAIN = 1 * MS  # while commands wait for a pin, or for room
_FOR_THE_UART = (
    Request.SET_MODEM_CONTROL,
    Request.SET_FLOW_CONTROL,
    Request.SET_DATA,
    Request.SET_EVENT_CHARACTER,
    Request.SET_ERROR_CHARACTER,
)


class UsbError(Exception):
    def __init__(self, code: Error) -> None:
        self.code = code


class NotYet(Exception):
    """The endpoint answers NAK. The host may try again after `wait` ns."""

    def __init__(self, wait: int) -> None:
        self.wait = wait


class Ft232h:
    def __init__(self, circuit: Circuit, wiring: Wiring) -> None:
        self._clock, self._wiring = circuit.clock, wiring
        self._descriptors = ftdi.descriptors(circuit.ftdi.get("product", ftdi.PRODUCT), circuit.ftdi.get("serial", ""))
        self._commands, self._replies = bytearray(), bytearray()
        self._mpsse = Mpsse(wiring, self._commands, self._replies)
        self._mode = BitMode.RESET
        self._levels = self._outputs = 0  # in the bit-bang modes
        self._sample_time = round(SECOND / (16 * 9600))
        self._latency_ms, self._last_packet = 16, self._clock.now
        self.user: object = None  # who has claimed the interface
        self.check_buses = wiring.check_buses

    def spend_transfer_time(self) -> None:
        if not self._clock.real:
            self._clock.skip(TRANSFER_TIME)

    def claim(self, user: object) -> None:
        if self.user not in (None, user):
            raise UsbError(Error.BUSY)
        self.user = user

    def release(self, user: object) -> None:
        """Give up the interface and end any frame, so that a program which has died keeps nobody off the bus."""
        if self.user is user:
            self.user = None
            self.abandon()
            self._wiring.let_go()

    def abandon(self) -> None:
        self._mpsse.abandon()
        self._wiring.end_wait()

    # The control endpoint

    def control(self, kind: int, request: int, value: int, index: int) -> bytes:
        """Carry out a control request, and return the data for the host."""
        answer = None
        if kind & ftdi.TYPE_MASK == ftdi.STANDARD:
            answer = self._standard_request(request, value)
        elif kind & ftdi.TYPE_MASK == ftdi.VENDOR:
            answer = self._vendor_request(request, value, index)
        if answer is None:
            raise UsbError(Error.PIPE)
        return answer

    def _standard_request(self, request: int, value: int) -> bytes | None:
        match request:
            case ftdi.GET_DESCRIPTOR:
                return self._descriptors.get((value >> 8, value & 0xFF))
            case ftdi.GET_STATUS:
                return bytes(2)
            case ftdi.GET_CONFIGURATION:
                return b"\x01"
            case ftdi.SET_CONFIGURATION if value == 1:
                return b""
            case ftdi.SET_INTERFACE | ftdi.CLEAR_FEATURE if value == 0:
                return b""
        return None

    def _vendor_request(self, request: int, value: int, index: int) -> bytes | None:
        match request:
            case Request.RESET:
                if value != ftdi.PURGE_REPLIES:
                    self.abandon()
                if value != ftdi.PURGE_COMMANDS:
                    self._replies.clear()
            case Request.SET_BIT_MODE:
                self._set_mode(value >> 8, value & 0xFF)
            case Request.SET_BAUD_RATE:
                self._sample_time = round(SECOND / ftdi.bit_bang_rate(value, index))
            case Request.SET_LATENCY_TIMER:
                self._latency_ms = max(1, value & 0xFF)
            case Request.GET_LATENCY_TIMER:
                return bytes([self._latency_ms])
            case Request.GET_MODEM_STATUS:
                return ftdi.MODEM_STATUS
            case Request.READ_PINS:
                return bytes([self._wiring.sense() & 0xFF])
            case Request.READ_EEPROM:
                return b"\xff\xff"
            case Request.WRITE_EEPROM | Request.ERASE_EEPROM:
                raise DlpemuError("the FTDI adapter's EEPROM cannot be written; [ftdi] in a board file has its strings")
            case _ if request not in _FOR_THE_UART:
                return None
        return b""

    def _set_mode(self, mode: int, outputs: int) -> None:
        """Change the bit mode. Assumed: the MPSSE starts with every pin an input, whatever `outputs` says."""
        if mode not in list(BitMode):
            raise DlpemuError(f"the FTDI adapter has the MPSSE and bit-bang modes, but not bit mode 0x{mode:02X}")
        self.abandon()
        self._mode, self._mpsse = BitMode(mode), Mpsse(self._wiring, self._commands, self._replies)
        self._outputs = outputs if mode in (BitMode.BIT_BANG, BitMode.SYNCHRONOUS_BIT_BANG) else 0
        self._wiring.drive(self._levels, self._outputs)

    # The bulk endpoints

    def write(self, data: bytes) -> None:
        if len(self._commands) + len(data) > BUFFER_SIZE:
            raise NotYet(_LOOK_AGAIN)
        if self._mode != BitMode.RESET:  # nothing listens to the UART
            self._commands += data

    def step(self) -> bool:
        """Do a little of what was written. Returns False if nothing can be done now."""
        if len(self._replies) >= BUFFER_SIZE:
            return False
        if self._mode == BitMode.MPSSE:
            return self._mpsse.step()
        if not self._commands:
            return False
        if self._mode == BitMode.SYNCHRONOUS_BIT_BANG:  # the pins are read before they change
            self._replies.append(self._wiring.sense() & 0xFF)
        self._levels = self._commands[0]
        del self._commands[:1]
        self._wiring.drive(self._levels, self._outputs)
        self._wiring.pause(self._sample_time)
        return True

    def read(self, length: int) -> bytes:
        """Give the waiting data at once. With none, the status goes alone when the latency timer runs out."""
        if length < len(ftdi.MODEM_STATUS):
            raise UsbError(Error.OVERFLOW)
        room = ftdi.room_in(length)
        if self._mode == BitMode.BIT_BANG:  # it samples all the time
            data = bytes([self._wiring.sense() & 0xFF]) * room
        else:
            data = bytes(self._replies[:room])
            del self._replies[:room]
        if not data:
            self._wait_for_the_latency_timer()
        self._last_packet = self._clock.now
        return ftdi.packets(data, length)

    def _wait_for_the_latency_timer(self) -> None:
        clock = self._clock
        self._last_packet = min(self._last_packet, clock.now)  # a restored snapshot can take time back
        left = self._last_packet + self._latency_ms * MS - clock.now
        if left > 0 and clock.kind == "manual":  # which the program's wait would not move
            clock.skip(left)
        elif left > 0:
            raise NotYet(min(left, _LOOK_AGAIN) if self._commands else left)


class Adapters:
    """The FT232Hs of one board: `circuit.master(Adapters)`."""

    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        self._by_ports: dict[str, Ft232h] = {}

    def wired_to(self, ports: str) -> Ft232h:
        """Give the adapter that has these ports. It is made when a program first needs it."""
        buses = find_ports(self._circuit, ports)
        key = ",".join(bus.name if bus else "" for bus in buses)
        if key not in self._by_ports:
            if len(self._by_ports) >= MAX_ADAPTERS:
                raise DlpemuError(f"a board takes at most {MAX_ADAPTERS} different lists of --ftdi ports")
            self._by_ports[key] = Ft232h(self._circuit, Wiring(self._circuit, buses))
        return self._by_ports[key]
