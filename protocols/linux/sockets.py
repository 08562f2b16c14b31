"""<sys/socket.h>, <linux/net.h>, <linux/sockios.h> and <net/if.h>, as 64-bit Linux has them."""

from enum import IntEnum
from struct import Struct


class SocketCall(IntEnum):
    """The calls on a socket, as socketcall(2) numbers them."""

    BIND = 2
    CONNECT = 3
    LISTEN = 4
    GETSOCKNAME = 6
    GETPEERNAME = 7
    SENDTO = 11
    RECVFROM = 12
    SHUTDOWN = 13
    SETSOCKOPT = 14
    GETSOCKOPT = 15
    SENDMSG = 16
    RECVMSG = 17
    RECVMMSG = 19
    SENDMMSG = 20


class Option(IntEnum):
    """The options of SOL_SOCKET."""

    SO_REUSEADDR = 2
    SO_TYPE = 3
    SO_ERROR = 4
    SO_SNDBUF = 7
    SO_RCVBUF = 8
    SO_PRIORITY = 12
    SO_RCVTIMEO = 20
    SO_SNDTIMEO = 21
    SO_TIMESTAMP = 29
    SO_SNDBUFFORCE = 32
    SO_RCVBUFFORCE = 33
    SO_TIMESTAMPNS = 35
    SO_TIMESTAMPING = 37
    SO_PROTOCOL = 38
    SO_DOMAIN = 39
    SO_RXQ_OVFL = 40


SOL_SOCKET = 1
SOCK_DGRAM, SOCK_RAW, SOCK_TYPE_MASK = 2, 3, 0xF
MSG_PEEK, MSG_DONTROUTE, MSG_CTRUNC, MSG_TRUNC, MSG_DONTWAIT = 0x2, 0x4, 0x8, 0x20, 0x40
MSG_CONFIRM, MSG_ERRQUEUE, MSG_WAITFORONE = 0x800, 0x2000, 0x10000
SOF_TIMESTAMPING_SOFTWARE, SOF_TIMESTAMPING_RAW_HARDWARE = 0x10, 0x40

SIOCGSTAMP, SIOCGSTAMPNS = 0x8906, 0x8907
SIOCGIFNAME, SIOCGIFFLAGS, SIOCSIFFLAGS, SIOCGIFMTU, SIOCGIFINDEX = 0x8910, 0x8913, 0x8914, 0x8921, 0x8933
INTERFACE_REQUESTS = range(0x8910, 0x8950)  # which any socket takes, with a struct ifreq
IFF_UP, IFF_RUNNING, IFF_NOARP = 0x1, 0x40, 0x80
IFNAMSIZ = 16

INT = Struct("<i")
TIME = Struct("<qq")  # a timeval or a timespec
IOVEC = Struct("<QQ")
IFREQ = Struct("<16si")  # the name, and the start of the union
MSGHDR = Struct("<QI4xQQQQi4x")  # name, namelen, iov, iovlen, control, controllen, flags
MMSGHDR_SIZE = MSGHDR.size + 8  # with msg_len
CMSGHDR = Struct("<Qii")  # length, level, type
