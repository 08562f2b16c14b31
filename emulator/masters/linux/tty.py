"""A serial port's file (drivers/tty/tty_io.c and tty_ioctl.c)."""

from dlpemu.common.values import MS
from dlpemu.emulator.core.channels.serial import BURST
from dlpemu.emulator.masters.linux import uart as port
from dlpemu.emulator.masters.linux.file import Call, Failure, File, WouldBlock
from dlpemu.emulator.masters.linux.uart import Uart
from dlpemu.protocols.linux import termios as t
from dlpemu.protocols.linux.calls import MAX_DATA, Effect
from dlpemu.protocols.linux.ioctl import Errno
from dlpemu.protocols.linux.sockets import INT
from dlpemu.protocols.linux.termios import Request

LONGEST_WRITE = 28_000  # of one call. With every newline doubled, the channel still has room for it
_TENTH, _BREAK, _LONGEST_BREAK = 100 * MS, 250 * MS, 60_000 * MS
_SETTING = {
    **dict.fromkeys((Request.TCSETS, Request.TCSETSW, Request.TCSETSF), t.TERMIOS.size),
    **dict.fromkeys((Request.TCSETS2, Request.TCSETSW2, Request.TCSETSF2), t.TERMIOS2.size),
}
_FLUSHING = (Request.TCSETSF, Request.TCSETSF2)
_DRAINING = (*_FLUSHING, Request.TCSETSW, Request.TCSETSW2, Request.TCSBRK, Request.TCSBRKP, Request.TIOCSBRK)


