"""The STM32F405's registers that are modelled. Source: ST's reference manual RM0090.

Offsets and bits were also checked against ST's CMSIS header, stm32f405xx.h. ST's SVD file has other reset values for
TIMx_ARR, USART_SR, PWR_CR and GPIOA_OSPEEDR; ours are the manual's. Assumed: what the manual leaves undefined is 0.
"""

from dlpemu.regmaps.mcu import I2C, SPI, block, register
from dlpemu.regmaps.provenance import ASSUMED, documented, observed
from dlpemu.regmaps.registers import READ_ONLY, WRITE_CLEARS, WRITE_ONLY

DATA_SHEET = "DS8626 Rev 12"


def cite(section: str) -> str:
    """Name a section of the manual. Revisions 18 and 22 number their sections alike, but not their tables."""
    return f"RM0090 Rev 18 and 22, {section}"


_CRC, _PWR, _RCC, _GPIO, _SYSCFG, _DMA, _EXTI, _IWDG, _I2C, _SPI, _WWDG, _SIGNATURE = (
    documented(cite(section))
    for section in ("4.4", "5.4", "7.3", "8.4", "9.2", "10.5", "12.3", "21.4", "27.6", "28.5", "22.6", "39.2")
)
_DEBUG = documented(cite("38.6.1 and 38.16"))
_HEADER = observed("ST's CMSIS header, stm32f405xx.h")
_DWT = observed("Arm's CMSIS header, core_cm4.h; the reset values are assumed")
_WORD, _HALF, _LINES = (31, 0), (15, 0), (22, 0)

# fmt: off
RCC = block(
    "rcc",
    register(0x00, "CR", _RCC, 0x83, PLLI2SRDY=27, PLLI2SON=26, PLLRDY=25, PLLON=24, CSSON=19, HSEBYP=18, HSERDY=17,
             HSEON=16, HSICAL=(15, 8), HSITRIM=(7, 3), HSIRDY=1, HSION=0),
    register(0x04, "PLLCFGR", _RCC, 0x24003010, PLLQ=(27, 24), PLLSRC=22, PLLP=(17, 16), PLLN=(14, 6), PLLM=(5, 0)),
    register(0x08, "CFGR", _RCC, MCO2=(31, 30), MCO2PRE=(29, 27), MCO1PRE=(26, 24), I2SSRC=23, MCO1=(22, 21),
             RTCPRE=(20, 16), PPRE2=(15, 13), PPRE1=(12, 10), HPRE=(7, 4), SWS=(3, 2), SW=(1, 0)),
    register(0x0C, "CIR", _RCC, INTERRUPT_ENABLES=(13, 8)),
    register(0x10, "AHB1RSTR", _RCC, AHB1RSTR=_WORD),
    register(0x14, "AHB2RSTR", _RCC, AHB2RSTR=_WORD),
    register(0x18, "AHB3RSTR", _RCC, AHB3RSTR=_WORD),
    register(0x20, "APB1RSTR", _RCC, APB1RSTR=_WORD),
    register(0x24, "APB2RSTR", _RCC, APB2RSTR=_WORD),
    register(0x30, "AHB1ENR", _RCC, 0x00100000, AHB1ENR=_WORD),
    register(0x34, "AHB2ENR", _RCC, AHB2ENR=_WORD),
    register(0x38, "AHB3ENR", _RCC, AHB3ENR=_WORD),
    register(0x40, "APB1ENR", _RCC, APB1ENR=_WORD),
    register(0x44, "APB2ENR", _RCC, APB2ENR=_WORD),
    register(0x50, "AHB1LPENR", _RCC, 0x7E6791FF, AHB1LPENR=_WORD),
    register(0x54, "AHB2LPENR", _RCC, 0x000000F1, AHB2LPENR=_WORD),
    register(0x58, "AHB3LPENR", _RCC, 0x00000001, AHB3LPENR=_WORD),
    register(0x60, "APB1LPENR", _RCC, 0x36FEC9FF, APB1LPENR=_WORD),
    register(0x64, "APB2LPENR", _RCC, 0x00075F33, APB2LPENR=_WORD),
    register(0x70, "BDCR", _RCC, BDRST=16, RTCEN=15, RTCSEL=(9, 8), LSEBYP=2, LSERDY=1, LSEON=0),
    register(0x74, "CSR", _RCC, 0x0E000000, LPWRRSTF=31, WWDGRSTF=30, IWDGRSTF=29, SFTRSTF=28, PORRSTF=27, PINRSTF=26,
             BORRSTF=25, RMVF=24, LSIRDY=1, LSION=0),
    register(0x84, "PLLI2SCFGR", _RCC, 0x20003000, PLLI2SR=(30, 28), PLLI2SN=(14, 6)),
    names="@80 SSCGR",
)

CRC = block(
    "crc",
    register(0x00, "DR", _CRC, 0xFFFFFFFF, DR=_WORD),
    register(0x04, "IDR", _CRC, IDR=(7, 0)),
    register(0x08, "CR", _CRC, 0, WRITE_ONLY, RESET=0),
)

