"""bxCAN: RM0090 32.9. The bits agree with ST's SVD file, which has 0 for the reset value of BTR."""

from dlpemu.regmaps.mcu import CAN, block, register
from dlpemu.regmaps.provenance import documented
from dlpemu.regmaps.registers import READ_ONLY, READ_WRITE, Register
from dlpemu.regmaps.stm32f405.registers import cite

_CAN = documented(cite("32.9"))
_WORD, _BANKS = (31, 0), (27, 0)
BANKS, MAILBOXES, FIFO_DEPTH = 28, 3, 3


def _words(offset: int, *names: str, access: str = READ_WRITE) -> list[Register]:
    return [register(offset + 4 * n, name, _CAN, 0, access, **{name: _WORD}) for n, name in enumerate(names)]


# fmt: off
# The first two words of every mailbox. A 32-bit filter has the layout of IR too.
MAILBOX = block(
    "",
    register(0x00, "IR", _CAN, STID=(31, 21), EXID=(20, 3), IDE=2, RTR=1, TXRQ=0),
    register(0x04, "DTR", _CAN, TIME=(31, 16), FMI=(15, 8), DLC=(3, 0)),
)

_CONTROLLER = (
    register(0x00, "MCR", _CAN, 0x00010002, DBF=16, RESET=15, TTCM=7, ABOM=6, AWUM=5, NART=4, RFLM=3, TXFP=2, SLEEP=1,
             INRQ=0),
    register(0x04, "MSR", _CAN, 0x00000C02, RX=11, SAMP=10, RXM=9, TXM=8, SLAKI=4, WKUI=3, ERRI=2, SLAK=1, INAK=0),
    register(0x08, "TSR", _CAN, 0x1C000000, LOW2=31, LOW1=30, LOW0=29, TME2=28, TME1=27, TME0=26, CODE=(25, 24),
             ABRQ2=23, TERR2=19, ALST2=18, TXOK2=17, RQCP2=16, ABRQ1=15, TERR1=11, ALST1=10, TXOK1=9, RQCP1=8,
             ABRQ0=7, TERR0=3, ALST0=2, TXOK0=1, RQCP0=0),
    register(0x0C, "RF0R", _CAN, RFOM0=5, FOVR0=4, FULL0=3, FMP0=(1, 0)),
    register(0x10, "RF1R", _CAN, RFOM1=5, FOVR1=4, FULL1=3, FMP1=(1, 0)),
    register(0x14, "IER", _CAN, SLKIE=17, WKUIE=16, ERRIE=15, LECIE=11, BOFIE=10, EPVIE=9, EWGIE=8, FOVIE1=6, FFIE1=5,
             FMPIE1=4, FOVIE0=3, FFIE0=2, FMPIE0=1, TMEIE=0),
    register(0x18, "ESR", _CAN, LEC=(6, 4)),
    register(0x1C, "BTR", _CAN, 0x01230000, SILM=31, LBKM=30, SJW=(25, 24), TS2=(22, 20), TS1=(19, 16), BRP=(9, 0)),
    *_words(0x180, *(f"T{word}{n}R" for n in range(MAILBOXES) for word in ("I", "DT", "DL", "DH"))),
    *_words(0x1B0, *(f"R{word}{n}R" for n in range(2) for word in ("I", "DT", "DL", "DH")), access=READ_ONLY),
)
_FILTERS = (
    register(0x200, "FMR", _CAN, 0x2A1C0E01, FMR_RESERVED=(31, 14), CAN2SB=(13, 8), FINIT=0),
    register(0x204, "FM1R", _CAN, FBM=_BANKS),  # a bit for each bank: a list of IDs, not an ID and a mask
    register(0x20C, "FS1R", _CAN, FSC=_BANKS),  # 32 bits, not 16
    register(0x214, "FFA1R", _CAN, FFA=_BANKS),  # its FIFO
    register(0x21C, "FA1R", _CAN, FACT=_BANKS),
    *_words(0x240, *(f"F{bank}R{half}" for bank in range(BANKS) for half in (1, 2))),
)
# fmt: on

CAN_MASTER = block(CAN, *_CONTROLLER, *_FILTERS)  # CAN1 holds the filters of both
CAN_SLAVE = block(CAN, *_CONTROLLER)
