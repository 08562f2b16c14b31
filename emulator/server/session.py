"""One client's link requests, carried out on a circuit. No I/O: a socket and the in-process API share this."""

import json
import struct
from collections.abc import Callable
from contextlib import suppress
from types import GeneratorType
from typing import TYPE_CHECKING, Any, ClassVar
from weakref import WeakKeyDictionary

from dlpemu.common.errors import BusBusy, DlpemuError
from dlpemu.common.values import MAX_DURATION
from dlpemu.emulator.core.bus import Master
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.conditions import Condition, Slow, advance, run_until, wait
from dlpemu.emulator.core.event_json import to_json
from dlpemu.emulator.core.events import Event
from dlpemu.emulator.core.signals import PIN, Signal
from dlpemu.emulator.core.spi import SpiMaster
from dlpemu.emulator.server import control
from dlpemu.protocols import link
from dlpemu.protocols.link import Kind, Status

if TYPE_CHECKING:
    from dlpemu.emulator.server.channel_requests import ChannelRequests
    from dlpemu.emulator.server.usb_client import UsbClient

MAX_HELD = 128 << 20
MAX_SUBSCRIPTIONS = 4096
_LONGEST_FIELD = 8192  # characters of one field of an event, which has to fit in a frame
_LONG_FRAME = 512  # SPI bytes to clock before other clients get a turn