PWR = block(
    "pwr",
    register(0x00, "CR", _PWR, 0x4000, VOS=14, FPDS=9, DBP=8, PLS=(7, 5), PVDE=4, CSBF=3, CWUF=2, PDDS=1, LPDS=0),
    register(0x04, "CSR", _PWR, VOSRDY=14, BRE=9, EWUP=8, BRR=3, SBF=1, WUF=0),
)

GPIO = block(
    "gpio",
    register(0x00, "MODER", _GPIO, MODER=_WORD),  # two bits a pin: input, output, alternate function, analog
    register(0x04, "OTYPER", _GPIO, OTYPER=_HALF),
    register(0x08, "OSPEEDR", _GPIO, OSPEEDR=_WORD),
    register(0x0C, "PUPDR", _GPIO, PUPDR=_WORD),  # two bits a pin: none, up, down
    register(0x10, "IDR", _GPIO, 0, READ_ONLY, IDR=_HALF),
    register(0x14, "ODR", _GPIO, ODR=_HALF),
    register(0x18, "BSRR", _GPIO, 0, WRITE_ONLY, BR=(31, 16), BS=_HALF),
    register(0x20, "AFRL", _GPIO, AFRL=_WORD),  # four bits a pin
    register(0x24, "AFRH", _GPIO, AFRH=_WORD),
    names="@1C LCKR",
)
# The debug port's pins do not start as inputs.
GPIO_RESETS = {
    "A": {"MODER": 0xA8000000, "OSPEEDR": 0x0C000000, "PUPDR": 0x64000000},
    "B": {"MODER": 0x00000280, "OSPEEDR": 0x000000C0, "PUPDR": 0x00000100},
}

SYSCFG = block(
    "syscfg",
    register(0x00, "MEMRMP", _SYSCFG, MEM_MODE=(1, 0)),
    register(0x08, "EXTICR1", _SYSCFG, EXTICR1=_HALF),  # four bits a line: its port
    register(0x0C, "EXTICR2", _SYSCFG, EXTICR2=_HALF),
    register(0x10, "EXTICR3", _SYSCFG, EXTICR3=_HALF),
    register(0x14, "EXTICR4", _SYSCFG, EXTICR4=_HALF),
    register(0x20, "CMPCR", _SYSCFG, READY=8, CMP_PD=0),
    names="@04 PMC",
)

EXTI = block(
    "exti",
    register(0x00, "IMR", _EXTI, IMR=_LINES),
    register(0x04, "EMR", _EXTI, EMR=_LINES),
    register(0x08, "RTSR", _EXTI, RTSR=_LINES),
    register(0x0C, "FTSR", _EXTI, FTSR=_LINES),
    register(0x10, "SWIER", _EXTI, SWIER=_LINES),
    register(0x14, "PR", _EXTI, 0, WRITE_CLEARS, PR=_LINES),
)

SPI_BLOCK = block(
    SPI,
    register(0x00, "CR1", _SPI, BIDIMODE=15, BIDIOE=14, CRCEN=13, CRCNEXT=12, DFF=11, RXONLY=10, SSM=9, SSI=8,
             LSBFIRST=7, SPE=6, BR=(5, 3), MSTR=2, CPOL=1, CPHA=0),
    register(0x04, "CR2", _SPI, TXEIE=7, RXNEIE=6, ERRIE=5, FRF=4, SSOE=2, TXDMAEN=1, RXDMAEN=0),
    register(0x08, "SR", _SPI, 0x02, READ_ONLY, BSY=7, OVR=6, MODF=5, TXE=1, RXNE=0),
    register(0x0C, "DR", _SPI, DR=_HALF),
    register(0x10, "CRCPR", _SPI, 0x07, CRCPOLY=_HALF),
    register(0x1C, "I2SCFGR", _SPI, I2SMOD=11, I2SE=10, I2SCFG=(9, 8), PCMSYNC=7, I2SSTD=(5, 4), CKPOL=3, DATLEN=(2, 1),
             CHLEN=0),
    names="@14 RXCRCR TXCRCR - I2SPR=2",
)

I2C_BLOCK = block(
    I2C,
    register(0x00, "CR1", _I2C, SWRST=15, ALERT=13, PEC=12, POS=11, ACK=10, STOP=9, START=8, NOSTRETCH=7, ENGC=6,
             ENPEC=5, ENARP=4, SMBTYPE=3, SMBUS=1, PE=0),
    register(0x04, "CR2", _I2C, LAST=12, DMAEN=11, ITBUFEN=10, ITEVTEN=9, ITERREN=8, FREQ=(5, 0)),
    register(0x08, "OAR1", _I2C, OAR1=_HALF),
    register(0x0C, "OAR2", _I2C, OAR2=(7, 0)),
    register(0x10, "DR", _I2C, DR=(7, 0)),
    register(0x14, "SR1", _I2C, AF=10, TXE=7, RXNE=6, BTF=2, ADDR=1, SB=0),
    register(0x18, "SR2", _I2C, 0, READ_ONLY, TRA=2, BUSY=1, MSL=0),
    register(0x1C, "CCR", _I2C, FS=15, DUTY=14, CCR=(11, 0)),
    register(0x20, "TRISE", _I2C, 0x02, TRISE=(5, 0)),
)

