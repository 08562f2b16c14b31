"""<asm-generic/termbits.h>, <asm-generic/ioctls.h> and <linux/serial.h>."""

from dataclasses import dataclass
from enum import IntEnum
from struct import Struct

MAJOR = 4

ISTRIP, INLCR, IGNCR, ICRNL, IXON, IXANY = 0x20, 0x40, 0x80, 0x100, 0x400, 0x800  # c_iflag
OPOST, ONLCR, OCRNL = 0x1, 0x4, 0x8  # c_oflag
CBAUD, BOTHER, CSIZE, CS8, CSTOPB, CREAD = 0x100F, 0x1000, 0x30, 0x30, 0x40, 0x80  # c_cflag
PARENB, PARODD, HUPCL, CLOCAL, CMSPAR = 0x100, 0x200, 0x400, 0x800, 0x4000_0000
ISIG, ICANON, ECHO, ECHOE, ECHOK, ECHONL, NOFLSH = 0x1, 0x2, 0x8, 0x10, 0x20, 0x40, 0x80  # c_lflag
ECHOCTL, ECHOKE, IEXTEN = 0x200, 0x800, 0x8000
VINTR, VQUIT, VERASE, VKILL, VEOF, VTIME, VMIN, _, VSTART, VSTOP, VSUSP, VEOL = range(12)  # c_cc
VREPRINT, _, VWERASE, VLNEXT, VEOL2 = range(12, 17)

_SLOW = (0, 50, 75, 110, 134, 150, 200, 300, 600, 1200, 1800, 2400, 4800, 9600, 19_200, 38_400)
_FAST = (57_600, 115_200, 230_400, 460_800, 500_000, 576_000, 921_600, 1_000_000, 1_152_000, 1_500_000)
_FASTEST = (2_000_000, 2_500_000, 3_000_000, 3_500_000, 4_000_000)
RATES = dict(enumerate(_SLOW)) | dict(enumerate(_FAST + _FASTEST, BOTHER + 1))  # by their code in CBAUD

TIOCM_DTR, TIOCM_RTS, TIOCM_CTS, TIOCM_CAR, TIOCM_DSR = 0x2, 0x4, 0x20, 0x40, 0x100
TCIFLUSH, TCOFLUSH, TCIOFLUSH = range(3)
TCOOFF, TCOON, TCIOFF, TCION = range(4)
PORT_16550A, ASYNC_SPD_MASK, ASYNC_SPD_CUST = 4, 0x1030, 0x30

TERMIOS, TERMIOS2 = Struct("<4Ix19s"), Struct("<4Ix19sII")  # the second has the rates as numbers, in and out
SERIAL_STRUCT = Struct("<i12xiiii40x")  # type, flags, FIFO size, custom divisor, baud base
ICOUNT = Struct("<16xII16xI36x")  # bytes received, sent and lost
WINSIZE_SIZE, RS485_SIZE = 8, 32


class Request(IntEnum):
    TCGETS = 0x5401
    TCSETS = 0x5402
    TCSETSW = 0x5403
    TCSETSF = 0x5404
    TCSBRK = 0x5409
    TCXONC = 0x540A
    TCFLSH = 0x540B
    TIOCEXCL = 0x540C
    TIOCNXCL = 0x540D
    TIOCOUTQ = 0x5411
    TIOCGWINSZ = 0x5413
    TIOCSWINSZ = 0x5414
    TIOCMGET = 0x5415
    TIOCMBIS = 0x5416
    TIOCMBIC = 0x5417
    TIOCMSET = 0x5418
    FIONREAD = 0x541B
    TIOCGSERIAL = 0x541E
    TIOCSSERIAL = 0x541F
    TIOCSETD = 0x5423
    TIOCGETD = 0x5424
    TCSBRKP = 0x5425
    TIOCSBRK = 0x5427
    TIOCCBRK = 0x5428
    TIOCGRS485 = 0x542E
    TIOCSRS485 = 0x542F
    TIOCSERGETLSR = 0x5459
    TIOCMIWAIT = 0x545C
    TIOCGICOUNT = 0x545D
    TCGETS2 = 0x802C542A
    TCSETS2 = 0x402C542B
    TCSETSW2 = 0x402C542C
    TCSETSF2 = 0x402C542D


@dataclass(frozen=True)
class Termios:
    """A terminal's settings. The defaults are those of a serial port that nobody has set up."""

    iflag: int = ICRNL | IXON
    oflag: int = OPOST | ONLCR
    cflag: int = _SLOW.index(9600) | CS8 | CREAD | HUPCL | CLOCAL
    lflag: int = ISIG | ICANON | ECHO | ECHOE | ECHOK | ECHOCTL | ECHOKE | IEXTEN
    cc: bytes = b"\x03\x1c\x7f\x15\x04\x00\x01\x00\x11\x13\x1a\x00\x12\x0f\x17\x16\x00\x00\x00"
    baud: int = 9600

    def pack(self) -> bytes:
        """Give a struct termios2, which begins with a struct termios."""
        return TERMIOS2.pack(self.iflag, self.oflag, self.cflag, self.lflag, self.cc, self.baud, self.baud)

    def changed_to(self, packed: bytes) -> "Termios":
        """Take a struct termios2, or a struct termios, which keeps the rate if it has no code."""
        iflag, oflag, cflag, lflag, cc = TERMIOS.unpack_from(packed)
        other = TERMIOS2.unpack(packed)[-1] if len(packed) == TERMIOS2.size else self.baud
        return Termios(iflag, oflag, cflag, lflag, cc, RATES.get(cflag & CBAUD, other))
