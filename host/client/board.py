"""A board, in this process or on a server. Both behave alike."""

import json
import os
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple, Self

from dlpemu.common.errors import DlpemuError, choose, quote
from dlpemu.common.files import Overlays, PathName
from dlpemu.common.values import SECOND, TYPICAL, Report, Value, parse_duration, to_integer, to_quantity
from dlpemu.host.client.channels import Content, Received, spell
from dlpemu.host.client.link import Link, RemoteLink
from dlpemu.host.client.ports import Ad3Port, I2cPort, SpiPort
from dlpemu.protocols import link
from dlpemu.protocols.link import Kind, Status

DEFAULT_ADDRESS = f"127.0.0.1:{link.DEFAULT_PORT}"


class Change(NamedTuple):
    time: float
    name: str
    value: Value


class Progress(NamedTuple):
    time_ns: int
    next_due_ns: int | None  # left alone, the board changes no pin before this; None if it never will


class Board:
    """Names are CHIP.NAME. A duration is text such as "50ms", or seconds."""

    def __init__(self, connection: Link) -> None:
        self._link = connection

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._link.close()

    def call(self, name: str, /, **arguments: Any) -> Report:
        """Make any of the link protocol's JSON calls."""
        return self._link.call(name, **arguments)

    # Registers, over the chip's bus

    def peek(self, name: str) -> int:
        return int(self.call("peek", name=name)["value"])

    def poke(self, name: str, value: Value) -> None:
        self.call("poke", name=name, value=value)

    # Pins, rails, temperatures and states

    def get(self, name: str) -> Any:
        return self.call("get", name=name)["value"]

    def set(self, name: str, value: Value, *, over: Value | None = None) -> None:
        """Set a signal. With `over`, start a linear ramp of that duration, and return at once."""
        self.call("set", name=name, value=value, **({} if over is None else {"over": over}))

    def subscribe(self, name: str) -> None:
        """Have each change of a signal queued for next_change()."""
        self._link.request(Kind.SUBSCRIBE, b"\x01" + name.encode())

    def next_change(self, timeout: float | None = 0) -> Change | None:
        """Return the oldest queued change. `timeout` is in seconds of the wall clock."""
        if (body := self._link.next_unasked(Status.CHANGE, timeout)) is None:
            return None
        time, name, text = body.decode().split(" ", 2)
        number = to_integer(text) if text.isdigit() else to_quantity(text, "")
        return Change(int(time) / SECOND, name, text if number is None else number)

    def next_event(self, timeout: float | None = 0) -> Report | None:
        """Return the oldest queued trace event. Events come after call("watch")."""
        body = self._link.next_unasked(Status.EVENT, timeout)
        return None if body is None else json.loads(body)

    # Time

    @property
    def time(self) -> float:
        """Seconds since the board was switched on."""
        return self.advance(0)

    def advance(self, duration: Value) -> float:
        """Move board time on at once, on either clock. Returns the new time."""
        reply = self._link.request(Kind.ADVANCE, link.TIME.pack(parse_duration(duration)), patient=True)
        return int.from_bytes(reply) / SECOND

    def advance_to(self, time_ns: int) -> Progress:
        """Let board time run to `time_ns`, but stop at a change of a subscribed signal. The past is reached at once."""
        if not isinstance(time_ns, int) or not 0 <= time_ns < 1 << 64:
            raise DlpemuError(f"advance_to takes a board time in whole nanoseconds, not {quote(time_ns)}")
        reached, due = link.PROGRESS.unpack(self._link.request(Kind.ADVANCE_TO, link.TIME.pack(time_ns), patient=True))
        return Progress(reached, None if due == link.NOTHING_DUE else due)

    def wait(self, name: str, value: Value, timeout: Value = "1s", *, comparison: str = "==") -> float:
        """Let board time run until a signal or register has `value`. Returns when, or raises WaitTimeout."""
        return int(self.call("wait", name=name, value=value, timeout=timeout, comparison=comparison)["time"]) / SECOND

    # Channels: the bench's end of the host's serial lines and CAN buses

    def send(
        self, channel: str, message: Content, data: bytes = b"", /, every: Value | None = None, **signals: Value
    ) -> None:
        """Send text or bytes; or on CAN a message with its signals, or an ID with its data. No board time passes."""
        words = spell(self._is_serial(channel), message, data, signals)
        repeat = [] if every is None else ["every", f"{parse_duration(every)}ns"]
        self.call("send", channel=channel, words=words + repeat)

    def stop(self, channel: str, message: str | int, /) -> None:
        """Stop repeating a CAN message."""
        self.call("stop", channel=channel, words=spell(False, message, b"", {}))

    def hear(
        self,
        channel: str,
        message: Content,
        data: bytes = b"",
        /,
        timeout: Value = "1s",
        new: bool = False,
        **signals: Value,
    ) -> Received:
        """Let board time run until the host has sent this, or raise WaitTimeout. A value may be "<30" or "29..31".

        What the host has sent since the last match counts too, unless `new` is set.
        """
        words = spell(self._is_serial(channel), message, data, signals)
        answer = self.call("hear", channel=channel, words=words, timeout=timeout, new=new)
        return Received(answer["time"] / SECOND, bytes.fromhex(answer["data"]), answer["signals"])

    def _is_serial(self, channel: str) -> bool:
        channels = self.description.get("channels")
        if not channels:
            raise DlpemuError("this board has no channel; a board file adds one with [serial.NAME] or [can.NAME]")
        return bool(channels[choose("channel", channel, channels)]["kind"] == "serial")

    # Findings

    def findings(self, clear: bool = False) -> list[Report]:
        return list(self.call("findings", clear=clear)["findings"])

    def violations(self) -> list[Report]:
        return [finding for finding in self.findings() if finding["kind"] == "violation"]

    # Faults and snapshots

    def faults(self) -> list[Report]:
        """List every fault that can be injected: its `name`, its `doc`, and whether it is `active`."""
        return list(self.call("faults")["faults"])

    def inject(self, fault: str, **options: Value) -> None:
        """Inject a fault. One of a bus or a channel takes options: once, nth, rate, seed, byte, bit, level, delay."""
        self.call("inject", fault=fault, options=options)

    def clear(self, fault: str = "") -> None:
        """Clear one fault, or all."""
        self.call("clear", fault=fault)

    def snapshot(self) -> Report:
        """Return the whole board now, as data that json can store."""
        return self.call("snapshot")

    def restore(self, snapshot: Report) -> None:
        self.call("restore", state=snapshot)

    # Ports

    def spi(self, port: str) -> SpiPort:
        return SpiPort(self, self._link, self._port(port, "spi"))

    def i2c(self, port: str) -> I2cPort:
        return I2cPort(self, self._link, self._port(port, "i2c"))

    def ad3(self, port: str) -> Ad3Port:
        return Ad3Port(self, self._link, self._port(port, "ad3"))

    @cached_property
    def description(self) -> Mapping[str, Any]:
        """The board's name, clock, chips, ports and device nodes."""
        return self.call("describe")

    def _port(self, port: str, kind: str) -> str:
        ports = self.description["ports"]
        if port.lower() not in ports:
            self._link.request(Kind.SELECT, port.encode())  # the board knows best why not
        name = choose("port", port, ports)
        if ports[name]["kind"] != kind:
            raise DlpemuError(f"{name} is not an {kind.upper()} port")
        return name


def open_board(
    board: PathName | None = None,
    *,
    clock: str = "manual",
    cold: bool = False,
    state: PathName | None = None,
    overlay: Overlays = None,
    corner: str = TYPICAL,
) -> Board:
    """Make a fresh board in this process: a built-in one by name, or that of a board file."""
    from dlpemu.emulator.boards.loader import load_board
    from dlpemu.host.client.local import LocalLink

    return Board(LocalLink(load_board(board, clock=clock, cold=cold, state=state, overlay=overlay, corner=corner)))


def connect(address: PathName | None = None) -> Board:
    """Reach a served board at HOST:PORT, socket://HOST:PORT or a serial path; else DLPEMU_CONNECT or the default."""
    return Board(RemoteLink(os.fspath(address or os.environ.get("DLPEMU_CONNECT") or DEFAULT_ADDRESS)))
