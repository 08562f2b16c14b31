"""The real-time clock: RM0090 26.6. The bits agree with ST's SVD file, which lacks BYPSHAD and COSEL."""

from dlpemu.regmaps.mcu import block, register
from dlpemu.regmaps.provenance import documented
from dlpemu.regmaps.registers import READ_ONLY, WRITE_ONLY
from dlpemu.regmaps.stm32f405.registers import cite

_RTC = documented(cite("26.6"))
_WORD = (31, 0)
BACKUP_REGISTERS = tuple(f"BKP{n}R" for n in range(20))
KEYS = (0xCA, 0x53)
ALARM_LINE, WAKE_UP_LINE = 17, 22  # of EXTI

# Each part of a time or a date is two BCD digits, which the manual names apart, as HT and HU.
# fmt: off
ALARM = block(
    "",
    register(0x00, "ALRMR", _RTC, MSK4=31, WDSEL=30, DAY=(29, 24), MSK3=23, PM_AND_HOURS=(22, 16), MSK2=15,
             MINUTES=(14, 8), MSK1=7, SECONDS=(6, 0)),
)

RTC = block(
    "rtc",
    register(0x00, "TR", _RTC, PM=22, HOURS=(21, 16), MINUTES=(14, 8), SECONDS=(6, 0)),
    register(0x04, "DR", _RTC, 0x2101, YEAR=(23, 16), WDU=(15, 13), MONTH=(12, 8), DAY=(5, 0)),
    register(0x08, "CR", _RTC, COE=23, OSEL=(22, 21), POL=20, COSEL=19, BKP=18, SUB1H=17, ADD1H=16, TSIE=15, WUTIE=14,
             ALRBIE=13, ALRAIE=12, TSE=11, WUTE=10, ALRBE=9, ALRAE=8, DCE=7, FMT=6, BYPSHAD=5, REFCKON=4, TSEDGE=3,
             WUCKSEL=(2, 0)),
    register(0x0C, "ISR", _RTC, 0x07, WUTF=10, ALRBF=9, ALRAF=8, INIT=7, INITF=6, RSF=5, INITS=4, WUTWF=2, ALRBWF=1,
             ALRAWF=0),
    register(0x10, "PRER", _RTC, 0x007F00FF, PREDIV_A=(22, 16), PREDIV_S=(14, 0)),
    register(0x14, "WUTR", _RTC, 0xFFFF, WUT=(15, 0)),
    register(0x1C, "ALRMAR", _RTC, ALRMAR=_WORD),
    register(0x20, "ALRMBR", _RTC, ALRMBR=_WORD),
    register(0x24, "WPR", _RTC, 0, WRITE_ONLY, KEY=(7, 0)),
    register(0x28, "SSR", _RTC, 0, READ_ONLY, SS=(15, 0)),
    register(0x40, "TAFCR", _RTC, ALARMOUTTYPE=18, TSINSEL=17, TAMP1INSEL=16, TAMPPUDIS=15, TAMPPRCH=(14, 13),
             TAMPFLT=(12, 11), TAMPFREQ=(10, 8), TAMPTS=7, TAMP2TRG=4, TAMP2E=3, TAMPIE=2, TAMP1TRG=1, TAMP1E=0),
    register(0x44, "ALRMASSR", _RTC, MASKSSA=(27, 24), SSA=(14, 0)),
    register(0x48, "ALRMBSSR", _RTC, MASKSSB=(27, 24), SSB=(14, 0)),
    *(register(0x50 + 4 * n, name, _RTC, **{name: _WORD}) for n, name in enumerate(BACKUP_REGISTERS)),
    names="@18 CALIBR @2C SHIFTR TSTR TSDR TSSSR CALR",
)
# fmt: on