class Session:
    _held: ClassVar["WeakKeyDictionary[Session, int]"] = WeakKeyDictionary()

    def __init__(self, circuit: Circuit, push: Callable[[int, bytes], None], port: str = "") -> None:
        """Take a function `push`, which sends a frame that was not asked for."""
        self.circuit, self._push = circuit, push
        self.spi: SpiMaster | None = None  # the selected port, if it is SPI
        self._selected: Master | None = None
        self._masters: dict[str, Master] = {}
        self._subscriptions: dict[tuple[Signal[Any], str], Callable[[], None]] = {}  # with the name that is told
        self._call, self._answer = bytearray(), bytearray()
        self._usb_client: UsbClient | None = None
        self._channel_requests: ChannelRequests | None = None
        self.has_news = False  # whether a change has been sent since the last reply, so that the client may not know
        self.pins_set: set[str] = set()  # by the `set` call: a script's, which is the host if it ends before the run
        if port:
            self._select(port.encode())
        circuit.restore_listeners.append(self._retell)

    def request(self, kind: int, body: bytes) -> bytes | Slow:
        """Return the reply's body, or slow work that ends in it. A refusal is a DlpemuError."""
        if not (handler := self._HANDLERS.get(kind)):
            raise DlpemuError(f"{link.UNKNOWN_KIND} 0x{kind:02X}")
        try:
            reply = handler(self, body)
        except (struct.error, UnicodeDecodeError):
            raise DlpemuError(f"the body of this {Kind(kind).name} request is malformed") from None
        return self._replying(reply) if isinstance(reply, bytes) else _then(reply, self._replying)

    def master(self, port: str) -> Any:
        bus = self.circuit.port(port)
        if bus.name not in self._masters:
            self._masters[bus.name] = bus.master()
        return self._masters[bus.name]

    def watch(self, on: bool) -> None:
        if self._tap in self.circuit.taps:
            self.circuit.taps.remove(self._tap)
        if on:
            self.circuit.taps.append(self._tap)

    def cut_off(self) -> None:
        """Clock no further byte, as the client has lost power."""
        for master in self._masters.values():
            master.is_cut_off = True
        self._count_pins_as_the_hosts()

    def _count_pins_as_the_hosts(self) -> None:
        self.circuit.host_outputs |= self.pins_set
        self.pins_set.clear()

    def close(self) -> None:
        self.watch(False)
        self._count_pins_as_the_hosts()
        self._held.pop(self, None)
        with suppress(ValueError):
            self.circuit.restore_listeners.remove(self._retell)
        while self._subscriptions:
            (signal, _), watcher = self._subscriptions.popitem()
            signal.watchers.remove(watcher)
        for master in self._masters.values():
            master.release()
        if self._channel_requests:
            self._channel_requests.close()
        if self._usb_client:
            self._usb_client.close()

    def _replying(self, body: bytes) -> bytes:
        self.has_news = False
        return body

    def _retell(self) -> None:
        for tell in self._subscriptions.values():
            tell()

    def _hold(self, buffer: bytearray) -> None:
        """Account for the long calls and answers of all clients together."""
        self._held[self] = len(self._call) + len(self._answer)
        if len(self._call) > link.MAX_CALL or (len(buffer) > link.MAX_BODY and sum(self._held.values()) > MAX_HELD):
            buffer.clear()
            self._held[self] = len(self._call) + len(self._answer)
            limits = f"{link.MAX_CALL >> 20} MiB, and those of all clients {MAX_HELD >> 20} MiB"
            raise DlpemuError(f"a call or its answer is at most {limits}")

    def _tap(self, event: Event) -> None:
        data = to_json(event)
        for key in ("sent", "received", "messages", "snapshot"):
            if len(str(data.get(key, ""))) > _LONGEST_FIELD:
                data[key] = data[key][:_LONGEST_FIELD] if isinstance(data[key], str) else []
        self._push(Status.EVENT, json.dumps(data).encode())

    def _port(self, kind: str = "") -> Any:
        if self._selected is None:
            raise DlpemuError("no port is selected: send SELECT, or connect to the chip's own TCP port")
        if kind and self._selected.bus.kind != kind:
            raise DlpemuError(f"{self._selected.bus.name} is not an {kind.upper()} port")
        return self._selected

    def _channels(self) -> "ChannelRequests":
        if not self._channel_requests:
            from dlpemu.emulator.server.channel_requests import ChannelRequests

            self._channel_requests = ChannelRequests(self.circuit)
        return self._channel_requests

    def _signal(self, name: bytes) -> Signal[Any]:
        own = self._channels().pin(name.decode()) if self.circuit.channels else None
        return own or self.circuit.signal(name.decode())

    def _pin(self, name: bytes) -> Signal[int]:
        signal = self._signal(name)
        if signal.kind != PIN:
            raise DlpemuError(f"{signal.name} is not a pin")
        self.circuit.host_uses += 1
        return signal

    def _spi(self, body: bytes, hold: bool = False) -> bytes | Slow:
        master: SpiMaster = self._port("spi")
        if len(body) > _LONG_FRAME and not master.bus.streams:
            return self._long_frame(master, body, hold)
        return master.transfer(body, hold)

    def _long_frame(self, master: SpiMaster, body: bytes, hold: bool) -> Slow:
        miso = b""
        for at in range(0, len(body), _LONG_FRAME):
            miso += master.transfer(body[at : at + _LONG_FRAME], hold or at + _LONG_FRAME < len(body))
            yield 0
        return miso

    def _i2c(self, body: bytes) -> bytes:
        return bytes(self._port("i2c").transfer(link.unpack_i2c(body)))

    def _i2c_start(self, body: bytes) -> bytes:
        (first,) = struct.unpack("B", body)
        return bytes([self._port("i2c").start(first >> 1, bool(first & 1))])

    def _i2c_write(self, body: bytes) -> bytes:
        return bytes([self._port("i2c").write(*struct.unpack("B", body))])

    def _i2c_read(self, body: bytes) -> bytes:
        struct.unpack("", body)
        return bytes([self._port("i2c").read()])

    def _i2c_stop(self, body: bytes) -> bytes:
        struct.unpack("", body)
        self._port("i2c").stop()
        return b""

    def _usb(self, body: bytes) -> Slow:
        if not self._usb_client:
            from dlpemu.emulator.server.usb_client import UsbClient

            self._usb_client = UsbClient(self.circuit)
        return self._usb_client.request(body)

    def _select(self, body: bytes) -> bytes:
        self._selected = master = self.master(body.decode())
        self.spi = master if isinstance(master, SpiMaster) else None
        return b""

    def _configure(self, body: bytes) -> bytes:
        self._port().configure(*link.BUS_SETTINGS.unpack(body))
        return b""

    def _set_pin(self, body: bytes) -> bytes:
        (level,) = struct.unpack_from("B", body)
        self.circuit.set(self._pin(body[1:]).name, level, by_host=True)
        return b""

    def _wait_pin(self, body: bytes) -> Slow:
        level, timeout = link.WAIT.unpack_from(body)
        condition = Condition(self.circuit, self._pin(body[link.WAIT.size :]).name, "==", level)
        return _then(wait(self.circuit.clock, condition, _duration(timeout)), link.TIME.pack)

    def _subscribe(self, body: bytes) -> bytes:
        (on,) = struct.unpack_from("B", body)
        signal = self._signal(body[1:])
        name = body[1:].decode() if on == link.UNDER_THIS_NAME else signal.name
        told = signal.value
        self.circuit.host_uses += signal.kind == PIN

        def tell() -> None:
            nonlocal told
            if signal.value != told and not signal.ramp:  # a ramp is one change, told as it ends
                told = signal.value
                self.has_news = True
                self._push(Status.CHANGE, f"{self.circuit.clock.now} {name} {told}".encode())

        if on and (len(self._subscriptions) >= MAX_SUBSCRIPTIONS or len(name) > 255):
            raise DlpemuError(
                f"a client has at most {MAX_SUBSCRIPTIONS} subscriptions, with names of up to 255 characters"
            )
        for key in [key for key in self._subscriptions if key[0] is signal and (key[1] == name or not on)]:
            signal.watchers.remove(self._subscriptions.pop(key))
        if on:
            self._subscriptions[signal, name] = tell
            signal.watchers.insert(0, tell)  # before the chips react, so that a cause comes before its effects
        return str(signal.value).encode()

    def _advance(self, body: bytes) -> Slow:
        clock = self.circuit.clock
        return _then(advance(clock, _duration(*link.TIME.unpack(body))), lambda _: link.TIME.pack(clock.now))

    def _advance_to(self, body: bytes) -> Slow:
        (time,) = link.TIME.unpack(body)
        return self._run_until_news(_duration(time - self.circuit.clock.now))

    def _run_until_news(self, duration: int) -> Slow:
        clock = self.circuit.clock
        if duration > 0:
            yield from run_until(clock, lambda: self.has_news, duration)
        return link.PROGRESS.pack(clock.now, min((timer.due for timer in clock.armed), default=link.NOTHING_DUE))

    def _call_part(self, body: bytes) -> bytes:
        self._call += body
        self._hold(self._call)
        return b""

    def _call_end(self, body: bytes) -> Slow:
        parts, self._call = self._call, bytearray()
        text = parts + body
        try:
            arguments = json.loads(text)
        except (ValueError, RecursionError):
            arguments = None
        if not isinstance(arguments, dict) or not isinstance(arguments.get("call"), str):
            raise DlpemuError('a call is a JSON object such as {"call": "status"}')
        try:
            return _then(control.call(self, arguments.pop("call"), arguments), self._first_part)
        except BusBusy:
            self._call = parts  # the request will be tried again
            raise

    def _first_part(self, result: object) -> bytes:
        self._answer = bytearray(json.dumps(result).encode())
        return self._call_more(b"")

    def _call_more(self, body: bytes) -> bytes:
        part = bytes(self._answer[: link.MAX_BODY])
        del self._answer[: link.MAX_BODY]
        self._hold(self._answer)
        return part

    _HANDLERS: ClassVar[dict[int, Callable[["Session", bytes], bytes | Slow]]] = {
        Kind.SPI: _spi,
        Kind.SPI_HOLD: lambda self, body: self._spi(body, hold=True),
        Kind.I2C: _i2c,
        Kind.VERSION: lambda self, body: bytes([link.VERSION]),
        Kind.SELECT: _select,
        Kind.CONFIGURE: _configure,
        Kind.AD3: lambda self, body: self._port("ad3").transfer(body),
        Kind.SET_PIN: _set_pin,
        Kind.GET_PIN: lambda self, body: bytes([self._pin(body).value]),
        Kind.WAIT_PIN: _wait_pin,
        Kind.SUBSCRIBE: _subscribe,
        Kind.ADVANCE: _advance,
        Kind.CALL: _call_end,
        Kind.CALL_PART: _call_part,
        Kind.CALL_MORE: _call_more,
        Kind.USB: _usb,
        Kind.ADVANCE_TO: _advance_to,
        Kind.I2C_START: _i2c_start,
        Kind.I2C_WRITE: _i2c_write,
        Kind.I2C_READ: _i2c_read,
        Kind.I2C_STOP: _i2c_stop,
        Kind.CHANNEL_OPEN: lambda self, body: self._channels().channel_open(body),
        Kind.SERIAL_WRITE: lambda self, body: self._channels().serial_write(body),
        Kind.SERIAL_READ: lambda self, body: self._channels().serial_read(body),
        Kind.CAN_SEND: lambda self, body: self._channels().can_send(body),
        Kind.CAN_CANCEL: lambda self, body: self._channels().can_cancel(body),
        Kind.CAN_RECEIVE: lambda self, body: self._channels().can_receive(body),
    }


def _duration(nanoseconds: int) -> int:
    if nanoseconds > MAX_DURATION:
        raise DlpemuError("a duration is at most 366 days")
    return nanoseconds


def _then(work: object, finish: Callable[[Any], bytes]) -> Slow:
    return finish((yield from work) if isinstance(work, GeneratorType) else work)
