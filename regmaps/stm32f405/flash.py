"""The flash and its interface: RM0090 3.3 and 3.9. The times are from the data sheet's table 40."""

from itertools import accumulate, pairwise

from dlpemu.common.values import MS, US
from dlpemu.regmaps.mcu import block, register
from dlpemu.regmaps.provenance import documented
from dlpemu.regmaps.registers import WRITE_CLEARS, WRITE_ONLY
from dlpemu.regmaps.stm32f405.registers import cite

_FLASH = documented(cite("3.9"))
_KIB = 1024
KEYS = (0x45670123, 0xCDEF89AB)
SECTORS = tuple(
    range(start, stop)
    for start, stop in pairwise(accumulate((*[16 * _KIB] * 4, 64 * _KIB, *[128 * _KIB] * 7), initial=0x0800_0000))
)

PROGRAM_TIME, LONGEST_PROGRAM_TIME = 16 * US, 100 * US
# Typical times, by the size erased and then by PSIZE: 8, 16 and 32 bits. Each longest time is twice as long.
ERASE_TIMES = {
    16 * _KIB: (400 * MS, 300 * MS, 250 * MS),
    64 * _KIB: (1200 * MS, 700 * MS, 550 * MS),
    128 * _KIB: (2000 * MS, 1300 * MS, 1000 * MS),
    1024 * _KIB: (16_000 * MS, 11_000 * MS, 8000 * MS),
}

# fmt: off
FLASH_INTERFACE = block(
    "flash",
    register(0x00, "ACR", _FLASH, DCRST=12, ICRST=11, DCEN=10, ICEN=9, PRFTEN=8, LATENCY=(2, 0)),
    register(0x04, "KEYR", _FLASH, 0, WRITE_ONLY, KEY=(31, 0)),
    register(0x0C, "SR", _FLASH, 0, WRITE_CLEARS, BSY=16, PGSERR=7, PGPERR=6, PGAERR=5, WRPERR=4, OPERR=1, EOP=0),
    register(0x10, "CR", _FLASH, 0x80000000, LOCK=31, ERRIE=25, EOPIE=24, STRT=16, PSIZE=(9, 8), SNB=(6, 3), MER=2,
             SER=1, PG=0),
    names="@08 OPTKEYR @14 OPTCR=0FFFAAED",
)
# fmt: on