WWDG = block(
    "window watchdog",
    register(0x00, "CR", _WWDG, 0x7F, WDGA=7, T=(6, 0)),
    register(0x04, "CFR", _WWDG, 0x7F, EWI=9, WDGTB=(8, 7), W=(6, 0)),
    register(0x08, "SR", _WWDG, EWIF=0),
)

IWDG = block(
    "watchdog",
    register(0x00, "KR", _IWDG, 0, WRITE_ONLY, KEY=_HALF),
    register(0x04, "PR", _IWDG, PR=(2, 0)),
    register(0x08, "RLR", _IWDG, 0xFFF, RL=(11, 0)),
    register(0x0C, "SR", _IWDG, 0, READ_ONLY, RVU=1, PVU=0),
)

_STREAM_FLAGS = {"FEIF": 0, "DMEIF": 2, "TEIF": 3, "HTIF": 4, "TCIF": 5}


def _flags_of(*streams: int, prefix: str = "") -> dict[str, int]:
    """Place the flags of four streams in a register: TCIF0, TCIF1 and so on."""
    starts = zip(streams, (0, 6, 16, 22), strict=True)
    return {f"{prefix}{flag}{stream}": start + bit for stream, start in starts for flag, bit in _STREAM_FLAGS.items()}


DMA = block(
    "dma",
    register(0x00, "LISR", _DMA, 0, READ_ONLY, **_flags_of(0, 1, 2, 3)),
    register(0x04, "HISR", _DMA, 0, READ_ONLY, **_flags_of(4, 5, 6, 7)),
    register(0x08, "LIFCR", _DMA, 0, WRITE_CLEARS, **_flags_of(0, 1, 2, 3, prefix="C")),
    register(0x0C, "HIFCR", _DMA, 0, WRITE_CLEARS, **_flags_of(4, 5, 6, 7, prefix="C")),
    size=0x10,
)

DMA_STREAM = block(
    "dma stream",
    register(0x00, "CR", _DMA, CHSEL=(27, 25), MBURST=(24, 23), PBURST=(22, 21), CT=19, DBM=18, PL=(17, 16), PINCOS=15,
             MSIZE=(14, 13), PSIZE=(12, 11), MINC=10, PINC=9, CIRC=8, DIR=(7, 6), PFCTRL=5, TCIE=4, HTIE=3, TEIE=2,
             DMEIE=1, EN=0),
    register(0x04, "NDTR", _DMA, NDTR=_HALF),
    register(0x08, "PAR", _DMA, PAR=_WORD),
    register(0x0C, "M0AR", _DMA, M0AR=_WORD),
    register(0x10, "M1AR", _DMA, M1AR=_WORD),
    register(0x14, "FCR", _DMA, 0x21, FEIE=7, FS=(5, 3), DMDIS=2, FTH=(1, 0)),
    size=0x18,
)

DWT = block(
    "cycle counter",
    register(0x00, "CTRL", _DWT, 0x40000000, CYCCNTENA=0),
    register(0x04, "CYCCNT", _DWT, CYCCNT=_WORD),
)

DBGMCU = block(
    "debug",
    register(0x00, "IDCODE", _DEBUG, 0x10076413, READ_ONLY, REV_ID=(31, 16), DEV_ID=(11, 0)),
    register(0x04, "CR", _DEBUG, TRACE_MODE=(7, 6), TRACE_IOEN=5, DBG_STANDBY=2, DBG_STOP=1, DBG_SLEEP=0),
    register(0x08, "APB1_FZ", _DEBUG, APB1_FZ=_WORD),  # board time stands still at a breakpoint anyway
    register(0x0C, "APB2_FZ", _DEBUG, APB2_FZ=_WORD),
    size=0x10,
)

# Each part has its own ID. The calibration values are what a typical part reads at 3.3 V.
SIGNATURE = block(
    "signature",
    register(0x00, "UID0", ASSUMED, 0, READ_ONLY, UID0=_WORD),
    register(0x04, "UID1", ASSUMED, 0, READ_ONLY, UID1=_WORD),
    register(0x08, "UID2", ASSUMED, 0, READ_ONLY, UID2=_WORD),
    register(0x10, "FLASH_SIZE", _SIGNATURE, 1024 << 16, READ_ONLY, F_SIZE=(31, 16)),
    register(0x18, "VREFIN_CAL", ASSUMED, 1502 << 16, READ_ONLY, VREFIN_CAL=(31, 16)),
    register(0x1C, "TS_CAL", ASSUMED, 1207 << 16 | 959, READ_ONLY, TS_CAL2=(31, 16), TS_CAL1=_HALF),
    size=0x20,
)
# fmt: on
