"""Wires to a served board, over the link protocol.

There a byte takes its time when it is sent, so the board is brought only to the moment when the byte began.
"""

from collections.abc import Callable
from contextlib import nullcontext, suppress
from math import ceil

from dlpemu.common.errors import DlpemuError
from dlpemu.common.values import MS, SECOND
from dlpemu.emulator.core.clock import NEVER
from dlpemu.emulator.core.findings import Findings
from dlpemu.emulator.core.mcu import Wiring
from dlpemu.emulator.core.signals import OUTPUT
from dlpemu.emulator.masters.mcu.wires import I2cLine, SpiLine, Wires
from dlpemu.host.client.board import Board
from dlpemu.host.client.link import RemoteLink
from dlpemu.protocols.link import Kind


class RemoteWires(Wires):
    longest_silence = 5 * MS

    def __init__(self, address: str) -> None:
        self._link = RemoteLink(address)
        self._board = Board(self._link)
        description = self._board.description
        self.name, self.lock = description["board"], nullcontext()
        self.wiring = Wiring(**description["mcu"]) if "mcu" in description else None
        self.findings = Findings(lambda: self._origin + self._now, lambda *_, **__: None)
        self._origin = self._now = 0
        self._due: int | None = None  # None after we have acted on the board
        self._watchers: dict[str, list[Callable[[int], None]]] = {}
        if description["clock"] == "program":
            self.close()
            raise DlpemuError(f"the board at {address} runs on another program's time, so firmware cannot join it")
        self._bytes_take_time = description["clock"] != "real"

    def begin(self) -> None:
        self._origin = self._board.advance_to(0).time_ns

    def run_to(self, time: int) -> None:
        self._now = time
        if time >= self.next_due():
            self.catch_up()

    def next_due(self) -> int:
        if self._due is None:
            self.catch_up()
        assert self._due is not None
        return self._due

    def catch_up(self, but_for_bits: int = 0, hz: int = 1) -> None:
        short = ceil(but_for_bits * SECOND / hz) if self._bytes_take_time else 0
        target, reached, due = max(0, self._origin + self._now - short), -1, None
        while reached < target:
            reached, due = self._board.advance_to(target)
            while change := self._board.next_change():
                for watcher in self._watchers[change.name]:
                    watcher(int(change.value))
        self._origin = max(self._origin, reached - self._now)
        self._due = min(NEVER if due is None else due - self._origin, self._now + self.longest_silence)

    def before_acting(self, bits: int = 0, hz: int = 1) -> None:
        self.catch_up(bits, hz)
        self._due = None

    def watch(self, pin: str, on_change: Callable[[int], None]) -> int:
        self._watchers.setdefault(pin, []).append(on_change)
        self._board.subscribe(pin)
        return int(self._board.get(pin))

    def can_drive(self, pin: str) -> bool:
        return bool(self._board.call("get", name=pin)["role"] != OUTPUT)

    def drive(self, pin: str, level: int) -> None:
        self.before_acting()
        self._link.request(Kind.SET_PIN, bytes([level]) + pin.encode())

    def spi(self, port: str) -> SpiLine:
        return _Spi(self, self._board, port)

    def i2c(self, port: str) -> I2cLine:
        return _I2c(self, self._board, port)

    def close(self) -> None:
        with self._board, suppress(DlpemuError):  # the server may have gone
            self.catch_up()


class _Spi:
    def __init__(self, wires: RemoteWires, board: Board, port: str) -> None:
        self._wires, self._port = wires, board.spi(port)
        self._settings, self._is_selected = (0, 0), False

    def exchange(self, mosi: bytes, mode: int, hz: int) -> bytes:
        if self._settings != (mode, hz):
            self._settings = mode, hz
            self._port.configure(mode, hz)
        self._wires.before_acting(8 * len(mosi), hz)
        self._is_selected = True
        return self._port.transfer(mosi, hold=True)

    def release(self) -> None:
        if self._is_selected:
            self._is_selected = False
            self._wires.before_acting()
            self._port.transfer(b"")


class _I2c:
    def __init__(self, wires: RemoteWires, board: Board, port: str) -> None:
        self._wires, self._port, self._hz = wires, board.i2c(port), 0

    def set_rate(self, hz: int) -> None:
        if hz != self._hz:
            self._hz = hz
            self._port.configure(0, hz)

    def start(self, address: int, read: bool) -> bool:
        self._wires.before_acting(9, self._hz)
        return self._port.start(address, read)

    def write(self, byte: int) -> bool:
        self._wires.before_acting(9, self._hz)
        return self._port.write(byte)

    def read(self) -> int:
        self._wires.before_acting(9, self._hz)
        return self._port.read()

    def stop(self) -> None:
        self._wires.before_acting()
        self._port.stop()