class TtyFile(File):
    wakes_in_turn = True
    device: Uart

    def __init__(self, path: str, uart: Uart) -> None:
        super().__init__(path)
        if uart.is_exclusive:
            raise Failure(Errno.EBUSY)
        self.device = uart
        self._has_a_reader = False  # which is blocked, and must look at every byte that comes
        self._was_full_at = -1
        self._has_told_of_breaks = False
        uart.open(self)
        self.readable = uart.discipline.is_readable

    def release(self) -> None:
        self.device.close(self)

    def on_input(self) -> None:
        self.readable = self.device.discipline.is_readable
        if self.readable or self._has_a_reader:
            self._has_a_reader = False
            self.ring()

    def read(self, call: Call, address: int, size: int, offset: int | None) -> int:
        if offset is not None:
            raise Failure(Errno.ESPIPE)
        if not size:
            return 0
        self._wait_for_input(call, size)
        data = self.device.discipline.take(min(size, MAX_DATA))
        call.write(address, data)
        self.device.channel.hub.host_uses += bool(data)
        self.device.tell_users()
        return len(data)

    def write(self, call: Call, address: int, size: int, offset: int | None) -> int:
        if offset is not None:
            raise Failure(Errno.ESPIPE)
        if not size:
            return 0
        uart, now = self.device, self.device.channel.clock.now
        if uart.pending >= port.BUFFER:
            # poll() always finds it writable, so a program that tries again at once would never let time pass.
            if self.is_blocking or self._was_full_at == now:
                self._sleep_until_sent(call, port.BUFFER - BURST)
            self._was_full_at = now
            raise Failure(Errno.EAGAIN)
        size = min(size, LONGEST_WRITE if self.is_blocking else port.BUFFER - uart.pending)
        uart.send(uart.discipline.for_output(call.read(address, size)))
        uart.channel.hub.host_uses += 1
        if self.is_blocking:
            self._sleep_until_sent(call, port.BUFFER)
        return size

    def ioctl(self, call: Call, request: int, argument: int) -> int:
        if request in _DRAINING and self.device.pending:
            self._sleep_until_sent(call, 0)
            raise Failure(Errno.EAGAIN)
        if (answer := self._answer(request)) is not None:
            call.write(argument, answer)
        else:
            self._obey(call, request, argument)
        return 0

    def _wait_for_input(self, call: Call, size: int) -> None:
        """Go on only if a read would return now, as termios(3) has it for VMIN and VTIME."""
        discipline = self.device.discipline
        available, least, timeout = (
            discipline.available,
            discipline.mode.cc[t.VMIN],
            discipline.mode.cc[t.VTIME] * _TENTH,
        )
        if discipline.is_canonical:
            is_done, timeout = discipline.is_readable, 0
        elif least:  # the time is that between two bytes, and the first is awaited for ever
            is_done = available >= min(least, size) or bool(available and (call.has_timed_out or not self.is_blocking))
            timeout = timeout if available else 0
        else:
            is_done = bool(available or not timeout or call.has_timed_out)
        if is_done:
            self._has_a_reader = False
        elif self.is_blocking:
            self._has_a_reader = True
            raise WouldBlock(timeout)
        else:
            raise Failure(Errno.EAGAIN)

    def _sleep_until_sent(self, call: Call, down_to: int) -> None:
        self._sleep(call, self.device.time_to_send(down_to))

    def _sleep(self, call: Call, duration: int) -> None:
        clock = self.device.channel.clock
        if duration and clock.kind == "manual":  # on which the host's bytes take their time, as on the buses
            clock.skip(duration)
            call.sleep(1)
        elif duration:
            call.sleep(duration)

    def _answer(self, request: int) -> bytes | None:
        """Answer a request that only asks."""
        uart, discipline = self.device, self.device.discipline
        match request:
            case Request.TCGETS:
                return discipline.mode.pack()[: t.TERMIOS.size]
            case Request.TCGETS2:
                return discipline.mode.pack()
            case Request.FIONREAD:
                return INT.pack(discipline.available)
            case Request.TIOCOUTQ:
                return INT.pack(uart.pending)
            case Request.TIOCSERGETLSR:
                return INT.pack(not uart.pending)
            case Request.TIOCMGET:
                return INT.pack(uart.modem | port.INPUTS)
            case Request.TIOCGETD:
                return INT.pack(0)
            case Request.TIOCGWINSZ:
                return uart.window_size
            case Request.TIOCGRS485:
                return uart.rs485
            case Request.TIOCGSERIAL:
                return t.SERIAL_STRUCT.pack(
                    t.PORT_16550A, uart.serial_flags, BURST, uart.custom_divisor, port.BAUD_BASE
                )
            case Request.TIOCGICOUNT:
                return t.ICOUNT.pack(*(count % (1 << 32) for count in (uart.received, uart.sent, discipline.lost)))
        return None

    def _obey(self, call: Call, request: int, argument: int) -> None:
        uart, number = self.device, argument & 0xFFFFFFFF
        match request:
            case _ if request in _SETTING:
                mode = uart.discipline.mode.changed_to(call.read(argument, _SETTING[Request(request)]))
                if request in _FLUSHING:
                    uart.discipline.flush()
                uart.set_mode(mode)
            case Request.TCFLSH:
                self._flush(number)
            case Request.TCXONC:
                self._control_flow(number)
            case Request.TCSBRK if number:  # tcdrain()
                pass
            case Request.TCSBRK | Request.TCSBRKP | Request.TIOCSBRK:
                self._send_break(
                    call, 0 if request == Request.TIOCSBRK else min(number * _TENTH, _LONGEST_BREAK) or _BREAK
                )
            case Request.TIOCCBRK:
                pass
            case Request.TIOCMSET | Request.TIOCMBIS | Request.TIOCMBIC:
                lines = INT.unpack(call.read(argument, INT.size))[0] & port.OUTPUTS
                others = 0 if request == Request.TIOCMSET else uart.modem & ~lines
                uart.modem = others if request == Request.TIOCMBIC else others | lines
            case Request.TIOCEXCL | Request.TIOCNXCL:
                uart.is_exclusive = request == Request.TIOCEXCL
            case Request.TIOCSWINSZ:
                uart.window_size = call.read(argument, t.WINSIZE_SIZE)
            case Request.TIOCSRS485:
                uart.rs485 = call.read(argument, t.RS485_SIZE)
            case Request.TIOCSSERIAL:
                _, uart.serial_flags, _, uart.custom_divisor, _ = t.SERIAL_STRUCT.unpack(
                    call.read(argument, t.SERIAL_STRUCT.size)
                )
                uart.set_mode(uart.discipline.mode)
            case Request.TIOCSETD:
                if any(call.read(argument, INT.size)):
                    raise Failure(Errno.EINVAL, f"{self.path}: no line discipline but a terminal's is supported")
            case Request.TIOCMIWAIT:
                raise Failure(
                    Errno.EINVAL, f"{self.path}: TIOCMIWAIT is not supported, as CTS, DSR and DCD never change"
                )
            case _:
                raise self.unknown(request, Errno.ENOTTY)

    def _flush(self, which: int) -> None:
        if which > t.TCIOFLUSH:
            raise Failure(Errno.EINVAL)
        if which != t.TCIFLUSH:
            self.device.discard_output()
        if which != t.TCOFLUSH:
            self.device.discipline.flush()
            self.device.tell_users()

    def _control_flow(self, action: int) -> None:
        uart = self.device
        if action in (t.TCOOFF, t.TCOON):
            uart.discipline.is_stopped = action == t.TCOOFF
            uart.send(b"")
        elif action in (t.TCIOFF, t.TCION):
            uart.send(bytes([uart.discipline.mode.cc[t.VSTOP if action == t.TCIOFF else t.VSTART]]), is_urgent=True)
        else:
            raise Failure(Errno.EINVAL)

    def _send_break(self, call: Call, duration: int) -> None:
        if not self._has_told_of_breaks:
            self._has_told_of_breaks = True
            line = f"dlpemu: {self.path}: a break takes its time, but the bench does not see it\n"
            call.effects.append((Effect.COMPLAIN, 0, line.encode()))
        self._sleep(call, duration)
