"""/dev/watchdog's requests (<linux/watchdog.h>)."""

from construct import Int32sl, Int32ul, PaddedString, Struct

from dlpemu.protocols.linux.ioctl import READ, READ_WRITE, request_code

MAJOR, MINOR = 10, 130
MAGIC = b"V"  # written before close(), it lets that stop the watchdog
INT = Int32sl
INFO = Struct("options" / Int32ul, "firmware_version" / Int32ul, "identity" / PaddedString(32, "ascii"))

_GROUP = ord("W")
WDIOC_GETSUPPORT = request_code(READ, _GROUP, 0, INFO)
WDIOC_GETSTATUS = request_code(READ, _GROUP, 1, INT)
WDIOC_GETBOOTSTATUS = request_code(READ, _GROUP, 2, INT)
WDIOC_GETTEMP = request_code(READ, _GROUP, 3, INT)
WDIOC_SETOPTIONS = request_code(READ, _GROUP, 4, INT)  # though the driver is the one that reads
WDIOC_KEEPALIVE = request_code(READ, _GROUP, 5, INT)
WDIOC_SETTIMEOUT = request_code(READ_WRITE, _GROUP, 6, INT)
WDIOC_GETTIMEOUT = request_code(READ, _GROUP, 7, INT)
WDIOC_SETPRETIMEOUT = request_code(READ_WRITE, _GROUP, 8, INT)
WDIOC_GETPRETIMEOUT = request_code(READ, _GROUP, 9, INT)
WDIOC_GETTIMELEFT = request_code(READ, _GROUP, 10, INT)

WDIOF_CARDRESET = 0x0020
WDIOF_SETTIMEOUT = 0x0080
WDIOF_MAGICCLOSE = 0x0100
WDIOF_KEEPALIVEPING = 0x8000

WDIOS_DISABLECARD = 0x0001
WDIOS_ENABLECARD = 0x0002
