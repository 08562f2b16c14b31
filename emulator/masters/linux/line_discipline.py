"""What a terminal does to the bytes between a UART and a program (drivers/tty/n_tty.c): lines, editing and echo.

A host that forgets raw mode meets all of it, as it would on its own board.
"""

from collections import deque

from dlpemu.protocols.linux import termios as t
from dlpemu.protocols.linux.termios import Termios

BUFFER = 1 << 16  # bytes that wait to be read, with those that the driver holds back
_LONGEST_LINE = 4095
_TAB, _NEWLINE, _RETURN, _DELETE = 0x09, 0x0A, 0x0D, 0x7F
_RUB_OUT = b"\b \b"
_TRANSLATING = t.ISTRIP | t.INLCR | t.IGNCR | t.ICRNL | t.IXON


class LineDiscipline:
    def __init__(self, mode: Termios) -> None:
        self.mode = mode
        self.is_stopped = False  # the output, by XOFF
        self.lost = 0  # bytes for which there was no room
        self._ready = bytearray()
        self._line_lengths: deque[int] = deque()  # of what is ready, in canonical mode. An empty line is an EOF
        self._line = bytearray()  # which is not finished yet
        self._is_literal = False  # the next byte, after LNEXT

    @property
    def is_canonical(self) -> bool:
        return bool(self.mode.lflag & t.ICANON)

    @property
    def available(self) -> int:
        return len(self._ready)

    @property
    def is_readable(self) -> bool:
        """Whether poll() finds it so."""
        if self.is_canonical:
            return bool(self._line_lengths)
        return self.available >= (1 if self.mode.cc[t.VTIME] else self.mode.cc[t.VMIN] or 1)

    def set_mode(self, mode: Termios) -> None:
        if (mode.lflag ^ self.mode.lflag) & t.ICANON:
            self._ready += self._line
            self._line.clear()
            self._line_lengths = deque([self.available] if self._ready and mode.lflag & t.ICANON else [])
            self._is_literal = False
        if self.mode.iflag & t.IXON and not mode.iflag & t.IXON:
            self.is_stopped = False
        self.mode = mode

    def flush(self) -> None:
        self._ready.clear()
        self._line.clear()
        self._line_lengths.clear()

    def take(self, size: int) -> bytes:
        if self._line_lengths:
            length = self._line_lengths.popleft()
            if size < length:
                self._line_lengths.appendleft(length - size)
            size = min(size, length)
        data = bytes(self._ready[:size])
        del self._ready[:size]
        return data

    def for_output(self, data: bytes) -> bytes:
        oflag = self.mode.oflag
        if not oflag & t.OPOST:
            return data
        lines = [line.replace(b"\r", b"\n") if oflag & t.OCRNL else line for line in data.split(b"\n")]
        return (b"\r\n" if oflag & t.ONLCR else b"\n").join(lines)

    def receive(self, data: bytes) -> bytes:
        """Take bytes from the UART, and give their echo."""
        room = max(0, BUFFER - self.available - len(self._line_lengths))
        self.lost += len(data[room:])
        if not (self.mode.iflag & _TRANSLATING or self.mode.lflag & (t.ISIG | t.ICANON | t.ECHO)):
            self._ready += data[:room]
            return b""
        return self.for_output(b"".join(self._receive(byte) for byte in data[:room]))

    def _receive(self, byte: int) -> bytes:
        iflag, lflag = self.mode.iflag, self.mode.lflag
        if iflag & t.ISTRIP:
            byte &= 0x7F
        if self._is_literal:
            self._is_literal = False
            return self._store(byte)
        if iflag & t.IXON and self._is(byte, t.VSTART, t.VSTOP):
            self.is_stopped = not self._is(byte, t.VSTART)
            return b""
        is_a_signal = lflag & t.ISIG and self._is(byte, t.VINTR, t.VQUIT, t.VSUSP)
        if iflag & t.IXON and (is_a_signal or iflag & t.IXANY):
            self.is_stopped = False
        if is_a_signal:  # it goes to nobody, as this is no process's controlling terminal
            if not lflag & t.NOFLSH:
                self.flush()
            return self._echo(byte)
        if byte == _RETURN and iflag & t.IGNCR:
            return b""
        is_a_new_newline = byte == _RETURN and iflag & t.ICRNL
        byte = _NEWLINE if is_a_new_newline else _RETURN if byte == _NEWLINE and iflag & t.INLCR else byte
        if self.is_canonical:
            return self._edit(byte)
        echo = self._store(byte)
        return b"\n" if echo and is_a_new_newline else echo

    def _edit(self, byte: int) -> bytes:
        lflag = self.mode.lflag
        is_extended = lflag & t.IEXTEN
        if self._is(byte, t.VERASE, t.VKILL) or (is_extended and self._is(byte, t.VWERASE)):
            return self._erase(byte) if self._line else b""
        if is_extended and self._is(byte, t.VLNEXT):
            self._is_literal = True
            return b"^\b" if lflag & t.ECHO and lflag & t.ECHOCTL else b""
        if is_extended and lflag & t.ECHO and self._is(byte, t.VREPRINT):
            return self._echo(byte) + b"\n" + b"".join(map(self._echo, self._line))
        if byte == _NEWLINE:
            self._end_line(b"\n")
            return b"\n" if lflag & (t.ECHO | t.ECHONL) else b""
        if self._is(byte, t.VEOF):
            self._end_line(b"")
            return b""
        if self._is(byte, t.VEOL) or (is_extended and self._is(byte, t.VEOL2)):
            self._end_line(bytes([byte]))
            return self._echo(byte)
        return self._store(byte)

    def _erase(self, key: int) -> bytes:
        """Erase a character, a word or the line."""
        lflag, line = self.mode.lflag, self._line
        if self._is(key, t.VERASE):
            kept, is_shown = len(line) - 1, lflag & t.ECHOE
        elif self._is(key, t.VWERASE):
            is_in_a_word = [chr(byte).isalnum() or byte == ord("_") for byte in line]
            starts = [at for at, is_in in enumerate(is_in_a_word) if is_in and not (at and is_in_a_word[at - 1])]
            kept, is_shown = max(starts, default=0), True
        else:
            kept, is_shown = 0, lflag & t.ECHOE and lflag & t.ECHOK and lflag & t.ECHOKE
        erased = line[kept:]
        del line[kept:]
        if not lflag & t.ECHO:
            return b""
        if is_shown:
            return _RUB_OUT * sum(1 if not _is_control(byte) else 2 if lflag & t.ECHOCTL else 0 for byte in erased)
        return self._echo(key) + (b"\n" if lflag & t.ECHOK and not self._is(key, t.VERASE) else b"")

    def _store(self, byte: int) -> bytes:
        if not self.is_canonical:
            self._ready.append(byte)
        elif len(self._line) < _LONGEST_LINE:
            self._line.append(byte)
        else:
            self.lost += 1
        return self._echo(byte)

    def _end_line(self, ending: bytes) -> None:
        self._ready += self._line + ending
        self._line_lengths.append(len(self._line) + len(ending))
        self._line.clear()

    def _echo(self, byte: int) -> bytes:
        if not self.mode.lflag & t.ECHO:
            return b""
        return bytes([ord("^"), byte ^ 0x40] if self.mode.lflag & t.ECHOCTL and _is_control(byte) else [byte])

    def _is(self, byte: int, *keys: int) -> bool:
        """Tell whether a byte is one of these control characters. One that is set to 0 is switched off."""
        return bool(byte) and any(self.mode.cc[key] == byte for key in keys)


def _is_control(byte: int) -> bool:
    return (byte < ord(" ") and byte != _TAB) or byte == _DELETE
