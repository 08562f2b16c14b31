"""The USARTs: RM0090 30.6. The bits agree with ST's SVD file."""

from dlpemu.regmaps.mcu import UART, block, register
from dlpemu.regmaps.provenance import documented
from dlpemu.regmaps.stm32f405.registers import cite

_USART = documented(cite("30.6"))

# fmt: off
USART = block(
    UART,
    register(0x00, "SR", _USART, 0xC0, TXE=7, TC=6, RXNE=5, IDLE=4, ORE=3, NF=2, FE=1, PE=0),
    register(0x04, "DR", _USART, DR=(8, 0)),
    register(0x08, "BRR", _USART, DIV_MANTISSA=(15, 4), DIV_FRACTION=(3, 0)),
    register(0x0C, "CR1", _USART, OVER8=15, UE=13, M=12, WAKE=11, PCE=10, PS=9, PEIE=8, TXEIE=7, TCIE=6, RXNEIE=5,
             IDLEIE=4, TE=3, RE=2, RWU=1, SBK=0),
    register(0x10, "CR2", _USART, LINEN=14, STOP=(13, 12), CLKEN=11, CPOL=10, CPHA=9, LBCL=8, LBDIE=6, LBDL=5,
             ADD=(3, 0)),
    register(0x14, "CR3", _USART, ONEBIT=11, CTSIE=10, CTSE=9, RTSE=8, DMAT=7, DMAR=6, SCEN=5, NACK=4, HDSEL=3,
             IRLP=2, IREN=1, EIE=0),
    register(0x18, "GTPR", _USART, GT=(15, 8), PSC=(7, 0)),
)
# fmt: on
