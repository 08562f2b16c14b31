"""The UART of a serial channel (drivers/tty/serial/serial_core.c). Every file that is open on it shares it."""

from typing import Protocol

from dlpemu.emulator.core.channels.serial import BURST, LineFormat, SerialChannel, SerialEnd
from dlpemu.emulator.masters.linux.line_discipline import LineDiscipline
from dlpemu.protocols.linux import termios as t
from dlpemu.protocols.linux.termios import Termios

BUFFER = 4096  # bytes that wait to be sent before a write blocks
BAUD_BASE = 12_000_000  # its fastest rate
OUTPUTS = t.TIOCM_DTR | t.TIOCM_RTS
INPUTS = t.TIOCM_CTS | t.TIOCM_DSR | t.TIOCM_CAR  # always on: the bench is always there, and always ready
_BURSTS_A_SECOND = 240  # at the least, so that VTIME sees no gap inside a message


class User(Protocol):
    @property
    def is_closed(self) -> bool: ...
    def on_input(self) -> None: ...


class Uart:
    def __init__(self, channel: SerialChannel, first_mode: Termios) -> None:
        self.channel, self._first_mode = channel, first_mode
        self.users: list[User] = []
        self._end: SerialEnd | None = None  # while it is open
        self.reset()

    def reset(self) -> None:
        """Forget the settings, which outlast the last close but not the host's power."""
        self.discipline = LineDiscipline(self._first_mode)
        self.modem = 0
        self.is_exclusive = False
        self.serial_flags = self.custom_divisor = 0
        self.window_size, self.rs485 = bytes(t.WINSIZE_SIZE), bytes(t.RS485_SIZE)
        self.received = self.sent = 0
        self._held = b""  # while the output is stopped
        self._idle_at = 0

    @property
    def end(self) -> SerialEnd:
        assert self._end
        return self._end

    @property
    def pending(self) -> int:
        return self.end.pending + len(self._held)

    @property
    def is_sending(self) -> bool:
        return self.channel.from_host.size > 0

    def open(self, user: User) -> None:
        if not self._end:
            burst = min(max(1, self.channel.format.baud // (self.channel.format.bits * _BURSTS_A_SECOND)), BURST)
            self._end = self.channel.attach(self._receive, burst=burst)
            self.set_mode(self.discipline.mode)
        self.users.append(user)
        self.modem = OUTPUTS

    def close(self, user: User) -> None:
        self.users.remove(user)
        if not self.users:
            self.end.detach()
            self._end, self._held, self.is_exclusive = None, b"", False
            self.discipline = LineDiscipline(self.discipline.mode)

    def set_mode(self, mode: Termios) -> None:
        if bool(mode.baud) != bool(self.discipline.mode.baud):  # B0 hangs up
            self.modem = OUTPUTS if mode.baud else 0
        self.discipline.set_mode(mode)
        is_custom = mode.baud == 38_400 and self.serial_flags & t.ASYNC_SPD_MASK == t.ASYNC_SPD_CUST
        baud = BAUD_BASE // self.custom_divisor if is_custom and self.custom_divisor > 0 else mode.baud
        cflag = mode.cflag
        parities = "SM" if cflag & t.CMSPAR else "EO"
        parity = parities[bool(cflag & t.PARODD)] if cflag & t.PARENB else "N"
        data_bits, stop_bits = 5 + ((cflag & t.CSIZE) >> 4), 2 if cflag & t.CSTOPB else 1
        self.end.configure(LineFormat(baud or self.end.format.baud, data_bits, parity, stop_bits))
        self.send(b"")
        self.tell_users()

    def send(self, data: bytes, is_urgent: bool = False) -> None:
        """Send bytes as they are, after any that were held back. XON and XOFF are urgent, and never held."""
        if self.discipline.is_stopped and not is_urgent:
            self._held += data
            return
        if not is_urgent:
            data, self._held = self._held + data, b""
        if data:
            self._idle_at = self.channel.clock.now + self.time_to_send(0) + self._duration(len(data))
            self.sent += self.end.write(data)

    def time_to_send(self, down_to: int) -> int:
        """Say how long it is until only so many bytes are left to send. A stopped output is looked at again soon."""
        if self.pending <= down_to:
            return 0
        left = min(self._idle_at - self.channel.clock.now, self._duration(self.end.pending)) - self._duration(down_to)
        return left if left > 0 else self._duration(BURST if self._held else 1)

    def discard_output(self) -> None:
        self._held = b""
        self.end.discard()

    def tell_users(self) -> None:
        for user in self.users:
            user.on_input()

    def _duration(self, count: int) -> int:
        return (self.channel.format if self.end.is_garbled else self.end.format).duration(count)

    def _receive(self, data: bytes) -> None:
        discipline, lost = self.discipline, self.discipline.lost
        if not discipline.mode.cflag & t.CREAD or all(user.is_closed for user in self.users):
            return
        self.received += len(data)
        if echo := discipline.receive(data):
            self.channel.warn_of_echo()
        self.send(echo[: max(0, BUFFER - self.pending)])
        if discipline.lost > lost:
            self.channel.overrun("the tty's buffer")
        self.tell_users()


def raw_mode(line: LineFormat) -> Termios:
    """Give the settings that pass every byte as it is, in the line's own format."""
    code = next((code for code, baud in t.RATES.items() if baud == line.baud), t.BOTHER)
    parity = {"N": 0, "E": t.PARENB, "O": t.PARENB | t.PARODD}[line.parity]
    cflag = code | ((line.data_bits - 5) << 4) | parity | (t.CSTOPB if line.stop_bits == 2 else 0) | t.CREAD | t.CLOCAL
    return Termios(iflag=0, oflag=0, cflag=cflag, lflag=0, baud=line.baud)
